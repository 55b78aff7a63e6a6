"""Equal steps in t. Each lane's ds is what its clock gains in that time: often 0, and never bounded."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.clocks.sampling.grid import kernels_of
from tcsde.clocks.sampling.running import ENDED, Running, read_grid
from tcsde.native.kernels import Named, scratch
from tcsde.native.language import LANES, Doubles, Integers, call, disjoint, inline, offset
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least, most
from tcsde.solver import increments
from tcsde.solver.drivers.base import Course, Driver, Level, Order
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.increments import across_lanes
from tcsde.solver.records import PATH, PLACE, STOP, Walk
from tcsde.solver.state import S_NEW, STEPS, Increment, Table, padded, row, set_increment
from tcsde.solver.stops import mark
from tcsde.validation.arguments import Floats, Ints

_STEP_COST = 3.0  # in the paper's steps, with an exact clock
_LEAST_STEPS = 64  # in s, of `in_s`, up to the last time

_ROWS = Table()
_READING = _ROWS.persistent("reading", branches=False)  # E at the time at which the clock was last read


class _Route(Record):
    clock: Running
    rows: int
    step: float
    lead: float  # what is added to each E(t)
    last_point: Integers  # for each stop, the number of the last point of the grid at or before it
    beyond: Integers  # and whether the clock is to be read beyond that point
    # The clock knows a path by the lane in which it began. These rows are in that order.
    paths: Integers  # its number, or ENDED
    reached: Doubles


@inline
def _read_clock(route: _Route, walk: Walk, t: float, lanes: int) -> Doubles:
    ledger, reached = walk.batch.ledger, offset(walk.levels.w, route.rows + row(_READING, 0))
    last = 0
    for j in range(lanes):
        last = most(last, ledger[PLACE + j] & (LANES - 1))
    if last == lanes - 1:  # no path has moved
        call(route.clock.read, route.clock, offset(ledger, PATH), lanes, t, reached, walk.batch.control)
    else:
        for j in range(last):
            route.paths[j] = ENDED
        for j in range(lanes):
            route.paths[ledger[PLACE + j] & (LANES - 1)] = ledger[PATH + j]
        call(route.clock.read, route.clock, route.paths, last + 1, t, route.reached, walk.batch.control)
        for j in range(lanes):
            reached[j] = route.reached[ledger[PLACE + j] & (LANES - 1)]
    if route.lead:
        for j in range(lanes):
            reached[j] += route.lead
    return reached


@inline
def _mark_stops(route: _Route, walk: Walk, step: int, lanes: int) -> bool:
    """Mark the stops that lie in this step, and tell whether there are later ones."""
    stops, ledger, n = walk.stops, walk.batch.ledger, walk.batch.ledger[STOP]
    while n < stops.number and route.last_point[n] == step:
        for j in range(lanes):
            mark(walk, j, n, step)
        if route.beyond[n]:
            reached = _read_clock(route, walk, stops.times[n], lanes)
            for j in range(lanes):
                stops.rest[ledger[PLACE + j] * stops.number + n] = (
                    reached[j] - walk.levels.w[row(S_NEW, 0) + j]
                )
        n += 1
    return n < stops.number


@disjoint
def _set_increments(
    w: Doubles, reached: Doubles, lengths: Doubles, t_old: float, t_new: float, step: int, width: int
) -> None:
    for j in range(width):
        s_old, s_new = w[row(S_NEW, 0) + j], reached[j]
        set_increment(w, j, Increment(t_old, t_new, s_old, s_new, s_new - s_old))
        w[row(STEPS, 0) + j], lengths[j] = step + 1, s_new - s_old


def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> int:
    w, width = walk.levels.w, padded(lanes)
    if step == 0:
        for at in range(route.clock.size):
            route.clock.memory[at] = 0.0
    if _mark_stops(route, walk, step, lanes):  # otherwise the increment ends at the last stop
        _read_clock(route, walk, (step + 1) * route.step, lanes)
    horizon, reached = walk.stops.times[walk.stops.number - 1], offset(w, route.rows + row(_READING, 0))
    t_old, t_new = least(step * route.step, horizon), least((step + 1) * route.step, horizon)
    _set_increments(w, reached, walk.noises.steps.lengths, t_old, t_new, step, width)
    return across_lanes(walk.noises, offset(walk.batch.ledger, PATH), step, width)


@dataclass(frozen=True, kw_only=True)
class Physical(Driver):
    drive = staticmethod(_drive)
    rows = _ROWS
    steps_in_s = False
    steps_to_follow = True

    def wanted(self) -> list[Named]:
        if self.is_gridded:
            return [Named(_drive), *kernels_of(self.clock.increments(self.cell), read_grid)]
        return [Named(_drive), *map(Named, self.clock.running_kernels)]

    @property
    def is_gridded(self) -> bool:
        return not self.clock.runs_exactly

    @property
    def work(self) -> float:
        last = float(self.times[-1])
        draws = (
            self.clock.grid_work(last, self.clock_step) if self.is_gridded else self.clock.exact_work(last)
        )
        return _STEP_COST * (last / self.step + len(self.times)) + draws

    @property
    def ends(self) -> Floats:
        last_point, rest = on_grid(self.times, self.step)
        return np.where((rest > 0) & self.exact, self.times, np.minimum(self.times, last_point * self.step))

    def steps_to(self, s: Any, t: Any) -> Any:
        return t / self.step

    def in_s(self) -> Driver:
        """Return a driver whose step in s is a fraction of `typical_E(step)`, with this grid in t."""
        gain = self.clock.typical_E(self.step)
        parts = max(4.0, _LEAST_STEPS * gain / self.clock.typical_E(max(self.times[-1], self.step)))
        step = gain / math.ceil(parts)
        return Subordinated(
            clock=self.clock, times=self.times, step=step, nominal=self.nominal, clock_step=step, exact=True,
            physical_step=self.step,
        )  # fmt: skip

    def along(self, fine: Driver) -> Level:
        ratio = np.rint(self.step / fine.physical_step)
        return Level(self.step, self.step, ratio, ratio, ends_in_s=True, ends_in_t=True, steps_in_t=True)

    def course(self, order: Order) -> Course:
        last_point, rest = on_grid(self.times, self.step)
        has_gained = (rest > 0) | ((self.times == 0) & self.clock.has_started(self.times))
        beyond: Ints = (has_gained & self.exact).astype(np.int64)
        clock = self.clock.running_through(self.times[beyond > 0], self.step, self.clock_step, order.seed)
        request = increments.request(order.seed, None, same_counter=True)
        lead, memory = self.centred * clock.step / 2, (scratch(LANES, np.int64), scratch(LANES))
        route = _Route(clock, order.rows, self.step, lead, last_point, beyond, *memory)
        times = np.where(rest > 0, self.times, np.minimum(self.times, last_point * self.step))
        return self.open_course(route, request, len(order.paths), times)
