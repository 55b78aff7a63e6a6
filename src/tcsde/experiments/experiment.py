"""An experiment, as the rest of the package sees it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from tcsde.experiments.claims import Claim
from tcsde.experiments.settings import Settings, phrase
from tcsde.experiments.sweep import cell, packed, point_of, values_by_key
from tcsde.studies.base import Study
from tcsde.studies.base.result import Result


class Run(NamedTuple):
    """One study. `value` is the swept key's: a tuple for several keys, and None without a sweep."""

    value: Any
    settings: Settings
    study: Study
    claims: tuple[Claim, ...]


@dataclass(frozen=True, repr=False)
class Experiment:
    """A named study, or one for each value of the key `sweep`, or each combination of a tuple of keys."""

    name: str
    title: str
    sweep: str | tuple[str, ...] | None
    runs: tuple[Run, ...]

    @property
    def study(self) -> str:
        return self.runs[0].study.name

    def run(self, threads: int | None = None) -> Result | dict[Any, Result]:
        """The result, with the numbers that the workflow gives. A sweep gives a dict of them, by value."""
        if self.sweep is None:
            return self.runs[0].study.run(threads)
        return {
            packed(map(cell, point_of(self.sweep, run.value).values())): run.study.run(threads)
            for run in self.runs
        }

    def __repr__(self) -> str:
        points = [point_of(self.sweep, run.value) for run in self.runs]
        values = values_by_key(points)
        swept = "".join(f", {key} in {phrase(own)}" for key, own in values.items())
        return f"<Experiment {self.name}: {self.study}{swept}>"
