"""Values that a release computed wrongly, so that `verify` can say why its snapshot no longer agrees."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tcsde.experiments.settings import build

Recorded = Mapping[str, Any]  # a summary's `experiment`: the settings, or a sweep with those of its runs


class Correction(NamedTuple):
    releases: tuple[str, ...]  # those whose values were wrong
    concerns: Callable[[Recorded], bool]
    what: str


def _absorbs_in_a_system(experiment: Recorded) -> bool:
    equations = [build(settings).equation for settings in experiment.get("runs", [experiment])]
    return any(sde.dim > 1 and sde.walls.absorb for sde in equations)


def _sweeps_a_flag(experiment: Recorded) -> bool:
    return any(isinstance(values[0], bool) for values in (experiment.get("sweep") or {}).values())


_CORRECTIONS = [
    Correction(
        ("1.1.0",),
        _absorbs_in_a_system,
        "where a wall absorbs one variable, the others now stop at a moment that is drawn from its law.",
    ),
    Correction(("1.1.0",), _sweeps_a_flag, "the column of a swept true or false now has it in every row."),
]


def corrections_since(release: str, experiment: Recorded) -> list[str]:
    """Describe each correction to the values that this release gave for this experiment."""
    return [one.what for one in _CORRECTIONS if release in one.releases and one.concerns(experiment)]
