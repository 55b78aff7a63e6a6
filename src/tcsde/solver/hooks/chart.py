"""Walls on formulas: from the state to its coordinates, and back once the walls have changed those.

The way back is Newton's projection along a formula's gradient, onto one wall after another. That serves
near a wall. After a leap, `landing` does.
"""

import math
from typing import Any

from tcsde.native.language import Doubles, call, inline, offset, routine, scalar
from tcsde.solver.hooks.confinement import (
    ANCHOR,
    COVARIANCE,
    END,
    EXIT_WALL,
    FREE_END,
    GRADIENT,
    LEAP,
    LEAPT,
    Box,
    clipped,
    is_leap,
    reflecting,
)
from tcsde.solver.records import (
    FINISHED,
    OFF_THE_WALLS,
    Place,
    Walk,
    fail,
    run_program,
)
from tcsde.solver.state import DS, STOPPED, STOPPED_S, STOPPED_T, T_OLD, X_NEW, entry, padded, row

# The program's weight says whether a path that is absorbed, or was not due for a step, keeps its coordinates.
HOLD, RENEW = 1.0, 0.0

# A gap is none if it is below a share of its terms. That share grows with each round, for a sharp corner.
ROUNDING, _GROWTH, _ROUNDS = 1e-15, 1.02, 1000


def program(lane: Any, start: int) -> dict[int, Any]:
    """Return each coordinate at the point that a lane has reached, and the gradients of the formulas."""
    from tcsde.formulas.expressions import Where

    sde, rows = lane.sde, {}
    d, count, stopped = len(sde.x), len(sde.walls.coordinates), lane.read(row(STOPPED, 0))
    exits = {sde.t: lane.read(row(STOPPED_T, 0)), sde.s: lane.read(row(STOPPED_S, 0))}
    times = {time: Where(stopped, at_exit, time) for time, at_exit in exits.items()}
    is_still, leapt = stopped, lane.read(start + row(LEAPT, 0))
    if lane.own_increments:
        is_still = Where(lane.read(row(DS, 0)) + (sde.t - lane.read(row(T_OLD, 0))), stopped, 1)
    for k, formula in enumerate(map(sde.expression, sde.walls.coordinates)):
        value = formula.xreplace(times)
        if k >= d:
            value = Where(is_still * lane.weight, lane.read(start + row(ANCHOR, k)), value)
            for i, slope in enumerate(sde.gradient(formula)):
                rows[start + entry(count, GRADIENT, k, i)] = slope.xreplace(times)
            is_smooth = 1  # Lévy noise does leap over a region
            if sde.g != sde.bridged:
                variance, leap = (
                    lane.read(start + at) for at in (entry(count, COVARIANCE, k, k), row(LEAP, k))
                )
                is_smooth = Where(variance - leap**2, 1, 0)
            leapt = Where(lane.weight * is_smooth * _has_leapt(lane, start, k, formula), 1, leapt)
        rows[start + row(END, k)] = value
    return rows | {start + row(LEAPT, 0): leapt}


def _has_leapt(lane: Any, start: int, k: int, formula: Any) -> Any:
    """Return 1 if the gradient has turned round in this step, and the last tangent leads back to a wall.

    Then the formula has a fold between the step's ends, as abs(x - y) has, of which its bridge knows nothing.
    """
    from tcsde.formulas.expressions import Where

    sde = lane.sde
    before = {x: lane.read(start + row(ANCHOR, i)) for i, x in enumerate(sde.x)}
    slopes = sde.gradient(formula)
    back = formula + sum(slope * (before[x] - x) for x, slope in zip(sde.x, slopes, strict=True))
    is_beyond = Where(lane.number(2 * k) - back, 1, Where(back - lane.number(2 * k + 1), 1, 0))
    return Where(-slopes.dot(slopes.xreplace(before)), is_beyond, 0)


def chart(walls: Box, walk: Walk, at: Place, first: int, lanes: int, weight: float) -> int:
    """Kernel: fill END and FREE_END, in so many lanes from the `first` on."""
    run_program(walk, at, first, walls.at, lanes, weight, 0)
    own = offset(at.own, first)
    for k in range(walls.d):
        for j in range(padded(lanes)):
            own[row(FREE_END, k) + j] = own[row(END, k) + j]
    return FINISHED


@scalar
def settle(walls: Box, walk: Walk, at: Place, first: int, lanes: int) -> int:
    """Kernel: give each of these lanes a state that goes with the coordinates that the walls have left it."""
    for j in range(first, first + padded(lanes)):
        has_changed = has_leapt = False
        for k in range(walls.d):
            end = at.own[row(END, k) + j]  # it is still beyond a wall if its variance has overflowed
            is_beyond = end != clipped(end, walls.at[2 * k], walls.at[2 * k + 1])
            has_changed |= end != at.own[row(FREE_END, k) + j] or (
                is_beyond and not at.w[row(STOPPED, 0) + j]
            )
            free = at.own[row(FREE_END, k) + j]
            has_leapt |= k >= walk.stepper.d and is_leap(
                free - clipped(free, *reflecting(walls, k)), at.own[row(LEAP, k) + j]
            )
        if has_leapt and not at.w[row(STOPPED, 0) + j]:
            if call(walls.land, walls, walk, at, j) != FINISHED and j < first + lanes:
                return OFF_THE_WALLS
        elif has_changed and not _is_settled(walls, walk, at, j) and j < first + lanes:
            return fail(walk, at, j, offset(at.own, row(FREE_END, 0) + j), OFF_THE_WALLS, 0, 0.0)
    return FINISHED


@inline
def _is_settled(walls: Box, walk: Walk, at: Place, j: int) -> bool:
    """Move lane j until its formulas are as far inside as they were pushed, or else at least inside.

    A long step may push a formula beyond its range, as a radius below 0.
    """
    w, own, d, bounds = offset(at.w, j), offset(at.own, j), walk.stepper.d, walls.bounds
    size, wall = 0.0, int(own[row(EXIT_WALL, 0)]) if w[row(STOPPED, 0)] else -1
    for i in range(d):
        w[row(X_NEW, i)] = own[row(END, i)]
        size += abs(own[row(END, i)])
    if 0 <= wall < 2 * d or not size < walk.stepper.diverged:
        return True
    for k in range(d, walls.d):
        end, free = own[row(END, k)], own[row(FREE_END, k)]
        bounds[2 * k] = end if wall >> 1 == k or (wall < 0 and end > free) else walls.at[2 * k]
        bounds[2 * k + 1] = end if wall >> 1 == k or (wall < 0 and end < free) else walls.at[2 * k + 1]
    if projected(walls, walk, at, j, bounds):
        return True
    for i in range(d):
        w[row(X_NEW, i)] = clipped(own[row(FREE_END, i)], walls.at[2 * i], walls.at[2 * i + 1])
    return wall < 0 and projected(walls, walk, at, j, walls.at)


@routine
def projected(walls: Box, walk: Walk, at: Place, j: int, bounds: Doubles) -> bool:
    """Move lane j until each formula is within its bounds. Tell whether that has succeeded."""
    w, own, d, share = offset(at.w, j), offset(at.own, j), walk.stepper.d, ROUNDING
    for _ in range(_ROUNDS):
        run_program(walk, at, j, walls.at, 1, RENEW, 0)
        k, factor = furthest(walls, w, own, d, bounds, share)
        if k < 0 or not abs(factor) < math.inf:
            for i in range(d, walls.d):
                own[row(END, i)] = clipped(own[row(END, i)], walls.at[2 * i], walls.at[2 * i + 1])
            return k < 0
        for i in range(d):
            x = w[row(X_NEW, i)] + factor * own[entry(walls.d, GRADIENT, k, i)]
            w[row(X_NEW, i)] = clipped(x, walls.at[2 * i], walls.at[2 * i + 1])
        share *= _GROWTH
    return False


@inline
def furthest(
    walls: Box, w: Doubles, own: Doubles, d: int, bounds: Doubles, share: float
) -> tuple[int, float]:
    """Return the formula furthest beyond its bounds, or -1, and the multiple of its gradient to add."""
    which, factor, most = -1, 0.0, 0.0
    for k in range(d, walls.d):
        value, square = own[row(END, k)], 0.0
        gap = clipped(value, bounds[2 * k], bounds[2 * k + 1]) - value
        terms = abs(value) + abs(own[row(FREE_END, k)] - own[row(ANCHOR, k)])
        for i in range(d):
            slope = own[entry(walls.d, GRADIENT, k, i)]
            square, terms = square + slope * slope, terms + abs(slope * w[row(X_NEW, i)])
        if not abs(gap) <= share * terms and not gap * gap / square <= most:
            which, factor, most = k, gap / square, gap * gap / square
            if not most < math.inf:
                break
    return which, factor
