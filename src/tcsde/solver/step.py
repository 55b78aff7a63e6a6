"""The kernel that is compiled for each equation and scheme: one step of a block, when that step is easy.

It solves X - IMPLICIT_H f(S_NEW, X) = KNOWN by an explicit predictor and Newton's iteration on the
Jacobian's diagonal, which is all of Newton's method in one dimension. Lanes that this does not settle at
once are left to `newton`. A solved lane never moves again, so no path depends on its neighbours.
"""

from collections.abc import Callable

from tcsde.native.language import Doubles, inline, select
from tcsde.native.vecmath import TINY
from tcsde.solver.workspace import (
    EVALUATE,
    IMPLICIT_H,
    JACOBIAN,
    KNOWN,
    LOST,
    PENDING,
    S_NEW,
    S_OLD,
    SIDE,
    SOLVED,
    STATUS,
    F,
    H,
    X,
    Y,
    entry,
    padded,
    row,
)

LaneFunction = Callable[[Doubles, Doubles, Doubles, int, float, float], None]

_ROUNDS = 5


@inline
def negligible(residual: float, x: float, known: float, sensitivity: float) -> bool:
    """Whether a residual is down to rounding. `sensitivity` is the size of IMPLICIT_H f'(x) x.

    A stiff drift magnifies the rounding of x, so it is allowed more; but only so much, since next to a pole
    the slope is huge however far the root is. False for NaN.
    """
    size = abs(x) + abs(known)
    return abs(residual) < 1e-14 * (size + select(sensitivity < 1e4 * size, sensitivity, 1e4 * size)) + TINY


def step_kernel(
    d: int, implicit: bool, known: LaneFunction, drift: LaneFunction, side: LaneFunction
) -> Callable[..., int]:
    def step(w: Doubles, scalars: Doubles, dB: Doubles, lanes: int, task: int) -> int:
        """ADVANCE the first `lanes` lanes, or EVALUATE their drift at X.

        Returns 1 if every lane is solved, and more if not. A user's function that raises makes it 0.
        """
        s_old, s_new, h, wh = scalars[S_OLD], scalars[S_NEW], scalars[H], scalars[IMPLICIT_H]
        if implicit and task == EVALUATE:
            for j in range(padded(lanes)):
                drift(w, scalars, dB, j, s_new, h)
                side(w, scalars, dB, j, s_new, h)
            return 1

        for j in range(padded(lanes)):
            for i in range(d):
                w[row(Y, i) + j] = w[row(X, i) + j]
            known(w, scalars, dB, j, s_old, h)
            for i in range(d):
                w[row(X, i) + j] = w[row(KNOWN, i) + j]
            if implicit:
                drift(w, scalars, dB, j, s_new, h)
                for i in range(d):
                    w[row(X, i) + j] += wh * w[row(F, i) + j]
                drift(w, scalars, dB, j, s_new, h)
                w[row(STATUS, 0) + j] = select(j < lanes, PENDING, SOLVED)
        if not implicit:
            return 1

        for _ in range(_ROUNDS):
            pending = lost = 0
            for j in range(padded(lanes)):
                status = w[row(STATUS, 0) + j]
                for i in range(d):
                    x = w[row(X, i) + j]
                    residual = x - w[row(KNOWN, i) + j] - wh * w[row(F, i) + j]
                    slope = 1.0 - wh * w[entry(d, JACOBIAN, i, i) + j]
                    w[row(X, i) + j] = select(status == PENDING, x - residual / slope, x)
                drift(w, scalars, dB, j, s_new, h)
                side(w, scalars, dB, j, s_new, h)
                sound, done = w[row(SIDE, 0) + j] >= 0.0, True
                error, move = 0.0, 0.0
                for i in range(d):
                    x, b = w[row(X, i) + j], w[row(KNOWN, i) + j]
                    residual = x - b - wh * w[row(F, i) + j]
                    stiffness = wh * w[entry(d, JACOBIAN, i, i) + j]
                    sound &= stiffness < 1.0
                    done &= negligible(residual, x, b, abs(stiffness * x))
                    error, move = error + abs(residual), move + abs(x - w[row(Y, i) + j])
                # Only a lane that is nearly there may go on: from afar it could reach another root.
                verdict = select(sound & done, SOLVED, select(sound & (error < 0.01 * move), PENDING, LOST))
                status = select(status == PENDING, verdict, status)
                w[row(STATUS, 0) + j] = status
                pending += status == PENDING
                lost += status == LOST
            if not pending:
                return 1 + lost
        return 2

    return step
