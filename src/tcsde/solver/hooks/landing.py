"""After a leap beyond a reflecting wall on a formula: the way to the nearest point inside.

From far away Newton's projection goes astray. So bisection first finds where the leap has crossed a wall. The
point then slides along that wall for as long as it comes nearer to the leap's end.
"""

import math

from tcsde.native.language import Doubles, inline, offset, routine, scalar
from tcsde.native.vecmath import least
from tcsde.solver.hooks.chart import RENEW, ROUNDING, furthest, projected
from tcsde.solver.hooks.confinement import ANCHOR, END, FREE_END, GRADIENT, NEAREST, Box, clipped
from tcsde.solver.records import FINISHED, OFF_THE_WALLS, Place, Walk, fail, has_diverged, run_program
from tcsde.solver.state import X_NEW, entry, row

_HALVINGS, _CLOSE = 1100, 1e-3  # of the bisection, whose ends need only be near enough for Newton's method
_TRIES, _SETTLED = 1000, 1e-10  # of the slide; and the share of the state's size that is no move


@scalar
def land(walls: Box, walk: Walk, at: Place, j: int) -> int:
    """Kernel: put lane j on its FREE_END if that is inside the walls, and else on the nearest point."""
    w, own, d = offset(at.w, j), offset(at.own, j), walk.stepper.d
    for k in range(d, walls.d):
        if math.isnan(own[row(FREE_END, k)]) and (walls.absorbs[2 * k] or walls.absorbs[2 * k + 1]):
            return fail(walk, at, j, offset(own, row(FREE_END, 0)), OFF_THE_WALLS, 0, 0.0)
        own[row(FREE_END, k)] = own[row(ANCHOR, k)]  # so that no gap is measured against the leap
    k, low, high = _beyond(walls, walk, at, j, 1.0), 0.0, 1.0
    if k < 0 or has_diverged(walk, w):
        return FINISHED
    for _ in range(_HALVINGS):
        if high - low <= _CLOSE * low or _is_near(own, d, high):
            break
        middle = (low + high) / 2
        low, high = (middle, high) if _beyond(walls, walk, at, j, middle) < 0 else (low, middle)
    k = _beyond(walls, walk, at, j, high)
    for n in range(2 * walls.d):
        is_active = n >> 1 == k
        walls.bounds[n] = (
            clipped(own[row(END, k)], walls.at[2 * k], walls.at[2 * k + 1]) if is_active else walls.at[n]
        )
    if projected(walls, walk, at, j, walls.bounds) and _slide(walls, walk, at, j, k):
        return FINISHED
    return fail(walk, at, j, offset(own, row(FREE_END, 0)), OFF_THE_WALLS, 0, 0.0)


@inline
def _is_near(own: Doubles, d: int, share: float) -> bool:
    """Tell whether this share of the leap is nothing beside the anchor's size."""
    way = size = 0.0
    for i in range(d):
        way, size = way + abs(own[row(FREE_END, i)] - own[row(ANCHOR, i)]), size + abs(own[row(ANCHOR, i)])
    return share * way < _SETTLED * size


@routine
def _beyond(walls: Box, walk: Walk, at: Place, j: int, share: float) -> int:
    """Put lane j at this share of its leap, and return a formula that is beyond its walls there, or -1."""
    w, own, d = offset(at.w, j), offset(at.own, j), walk.stepper.d
    for i in range(d):
        start, end = own[row(ANCHOR, i)], own[row(FREE_END, i)]
        x = start + share * (end - start) if share < 1.0 and walls.in_formulas[i] else end
        w[row(X_NEW, i)] = clipped(x, walls.at[2 * i], walls.at[2 * i + 1])
    run_program(walk, at, j, walls.at, 1, RENEW, 0)
    return furthest(walls, w, own, d, walls.at, ROUNDING)[0]


@inline
def _slide(walls: Box, walk: Walk, at: Place, j: int, k: int) -> bool:
    """Move lane j along formula k's wall, by steps along the tangent that bring it nearer."""
    w, own, d, share, gain = offset(at.w, j), offset(at.own, j), walk.stepper.d, 0.5, 1.0
    for _ in range(_TRIES):
        share = least(1.0, 2 * share) if gain > 0.0 else share / 4
        for i in range(d):
            own[row(NEAREST, i)] = w[row(X_NEW, i)] = w[row(X_NEW, i)] if gain > 0.0 else own[row(NEAREST, i)]
        run_program(walk, at, j, walls.at, 1, RENEW, 0)
        if not _step_along(walls, w, own, d, k, share):
            break
        gain = 0.0
        for i in range(d if projected(walls, walk, at, j, walls.bounds) else 0):
            new, old, end = w[row(X_NEW, i)], own[row(NEAREST, i)], own[row(FREE_END, i)]
            gain += (new - old) * ((end - new) + (end - old))
    for i in range(d):
        w[row(X_NEW, i)] = own[row(NEAREST, i)]
    return projected(walls, walk, at, j, walls.bounds)


@inline
def _step_along(walls: Box, w: Doubles, own: Doubles, d: int, k: int, share: float) -> bool:
    """Take this share of the way to the leap's end along the wall's tangent. Tell whether that is a move."""
    across = square = move = size = 0.0
    for i in range(d):
        slope = own[entry(walls.d, GRADIENT, k, i)]
        across, square = across + slope * (own[row(FREE_END, i)] - w[row(X_NEW, i)]), square + slope * slope
    for i in range(d):
        x = w[row(X_NEW, i)]
        way = own[row(FREE_END, i)] - x - across / square * own[entry(walls.d, GRADIENT, k, i)]
        w[row(X_NEW, i)] = clipped(x + share * way, walls.at[2 * i], walls.at[2 * i + 1])
        move, size = move + abs(w[row(X_NEW, i)] - x), size + walls.in_formulas[i] * abs(x)
    return move > _SETTLED * size
