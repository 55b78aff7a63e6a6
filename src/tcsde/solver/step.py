"""The kernel that is compiled for each equation and scheme: one step of a block, when that step is easy.

It solves X - IMPLICIT_H F(X) = KNOWN by Newton's iteration from KNOWN: in full in one and two
dimensions, and on the Jacobian's diagonal in more. At a small step one iteration is enough, so the first
has a loop of its own with a cheaper, stricter test. Lanes that a few more do not settle are left to
`newton`. A solved lane never moves again, so no path depends on its neighbours.
"""

from collections.abc import Callable
from typing import NamedTuple

from tcsde.native.language import Doubles, fma, inline, interleaved, select, to_bits
from tcsde.native.vecmath import TINY
from tcsde.solver.workspace import (
    EVALUATE,
    IMPLICIT_H,
    JACOBIAN,
    KNOWN,
    LOST,
    PENDING,
    SIDE,
    SOLVED,
    STATUS,
    F,
    X,
    Y,
    entry,
    increment_of,
    padded,
    row,
)

LaneFunction = Callable[[Doubles, Doubles, Doubles, int, float, float], None]


class LaneFunctions(NamedTuple):
    """Each takes (workspace, scalars, dB, j, s, h), and fills rows of lane j."""

    known: LaneFunction  # KNOWN
    drift: LaneFunction  # F and JACOBIAN
    side: LaneFunction  # SIDE
    vectors: int  # how many the kernel should take at a time


# Where lanes have their own increments, nothing bounds a step beforehand. One on which x - IMPLICIT_H F has
# a slope below this is left to `advance.settle`, which reports it.
LEAST_SLOPE = 0.5

_ROUNDS = 6
_TOLERANCE = 1e-14


@inline
def negligible(residual: float, x: float, known: float, sensitivity: float) -> bool:
    """Whether a residual is down to rounding. `sensitivity` is the size of IMPLICIT_H f'(x) x.

    A stiff drift magnifies the rounding of x, so it is allowed more; but only so much, since next to a pole
    the slope is huge however far the root is. False for NaN.
    """
    allowed, more = _TOLERANCE * abs(x) + _TOLERANCE * abs(known), _TOLERANCE * sensitivity
    return abs(residual) < allowed + select(more < 1e4 * allowed, more, 1e4 * allowed) + TINY


@inline
def _slope(w: Doubles, d: int, i: int, j: int, wh: float) -> float:
    return fma(-wh, w[entry(d, JACOBIAN, i, i) + j], 1.0)


@inline
def _residual(w: Doubles, i: int, j: int, wh: float) -> float:
    return fma(-wh, w[row(F, i) + j], w[row(X, i) + j] - w[row(KNOWN, i) + j])


@inline
def _coupling(w: Doubles, j: int, wh: float) -> tuple[float, float, float]:
    """In two dimensions: the entries of wh J off the diagonal, and the determinant of 1 - wh J."""
    upper, lower = wh * w[entry(2, JACOBIAN, 0, 1) + j], wh * w[entry(2, JACOBIAN, 1, 0) + j]
    return upper, lower, fma(_slope(w, 2, 0, j, wh), _slope(w, 2, 1, j, wh), -upper * lower)


@inline
def _only_padding_is_unsolved(w: Doubles, lanes: int) -> bool:
    """The padding counts as solved from here on."""
    for j in range(lanes, padded(lanes)):
        w[row(STATUS, 0) + j] = SOLVED
    unsolved = 0
    for j in range(padded(lanes)):
        unsolved |= to_bits(w[row(STATUS, 0) + j])
    return not unsolved


def step_kernel(d: int, implicit: bool, per_lane: bool, functions: LaneFunctions) -> Callable[..., int]:
    known, drift, side, vectors = functions
    least = LEAST_SLOPE if per_lane else 0.0

    @inline
    def increases(w: Doubles, j: int, wh: float) -> bool:
        """Whether x - wh f does, at X."""
        sound = True
        for i in range(d):
            sound &= _slope(w, d, i, j, wh) > least
        return sound & (_coupling(w, j, wh)[2] > least) if d == 2 else sound

    @inline
    def predict(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, s_new: float, h: float) -> None:
        """Move X to Y, and start from KNOWN."""
        for i in range(d):
            w[row(Y, i) + j] = w[row(X, i) + j]
        known(w, scalars, dB, j, s, h)
        for i in range(d):
            w[row(X, i) + j] = w[row(KNOWN, i) + j]
        if implicit:
            drift(w, scalars, dB, j, s_new, h)

    @inline
    def iterate(w: Doubles, scalars: Doubles, j: int, moving: bool, s: float, wh: float) -> bool:
        """One iteration. Returns whether x - wh f increases at the new X, with no edge passed."""
        if d == 2:
            upper, lower, determinant = _coupling(w, j, wh)
            r, q, scale = _residual(w, 0, j, wh), _residual(w, 1, j, wh), -1.0 / determinant
            x, y = w[row(X, 0) + j], w[row(X, 1) + j]
            w[row(X, 0) + j] = select(moving, fma(fma(_slope(w, d, 1, j, wh), r, upper * q), scale, x), x)
            w[row(X, 1) + j] = select(moving, fma(fma(_slope(w, d, 0, j, wh), q, lower * r), scale, y), y)
        else:
            for i in range(d):
                w[row(X, i) + j] -= select(moving, _residual(w, i, j, wh) / _slope(w, d, i, j, wh), 0.0)
        drift(w, scalars, scalars, j, s, wh)
        side(w, scalars, scalars, j, s, wh)
        return (w[row(SIDE, 0) + j] >= 0.0) & increases(w, j, wh)

    @inline
    def is_settled(w: Doubles, j: int, wh: float) -> bool:
        """The cheaper, stricter test."""
        done = True
        for i in range(d):
            done &= abs(_residual(w, i, j, wh)) < fma(_TOLERANCE, abs(w[row(X, i) + j]), TINY)
        return done

    @inline
    def second_iteration(w: Doubles, scalars: Doubles, lanes: int, s: float, wh: float) -> bool:
        """Among uneven steps some lane always needs one. Returns whether any lane is still unsolved."""
        unsolved = False
        for j in range(padded(lanes)):
            status = w[row(STATUS, 0) + j]
            sound = iterate(w, scalars, j, status == PENDING, s, wh)
            verdict = select(sound & is_settled(w, j, wh), SOLVED, select(sound, PENDING, LOST))
            # As a sum, since LLVM turns a choice between old and new into a slow masked store.
            w[row(STATUS, 0) + j] = status = status + select(status == PENDING, verdict - PENDING, 0.0)
            unsolved |= status != SOLVED
        return unsolved

    @interleaved(vectors)
    def step(w: Doubles, scalars: Doubles, dB: Doubles, lanes: int, task: int) -> int:
        """ADVANCE the first `lanes` lanes, or EVALUATE their drift at X.

        Returns 1 if every lane is solved, and more if not. A user's function that raises makes it 0.
        """
        _, _, s_old, s_new, h = increment_of(w, 0)
        wh = scalars[IMPLICIT_H]
        if implicit and task == EVALUATE:
            for j in range(padded(lanes)):
                drift(w, scalars, dB, j, s_new, h)
                side(w, scalars, dB, j, s_new, h)
            return 1

        if per_lane:  # two short chains of dependent operations: 15% faster than one, with a dt term
            for j in range(padded(lanes)):
                predict(w, scalars, dB, j, s_old, s_new, h)
        flagged, bits = False, 0
        for j in range(padded(lanes)):
            if not per_lane:
                predict(w, scalars, dB, j, s_old, s_new, h)
            if implicit:
                mild = increases(w, j, wh) if per_lane else True
                done = iterate(w, scalars, j, True, s_new, wh) & mild & is_settled(w, j, wh)
                w[row(STATUS, 0) + j] = status = select(done, SOLVED, select(mild, PENDING, LOST))
                if per_lane:  # its loop has no whole register to spare
                    flagged |= not done
                else:  # a fifth faster than flags
                    bits |= to_bits(status)
        if not (flagged or bits) or (lanes < padded(lanes) and _only_padding_is_unsolved(w, lanes)):
            return 1

        if per_lane and not second_iteration(w, scalars, lanes, s_new, wh):
            return 1

        for _ in range(_ROUNDS):
            pending = lost = False
            for j in range(padded(lanes)):
                status = w[row(STATUS, 0) + j]
                sound, done = iterate(w, scalars, j, status == PENDING, s_new, wh), True
                error, move = -0.0, -0.0
                for i in range(d):
                    x, residual = w[row(X, i) + j], _residual(w, i, j, wh)
                    sensitivity = abs(wh * w[entry(d, JACOBIAN, i, i) + j] * x)
                    done &= negligible(residual, x, w[row(KNOWN, i) + j], sensitivity)
                    error, move = error + abs(residual), move + abs(x - w[row(Y, i) + j])
                # Only a lane that is nearly there may go on: from afar it could reach another root.
                verdict = select(sound & done, SOLVED, select(sound & (error < 0.01 * move), PENDING, LOST))
                status = select(status == PENDING, verdict, status)
                w[row(STATUS, 0) + j] = status
                pending |= status == PENDING
                lost |= status == LOST
            if not pending:
                return 1 + lost
        return 2

    return step
