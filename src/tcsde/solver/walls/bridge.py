"""What walls do to one step, given where it would end without them.

Between its ends a variable is taken to be a Brownian bridge with the step's variance v. With a standard
exponential number e, the bridge of a move D dips below its end by (D + sqrt(D^2 + 2 v e)) / 2. A reflecting
wall pushes the end back by as much as that dip passes it (Lépingle 1995), and an absorbing wall ends the path
if it does at all (Gobet 2000). Both are exact for constant coefficients.
"""

import math

from tcsde.native.language import Doubles, fma, inline, interleaved, offset, routine, select, to_bits
from tcsde.native.random import WALL_IN_PIECES, exponential, normal_pair, philox
from tcsde.native.vecmath import TINY
from tcsde.solver.records import Walls
from tcsde.solver.state import (
    ABSORBED,
    ANCHOR,
    BEFORE_TRAP,
    CHECKED,
    COVARIANCE,
    FLOWED,
    LAST,
    NUMBER,
    SIGN,
    TEMP,
    TRAPS_LEAD,
    X_NEW,
    entry,
    increment_of,
    row,
)
from tcsde.solver.walls.exits import absorb, moment_of_exit

# A bridge that could meet both walls, with a chance above exp(-_REMOTE), is cut into pieces that cannot.
_REMOTE = 14.0
_PIECES_PER_VARIANCE = 64  # in units of the squared width
_MOST_PIECES = 4096  # a path forgets what lies further back


@inline
def has_walls(walls: Walls, i: int) -> bool:
    return walls.at[2 * i] > -math.inf or walls.at[2 * i + 1] < math.inf


@inline
def between(walls: Walls, i: int, x: float) -> float:
    return _clipped(x, walls.at[2 * i], walls.at[2 * i + 1])


@inline
def _clear_ends(low: float, high: float, move: float, variance: float, draw: float) -> tuple[float, float]:
    """The lowest and the highest end with which the bridge would stay clear of the walls."""
    span = math.sqrt(fma(variance, draw + draw, move * move))
    return fma(0.5, move + span, low), fma(0.5, move - span, high)


@inline
def _room(width: float, move: float, variance: float) -> float:
    """Negative if the bridge may meet both walls."""
    return width * width - fma(variance, 2 * _REMOTE, move * move)


@interleaved(2)
def confine(walls: Walls, w: Doubles, draws: Doubles, lanes: int, counter: int) -> int:
    """Kernel: take X from ANCHOR past the walls. `draws` has a row of exponential numbers for each variable.

    `counter` tells this step from the path's others.
    """
    _absorb_at_first_exits(walls, w, draws, lanes, counter)
    for i in range(walls.d):
        low, high, own = walls.at[2 * i], walls.at[2 * i + 1], offset(draws, row(0, i))
        absorbs_low, absorbs_high = walls.absorbs[2 * i], walls.absorbs[2 * i + 1]
        reflects = (low > -math.inf and not absorbs_low) or (high < math.inf and not absorbs_high)
        if reflects and _reflect(walls, w, i, own, lanes):
            for j in range(lanes):
                free, variance = w[row(LAST, 0) + j], w[entry(walls.d, COVARIANCE, i, i) + j]
                if _room(high - low, free - w[row(ANCHOR, i) + j], variance) < 0.0:
                    w[row(X_NEW, i) + j] = free
                    _follow_bridge(walls, offset(w, j), i, own[j], counter)
    _move_anchors(walls, w, lanes)
    for i in range(walls.d):
        if walls.moves_in_t[i]:
            _follow_dt_term(walls, w, i, lanes)
    for j in range(lanes if walls.has_dt_term else 0):
        step = increment_of(w, j)
        flowed = w[row(FLOWED, 0) + j] + select(step.t_new > step.t_old, 1.0, 0.0)
        w[row(FLOWED, 0) + j] = select(step.ds > 0.0, 0.0, flowed)
    return 0


@inline
def _absorb_at_first_exits(walls: Walls, w: Doubles, draws: Doubles, lanes: int, counter: int) -> None:
    """Several variables may meet a wall in one step. LAST has the earliest moment, and SIGN that wall."""
    earliest, which, is_any = offset(w, row(LAST, 0)), offset(w, row(SIGN, 0)), False
    for i in range(walls.d):
        own = offset(draws, row(0, i))
        if (walls.absorbs[2 * i] or walls.absorbs[2 * i + 1]) and _screen(walls, w, i, own, lanes):
            for j in range(lanes):
                if not is_any:
                    earliest[j] = math.inf
                if w[row(TEMP, 0) + j] < 0.0:
                    when, side = _follow_bridge(walls, offset(w, j), i, own[j], counter)
                    if when < earliest[j]:
                        earliest[j], which[j] = when, 2 * i + side
            is_any = True
    for j in range(lanes if is_any else 0):
        if earliest[j] < math.inf:
            absorb(walls, offset(w, j), int(which[j]) // 2, walls.at[int(which[j])], earliest[j], counter)


@inline
def _screen(walls: Walls, w: Doubles, i: int, draws: Doubles, lanes: int) -> bool:
    """Make TEMP negative in the lanes that meet an absorbing wall, or may meet both walls. Are there any?

    A bridge whose ends lie a and b from a wall meets it if 2 a b <= v e.
    """
    width, signs = walls.at[2 * i + 1] - walls.at[2 * i], 0
    low = walls.at[2 * i] if walls.absorbs[2 * i] else -math.inf
    high = walls.at[2 * i + 1] if walls.absorbs[2 * i + 1] else math.inf
    for j in range(lanes):
        x, start, variance = (
            w[row(X_NEW, i) + j],
            w[row(ANCHOR, i) + j],
            w[entry(walls.d, COVARIANCE, i, i) + j],
        )
        nearer = _least((start - low) * (x - low), (start - high) * (x - high))
        margin = _least(fma(-variance, draws[j], nearer + nearer), _room(width, x - start, variance))
        w[row(TEMP, 0) + j] = margin = margin + (w[row(ABSORBED, 0) + j] - TINY)
        signs |= to_bits(margin)
    return signs < 0


@inline
def _reflect(walls: Walls, w: Doubles, i: int, draws: Doubles, lanes: int) -> bool:
    """Push X back from both walls, and keep the free end in LAST. Returns whether a lane may meet both."""
    low, high, signs = walls.at[2 * i], walls.at[2 * i + 1], 0
    for j in range(lanes):
        w[row(LAST, 0) + j] = x = w[row(X_NEW, i) + j]
        move, variance = x - w[row(ANCHOR, i) + j], w[entry(walls.d, COVARIANCE, i, i) + j]
        lowest, highest = _clear_ends(low, high, move, variance, draws[j])
        w[row(X_NEW, i) + j] = _clipped(x, lowest, highest)
        signs |= to_bits(_room(high - low, move, variance))
    return signs < 0


@inline
def _least(a: float, b: float) -> float:
    return select(a < b, a, b)


@inline
def _move_anchors(walls: Walls, w: Doubles, lanes: int) -> None:
    """A lane with an increment of its own may not yet have got past its last stop."""
    for i in range(walls.d):
        if walls.own_increments:
            for j in range(lanes):  # as a sum, since a choice between old and new becomes a slow masked store
                x = w[row(X_NEW, i) + j]
                w[row(ANCHOR, i) + j] = x + select(
                    w[row(CHECKED, 0) + j] > 0.0, w[row(ANCHOR, i) + j] - x, 0.0
                )
        else:
            for j in range(lanes):
                w[row(ANCHOR, i) + j] = w[row(X_NEW, i) + j]


@inline
def _follow_dt_term(walls: Walls, w: Doubles, i: int, lanes: int) -> None:
    """Keep what an exit needs of variable i: where it stood before the trap that it is now crossing.

    If a stop has checked a part of the step in s, the trap lies at that stop, and so before any later exit.
    """
    is_free = not has_walls(walls, i)
    for j in range(lanes):
        step, is_checked = increment_of(w, j), w[row(CHECKED, 0) + j] > 0.0
        if is_free and step.t_new > step.t_old:
            w[row(ANCHOR, i) + j] = w[row(X_NEW, i) + j]
        if step.ds > 0.0 or is_checked or not w[row(TRAPS_LEAD, 0) + j]:
            w[row(BEFORE_TRAP, i) + j] = w[row(ANCHOR, i) + j]


@inline
def _clipped(x: float, lowest: float, highest: float) -> float:
    """NaN stays, as the sign of a path that has diverged."""
    x = select(x < lowest, lowest, x)
    return select(x > highest, highest, x)


@routine
def _follow_bridge(walls: Walls, w: Doubles, i: int, draw: float, counter: int) -> tuple[float, int]:
    """For one lane, in as many pieces as it takes. Returns the moment of its exit, or inf, and the side."""
    low, high, x = walls.at[2 * i], walls.at[2 * i + 1], w[row(ANCHOR, i)]
    move, variance, width = w[row(X_NEW, i)] - x, w[entry(walls.d, COVARIANCE, i, i)], high - low
    if not abs(move) + variance < math.inf:
        return math.inf, 0
    needed = 1.0
    if variance > 0.0 and _room(width, move, variance) < 0.0:
        needed += max(_PIECES_PER_VARIANCE * variance / width / width, 2 * abs(move) / width)
    pieces, normal, left = int(min(needed, _MOST_PIECES)), 0.0, 1.0
    for k in range(pieces):
        share = 1 - (pieces - 1) / needed if k == 0 and needed > _MOST_PIECES else 1 / (pieces - k)
        if pieces > 1:
            bits = philox(
                walls.seed, WALL_IN_PIECES + i, to_bits(w[row(NUMBER, 0)]), counter * _MOST_PIECES + k
            )
            normal, draw = (
                normal_pair(bits[0], left * variance * share * (1 - share))[0],
                exponential(bits[1]),
            )
        part = fma(share, move, normal)
        lowest, highest = _clear_ends(low, high, part, left * share * variance, draw)
        for side in range(2):
            wall = walls.at[2 * i + side]
            if walls.absorbs[2 * i + side] and (x + part >= highest if side else x + part <= lowest):
                before, after, length = abs(x - wall), abs(x + part - wall), left * share
                inside = moment_of_exit(walls, w, i, before, after, length * variance, counter)
                return 1 - left + length * inside, side
        x = between(walls, i, _clipped(x + part, lowest, highest))
        move, left = move - part, left * (1 - share)
    w[row(X_NEW, i)], w[entry(walls.d, COVARIANCE, i, i)] = x, 0.0  # nothing of the bridge is left to check
    return math.inf, 0
