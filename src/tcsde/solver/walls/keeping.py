"""The walls' part in a walk: their random numbers, and what they do after a step and at a stop.

A stop inside a step cuts its bridge in two. The walls act on the first part at once, and leave only the rest
for later. So no stretch of a path is checked twice, and an absorbed path stays absorbed.
"""

from tcsde.native.language import Doubles, call, from_bits, high_bits, inline, interleaved, offset, to_bits
from tcsde.native.random import WALL, WALL_AT_STOP, exponential, philox
from tcsde.solver.records import OWNER, PLACE, STOP, Walk, Walls
from tcsde.solver.state import (
    ABSORBED,
    ANCHOR,
    BEFORE_TRAP,
    BITS,
    CHECKED,
    DRAW,
    DS,
    FLOWED,
    NUMBER,
    S_NEW,
    S_OLD,
    SAVED,
    TRAPS_LEAD,
    WATCHED,
    X_NEW,
    padded,
    row,
    watch,
)
from tcsde.solver.walls.bridge import between, has_walls

GOING, LEFT = range(2)

_LOOK_EVERY = 32  # steps, for whether any path is still alive


@interleaved(2)
def prepare(walk: Walk, step: int, lanes: int) -> int:
    """Kernel, before each step. Returns LEFT if it has finished the block."""
    if step == 0:
        for level in range(walk.levels.number):
            _begin(walk, level, lanes)
    if walk.walls.may_leave and step % _LOOK_EVERY == 0 and _all_absorbed(walk, lanes):
        for level in range(walk.levels.first, walk.levels.number):
            _record_the_rest(walk, level, lanes)
        return LEFT
    return GOING


@inline
def _begin(walk: Walk, level: int, lanes: int) -> None:
    walls, w = walk.walls, offset(walk.levels.w, level * walk.levels.size)
    for j in range(padded(lanes)):
        absorbed = False
        for i in range(walls.d):
            w[row(ANCHOR, i) + j] = w[row(BEFORE_TRAP, i) + j] = x = w[row(X_NEW, i) + j]
            for k in range(2 * i, 2 * i + 2):
                absorbed |= (walls.absorbs[k] != 0) & (x == walls.at[k])
        w[row(NUMBER, 0) + j] = from_bits(walk.batch.numbers[walk.batch.ledger[PLACE] + j])
        w[row(ABSORBED, 0) + j], w[row(CHECKED, 0) + j], w[row(FLOWED, 0) + j] = absorbed, 0.0, 0.0
        w[row(TRAPS_LEAD, 0) + j] = walk.levels.traps_lead[level]


@inline
def _draw(w: Doubles, i: int, seed: int, step: int, width: int) -> None:
    """One counter serves eight steps, which takes a tenth off the cost of a wall.

    Each number has 16 leading bits of its own. Its later bits, which shape only its far tail, are another's.
    """
    for j in range(0 if step & 7 else width):
        first, second = philox(seed, WALL + i, to_bits(w[row(NUMBER, 0) + j]), step >> 3)
        w[row(BITS, i) + j], w[row(BITS + 1, i) + j] = from_bits(first), from_bits(second)
    word, turn = row(BITS + (step >> 2 & 1), i), 16 * (step & 3)
    for j in range(width):
        bits = to_bits(w[word + j])
        w[row(DRAW, i) + j] = exponential(bits << turn | high_bits(bits, -turn & 63))


@inline
def _all_absorbed(walk: Walk, lanes: int) -> bool:
    alive = False
    for level in range(walk.levels.first, walk.levels.number):
        for j in range(lanes):
            alive |= walk.levels.w[level * walk.levels.size + row(ABSORBED, 0) + j] == 0.0
    return not alive


@inline
def _record_the_rest(walk: Walk, level: int, lanes: int) -> None:
    stops, ledger, d = walk.stops, walk.batch.ledger, walk.walls.d
    w = offset(walk.levels.w, level * walk.levels.size)
    for j in range(lanes):
        place = level * walk.batch.paths + ledger[OWNER + j]
        for at in range(place * stops.number + ledger[STOP + j], (place + 1) * stops.number):
            for i in range(d):
                walk.out.x[at * d + i] = w[row(X_NEW, i) + j]
        for k in range(WATCHED):
            walk.out.watched[place * WATCHED + k] = max(
                walk.out.watched[place * WATCHED + k], w[watch(d, k) + j]
            )


@inline
def after_step(walk: Walk, w: Doubles, step: int, lanes: int, level: int) -> None:
    if walk.walls.confine:
        drawing = walk.levels.w if walk.walls.own_increments else w
        for i in range(0 if level and walk.walls.own_increments else walk.walls.d):
            if has_walls(walk.walls, i):
                _draw(w, i, walk.walls.seed, step, padded(lanes))
        call(walk.walls.confine, walk.walls, w, offset(drawing, row(DRAW, 0)), padded(lanes), 2 * step)


def at_stop(walk: Walk, level: int, j: int, n: int, side: Doubles) -> int:
    """Kernel, after lane j's partial step in lane 0 of `side`. Its track takes over what the walls do."""
    walls, w = walk.walls, offset(walk.levels.w, level * walk.levels.size + j)
    side[row(NUMBER, 0)] = w[row(NUMBER, 0)]
    for i in range(walls.d):
        side[row(SAVED, i)], side[row(ANCHOR, i)] = side[row(X_NEW, i)], w[row(ANCHOR, i)]
        side[row(BEFORE_TRAP, i)] = w[row(ANCHOR, i)]
        side[row(DRAW, i)] = exponential(
            philox(walls.seed, WALL_AT_STOP + i, to_bits(w[row(NUMBER, 0)]), n)[0]
        )
    call(walls.confine, walls, side, offset(side, row(DRAW, 0)), 1, 2 * n + 1)
    w[row(ABSORBED, 0)], w[row(CHECKED, 0)] = (
        side[row(ABSORBED, 0)],
        max(w[row(CHECKED, 0)], side[row(DS, 0)]),
    )
    for i in range(walls.d):
        w[row(ANCHOR, i)] = x = side[row(X_NEW, i)]
        w[row(X_NEW, i)] = x if w[row(ABSORBED, 0)] else w[row(X_NEW, i)] + (x - side[row(SAVED, i)])
        if side[row(DS, 0)] > 0.0 or not w[row(TRAPS_LEAD, 0)]:
            w[row(BEFORE_TRAP, i)] = x
    return 0


@inline
def is_in_trap(walk: Walk, level: int, j: int) -> bool:
    """Whether the dt term has moved a lane on its own since its last step in s.

    The noise of a partial step came before that. Added now, it would lift the path off a wall that holds it,
    or carry it into one, which errs by the root of a step. Leaving it out errs by a step.
    """
    levels, w = walk.levels, offset(walk.levels.w, level * walk.levels.size + j)
    if not walk.walls.has_dt_term or levels.steps_in_t[0]:
        return False
    if levels.steps_in_t[level]:  # it has only the leader's partial step to take
        return (w[row(S_NEW, 0)] == levels.w[row(S_OLD, 0) + j]) & (levels.w[row(FLOWED, 0) + j] > 0.0)
    return w[row(FLOWED, 0)] > 0.0


@inline
def project(walls: Walls, w: Doubles, lanes: int) -> None:
    """For a passing look at a track, which must not change its path."""
    for i in range(walls.d if walls.confine else 0):
        for j in range(lanes):
            w[row(X_NEW, i) + j] = between(walls, i, w[row(X_NEW, i) + j])
