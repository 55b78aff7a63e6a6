"""What the studies of X at given times have in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.estimators.estimate import Estimate
from tcsde.solver.engine import Grid
from tcsde.studies.base.clocked import FINER, Clocked
from tcsde.studies.base.times import Times, observation_times
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints, setting

_STEPS_PER_RECORD = 10  # what recording a state costs


class Observed(NamedTuple):
    """A batch of paths at the distinct times."""

    s: Floats  # (paths, times)
    x: Floats  # (paths, times, dim)
    incidents: Floats  # one row


@dataclass(kw_only=True, eq=False)
class Timed(Clocked):
    """A study of X at given times, with one step."""

    step: float = setting("The step h: in s, or in t under physical stepping.")

    def set_times(self, times: Times) -> None:
        self.step = arguments.positive(self.step, "step")
        self.t = observation_times(times)
        self.distinct, self.back = np.unique(self.t, return_inverse=True)
        self.set_driver(
            self.distinct, self.step, self.step / FINER if self.endpoint == "exact" else self.step
        )

    @property
    def work(self) -> float:
        if self.driver is not None:
            return self.driver.work + _STEPS_PER_RECORD * len(self.t)
        steps = self.clock.reach(self.t.max()) / self.step
        return steps + self.clock.work(self.distinct, self.clock_grid) + _STEPS_PER_RECORD * len(self.t)

    @property
    def abscissa(self) -> Floats:
        return self.t

    @property
    def latest(self) -> float:
        return float(self.t.max())

    @property
    def extent(self) -> tuple[float | None, float]:
        return None if self.in_t else self.step, self.clock.reach(self.latest)

    def on_settings(self) -> Estimate:
        before_a_step = on_grid(self.distinct, self.step)[0] == 0
        early = self.distinct[before_a_step & self.clock.has_started(self.distinct)]
        if not (self.in_t and self.endpoint == "grid" and len(early)):
            return super().on_settings()
        note = (
            f"The first step ends at t = {self.step:g}, so X is still its start at t = {early.max():g}. "
            "Use endpoint: exact, or a smaller step."
        )
        return super().on_settings().beside(Estimate({}, {}, [note]))

    def observe(self, paths: range, control: Ints, start: Floats | None = None) -> Observed:
        if self.driver is not None:
            (solved,) = self.solver.walk(self.driver, [self.driver.track()], paths, control, start)
            return Observed(solved.s, solved.x, np.array([solved.incidents]))
        s = self.read_clock(self.distinct, paths, control)
        index, rest = on_grid(s, self.step)
        partial = rest if self.endpoint == "exact" else None
        solved = self.solver.record(
            paths, Grid(self.step), index, control, partial, start=start, needs_noise=False
        )
        return Observed(s if self.endpoint == "exact" else solved.s, solved.x, np.array([solved.incidents]))
