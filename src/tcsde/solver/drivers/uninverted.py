"""Drivers for a clock with `inverse=False`, where the duality does not serve.

For steps in s, D is read on a grid in t and at the stops. What it gains between two readings, besides its
drift, is taken for one leap at a uniform moment. Step n ends when D has come to (n + 1) h.
"""

import math
from dataclasses import dataclass

import numpy as np

from tcsde.clocks.sampling.forward import LANE_SIZE, TIME, VALUE, advance
from tcsde.clocks.sampling.grid import SAME_TIME
from tcsde.clocks.uninverted import Uninverted
from tcsde.native import kernels
from tcsde.native.language import LANES, Doubles, Integers, offset, on_stack, routine
from tcsde.native.random import PASSAGE, uniform_pair
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least, most
from tcsde.solver.drivers.base import Course, Driver, Level, Order
from tcsde.solver.drivers.physical import Physical
from tcsde.solver.drivers.stepwise import Stepwise, find_fresh
from tcsde.solver.drivers.subordinated import TAU, take_increments
from tcsde.solver.increments import by_numbers
from tcsde.solver.records import PATH, PLACE, Walk
from tcsde.solver.state import STEPS, row
from tcsde.validation.arguments import Floats

# A lane's memory goes on with these: the points of the grid and the stops that have been read, and the
# reading before the last, with D there, the moment of the leap since then, and the time for a unit of drift.
_POINTS, _STOPS, _BEFORE, _VALUE_BEFORE, _LEAP, _PACE = range(LANE_SIZE, LANE_SIZE + 6)
_LANE_SIZE = LANE_SIZE + 8
_READING_COST = 8.0  # in the paper's steps


class _Route(Record):
    table: Doubles
    memory: Doubles
    rows: int
    step: float
    cell: float  # in t
    lumped: int  # of those, that count as one
    physical_step: float
    longest: float  # the s beyond which a path is given up
    reached: Doubles  # (1,): the s of such a path
    numbers: Integers  # scratch


@routine
def _end_of_step(route: _Route, walk: Walk, j: int, is_first: bool) -> float:
    """Read lane j's D until it passes the end of the step in s, and return when it does, or inf."""
    stops, ledger, steps = walk.stops, walk.batch.ledger, walk.levels.w[row(STEPS, 0) + j]
    own = offset(route.memory, (ledger[PLACE + j] & (LANES - 1)) * _LANE_SIZE)
    end = (steps + 1.0) * route.step
    for at in range(_LANE_SIZE if is_first else 0):
        own[at] = 0.0
    while own[VALUE] < end * (1 - SAME_TIME):
        n = int(own[_STOPS])
        if stops.times[n] <= own[TIME]:
            if stops.is_exact:
                stops.rest[ledger[PLACE + j] * stops.number + n] = most(own[VALUE] - steps * route.step, 0.0)
            own[_STOPS] = n + 1
            if n + 1 == stops.number:
                return math.inf
        else:
            _read_on(route, walk, own, j, stops.times[n])
    if own[VALUE] > route.longest:
        route.reached[0] = most(route.reached[0], own[VALUE])
        return math.inf
    earliest = own[TIME] - most(own[VALUE] - end, 0.0) * own[_PACE]
    latest = own[_BEFORE] + (end - own[_VALUE_BEFORE]) * own[_PACE]
    return least(most(least(own[_LEAP], latest), earliest), own[TIME])


@routine
def _read_on(route: _Route, walk: Walk, own: Doubles, j: int, stop: float) -> None:
    """Read D at the next point that ends a lump of cells, or at the stop if that comes no later."""
    path, drift, is_over = offset(walk.batch.ledger, PATH + j), 0.0, False
    own[_BEFORE], own[_VALUE_BEFORE] = own[TIME], own[VALUE]
    while not is_over:
        point = (own[_POINTS] + 1.0) * route.cell
        t = point if point < stop * (1 - SAME_TIME) else stop
        own[_POINTS] += point <= stop * (1 + SAME_TIME)
        drift += advance(route.table, walk.batch.seed, path, 1, t, own, walk.batch.control)
        is_over = t == stop or int(own[_POINTS]) % route.lumped == 0
    gap = t - own[_BEFORE]
    share = uniform_pair(walk.batch.seed, PASSAGE, path[0], int(own[_POINTS] + own[_STOPS]))[0]
    own[_LEAP], own[_PACE] = t - share * gap, gap / most(drift, 1e-200 * gap)


def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> int:
    w, own, fresh = walk.levels.w, offset(walk.levels.w, route.rows), on_stack(LANES)
    find_fresh(walk, own, step, lanes, fresh)
    for j in range(lanes):
        route.numbers[j] = int(w[row(STEPS, 0) + j])
        if fresh[j]:
            own[row(TAU, 0) + j] = _end_of_step(route, walk, j, step == 0)
    take_increments(walk, own, route.step, route.physical_step, step, lanes)
    return by_numbers(walk, route.numbers, fresh, step, lanes)


@dataclass(frozen=True, kw_only=True)
class Leaping(Stepwise):
    """This driver takes steps in s. Its `clock_step` is a step in t."""

    drive = staticmethod(_drive)

    def wanted(self) -> list[kernels.Named]:
        return [kernels.Named(_drive)]

    @property
    def cell(self) -> float:
        return min(self.clock_step, self.physical_step)

    @property
    def is_gridded(self) -> bool:
        return False

    @property
    def errs_by_cell(self) -> bool:
        return True

    @property
    def drift(self) -> float:
        return 0.0

    @property
    def work(self) -> float:
        last = float(self.times[-1])
        return (
            2 * self.steps
            + _READING_COST * (last / self.cell + len(self.times))
            + self.clock.exact_work(last)
        )

    def course(self, order: Order) -> Course:
        assert isinstance(self.clock, Uninverted)
        route = _Route(
            table=self.clock.table(self.times, self.cell),
            memory=kernels.scratch(LANES * _LANE_SIZE),
            rows=order.rows,
            step=self.step,
            cell=self.cell,
            lumped=self.lumped,
            physical_step=self.physical_step,
            longest=self.most_steps * self.step,
            reached=np.zeros(1),
            numbers=kernels.scratch(LANES, np.int64),
        )
        return self.open_course(route, self.request(order.seed), len(order.paths), self.times)

    def reached(self, course: Course, level: Level, walked: Floats) -> Floats:
        assert isinstance(course.route, _Route)
        self.refuse_leap(float(course.route.reached[0]))
        return walked


@dataclass(frozen=True, kw_only=True)
class LeapingInT(Physical):
    """Physical stepping, for an equation in which a step in s has no error. It is refined in t."""

    def in_s(self) -> Driver:
        return self

    def resolution(self) -> tuple[Floats, Floats]:
        return self.times / self.step, np.full(len(self.times), np.inf)

    def along(self, fine: Driver) -> Level:
        return Level(self.step, self.step, np.rint(self.step / fine.step), ends_in_s=True, ends_in_t=True)
