"""The kernel of a step as loops over the lanes, which LLVM vectorises. It serves where the step is easy.

It solves X_NEW - IMPLICIT_H DRIFT = KNOWN by Newton's iteration from KNOWN, in one and two dimensions. A
larger system comes here only with a function that was not traced, and iterates on the Jacobian's diagonal. At
a small step one iteration is enough, so the first has a loop of its own with a cheaper, stricter test. Lanes
that a few more do not settle are left to the fallback. A solved lane never moves again, so no path depends on
its neighbours.
"""

from collections.abc import Callable
from functools import cache

from tcsde.native.language import LANES, Doubles, fma, from_bits, inline, on_stack, select, slot, to_bits
from tcsde.solver.implicit.acceptance import (
    LEAST_SLOPE,
    PENDING,
    QUICK,
    ROUNDS_FROM_KNOWN,
    SOLVED,
    if_pending,
    is_close,
    is_rounding,
    size_of_states,
    size_of_terms,
    verdict,
)
from tcsde.solver.state import (
    DRIFT,
    EVALUATE,
    IMPLICIT_H,
    JACOBIAN,
    KNOWN,
    LAST_ERROR,
    SIDE,
    STATUS,
    X_NEW,
    X_OLD,
    entry,
    increment_of,
    padded,
    row,
)


# The generated functions. Each fills rows of lane j, for the time s and the step h.
@slot
def known(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, h: float) -> None:
    """Fill KNOWN."""


@slot
def forcing(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, h: float) -> None:
    """Fill the rows in `dB` with the costly parts of the drift that Newton's method does not change."""


@slot
def drift(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, h: float) -> None:
    """Fill DRIFT and JACOBIAN. `dB` has the rows of `forcing`."""


@slot
def side(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, h: float) -> None:
    """Fill SIDE."""


MOST_FORCING = 8  # rows
# Only a lane whose residual is below this share of its move may go on: from afar it could reach another root.
_NEARLY_THERE = 0.01


@inline
def _slope(w: Doubles, d: int, i: int, j: int, wh: float) -> float:
    return fma(-wh, w[entry(d, JACOBIAN, i, i) + j], 1.0)


@inline
def _residual(w: Doubles, i: int, j: int, wh: float) -> float:
    return fma(-wh, w[row(DRIFT, i) + j], w[row(X_NEW, i) + j] - w[row(KNOWN, i) + j])


@inline
def _coupling(w: Doubles, j: int, wh: float) -> tuple[float, float, float]:
    """Return the entries of wh J off the diagonal, and the determinant of 1 - wh J, in two dimensions."""
    upper, lower = wh * w[entry(2, JACOBIAN, 0, 1) + j], wh * w[entry(2, JACOBIAN, 1, 0) + j]
    return upper, lower, fma(_slope(w, 2, 0, j, wh), _slope(w, 2, 1, j, wh), -upper * lower)


@inline
def _update_status(w: Doubles, j: int, new: int) -> int:
    status = if_pending(to_bits(w[row(STATUS, 0) + j]), new)
    w[row(STATUS, 0) + j] = from_bits(status)
    return status


@inline
def _only_padding_is_unsolved(w: Doubles, lanes: int) -> bool:
    """Mark the padding beyond `lanes` as solved, and tell whether every lane then is."""
    for j in range(lanes, padded(lanes)):
        w[row(STATUS, 0) + j] = from_bits(SOLVED)
    unsolved = 0
    for j in range(padded(lanes)):
        unsolved |= to_bits(w[row(STATUS, 0) + j])
    return not unsolved


@cache
def step_kernel(d: int, implicit: bool, own_increments: bool) -> Callable[..., int]:
    """Return the kernel for d variables, with its slots still to be filled."""
    least = LEAST_SLOPE if own_increments else 0.0

    @inline
    def increases(w: Doubles, j: int, wh: float) -> bool:
        """Tell whether x - wh f increases at X_NEW."""
        sound = True
        for i in range(d):
            sound &= _slope(w, d, i, j, wh) > least
        return sound & (_coupling(w, j, wh)[2] > least) if d == 2 else sound

    @inline
    def predict(w: Doubles, scalars: Doubles, dB: Doubles, j: int, s: float, h: float) -> None:
        """Move X_NEW to X_OLD, and start from KNOWN."""
        for i in range(d):
            w[row(X_OLD, i) + j] = w[row(X_NEW, i) + j]
        known(w, scalars, dB, j, s, h)
        for i in range(d):
            w[row(X_NEW, i) + j] = w[row(KNOWN, i) + j]

    @inline
    def correct(w: Doubles, j: int, moving: bool, wh: float) -> None:
        if d == 2:
            upper, lower, determinant = _coupling(w, j, wh)
            r, q, scale = _residual(w, 0, j, wh), _residual(w, 1, j, wh), 1.0 / determinant
            w[row(X_NEW, 0) + j] -= select(moving, fma(_slope(w, d, 1, j, wh), r, upper * q) * scale, 0.0)
            w[row(X_NEW, 1) + j] -= select(moving, fma(_slope(w, d, 0, j, wh), q, lower * r) * scale, 0.0)
        else:
            for i in range(d):
                w[row(X_NEW, i) + j] -= select(moving, _residual(w, i, j, wh) / _slope(w, d, i, j, wh), 0.0)

    @inline
    def evaluate(w: Doubles, scalars: Doubles, forced: Doubles, j: int, s: float, wh: float) -> bool:
        """Evaluate the drift, and tell whether x - wh f increases at X_NEW with no edge passed."""
        drift(w, scalars, forced, j, s, wh)
        side(w, scalars, scalars, j, s, wh)
        return (w[row(SIDE, 0) + j] >= 0.0) & increases(w, j, wh)

    @inline
    def is_settled(w: Doubles, j: int, wh: float) -> bool:
        """Tell whether the residual is down to the rounding of X_NEW, which is the cheaper, stricter test."""
        done = True
        for i in range(d):
            done &= is_rounding(_residual(w, i, j, wh), abs(w[row(X_NEW, i) + j]))
        return done

    @inline
    def correct_pending(w: Doubles, lanes: int, is_second: bool, wh: float) -> int:
        """Correct the pending lanes, which solves those that were close. Return all statuses, joined."""
        bits = 0
        for j in range(padded(lanes)):
            status = to_bits(w[row(STATUS, 0) + j])
            close = (d <= 2) & (w[row(SIDE, 0) + j] >= 0.0) & increases(w, j, wh)
            error, first = -0.0, -0.0
            for i in range(d):
                x, residual = w[row(X_NEW, i) + j], abs(_residual(w, i, j, wh))
                close &= is_close(residual, size_of_states(x, w[row(X_OLD, i) + j]))
                error, first = error + residual, first + abs(x - w[row(KNOWN, i) + j])
            close &= error < QUICK * select(is_second, first, w[row(LAST_ERROR, 0) + j])
            correct(w, j, status == PENDING, wh)
            w[row(LAST_ERROR, 0) + j] = error
            bits |= _update_status(w, j, select(close, SOLVED, PENDING))
        return bits

    @inline
    def judge_pending(w: Doubles, scalars: Doubles, forced: Doubles, lanes: int, s: float, wh: float) -> int:
        """Judge the pending lanes, and return all statuses, joined."""
        bits = 0
        for j in range(padded(lanes)):
            sound, done, error, move = evaluate(w, scalars, forced, j, s, wh), True, -0.0, -0.0
            for i in range(d):
                x, residual = w[row(X_NEW, i) + j], abs(_residual(w, i, j, wh))
                sensitivity = abs(wh * w[entry(d, JACOBIAN, i, i) + j] * x)
                done &= is_rounding(residual, size_of_terms(x, w[row(KNOWN, i) + j], sensitivity))
                from_old, from_known = abs(x - w[row(X_OLD, i) + j]), abs(x - w[row(KNOWN, i) + j])
                error, move = error + residual, move + select(from_old > from_known, from_old, from_known)
            bits |= _update_status(w, j, verdict(sound, done, error < _NEARLY_THERE * move))
        return bits

    def step(w: Doubles, scalars: Doubles, dB: Doubles, lanes: int, task: int) -> int:
        """ADVANCE the first `lanes` lanes, or EVALUATE their drift at X_NEW.

        Return 1 if every lane is solved, and more if not. A user's function that raises makes it 0.
        """
        _, _, s_old, s_new, h = increment_of(w, 0)
        wh, forced = scalars[IMPLICIT_H], on_stack(MOST_FORCING * LANES)
        for j in range(padded(lanes) if implicit and own_increments else 0):
            forcing(w, scalars, forced, j, s_new, h)
        if implicit and task == EVALUATE:
            for j in range(padded(lanes)):
                drift(w, scalars, forced, j, s_new, h)
                side(w, scalars, dB, j, s_new, h)
            return 1

        if own_increments:  # two short chains of dependent operations: 15% faster than one, with a dt term
            for j in range(padded(lanes)):
                predict(w, scalars, dB, j, s_old, h)
                if implicit:
                    drift(w, scalars, forced, j, s_new, h)
        flagged, bits = False, 0
        for j in range(padded(lanes)):
            if not own_increments:
                predict(w, scalars, dB, j, s_old, h)
            if implicit:
                if not own_increments:
                    drift(w, scalars, forced, j, s_new, h)
                mild = increases(w, j, wh) if own_increments else True
                correct(w, j, True, wh)
                done = evaluate(w, scalars, forced, j, s_new, wh) & mild & is_settled(w, j, wh)
                status = verdict(mild, done, True)
                w[row(STATUS, 0) + j] = from_bits(status)
                if own_increments:  # its loop has no whole register to spare
                    flagged |= not done
                else:  # a fifth faster than flags
                    bits |= status
        if not (flagged or bits) or (lanes < padded(lanes) and _only_padding_is_unsolved(w, lanes)):
            return 1

        for k in range(ROUNDS_FROM_KNOWN):
            bits = correct_pending(w, lanes, k == 0, wh)
            if bits & PENDING:
                bits = judge_pending(w, scalars, forced, lanes, s_new, wh)
            if not bits & PENDING:
                break
        return 2 if bits else 1

    return step
