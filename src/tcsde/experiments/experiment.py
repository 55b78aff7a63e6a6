"""An experiment, as the rest of the package sees it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from tcsde.experiments.claims import Claim
from tcsde.experiments.results import Results
from tcsde.experiments.settings import Settings, phrase
from tcsde.experiments.sweep import point_of, run_name, values_by_key
from tcsde.messages.notation import for_json
from tcsde.studies.base.result import Result, warned
from tcsde.studies.base.study import Study


class Run(NamedTuple):
    """A run is one study. `value` is the swept value: a tuple for several keys, or None with no sweep."""

    value: Any
    settings: Settings
    study: Study
    claims: tuple[Claim, ...]


@dataclass(frozen=True, repr=False)
class Experiment:
    """An experiment is a named study, run for each value, or combination of values, of the keys `sweep`."""

    name: str
    title: str
    sweep: str | tuple[str, ...] | None
    runs: tuple[Run, ...]
    figure: dict[str, Any] = field(default_factory=dict)

    @property
    def study(self) -> str:
        return self.runs[0].study.name

    def run(self, threads: int | None = None) -> Result | Results:
        """Compute the result, with the workflow's numbers and verdicts. A sweep gives a dict by value."""
        runs = [
            (point_of(self.sweep, run.value), run.study.caught_up().compute(threads)) for run in self.runs
        ]
        for run, (point, result) in zip(self.runs, runs, strict=True):
            result.title, result.figure_keys = self.title, self.figure
            if run.claims:
                name, table = run_name(self.name, point), result.drawn_tables[run.study.tables[0]]
                summary = for_json(result.summary)  # as the workflow judges it
                result.claims = [claim.record(name, table, run.study.across, summary) for claim in run.claims]
        return warned(runs[0][1] if self.sweep is None else Results(runs))

    def __repr__(self) -> str:
        points = [point_of(self.sweep, run.value) for run in self.runs]
        values = values_by_key(points)
        swept = "".join(f", {key} in {phrase(own)}" for key, own in values.items())
        return f"<Experiment {self.name}: {self.study}{swept}>"
