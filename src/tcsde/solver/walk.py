"""The loop over time, and which path each lane holds."""

from collections.abc import Callable
from typing import Any

from tcsde.native import signatures
from tcsde.native.batches import carry_on
from tcsde.native.language import LANES, Doubles, call, inline, offset, routine, select
from tcsde.native.vecmath import TINY
from tcsde.solver.advance import FINISHED, advance
from tcsde.solver.increments import STRIDE
from tcsde.solver.records import CURSOR, DUE, NEVER, OWNER, PLACE, SOONEST, STOP, Walk
from tcsde.solver.state import NUMBER, ROWS, SEEN_FROM, T_OLD, UNDERFLOWED, X_NEW, padded, row, watch
from tcsde.solver.stops import observe
from tcsde.solver.walls.keeping import LEFT, after_step

# (its own record, the walk, the number of the increment, lanes) -> dB, as rows STRIDE apart
Drive = Callable[[Any, Walk, int, int], Doubles]

_REPORT_EVERY = 128  # steps
_LOOK_EVERY = 32  # steps, for underflow. A path that sticks there does so for longer


def along(drive: Drive) -> Callable[..., int]:
    """The kernel that walks a batch. `drive` puts each increment in the workspace, and is marked @inline."""

    @inline
    def walk_block(route: Any, walk: Walk, lanes: int) -> int:
        step = unreported = 0
        while True:
            if walk.walls.prepare and call(walk.walls.prepare, walk, step, lanes) == LEFT:
                return FINISHED
            dB = drive(route, walk, step, lanes)
            outcome = call(walk.levels.compare, walk, lanes) if walk.levels.compare else FINISHED
            if outcome == FINISHED and step == walk.batch.ledger[SOONEST]:
                outcome = observe(walk, dB, step, lanes)
                lanes = retire(walk, lanes) if outcome == FINISHED else lanes
            if outcome == FINISHED and lanes:
                outcome = _take_step(walk, dB, step, lanes)
            step, unreported = step + 1, unreported + lanes
            ended = outcome != FINISHED or not lanes
            if ended or step % _REPORT_EVERY == 0:
                if not carry_on(walk.batch.control, unreported) or ended:
                    return outcome
                unreported = 0

    def walk_batch(route: Any, walk: Walk) -> int:
        for first in range(0, walk.batch.paths, LANES):
            lanes = min(LANES, walk.batch.paths - first)
            begin(walk, first, lanes)
            outcome = walk_block(route, walk, lanes)
            if outcome != FINISHED or not carry_on(walk.batch.control, 0):
                return outcome
        return FINISHED

    walk_batch.__annotations__["route"] = signatures.parameters(drive)["route"]
    return walk_batch


@inline
def _take_step(walk: Walk, dB: Doubles, step: int, lanes: int) -> int:
    levels = walk.levels
    outcome = FINISHED
    if levels.first == 0:
        outcome = advance(walk.stepper, levels.w, dB, lanes, levels.nominal[0])
        after_step(walk, levels.w, step, lanes, 0)
    if (step + 1) % _LOOK_EVERY == 0:
        for level in range(levels.first, levels.number):
            _watch_for_underflow(offset(levels.w, level * levels.size), walk.stepper.d, lanes)
    return call(levels.follow, walk, dB, step, lanes) if levels.follow and outcome == FINISHED else outcome


@inline
def _watch_for_underflow(w: Doubles, d: int, lanes: int) -> None:
    seen = offset(w, watch(d, UNDERFLOWED))
    for i in range(d):
        for j in range(padded(lanes)):
            size = abs(w[row(X_NEW, i) + j])
            seen[j] = max(seen[j], select((size > 0.0) & (size < TINY), i + 1.0, 0.0))


@routine
def begin(walk: Walk, first: int, lanes: int) -> None:
    """Put the paths from the place `first` on in the lanes, at their starts."""
    batch, levels, d = walk.batch, walk.levels, walk.stepper.d
    for level in range(levels.number):
        w = offset(levels.w, level * levels.size)
        for at in range(row(T_OLD, 0), row(NUMBER, 0)):
            w[at] = 0.0
        for at in range(watch(d, 0), levels.size):
            w[at] = 0.0
        for i in range(d):
            for j in range(LANES):
                w[row(X_NEW, i) + j] = batch.start[
                    (batch.numbers[first + min(j, lanes - 1)] - batch.first) * batch.start_stride + i
                ]
    for j in range(lanes):
        batch.ledger[PLACE + j], batch.ledger[STOP + j] = first + j, 0
        batch.ledger[OWNER + j] = owner = batch.numbers[first + j] - batch.first
        batch.ledger[DUE + j] = walk.stops.step[owner * walk.stops.number]
        levels.w[row(SEEN_FROM, 0) + j] = -1.0
    _find_soonest(walk, lanes)


@routine
def retire(walk: Walk, lanes: int) -> int:
    """Give the lane of each finished path to the last one, and return how many are left.

    Paths that are sorted with the longest first, or that all end together, never move.
    """
    for j in range(lanes - 1, -1, -1):
        if walk.batch.ledger[STOP + j] == walk.stops.number:
            lanes -= 1
            if j < lanes:
                _move(walk, lanes, j)
    _find_soonest(walk, lanes)
    return lanes


@inline
def _move(walk: Walk, source: int, target: int) -> None:
    levels, d = walk.levels, walk.stepper.d
    for at in (PLACE, OWNER, STOP, DUE, CURSOR):
        walk.batch.ledger[at + target] = walk.batch.ledger[at + source]
    for k in range(walk.stepper.m):
        levels.dB[k * STRIDE + target] = levels.dB[k * STRIDE + source]
    for level in range(levels.number):
        w = offset(levels.w, level * levels.size)
        for i in range(d):
            w[row(X_NEW, i) + target] = w[row(X_NEW, i) + source]
            for at in range(row(NUMBER, i), row(ROWS if walk.walls.confine else NUMBER, i), LANES):
                w[at + target] = w[at + source]
        for at in range(row(T_OLD, 0), row(NUMBER, 0), LANES):
            w[at + target] = w[at + source]
        for at in range(watch(d, 0), levels.size, LANES):
            w[at + target] = w[at + source]


@inline
def _find_soonest(walk: Walk, lanes: int) -> None:
    step = NEVER
    for j in range(lanes):
        step = min(step, walk.batch.ledger[DUE + j])
    walk.batch.ledger[SOONEST] = step
