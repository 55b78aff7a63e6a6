"""One stretch of a path against its walls.

The walls form a box in the coordinates, which are the variables and the formulas that have a wall. Between
a step's ends a coordinate is taken to be a Brownian bridge with the step's variance. A reflecting wall
pushes the end back by as much as the bridge's extreme passes it (Lépingle 1995), and an absorbing wall stops
the path if it does at all (Gobet 2000). Both are exact for constant coefficients.

Lévy noise is seen at the step's end alone. A path that it has taken beyond an absorbing wall stays where
it has landed.
"""

import math

from tcsde.native.language import (
    Doubles,
    Integers,
    expanded,
    fma,
    inline,
    interleaved,
    offset,
    routine,
    select,
    to_bits,
)
from tcsde.native.random import EXIT, WALL_IN_PIECES, exponential, normal_pair, philox, uniform_pair
from tcsde.native.signatures import Record
from tcsde.native.vecmath import TINY, least
from tcsde.solver.hooks.bridge import moment_of_exit, span
from tcsde.solver.state import (
    EXTREME,
    NUMBER,
    STOPPED,
    Table,
    entry,
    row,
)

ROWS = Table()  # with a row for each coordinate where it says "variable"
CHECKED = ROWS.persistent("checked")  # how much of the coming step in s a stop has checked already
ANCHOR = ROWS.persistent("anchor", "variable")  # the state at which the unchecked part begins
BEFORE_TRAP = ROWS.persistent("before_trap", "variable", branches=False)  # and before the dt term's steps
COVARIANCE = ROWS.matrix("covariance")  # of the noise in the unchecked part
LEAP = ROWS.scratch("leap", "variable")  # how far Lévy noise has moved it in this step
FREE_END = ROWS.scratch("free_end", "variable")  # where a stretch would end without a wall
END = ROWS.scratch("end", "variable")  # where it ends, if some coordinates are formulas. Else X_NEW serves
NEAREST = ROWS.scratch("nearest", "variable")  # the point inside that is nearest to that, so far
GRADIENT = ROWS.matrix("gradient")  # of each of those formulas
LEAPT = ROWS.reported("leapt")  # 1 once a step may have passed over what a formula's wall shuts out
SEEN_S = ROWS.persistent("seen_s")  # the s of the last stop
SEEN_T = ROWS.persistent("seen_t")  # the t of that stop, or of the end of the last step in s if traps lead
_UNREFLECTED = ROWS.scratch("unreflected")  # one variable, before a wall has pushed it back
_MARGIN = ROWS.scratch("margin")  # negative where a lane needs a closer look
EXIT_MOMENT = ROWS.scratch("exit_moment")  # the earliest, as a share of the step
EXIT_WALL = ROWS.scratch("exit_wall")  # its place in `Box.at`

# A bridge that could meet both walls, with a chance above exp(-_REMOTE), is cut into pieces that cannot.
_REMOTE = 14.0
_PIECES_PER_VARIANCE = 64  # in units of the squared width
_MOST_PIECES = 4096  # a path forgets what lies further back


class Box(Record):
    confine: int  # the address of that kernel
    chart: int  # those of two kernels in `chart`, or 0 if all the coordinates are variables
    settle: int
    land: int  # that of the kernel in `landing`, or 0 if nothing leaps over such a wall
    d: int  # coordinates
    at: Doubles  # (d, 2): the lower and the upper wall of each
    absorbs: Integers  # (d, 2)
    bounds: Doubles  # (d, 2): scratch for `settle`
    draws: Integers  # (d,): the variable whose row EXTREME each takes
    in_formulas: Integers  # for each variable, whether a formula with a wall has it
    acts_in_traps: int
    moves_in_t: Integers  # (d,): whether each changes inside a trap
    is_steady: int  # whether D has no jumps
    drift: float  # of D, for each unit of s
    steps_in_t: int  # whether the driver does
    seed: int


@interleaved(2)
def confine(walls: Box, w: Doubles, own: Doubles, ends: Doubles, lanes: int, counter: int) -> int:
    """Kernel: absorb or reflect each lane on its way from the anchor to the rows `ends`, and update those.

    `counter` tells this stretch from the path's others. Return 0 if no lane was absorbed. Otherwise,
    EXIT_MOMENT is inf in those that were not.
    """
    is_any = _absorb_at_first_exits(walls, w, own, ends, lanes, counter)
    for i in range(walls.d):
        low, high = walls.at[2 * i], walls.at[2 * i + 1]
        reflects = (low > -math.inf and not walls.absorbs[2 * i]) or (
            high < math.inf and not walls.absorbs[2 * i + 1]
        )
        if reflects and _reflect(walls, w, own, ends, i, lanes):
            for j in range(lanes):
                free, variance = own[row(_UNREFLECTED, 0) + j], own[entry(walls.d, COVARIANCE, i, i) + j]
                if _room(high - low, free - own[row(ANCHOR, i) + j], variance) < 0.0:
                    ends[row(0, i) + j] = free
                    _follow_bridge(walls, offset(w, j), offset(own, j), offset(ends, j), i, counter)
    return 1 if is_any else 0


@inline
def _absorb_at_first_exits(
    walls: Box, w: Doubles, own: Doubles, ends: Doubles, lanes: int, counter: int
) -> bool:
    """Stop each path that meets an absorbing wall, at the earliest exit of any of its coordinates."""
    earliest, which, is_any = offset(own, row(EXIT_MOMENT, 0)), offset(own, row(EXIT_WALL, 0)), False
    for i in range(walls.d):
        if (walls.absorbs[2 * i] or walls.absorbs[2 * i + 1]) and _screen(walls, w, own, ends, i, lanes):
            for j in range(lanes):
                if not is_any:
                    earliest[j] = math.inf
                if own[row(_MARGIN, 0) + j] < 0.0:
                    when, side = _follow_bridge(
                        walls, offset(w, j), offset(own, j), offset(ends, j), i, counter
                    )
                    if when < earliest[j]:
                        earliest[j], which[j] = when, 2 * i + side
            is_any = True
    if is_any:
        for j in range(lanes):
            if earliest[j] < math.inf:
                _absorb(
                    walls, offset(w, j), offset(own, j), offset(ends, j), int(which[j]), earliest[j], counter
                )
    return is_any


@inline
def _screen(walls: Box, w: Doubles, own: Doubles, ends: Doubles, i: int, lanes: int) -> bool:
    """Make the margin negative in lanes that meet an absorbing wall or may meet both, and tell if any do.

    A bridge whose ends lie a and b from a wall meets it if 2 a b <= v e.
    """
    width, signs = walls.at[2 * i + 1] - walls.at[2 * i], 0
    low = walls.at[2 * i] if walls.absorbs[2 * i] else -math.inf
    high = walls.at[2 * i + 1] if walls.absorbs[2 * i + 1] else math.inf
    for j in range(lanes):
        x, start = ends[row(0, i) + j], own[row(ANCHOR, i) + j]
        variance = own[entry(walls.d, COVARIANCE, i, i) + j]
        nearer = least((start - low) * (x - low), (start - high) * (x - high))
        margin = least(
            fma(-variance, w[row(EXTREME, walls.draws[i]) + j], nearer + nearer),
            _room(width, x - start, variance),
        )
        own[row(_MARGIN, 0) + j] = margin = margin + (w[row(STOPPED, 0) + j] - TINY)
        signs |= to_bits(margin)
    return signs < 0


@inline
def _reflect(walls: Box, w: Doubles, own: Doubles, ends: Doubles, i: int, lanes: int) -> bool:
    """Push coordinate i back from its walls, and keep where it was. Tell whether a lane may meet both."""
    width, signs = walls.at[2 * i + 1] - walls.at[2 * i], 0
    low, high = reflecting(walls, i)
    for j in range(lanes):
        own[row(_UNREFLECTED, 0) + j] = x = ends[row(0, i) + j]
        move, variance = x - own[row(ANCHOR, i) + j], own[entry(walls.d, COVARIANCE, i, i) + j]
        lowest, highest = _clear_ends(low, high, move, variance, w[row(EXTREME, walls.draws[i]) + j])
        ends[row(0, i) + j] = clipped(x, lowest, highest)
        signs |= to_bits(_room(width, move, variance))
    return signs < 0


@inline
def reflecting(walls: Box, i: int) -> tuple[float, float]:
    """Return the places of coordinate i's reflecting walls, which are infinite where it has none."""
    return (
        -math.inf if walls.absorbs[2 * i] else walls.at[2 * i],
        math.inf if walls.absorbs[2 * i + 1] else walls.at[2 * i + 1],
    )


@expanded
def _clear_ends(low: float, high: float, move: float, variance: float, draw: float) -> tuple[float, float]:
    """Return the lowest and the highest end with which the bridge would stay clear of the walls."""
    both = span(move, variance, draw)
    return fma(0.5, move + both, low), fma(0.5, move - both, high)


@expanded
def _room(width: float, move: float, variance: float) -> float:
    """Return a number that is negative if the bridge may meet both walls."""
    return width * width - fma(variance, 2 * _REMOTE, move * move)


@expanded
def is_leap(beyond: float, leap: float) -> bool:
    """Tell whether Lévy noise accounts for half or more of how far a coordinate lies beyond a wall."""
    return (beyond * leap > 0.0) & (abs(beyond) <= 2 * abs(leap))


@expanded
def clipped(x: float, lowest: float, highest: float) -> float:
    """Return x clipped to these bounds. NaN stays, as the sign of a path that has diverged."""
    x = select(x < lowest, lowest, x)
    return select(x > highest, highest, x)


@routine
def _follow_bridge(
    walls: Box, w: Doubles, own: Doubles, ends: Doubles, i: int, counter: int
) -> tuple[float, int]:
    """Take coordinate i of lane 0 along its bridge, in as many pieces as needed.

    Return the share of the step at which it is absorbed, or inf, and the side: 0 for lower, 1 for upper.
    """
    low = walls.at[2 * i]
    high = walls.at[2 * i + 1]
    x = own[row(ANCHOR, i)]
    draw = w[row(EXTREME, walls.draws[i])]
    move, variance, width = ends[row(0, i)] - x, own[entry(walls.d, COVARIANCE, i, i)], high - low
    if not abs(move) + variance < math.inf:
        return math.inf, 0
    needed, path = 1.0, to_bits(w[row(NUMBER, 0)])
    if variance > 0.0 and _room(width, move, variance) < 0.0:
        needed += max(_PIECES_PER_VARIANCE * variance / width / width, 2 * abs(move) / width)
    pieces, normal, left = int(min(needed, _MOST_PIECES)), 0.0, 1.0
    for k in range(pieces):
        share = 1 - (pieces - 1) / needed if k == 0 and needed > _MOST_PIECES else 1 / (pieces - k)
        if pieces > 1:
            bits = philox(walls.seed, WALL_IN_PIECES + i, path, counter * _MOST_PIECES + k)
            normal = normal_pair(bits[0], left * variance * share * (1 - share))[0]
            draw = exponential(bits[1])
        part = fma(share, move, normal)
        lowest, highest = _clear_ends(low, high, part, left * share * variance, draw)
        for side in range(2):
            wall = walls.at[2 * i + side]
            if walls.absorbs[2 * i + side] and (x + part >= highest if side else x + part <= lowest):
                length, bits = left * share, philox(walls.seed, EXIT + 2 * i, path, counter)
                inside = moment_of_exit(abs(x - wall), abs(x + part - wall), length * variance, bits)
                return 1 - left + length * inside, side
        x = clipped(clipped(x + part, lowest, highest), low, high)
        move, left = move - part, left * (1 - share)
    ends[row(0, i)] = x
    own[entry(walls.d, COVARIANCE, i, i)] = 0.0  # nothing of the bridge is left to check
    return math.inf, 0


@inline
def share_of_trap(walls: Box, path: int, i: int, when: float, counter: int) -> float:
    """Return how much of the dt term's steps since the last step in s lies before an exit at `when`.

    They cross the gain of D in this step, which is mostly one jump at a uniform place: it comes before the
    exit with the chance `when`. If the dt term moves coordinate i itself, the exit may be due to that jump.
    """
    if walls.moves_in_t[i]:
        return 1.0
    chance = uniform_pair(walls.seed, EXIT + 2 * i + 1, path, counter)[0]
    return when if walls.is_steady else select(chance < when, 1.0, 0.0)


@routine
def _absorb(
    walls: Box, w: Doubles, own: Doubles, ends: Doubles, which: int, when: float, counter: int
) -> None:
    """Stop lane 0 `when` of the way along its step. Variables that share the noise make the detour too."""
    d, i, wall = walls.d, which // 2, walls.at[which]
    variance, anchor = own[entry(d, COVARIANCE, i, i)], own[row(ANCHOR, i)]
    detour = wall - fma(when, ends[row(0, i)] - anchor, anchor)
    undone = 1 - share_of_trap(walls, to_bits(w[row(NUMBER, 0)]), i, when, counter)
    outwards = 1.0 if which & 1 else -1.0
    has_leapt = is_leap(ends[row(0, i)] - wall, own[row(LEAP, i)]) and outwards * own[row(LEAP, i)] > 0.0
    for k in range(d):
        anchor = own[row(ANCHOR, k)]
        x = fma(when, ends[row(0, k)] - anchor, anchor)
        x += own[entry(d, COVARIANCE, k, i)] / variance * detour if variance > 0.0 else 0.0
        x -= undone * (anchor - own[row(BEFORE_TRAP, k)]) if walls.moves_in_t[k] else 0.0
        x = clipped(x, walls.at[2 * k], walls.at[2 * k + 1])
        ends[row(0, k)] = own[row(ANCHOR, k)] = ends[row(0, k)] if has_leapt else wall if k == i else x
        own[entry(d, COVARIANCE, k, k)] = 0.0
    w[row(STOPPED, 0)] = 1.0
