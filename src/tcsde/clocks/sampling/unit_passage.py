"""First passage of the level 1 by a stable subordinator, drawn exactly.

D stands at b ~ Beta(a, 1 - a), then jumps by (1 - b) V^(-1/a). That takes the time b^a G^(1-a) / A(Z), with
G ~ Gamma(2 - a), Zolotarev's A(z) = sin(az)^a sin((1-a)z)^(1-a) / sin(z), and Z on (0, pi) with a density
proportional to 1/A. Other levels follow by scaling, and D starts afresh after each passage. Everything is in
logarithms, since b or 1 - b underflows for a near 0 or 1.

Candidates are drawn up to LANES at a time, in short loops over the rows of `work`.
"""

import math

from tcsde.clocks.sampling.grid import REJECTED
from tcsde.clocks.sampling.quick_math import bounded_exp, log, sinpi
from tcsde.clocks.sampling.variates import gamma_proposal
from tcsde.native.language import LANES, Doubles, expanded, from_bits, inline, select, to_bits
from tcsde.native.random import PASSAGE, uniform_pair

# The rows: each candidate's path and counter; its time or REJECTED, and its overshoot; and scratch.
_PATH, _COUNTER, TIME, OVERSHOOT, _X, _Y, _SUM, _CHANCE, WORK_SIZE = range(0, 9 * LANES, LANES)
GAP, _GROWTH = _Y, _X  # what those later hold: log(1 - b), and the logarithm of the jump over 1 - b


@expanded
def width(count: int) -> int:
    """Round a count of 1 to LANES up to whole vectors. The mask shows LLVM that no loop leaves its row."""
    return (count - 1 & LANES - 8) + 8


@inline
def order(work: Doubles, j: int, path: int, counter: int) -> None:
    """Say which candidate is to be drawn in place j."""
    work[_PATH + j], work[_COUNTER + j] = from_bits(path), from_bits(counter)


@inline
def _uniforms(seed: int, stream: int, work: Doubles, count: int, first: int, second: int) -> None:
    for j in range(count):
        path, counter = to_bits(work[_PATH + j]), to_bits(work[_COUNTER + j])
        work[first + j], work[second + j] = uniform_pair(seed, stream, path, counter)


@inline
def _candidates(a: float, seed: int, work: Doubles, count: int) -> None:
    """Draw the ordered candidates. Each stands if _SUM <= 0, and then with the probability exp(_CHANCE)."""
    c, by_a, by_c = 1.0 - a, 1.0 / a, 1.0 / (1.0 - a)
    least_a, log_mean = a * log(a) + c * log(c), log(1.0 + c)
    _uniforms(seed, PASSAGE, work, count, _X, _Y)
    _uniforms(seed, PASSAGE + 1, work, count, TIME, _CHANCE)
    for j in range(count):  # Jöhnk: b = x / (x + y), given x + y <= 1
        work[_X + j], work[_Y + j] = log(work[_X + j]) * by_a, log(work[_Y + j]) * by_c
    for j in range(count):
        work[_SUM + j] = 1.0 + bounded_exp(-abs(work[_X + j] - work[_Y + j]))
    for j in range(count):
        work[_SUM + j] = select(work[_X + j] > work[_Y + j], work[_X + j], work[_Y + j]) + log(work[_SUM + j])
    for j in range(count):
        z = work[TIME + j]
        inverse = 1.0 / sinpi(z)
        work[TIME + j], work[OVERSHOOT + j] = sinpi(a * z) * inverse, sinpi(c * z) * inverse
    for j in range(count):
        work[TIME + j] = a * log(work[TIME + j]) + c * log(work[OVERSHOOT + j])
    for j in range(count):
        log_a, (log_w, log_chance) = work[TIME + j], gamma_proposal(c, work[_CHANCE + j])
        work[TIME + j] = a * (work[_X + j] - work[_SUM + j]) + c * (log_w + log_mean) - log_a
        work[_CHANCE + j], work[GAP + j] = log_chance + least_a - log_a, work[_Y + j] - work[_SUM + j]
    for j in range(count):
        work[TIME + j] = bounded_exp(work[TIME + j])


@inline
def _reject_unless(work: Doubles, j: int, stands: bool) -> None:
    """Set TIME to REJECTED unless candidate j stands. A minimum does it, since a masked store is slow."""
    most = select(stands, math.inf, REJECTED)
    work[TIME + j] = select(work[TIME + j] < most, work[TIME + j], most)


@inline
def _overshoots(work: Doubles, count: int) -> None:
    for j in range(count):
        growth = work[_GROWTH + j]
        work[OVERSHOOT + j] = bounded_exp(work[GAP + j] + growth) * (1.0 - bounded_exp(-growth))


@inline
def draw(a: float, seed: int, work: Doubles, count: int, needs_overshoots: bool) -> None:
    """Fill TIME, and OVERSHOOT if it is needed, for the candidates that were ordered."""
    count = width(count)
    _candidates(a, seed, work, count)
    _uniforms(seed, PASSAGE + 2, work, count, OVERSHOOT, _GROWTH)
    for j in range(count):
        _reject_unless(work, j, (work[_SUM + j] <= 0.0) & (log(work[OVERSHOOT + j]) < work[_CHANCE + j]))
    if needs_overshoots:
        for j in range(count):
            work[_GROWTH + j] = -log(work[_GROWTH + j]) / a
        _overshoots(work, count)


@inline
def draw_thriftily(a: float, seed: int, work: Doubles, count: int) -> None:
    """Fill TIME and OVERSHOOT with the law of `draw`, but with other numbers and for a fifth less work.

    Jöhnk's x + y is uniform and independent of b. It serves as the test, and the rest of it as the jump.
    """
    _candidates(a, seed, work, count)
    for j in range(count):
        left = work[_CHANCE + j] - work[_SUM + j]
        _reject_unless(work, j, left > 0.0)
        work[_GROWTH + j] = left / a
    _overshoots(work, count)
