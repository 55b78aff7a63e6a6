"""The paper's steps of h in s. Where X(t) = Y(E(t)), the clock is read beforehand and all lanes share s."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tcsde.clocks.base import FURTHEST, on_grid
from tcsde.clocks.sampling.grid import follow, kernels_of
from tcsde.clocks.sampling.traps import Traps
from tcsde.native.kernels import Named, kernel
from tcsde.native.language import call, offset, scalar
from tcsde.native.signatures import Record
from tcsde.noises.base import Request
from tcsde.solver import increments
from tcsde.solver.drivers.base import Course, Driver, Level, Order
from tcsde.solver.increments import across_lanes
from tcsde.solver.records import PATH, Walk
from tcsde.solver.state import STEPS, Increment, padded, row, set_increment
from tcsde.validation.arguments import Floats, Ints

_SORTED_RUN = 4096  # paths, whose stops and results then stay in the cache


class _Route(Record):
    step: float  # of an increment
    pace: float  # by how much s grows in one
    stride: int  # the driver's steps in one increment
    ratio: int  # the increments in one step of the grid on which the noise is drawn
    refined: int  # the address of `increments.refined`, if that ratio is above 1
    parts: Request  # for that kernel


@scalar
def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> int:
    h, w, paths = route.step, walk.levels.w, offset(walk.batch.ledger, PATH)
    for j in range(padded(lanes) if walk.stepper.own_increments else 1):
        set_increment(w, j, Increment(0.0, 0.0, step * route.pace, (step + 1) * route.pace, h))
        w[row(STEPS, 0) + j] = (step + 1) * route.stride
    if route.ratio > 1:
        return call(route.refined, walk.noises, route.parts, route.ratio, paths, step, padded(lanes))
    return across_lanes(walk.noises, paths, step, padded(lanes))


def _longest_first(steps: Ints) -> Ints:
    """Return an order of the paths, longest first in each run, so that a block's paths end together.

    The keys are kept short, since NumPy sorts those by counting, five times as fast.
    """
    keys = ~steps.astype(np.min_scalar_type(steps.max(initial=0)))
    runs = range(0, max(1, len(keys)), _SORTED_RUN)
    return np.concatenate(
        [first + keys[first : first + _SORTED_RUN].argsort(kind="stable") for first in runs]
    )


@dataclass(frozen=True, kw_only=True)
class Operational(Driver):
    """This driver takes steps of h in s up to each E(t), for an equation without physical time."""

    drive = staticmethod(_drive)
    reads_clock_first = True

    # The noise is drawn on a grid of so many steps and then bridged, so coarse levels need no fine draws.
    noise_ratio: int = 1
    # If this is set, E(t) is found exactly or on this finer grid, and then moved to that of `clock_step`.
    true_step: float | None = None
    is_timeless: bool = False  # whether the coefficients see s = 0 throughout, as in a burn-in

    @property
    def is_gridded(self) -> bool:
        return self.exact and not self.clock.is_exact

    @property
    def work(self) -> float:
        return self.work_of(1.0, True)

    def work_of(self, share: float, is_followed: bool) -> float:
        return share * self.steps + self.clock.work(self.times, self.clock_step)

    @property
    def needs_bridges(self) -> bool:
        return self.exact or self.noise_ratio > 1

    def wanted(self) -> list[Named]:
        clock, own = self.clock, [Named(_drive)]
        if self.noise_ratio > 1:
            own.append(Named(increments.refined))
        if clock.is_exact or (self.true_step is not None and clock.can_be_exact):
            return [*own, *map(Named, clock.passage_kernels)]
        return [*own, *kernels_of(clock.increments(self.true_step or self.clock_step), follow)]

    def refined(self, ratio: float, physical_ratio: float) -> Self:
        finer = self.clock_step / math.ceil(self.clock_step * ratio / self.step - 1e-9)
        return replace(super().refined(ratio, physical_ratio), clock_step=finer, true_step=finer)

    def finer(self, ratio: float) -> Self:
        return replace(super().finer(ratio), true_step=self.clock_step / ratio)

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
            cell = self.lumped * self.true_step
            true = true if self.lumped == 1 else on_grid(true, cell)[0] * cell
            true += clock.has_started(self.times) * cell / 2
        return true if self.centred else on_grid(true, self.clock_step)[0] * self.clock_step

    def traps(self, paths: range, seed: int, level: Level, control: Ints) -> Traps:
        return self.clock.exact_traps(seed, self.times, paths, control)

    def course(self, order: Order) -> Course:
        clock = (
            self.read_clock(order.paths, order.seed, order.control) if order.clock is None else order.clock
        )
        self.refuse_leap(float(clock.max()))
        index, rest = on_grid(clock, self.step)
        can_skip = not self.exact and all(level.ratio % self.noise_ratio == 0 for level in order.levels)
        stride = self.noise_ratio if can_skip else 1
        h, ratio = stride * self.step, self.noise_ratio // stride
        refined = kernel(increments.refined).address if ratio > 1 else 0
        parts = increments.request(order.seed, h, same_counter=True)
        route = _Route(h, 0.0 if self.is_timeless else h, stride, ratio, refined, parts)
        request = increments.request(order.seed, h * ratio, same_counter=True)
        index, rest = index // stride if stride > 1 else index, rest if self.exact else rest[:, :0].copy()
        return Course(
            route,
            request,
            np.zeros(len(self.times)),
            index,
            rest,
            _longest_first(index[:, -1]),
            clock,
            stride,
        )

    def reached(self, course: Course, level: Level, walked: Floats) -> Floats:
        assert course.clock is not None
        if level.ends_in_s:
            return course.clock
        on_its_grid = np.floor(course.step / (level.ratio / course.stride)) * level.step
        is_near = course.clock[:, -1].max() < FURTHEST * self.step
        return (
            on_its_grid
            if is_near
            else np.where(course.clock < FURTHEST * self.step, on_its_grid, course.clock)
        )
