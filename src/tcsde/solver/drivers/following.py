"""Clocks that follow the path: an index that varies with the state, and jumps that end a trap.

Each level then has a clock of its own, and so a walk of its own. In that walk the finest level hands on its
increments as usual, but D takes the index and the jumps of the last level. The random numbers are the same in
all walks, so the levels stay close.

A restart cuts the level's whole step in s short in t. The random numbers are then counted anew, in the next
epoch, so that the levels come back into step.
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tcsde.clocks.sampling import variates
from tcsde.clocks.sampling.grid import CHUNK, SAME_TIME, Position, Source, kernels_of, moved, source_of
from tcsde.native import kernels
from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    call,
    from_bits,
    inline,
    interleaved,
    offset,
    on_stack,
    routine,
    scalar,
    select,
    to_bits,
)
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least
from tcsde.solver.drivers.base import Course, Driver, Level, Order, Plan
from tcsde.solver.drivers.physical import Physical
from tcsde.solver.drivers.stepwise import Stepwise, find_fresh
from tcsde.solver.drivers.subordinated import NEXT_TIME, ROWS, TAU, take_increments
from tcsde.solver.increments import by_numbers
from tcsde.solver.records import PATH, PLACE, STOP, Walk, workspace
from tcsde.solver.state import PHYSICAL_STEPS, STEPS, STOPPED, T_NEW, padded, row

_ROWS = ROWS.continued()
_EPOCH = _ROWS.persistent("epoch", branches=False)  # the number of restarts so far
_SINCE = _ROWS.persistent("since", branches=False)  # the steps in s before the epoch
_IS_CUT = _ROWS.persistent("is_cut", branches=False)  # 1 from a restart to the end of the level's step
_COUNTER = _ROWS.persistent("counter", branches=False)  # the bits of the next candidate's, for a fixed index

_STEP_BITS, _CELL_BITS = 34, 40  # of an epoch's counters
_CELL_COST = 3.0  # in the paper's steps


class _Route(Record):
    gains: int  # the address of the kernel that draws what D gains in a cell
    source: Source
    chunks: Doubles  # one for each lane, which stays with its path
    index: int  # where the hook `LocalIndex` has the index, in a workspace
    restart: int  # and where `Jumps` has the time of the next restart, or 0 if no jump restarts the clock
    rows: int
    step: float
    ratio: int  # the steps in one of the last level's
    cells: int  # in a step
    lumped: int  # of those, that count as one
    lead: float  # what is added to each E(t), for t > 0
    physical_step: float
    numbers: Integers  # scratch, for the number of each lane's increment


@interleaved(2)
def _varying_gains(route: _Route, walk: Walk, fresh: Doubles, cell: int, lanes: int, out: Doubles) -> int:
    """Kernel: draw a cell's gain in every lane, with the counters that a fixed index would have."""
    own, counters, width = offset(walk.levels.w, route.rows), route.numbers, padded(lanes)
    for j in range(width):
        steps = int(walk.levels.w[row(STEPS, 0) + j] - own[row(_SINCE, 0) + j])
        counters[j] = (int(own[row(_EPOCH, 0) + j]) << _CELL_BITS) + steps * route.cells + cell
    alphas = offset(workspace(walk, walk.levels.number - 1), route.index)
    paths = offset(walk.batch.ledger, PATH)
    variates.stable_across(alphas, route.step / route.cells, route.source.seed, paths, counters, width, out)
    return 0


@scalar
def _fixed_gains(route: _Route, walk: Walk, fresh: Doubles, cell: int, lanes: int, out: Doubles) -> int:
    """Kernel: draw a cell's gain in the fresh lanes."""
    ledger = walk.batch.ledger
    source = route.source
    counters = offset(walk.levels.w, route.rows + row(_COUNTER, 0))
    for j in range(lanes):
        if fresh[j]:
            chunk = offset(route.chunks, (ledger[PLACE + j] & (LANES - 1)) * CHUNK)
            at = Position(0.0, 0, to_bits(counters[j]))
            at = moved(source, ledger[PATH + j], chunk, at, source.pieces, math.inf, walk.batch.control)
            out[j], counters[j] = at.jumps + source.pieces * source.drift, from_bits(at.counter)
    return 0


@routine
def _locate(route: _Route, walk: Walk, gains: Doubles, fresh: Doubles, cell: int, lanes: int) -> None:
    """Note how far into its step each stop lies that D passes with these gains."""
    stops, ledger, tau = walk.stops, walk.batch.ledger, offset(walk.levels.w, route.rows + row(TAU, 0))
    for j in range(lanes):
        n = ledger[STOP + j]
        while fresh[j] and n < stops.number and stops.times[n] < tau[j] + gains[j]:
            if stops.times[n] >= tau[j]:
                lead = route.lead if stops.times[n] > 0.0 else 0.0
                before = cell // route.lumped * route.lumped
                stops.rest[ledger[PLACE + j] * stops.number + n] = before * route.step / route.cells + lead
            n += 1


@inline
def _draw_steps(route: _Route, walk: Walk, own: Doubles, fresh: Doubles, lanes: int) -> None:
    tau, gains = offset(own, row(TAU, 0)), on_stack(LANES)
    for cell in range(route.cells):
        call(route.gains, route, walk, fresh, cell, lanes, gains)
        holds_stop = False
        for j in range(lanes):
            gains[j] = gain = select(fresh[j] > own[row(_IS_CUT, 0) + j], gains[j], 0.0)
            holds_stop |= (own[row(NEXT_TIME, 0) + j] < tau[j] + gain) & (gain > 0.0)
        if holds_stop and walk.stops.is_exact:
            _locate(route, walk, gains, fresh, cell, lanes)
        for j in range(lanes):
            tau[j] += gains[j]


@routine
def _begin_epochs(route: _Route, walk: Walk, own: Doubles, fresh: Doubles, lanes: int) -> None:
    for j in range(lanes):
        steps = walk.levels.w[row(STEPS, 0) + j]
        if fresh[j] and own[row(_IS_CUT, 0) + j] and int(steps) % route.ratio == 0:
            own[row(_EPOCH, 0) + j] = epoch = own[row(_EPOCH, 0) + j] + 1.0
            own[row(_SINCE, 0) + j], own[row(_IS_CUT, 0) + j] = steps, 0.0
            own[row(_COUNTER, 0) + j] = from_bits(int(epoch) << _CELL_BITS)


@inline
def _cut_traps(route: _Route, walk: Walk, own: Doubles, lanes: int) -> None:
    """End each step in s at the next restart, if that comes before it ends and before the next point in t.

    Until then the rate may still change.
    """
    finest, last = walk.levels.w, workspace(walk, walk.levels.number - 1)
    for j in range(lanes):
        due, point = last[route.restart + j], (finest[row(PHYSICAL_STEPS, 0) + j] + 1.0) * route.physical_step
        end = least(own[row(TAU, 0) + j], point * (1 + SAME_TIME))
        cuts = (finest[row(T_NEW, 0) + j] < due) & (due < end) & (last[row(STOPPED, 0) + j] == 0.0)
        own[row(TAU, 0) + j] = select(cuts, due, own[row(TAU, 0) + j])
        own[row(_IS_CUT, 0) + j] = select(cuts, 1.0, own[row(_IS_CUT, 0) + j])


def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> int:
    w, own, fresh = walk.levels.w, offset(walk.levels.w, route.rows), on_stack(LANES)
    if find_fresh(walk, own, step, lanes, fresh):
        if route.restart:
            _begin_epochs(route, walk, own, fresh, lanes)
        _draw_steps(route, walk, own, fresh, lanes)
    if route.restart:
        _cut_traps(route, walk, own, lanes)
    for j in range(0 if walk.noises.steps.same_counter else lanes):
        steps = int(w[row(STEPS, 0) + j] - own[row(_SINCE, 0) + j])
        route.numbers[j] = (int(own[row(_EPOCH, 0) + j]) << _STEP_BITS) + steps
    take_increments(walk, own, route.step, route.physical_step, step, lanes)
    return by_numbers(walk, route.numbers, fresh, step, lanes)


@dataclass(frozen=True, kw_only=True)
class Following(Stepwise):
    drive = staticmethod(_drive)
    rows = _ROWS

    restarts: bool  # whether some jumps do
    restart_rate: float  # of those, at the start

    def plans(self, levels: list[Level]) -> list[Plan]:
        finest = self.level()
        return [Plan(self, list(dict.fromkeys([finest, level])), 1) for level in levels]

    @property
    def _gains(self) -> kernels.Source:
        return _varying_gains if self.clock.follows_state else _fixed_gains

    def wanted(self) -> list[kernels.Named]:
        return kernels_of(self.clock.increments(self.cell), _drive, self._gains)

    @property
    def steps(self) -> float:
        """Restarts keep the clock young, so that E grows in proportion to t."""
        last = float(self.times[-1])
        epochs = max(1.0, last * self.restart_rate)
        return float(self.steps_to(epochs * self.clock.typical_E(last / epochs), last))

    @property
    def work(self) -> float:
        return super().work + _CELL_COST * self.steps * self.step / self.cell

    def course(self, order: Order) -> Course:
        last = order.levels[-1]
        route = _Route(
            gains=kernels.kernel(self._gains).address,
            source=source_of(self.clock.increments(self.cell), order.seed),
            chunks=kernels.scratch(LANES * CHUNK),
            index=order.places.get("index", 0),
            restart=order.places["next_restart"] if self.restarts else 0,
            rows=order.rows,
            step=self.step,
            ratio=1 if last.steps_in_t else round(last.ratio),
            cells=round(self.step / self.cell),
            lumped=self.lumped,
            lead=self.centred * self.lumped * self.cell / 2,
            physical_step=self.physical_step,
            numbers=kernels.scratch(LANES, np.int64),
        )
        return self.open_course(route, self.request(order.seed), len(order.paths), self.times)


@dataclass(frozen=True, kw_only=True)
class FollowingInT(Physical):
    """Physical stepping on such a clock. Each level gathers the steps of `Following` on the clock's grid."""

    rows: ClassVar = _ROWS

    restarts: bool
    restart_rate: float

    def _following(self, step: float) -> Following:
        return Following(
            clock=self.clock, times=self.times, step=step, nominal=self.nominal, clock_step=step, exact=True,
            physical_step=self.step, centred=self.centred, restarts=self.restarts,
            restart_rate=self.restart_rate,
        )  # fmt: skip

    def plans(self, levels: list[Level]) -> list[Plan]:
        cells = self._following(self.clock_step)
        return cells.plans(
            [
                Level(one.step, one.step, one.ratio, one.ratio, True, True, True, scheme=one.scheme)
                for one in levels
            ]
        )

    @property
    def is_gridded(self) -> bool:
        return True

    @property
    def work(self) -> float:
        return self._following(self.clock_step).work

    def in_s(self) -> Driver:
        return replace(self._following(super().in_s().step), centred=False)
