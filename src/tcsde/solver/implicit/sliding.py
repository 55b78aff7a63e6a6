"""The implicit step of a system whose drift jumps, as dry friction does.

Where the drift on both sides pushes towards the jump, the equation has no root, and Newton's method hops
between the roots of the two sides. The state then slides along the jump, with the mean of the two drifts
that keeps it there (Filippov's solution). That point lies between the two roots, so Newton's steps reach it
if they are cut shorter at each reversal. With several jumps at once, the result is still such a mean, though
it may miss a jump by a part of one step's move.
"""

import math

from tcsde.native.language import Doubles, inline, routine
from tcsde.solver.implicit.newton import eliminate, residuals
from tcsde.solver.state import DRIFT, IS_ROOT, RESIDUAL, SIDE, SIGN, X_NEW, X_OLD, Block, evaluate, row

NOTHING, ROOT, JUMP = range(3)

_ROUNDS = 1000
_REGROWTH = 1.2  # slow enough that the limit on a step still shrinks while the iterates hop
_LAST_RESIDUAL, _LAST_CORRECTION = DRIFT, RESIDUAL  # the rows of `memo` that hold those of the last iterate


@inline
def _move(lane: Block, memo: Doubles, share: float) -> None:
    for i in range(lane.d):
        lane.w[row(X_NEW, i)] -= share * memo[row(_LAST_CORRECTION, i)]


@routine
def slide(lane: Block, memo: Doubles, fenced: bool) -> int:
    """Iterate from X_OLD, and return whether X_NEW is then a ROOT, a JUMP of the drift, or NOTHING.

    `memo` is one lane of another workspace.
    """
    w, d = lane.w, lane.d
    for i in range(d):
        w[row(X_NEW, i)] = w[row(X_OLD, i)]
        memo[row(_LAST_RESIDUAL, i)] = memo[row(_LAST_CORRECTION, i)] = 0.0
    limit, moved, share, first = math.inf, 0.0, 0.0, 0.0
    for _ in range(_ROUNDS):
        inside = evaluate(lane, 1) and (not fenced or w[row(SIDE, 0)] >= 0.0)
        residuals(lane, 1)
        size = change = 0.0
        for i in range(d):
            size += abs(w[row(RESIDUAL, i)])
            change += abs(w[row(RESIDUAL, i)] - memo[row(_LAST_RESIDUAL, i)])
        if not (inside and size < math.inf):  # take back half of the last step
            if share == 0.0:
                return NOTHING
            share, moved = share / 2, moved / 2
            _move(lane, memo, -share)
            continue
        for i in range(d):
            memo[row(_LAST_RESIDUAL, i)] = w[row(RESIDUAL, i)]
        eliminate(w, d, 1)
        increasing = w[row(SIGN, 0)] > 0.0
        if w[row(IS_ROOT, 0)] > 0.0:
            return ROOT if increasing else NOTHING

        agreement = length = rounding = 0.0
        for i in range(d):
            correction = w[row(RESIDUAL, i)] if increasing else memo[row(_LAST_RESIDUAL, i)]
            agreement += correction * memo[row(_LAST_CORRECTION, i)]
            length += abs(correction)
            rounding += 2e-15 * abs(correction * w[row(X_NEW, i)])
            memo[row(_LAST_CORRECTION, i)] = correction
        first = first if first > 0.0 else length
        if agreement < 0.0 and moved <= rounding / length + 1e-13 * min(length, 1e3 * first):
            return JUMP if change > 1e-3 * size else NOTHING  # at a fold the steps reverse too
        limit = moved / 2 if agreement < 0.0 else limit * _REGROWTH
        moved = min(length, limit)
        share = moved / length
        _move(lane, memo, share)
    return NOTHING
