"""Newton's method with the full Jacobian and row pivoting, for lanes that are still unsolved."""

import math

from tcsde.native.language import Doubles, from_bits, inline, routine, select, to_bits
from tcsde.solver.implicit.acceptance import (
    PENDING,
    ROUNDS_FROM_OLD,
    if_pending,
    is_rounding,
    size_of_terms,
    verdict,
)
from tcsde.solver.state import (
    DRIFT,
    ERROR,
    FACTORS,
    IMPLICIT_H,
    IS_ROOT,
    JACOBIAN,
    KNOWN,
    LAST_ERROR,
    RESIDUAL,
    SIDE,
    SIGN,
    STATUS,
    SWAPS,
    X_NEW,
    X_OLD,
    Block,
    entry,
    evaluate,
    row,
)


@routine
def residuals(block: Block, lanes: int) -> None:
    """Fill RESIDUAL, put its Jacobian in FACTORS, and set IS_ROOT where it is down to rounding."""
    w, d, wh = block.w, block.d, block.scalars[IMPLICIT_H]
    for j in range(lanes):
        w[row(IS_ROOT, 0) + j] = 1.0
    for i in range(d):
        for j in range(lanes):
            w[row(RESIDUAL, i) + j] = 0.0
        for k in range(d):
            for j in range(lanes):
                slope = wh * w[entry(d, JACOBIAN, i, k) + j]
                slope = select(abs(slope) < math.inf, slope, 0.0)  # as at the edge of sqrt's domain
                w[entry(d, FACTORS, i, k) + j] = select(i == k, 1.0, 0.0) - slope
                w[row(RESIDUAL, i) + j] += abs(slope * w[row(X_NEW, k) + j])
        for j in range(lanes):
            x, b = w[row(X_NEW, i) + j], w[row(KNOWN, i) + j]
            residual = x - b - wh * w[row(DRIFT, i) + j]
            w[row(IS_ROOT, 0) + j] *= select(
                is_rounding(residual, size_of_terms(x, b, w[row(RESIDUAL, i) + j])), 1.0, 0.0
            )
            w[row(RESIDUAL, i) + j] = residual


@inline
def _swap_where(w: Doubles, mask: int, a: int, b: int, lanes: int) -> None:
    for j in range(lanes):
        swap, u, v = w[mask + j] < 0.0, w[a + j], w[b + j]
        w[a + j], w[b + j] = select(swap, v, u), select(swap, u, v)


@inline
def _subtract_product(w: Doubles, target: int, a: int, b: int, lanes: int) -> None:
    for j in range(lanes):
        w[target + j] -= w[a + j] * w[b + j]


@inline
def _is_zero(w: Doubles, at: int, lanes: int) -> bool:
    zero = True
    for j in range(lanes):
        zero &= w[at + j] == 0.0
    return zero


@inline
def _divide(w: Doubles, target: int, divisor: int, lanes: int) -> None:
    for j in range(lanes):
        w[target + j] /= w[divisor + j]


@routine
def eliminate(w: Doubles, d: int, lanes: int) -> None:
    """Solve FACTORS z = RESIDUAL in place, with row pivoting in each lane.

    SIGN gets the determinant's sign. It is 0 unless the trace is positive, since two negative eigenvalues
    have a positive product.
    """
    sign, mask = row(SIGN, 0), row(SWAPS, 0)
    if d == 1:  # one loop for six, which saves a twentieth of a short path
        for j in range(lanes):
            w[sign + j] = select(w[entry(1, FACTORS, 0, 0) + j] > 0.0, 1.0, 0.0)
            w[row(RESIDUAL, 0) + j] /= w[entry(1, FACTORS, 0, 0) + j]
        return
    for k in range(d):
        for j in range(lanes):
            w[sign + j] = select(k == 0, 0.0, w[sign + j]) + w[entry(d, FACTORS, k, k) + j]
    for j in range(lanes):
        w[sign + j] = select(w[sign + j] > 0.0, 1.0, 0.0)
    for k in range(d):
        pivot = entry(d, FACTORS, k, k)
        for i in range(k + 1, d):
            below, swaps = entry(d, FACTORS, i, k), 0
            for j in range(lanes):
                swap = abs(w[below + j]) > abs(w[pivot + j])
                w[mask + j] = select(swap, -1.0, 1.0)
                w[sign + j] *= w[mask + j]
                swaps += swap
            if swaps:
                for c in range(k, d):
                    _swap_where(w, mask, entry(d, FACTORS, k, c), entry(d, FACTORS, i, c), lanes)
                _swap_where(w, mask, row(RESIDUAL, k), row(RESIDUAL, i), lanes)
        for j in range(lanes):
            w[sign + j] *= select(w[pivot + j] > 0.0, 1.0, -1.0)
        for i in range(k + 1, d):
            below = entry(d, FACTORS, i, k)
            if _is_zero(w, below, lanes):  # which takes a chain from d^3 to d^2
                continue
            _divide(w, below, pivot, lanes)
            for c in range(k + 1, d):
                _subtract_product(w, entry(d, FACTORS, i, c), below, entry(d, FACTORS, k, c), lanes)
            _subtract_product(w, row(RESIDUAL, i), below, row(RESIDUAL, k), lanes)
    for k in range(d - 1, -1, -1):
        _divide(w, row(RESIDUAL, k), entry(d, FACTORS, k, k), lanes)
        for i in range(k):
            _subtract_product(w, row(RESIDUAL, i), entry(d, FACTORS, i, k), row(RESIDUAL, k), lanes)


@routine
def iterate(block: Block, lanes: int) -> None:
    """Iterate from X_OLD. A lane is LOST once it crosses an edge or stops closing in."""
    w, d = block.w, block.d
    status, last, size = row(STATUS, 0), row(LAST_ERROR, 0), row(ERROR, 0)
    for j in range(lanes):
        w[status + j], w[last + j] = from_bits(PENDING), math.inf
    for i in range(d):
        for j in range(lanes):
            w[row(X_NEW, i) + j] = w[row(X_OLD, i) + j]
    for _ in range(ROUNDS_FROM_OLD):
        if not evaluate(block, lanes):
            return
        residuals(block, lanes)
        eliminate(w, d, lanes)
        for i in range(d):
            for j in range(lanes):
                w[size + j] = select(i == 0, 0.0, w[size + j]) + abs(w[row(RESIDUAL, i) + j])
        pending = 0
        for j in range(lanes):
            sound = (w[row(SIDE, 0) + j] >= 0.0) & (w[row(SIGN, 0) + j] > 0.0)
            found = verdict(sound, w[row(IS_ROOT, 0) + j] > 0.0, w[size + j] < w[last + j])
            found = if_pending(to_bits(w[status + j]), found)
            w[status + j], w[last + j] = from_bits(found), w[size + j]
            pending |= found & PENDING
        if not pending:
            return
        for i in range(d):
            for j in range(lanes):
                x = w[row(X_NEW, i) + j]
                w[row(X_NEW, i) + j] = select(
                    to_bits(w[status + j]) == PENDING, x - w[row(RESIDUAL, i) + j], x
                )
