"""The paper's steps of h in s. Where X(t) = Y(E(t)), the clock is read beforehand and all lanes share s."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.native.language import Doubles, inline, offset
from tcsde.solver.drivers.base import Course, Driver, Level, Order
from tcsde.solver.increments import Grid, Noise, increments, new_noise
from tcsde.solver.records import PLACE, Walk
from tcsde.solver.state import STEPS, Increment, padded, row, set_increment
from tcsde.validation.arguments import Floats, Ints

_SORTED_RUN = 4096  # paths, whose stops and results then stay in the cache


class _Route(NamedTuple):
    noise: Noise
    stride: int  # the driver's steps in one increment


@inline
def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> Doubles:
    h, w = route.noise.h, walk.levels.w
    for j in range(padded(lanes) if walk.stepper.own_increments else 1):
        set_increment(w, j, Increment(0.0, 0.0, step * h, (step + 1) * h, h))
        w[row(STEPS, 0) + j] = (step + 1) * route.stride
    return increments(route.noise, offset(walk.batch.numbers, walk.batch.ledger[PLACE]), step, padded(lanes))


def _longest_first(steps: Ints) -> Ints:
    """So that a block's paths end together. NumPy sorts short keys by counting, five times as fast."""
    keys = ~steps.astype(np.min_scalar_type(steps.max(initial=0)))
    runs = range(0, max(1, len(keys)), _SORTED_RUN)
    return np.concatenate(
        [first + keys[first : first + _SORTED_RUN].argsort(kind="stable") for first in runs]
    )


@dataclass(frozen=True, kw_only=True)
class Operational(Driver):
    """Steps of h in s up to each E(t), for an equation without physical time."""

    drive = staticmethod(_drive)
    reads_clock_first = True

    # The noise is drawn on a grid of so many steps and then bridged, so coarse levels need no fine draws.
    noise_ratio: int = 1
    # If this is set, E(t) is found exactly or on this finer grid, and only then moved to that of
    # `clock_step`.
    true_step: float | None = None

    @property
    def is_gridded(self) -> bool:
        return self.exact and not self.clock.is_exact

    @property
    def work(self) -> float:
        return self.steps + self.clock.work(self.times, self.clock_step)

    def refined(self, ratio: float, physical_ratio: float) -> Self:
        finer = self.clock_step / math.ceil(self.clock_step * ratio / self.step - 1e-9)
        return replace(super().refined(ratio, physical_ratio), clock_step=finer, true_step=finer)

    def with_and_without_grid(self, fine: Driver) -> tuple[Driver, Driver]:
        on_its_grid = replace(self, true_step=fine.clock_step)
        return on_its_grid, replace(on_its_grid, centred=True)

    def read_clock(self, paths: range, seed: int, control: Ints) -> Floats:
        """Return E(t), of shape (paths, times)."""
        clock = self.clock
        if self.true_step is None:
            return clock.reader(self.clock_step, seed)(self.times, paths, control)
        if clock.can_be_exact:
            true = clock.exact_passage(seed, self.times, paths, control)
        else:  # E(t) lies somewhere in the next cell
            true = clock.reader(self.true_step, seed)(self.times, paths, control)
            true += clock.has_started(self.times) * self.true_step / 2
        return true if self.centred else on_grid(true, self.clock_step)[0] * self.clock_step

    def course(self, order: Order) -> Course:
        clock = (
            self.read_clock(order.paths, order.seed, order.control) if order.clock is None else order.clock
        )
        index, rest = on_grid(clock, self.step)
        can_skip = not self.exact and all(level.ratio % self.noise_ratio == 0 for level in order.levels)
        stride = self.noise_ratio if can_skip else 1
        noise = new_noise(Grid(stride * self.step, self.noise_ratio // stride), order.seed, order.noises)
        index = index // stride if stride > 1 else index
        rest = rest if self.exact else rest[:, :0].copy()
        route, times = _Route(noise, stride), np.zeros(len(self.times))
        return Course(route, times, index, rest, _longest_first(index[:, -1]), clock)

    def reached(self, course: Course, level: Level, walked: Floats) -> Floats:
        if level.ends_in_s and course.clock is not None:
            return course.clock
        return np.floor(course.step / (level.ratio / course.route.stride)) * level.step
