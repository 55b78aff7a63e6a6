"""Steps of h in s for an equation in physical time: step n goes from t = D(n h) to t = D((n + 1) h).

A dt term has a grid of its own in t. Each of its points that D leaps over ends an increment with ds = 0, and
the step in s takes the dt that is left. So lanes drift apart in n, and each reads its own tape of D and dB.
These are the draws that the operational driver makes with the clock on its grid.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.clocks.sampling.grid import (
    CHUNK,
    SAME_TIME,
    GridSampler,
    Source,
    kernels_of,
    load,
    moved,
    positions,
    source_of,
    store,
    value_at,
)
from tcsde.native import kernels
from tcsde.native.language import LANES, Doubles, disjoint, inline, offset, routine, select
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least
from tcsde.solver import increments
from tcsde.solver.drivers.base import Course, Driver, Level, Order
from tcsde.solver.increments import RESULT, along_a_path
from tcsde.solver.records import CURSOR, PLACE, STOP, Walk
from tcsde.solver.state import (
    NOISE_STRIDE,
    PHYSICAL_STEPS,
    STEPS,
    T_NEW,
    Increment,
    Table,
    padded,
    row,
    set_increment,
)
from tcsde.solver.stops import mark
from tcsde.validation.arguments import Floats, Ints

ROWS = Table()
TAU = ROWS.persistent("tau", branches=False)  # where D stands at the end of the coming step in s
_END = ROWS.scratch("end")  # where the increment would end in t, if there were no horizon
NEXT_TIME = ROWS.persistent("next_time", branches=False)  # of observation

_STEP_COST = 2.0  # in the paper's steps
_RUN, _LEAST_RUN = 128, 64  # the steps of one path that are drawn at once; and of its noise, near the horizon
# A lane's memory: the clock's position, the first stop that D has not passed, the clock's chunk, and the
# tape, which has _RUN values of D and then as many of each dB.
_UNPASSED, _CHUNK_AT, _TAPE = 3, 8, 8 + CHUNK
_ROOM, _TAPE_END = _RUN + 8, -1.0  # the room for each, and what follows the last D


class _Route(Record):
    source: Source
    rows: int
    step: float
    cells: int  # of the clock's grid, in a step
    lumped: int  # of those, that count as one
    lead: float  # what is added to each E(t), for t > 0
    steady: int  # whether E(t) = t, which needs no grid
    physical_step: float
    memory: Doubles
    lane_size: int


@inline
def _memory(route: _Route, walk: Walk, j: int) -> Doubles:
    """Return a lane's memory, which stays with the path when that changes lanes."""
    return offset(route.memory, (walk.batch.ledger[PLACE + j] & (LANES - 1)) * route.lane_size)


@inline
def _locate(route: _Route, walk: Walk, place: int, n: int, step: int, pieces: int) -> None:
    """Note where stop n lies in this step, given that D passed its time with so many of the step's pieces."""
    t, width = walk.stops.times[n], route.step / route.cells
    cell = (pieces - 1) // (route.source.pieces * route.lumped) * route.lumped
    rest = cell * width + (route.lead if t > 0.0 else 0.0)
    if route.steady:
        rest = t - step * route.step if t > step * route.step * (1 + SAME_TIME) else 0.0
    walk.stops.rest[place * walk.stops.number + n] = rest


@routine
def _write_tape(route: _Route, walk: Walk, j: int, first: int) -> None:
    """Draw D and the noise for lane j's steps from `first` on, as far as the horizon."""
    stops, source, memory = walk.stops, route.source, _memory(route, walk, j)
    place, in_a_step = walk.batch.ledger[PLACE + j], route.cells * route.source.pieces
    path, at, n = walk.batch.numbers[place], load(memory), int(memory[_UNPASSED])
    chunk, level, i = offset(memory, _CHUNK_AT), stops.times[n], 0
    while i < _RUN and n < stops.number:
        if in_a_step == 1:
            at, i = positions(source, path, chunk, at, offset(memory, _TAPE), i, _RUN, level)
        else:
            at = moved(source, path, chunk, at, (first + i + 1) * in_a_step, level, walk.batch.control)
            memory[_TAPE + i] = value_at(source, at)
            i += at.pieces == (first + i + 1) * in_a_step
        while value_at(source, at) > level:
            if stops.is_exact:
                step = (at.pieces - 1) // in_a_step
                _locate(route, walk, place, n, step, at.pieces - step * in_a_step)
            n += 1
            level = stops.times[n] if n < stops.number else math.inf
    store(memory, at)
    memory[_UNPASSED] = n
    needed = least(_RUN, (i + _LEAST_RUN) & -_LEAST_RUN)
    along_a_path(walk.noises, path, first, needed, offset(memory, _TAPE + _ROOM), _ROOM)


@inline
def _begin(route: _Route, walk: Walk, own: Doubles, lanes: int) -> None:
    for j in range(lanes):
        for at in range(_CHUNK_AT):
            _memory(route, walk, j)[at] = 0.0
        walk.batch.ledger[CURSOR + j] = j * route.lane_size + _TAPE + _RUN
        _memory(route, walk, j)[_TAPE + _RUN] = _TAPE_END
        own[row(NEXT_TIME, 0) + j] = walk.stops.times[0]


@inline
def _read_tapes(route: _Route, walk: Walk, own: Doubles, lanes: int) -> None:
    """Read for each lane's step in s where D stands at its end, and its noise.

    A trapped lane reads the same again, which costs less than a branch that cannot be predicted.
    """
    w, cursor, tapes = walk.levels.w, offset(walk.batch.ledger, CURSOR), route.memory
    tau, dB = offset(own, row(TAU, 0)), offset(walk.noises.memory, RESULT)
    for j in range(lanes):
        at = cursor[j]
        if tapes[at] == _TAPE_END:
            _write_tape(route, walk, j, int(w[row(STEPS, 0) + j]))
            at = cursor[j] = at - _RUN
        tau[j], dB[j] = tapes[at], tapes[at + _ROOM]
    for k in range(1, walk.noises.m):
        for j in range(lanes):
            dB[k * NOISE_STRIDE + j] = tapes[cursor[j] + (1 + k) * _ROOM]


@disjoint
def _set_increments(walk: Walk, w: Doubles, own: Doubles, h: float, physical_step: float, lanes: int) -> bool:
    """Set each lane's increment, whose t ends at the horizon. Tell whether any holds a stop."""
    horizon, due = walk.stops.times[walk.stops.number - 1], False
    for j in range(padded(lanes)):
        n, physical_steps, tau = w[row(STEPS, 0) + j], w[row(PHYSICAL_STEPS, 0) + j], own[row(TAU, 0) + j]
        point = (physical_steps + 1.0) * physical_step
        trapped = point < tau * (1 - SAME_TIME)
        end, steps = select(trapped, point, tau), n + select(trapped, 0.0, 1.0)
        t_new = select(end < horizon, end, horizon)
        set_increment(w, j, Increment(w[row(T_NEW, 0) + j], t_new, n * h, steps * h, select(trapped, 0.0, h)))
        w[row(STEPS, 0) + j], own[row(_END, 0) + j] = steps, end
        w[row(PHYSICAL_STEPS, 0) + j] = physical_steps + select(point <= end * (1 + SAME_TIME), 1.0, 0.0)
        walk.batch.ledger[CURSOR + j] += not trapped
        due |= (own[row(NEXT_TIME, 0) + j] < end) & (j < lanes)
    return due


@routine
def _mark_stops(walk: Walk, own: Doubles, step: int, lanes: int) -> None:
    stops, next_time = walk.stops, offset(own, row(NEXT_TIME, 0))
    for j in range(lanes):
        n = walk.batch.ledger[STOP + j]
        while next_time[j] < own[row(_END, 0) + j]:
            mark(walk, j, n, step)
            n += 1
            next_time[j] = stops.times[n] if n < stops.number else math.inf


@inline
def take_increments(walk: Walk, own: Doubles, h: float, physical_step: float, step: int, lanes: int) -> None:
    """Set each lane's increment from its TAU, and mark the stops that lie in it."""
    if _set_increments(walk, walk.levels.w, own, h, physical_step, lanes):
        _mark_stops(walk, own, step, lanes)


def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> int:
    own = offset(walk.levels.w, route.rows)
    if step == 0:
        _begin(route, walk, own, lanes)
    _read_tapes(route, walk, own, lanes)
    take_increments(walk, own, route.step, route.physical_step, step, lanes)
    return RESULT


@dataclass(frozen=True, kw_only=True)
class Subordinated(Driver):
    drive: ClassVar[Any] = staticmethod(_drive)
    rows = ROWS

    def wanted(self) -> list[kernels.Named]:
        return kernels_of(self.clock.increments(self.cell), _drive)

    @property
    def _steady(self) -> bool:
        return self.clock.is_steady and self.clock.is_exact

    @property
    def cell(self) -> float:
        """The clock's grid has this step: `clock_step`, or the next smaller one that divides the step."""
        return self.step if self._steady else self.step / np.ceil(self.step / self.clock_step * (1 - 1e-9))

    @property
    def is_gridded(self) -> bool:
        return self.exact and not self._steady

    @property
    def work(self) -> float:
        last = float(self.times[-1])
        return _STEP_COST * (self.steps + len(self.times)) + self.clock.grid_work(last, self.cell)

    def work_of(self, share: float, is_followed: bool) -> float:
        rereads = is_followed and share < 1 and not self._steady
        return share * self.work + (
            self.clock.grid_work(float(self.times[-1]), self.cell) if rereads else 0.0
        )

    def follow(self, paths: range, seed: int, level: Level, control: Ints) -> Floats | None:
        if self._steady:
            s = np.tile(self.times, (len(paths), 1))
        else:
            s = (
                GridSampler(self.clock.increments(self.cell), seed).passage(self.times, paths, control)
                * self.cell
            )
        if not level.ends_in_s:
            return on_grid(s, level.step)[0] * level.step
        if self._steady:
            return s
        cell = self.lumped * self.cell
        return (s if self.lumped == 1 else on_grid(s, cell)[0] * cell) + self.centred * cell / 2 * (
            self.times > 0
        )

    def course(self, order: Order) -> Course:
        lane_size = _TAPE + (1 + order.noises) * _ROOM
        route = _Route(
            source=source_of(self.clock.increments(self.cell), order.seed),
            rows=order.rows,
            step=self.step,
            cells=round(self.step / self.cell),
            lumped=self.lumped,
            lead=self.centred * self.lumped * self.cell / 2,
            steady=self._steady,
            physical_step=self.physical_step,
            memory=kernels.scratch(LANES * lane_size),
            lane_size=lane_size,
        )
        return self.open_course(
            route, increments.request(order.seed, self.step, same_counter=False), len(order.paths), self.times
        )
