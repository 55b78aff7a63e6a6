"""An experiment, as the rest of the package sees it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from tcsde.experiments.claims import Claim
from tcsde.experiments.settings import Settings, phrase
from tcsde.studies.base import Study
from tcsde.studies.base.result import Result


class Run(NamedTuple):
    """One study. `value` is the swept key's, or None without a sweep."""

    value: Any
    settings: Settings
    study: Study
    claims: tuple[Claim, ...]


@dataclass(frozen=True, repr=False)
class Experiment:
    """A named study, or one for each value of the key `sweep`."""

    name: str
    title: str
    sweep: str | None
    runs: tuple[Run, ...]

    @property
    def study(self) -> str:
        return self.runs[0].study.name

    def run(self, threads: int | None = None) -> Result | dict[Any, Result]:
        """The result, with the numbers that the workflow gives. A sweep gives a dict of them, by value."""
        if self.sweep is None:
            return self.runs[0].study.run(threads)
        return {cell(run.value): run.study.run(threads) for run in self.runs}

    def __repr__(self) -> str:
        swept = f", {self.sweep} in {phrase([run.value for run in self.runs])}" if self.sweep else ""
        return f"<Experiment {self.name}: {self.study}{swept}>"


def cell(value: Any) -> Any:
    """A swept value as a table holds it: a number, or else text."""
    if isinstance(value, int | float):
        return value
    return repr(value) if isinstance(value, list) else phrase(value)
