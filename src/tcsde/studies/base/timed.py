"""X(t) = Y(E(t)): what the studies that sample the clock have in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from tcsde.clocks.base import Reader, on_grid
from tcsde.messages.errors import InputError
from tcsde.solver.engine import Grid
from tcsde.studies.base.study import Study
from tcsde.studies.base.times import Times, observation_times
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints, setting

_FINER = 100  # the default clock_step leaves a tenth of the error that ending on the grid does
_STEPS_PER_RECORD = 10  # what recording a state costs


class Observed(NamedTuple):
    """A batch of paths at the distinct times."""

    s: Floats  # (paths, times)
    x: Floats  # (paths, times, dim)
    incidents: Floats  # one row


@dataclass(kw_only=True, eq=False)
class Clocked(Study):
    endpoint: Literal["grid", "exact"] = setting(
        "`grid` ends at E_h(t), as the paper does. `exact` adds a partial step that lands on E(t).",
        default="grid",
    )
    clock_step: float | None = setting(
        "The grid on which a clock that is not sampled exactly locates E(t). The default is the finest "
        "step, or `step` / 100 for `endpoint: exact`.",
        default=None,
    )

    def set_clock_grid(self, finest: float, default: float) -> None:
        arguments.choice(self.endpoint, "endpoint", ("grid", "exact"))
        given = self.clock_step
        self.clock_grid = default if given is None else arguments.positive(given, "clock_step")
        nested = arguments.ratio(finest, self.clock_grid) is not None
        if given is not None and not nested and (self.endpoint == "grid" or self.clock_grid > finest):
            raise InputError(f"must divide the step {finest:g}. Try {finest / 10:g}.", "clock_step")

    def preflight(self) -> None:
        super().preflight()
        self.clock.increments(self.clock_grid)

    @cached_property
    def read_clock(self) -> Reader:
        return self.clock.reader(self.clock_grid, self.seed)


@dataclass(kw_only=True, eq=False)
class Timed(Clocked):
    """A study of X at given times, with one step."""

    step: float = setting("The step h, in operational time.")

    def set_times(self, times: Times) -> None:
        self.step = arguments.positive(self.step, "step")
        self.set_clock_grid(self.step, self.step / _FINER if self.endpoint == "exact" else self.step)
        self.t = observation_times(times)
        self.distinct, self.back = np.unique(self.t, return_inverse=True)

    @property
    def work(self) -> float:
        steps = self.clock.reach(self.t.max()) / self.step
        return steps + self.clock.work(self.distinct, self.clock_grid) + _STEPS_PER_RECORD * len(self.t)

    @property
    def abscissa(self) -> Floats:
        return self.t

    @property
    def extent(self) -> tuple[float, float]:
        return self.step, self.clock.reach(self.t.max())

    def compile(self) -> None:
        super().compile()
        _ = self.read_clock

    def observe(self, paths: range, control: Ints, start: Floats | None = None) -> Observed:
        s = self.read_clock(self.distinct, paths, control)
        index, rest = on_grid(s, self.step)
        partial = rest if self.endpoint == "exact" else None
        _, x, _, _, incidents = self.solver.record(paths, Grid(self.step), index, control, partial, start=start)
        return Observed(s if self.endpoint == "exact" else index * self.step, x, np.array([incidents]))
