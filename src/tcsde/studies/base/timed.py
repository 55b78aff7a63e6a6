"""What the studies of X at given times have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.estimators.bias import Biased, notes_on_bias
from tcsde.estimators.estimate import Estimate
from tcsde.estimators.extrapolation import Extrapolation
from tcsde.estimators.finer import Finer
from tcsde.estimators.refinement import Refinement
from tcsde.solver.engine import Grid
from tcsde.studies.base.clocked import FINER, Clocked
from tcsde.studies.base.times import Times, observation_times
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints, setting

_STEPS_PER_RECORD = 10  # what recording a state costs
_SLOW_PACE = 0.75  # below this, the bias falls too slowly with a step in t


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
        self.observe_at(observation_times(times))

    def observe_at(self, times: Floats) -> None:
        self.step, self.t = arguments.positive(self.step, "step"), times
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

    @property
    def also_try(self) -> str | None:
        """What may remove a bias more cheaply than a smaller step."""
        remedies = []
        if self.physical_step is not None and self.equation.has_dt_term:
            remedies.append("a smaller physical_step")
        if self.driver is None:
            is_gridded = self.endpoint == "exact" and not self.clock.is_exact
        else:
            is_gridded = self.driver.is_gridded
        if is_gridded and self.clock_step is not None:
            remedies.append("a finer clock_step")
        grid_in_t = self.in_t or self.clock.is_steady
        if self.endpoint == "grid" and (not grid_in_t or on_grid(self.t, self.step)[1].any()):
            remedies.append("endpoint: exact")
        if self.pace(self.step) < _SLOW_PACE:
            remedies.append("operational stepping")
        return ", or ".join(remedies) or None

    def finer(self, in_one_piece: bool = False) -> Finer[Any]:
        """What measures the bias."""
        if self.driver is not None:
            return Extrapolation(solver=self.solver, driver=self.driver, in_one_piece=in_one_piece)
        return Refinement(
            solver=self.solver, clock=self.clock, seed=self.seed, times=self.distinct, step=self.step,
            ends_on_grid=self.endpoint == "grid", clock_grid=self.clock_grid, in_one_piece=in_one_piece,
            has_walls=bool(self.equation.walls),
        )  # fmt: skip

    @property
    def on_the_step(self) -> dict[str, Any]:
        """For the summary, where a verdict looks for the remedy to a bias."""
        return {"step": self.step, "also_try": self.also_try, "pace": self.pace(self.step)}

    def notes_on_bias(
        self, columns: Mapping[str, Biased], rows: Mapping[str, Floats], probes: int
    ) -> list[str]:
        return notes_on_bias(columns, rows, probes, self.step, self.also_try, self.pace(self.step))

    def on_settings(self) -> Estimate:
        return super().on_settings().beside(Estimate({}, {}, self._notes_on_start()))

    def _notes_on_start(self) -> list[str]:
        before_a_step = on_grid(self.distinct, self.step)[0] == 0
        early = self.distinct[before_a_step & self.clock.has_started(self.distinct)]
        if not (self.in_t and self.endpoint == "grid" and len(early)):
            return []
        return [
            f"The first step ends at t = {self.step:g}, so X is still its start at t = {early.max():g}. "
            "Use endpoint: exact, or a smaller step."
        ]

    @property
    def is_random(self) -> bool:
        """Whether two paths may differ."""
        sde = self.equation
        moves = not sde.is_zero("diffusion") or not (self.clock.is_steady or sde.is_zero("drift"))
        return moves and not sde.walls.have_absorbed(sde.x0)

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
