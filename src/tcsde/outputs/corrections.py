"""Values that a release computed wrongly, so that `verify` can say why its snapshot no longer agrees."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from tcsde.experiments.settings import Settings, build
from tcsde.studies.base import Study


class Correction(NamedTuple):
    releases: tuple[str, ...]  # those whose values were wrong
    concerns: Callable[[Study], bool]
    what: str


_CORRECTIONS = [
    Correction(
        ("1.1.0",),
        lambda study: study.equation.dim > 1 and bool(study.equation.walls.absorbs.any()),
        "where a wall absorbs one variable, the others now stop at a moment that is drawn from its law.",
    ),
]


def corrections_since(release: str, runs: Iterable[Settings]) -> list[str]:
    """What has been corrected, of the values that this release gave for runs with these settings."""
    studies = [build(settings) for settings in runs]
    return [one.what for one in _CORRECTIONS if release in one.releases and any(map(one.concerns, studies))]
