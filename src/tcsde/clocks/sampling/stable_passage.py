"""First passage of a stable subordinator, drawn exactly, in O(1) for each level.

To pass a level 1 above its start, D stands at b ~ Beta(a, 1 - a), then jumps by (1 - b) V^(-1/a). That takes
the time b^a G^(1-a) / A(Z), with G ~ Gamma(2 - a), Zolotarev's A(z) = sin(az)^a sin((1-a)z)^(1-a) / sin(z),
and Z on (0, pi) with a density proportional to 1/A. Other levels follow by scaling, and D starts afresh
after each passage. Everything is in logarithms, since b or 1 - b underflows for a near 0 or 1.
"""

from typing import NamedTuple

import numpy as np

from tcsde.clocks.sampling.grid import REJECTED
from tcsde.clocks.sampling.variates import bounded_exp, gamma_proposal
from tcsde.native import kernels
from tcsde.native.batches import carry_on, raise_if_cancelled
from tcsde.native.language import Doubles, Integers, inline, select
from tcsde.native.random import PASSAGE, uniform_pair
from tcsde.native.vecmath import log_normal, sinpi
from tcsde.validation.arguments import Floats, Ints

_CHUNK = 64


class Candidate(NamedTuple):
    """For the passage of the level 1. It stands if log_sum <= 0, and then with the chance exp(log_chance)."""

    time: float
    log_gap: float  # of 1 - b
    log_sum: float
    log_chance: float


@inline
def candidate(a: float, seed: int, path: int, counter: int) -> Candidate:
    u, v = uniform_pair(seed, PASSAGE, path, counter)
    z, w = uniform_pair(seed, PASSAGE + 1, path, counter)
    c = 1.0 - a
    log_x, log_y = log_normal(u) / a, log_normal(v) / c  # Jöhnk: b = x / (x + y), given x + y <= 1
    log_sum = select(log_x > log_y, log_x, log_y) + log_normal(1.0 + bounded_exp(-abs(log_x - log_y)))
    log_w, log_chance = gamma_proposal(c, w)
    log_a = a * log_normal(sinpi(a * z) / sinpi(z)) + c * log_normal(sinpi(c * z) / sinpi(z))
    log_chance += a * log_normal(a) + c * log_normal(c) - log_a
    time = bounded_exp(a * (log_x - log_sum) + c * (log_w + log_normal(1.0 + c)) - log_a)
    return Candidate(time, log_y - log_sum, log_sum, log_chance)


@inline
def overshoot_of(drawn: Candidate, growth: float) -> float:
    """For a jump of (1 - b) exp(growth)."""
    return bounded_exp(drawn.log_gap + growth) * (1.0 - bounded_exp(-growth))


@inline
def _unit_passage(a: float, seed: int, path: int, counter: int) -> tuple[float, float]:
    """The time to pass the level 1, or REJECTED; and the overshoot."""
    drawn = candidate(a, seed, path, counter)
    test, jump = uniform_pair(seed, PASSAGE + 2, path, counter)
    stands = (drawn.log_sum <= 0.0) & (log_normal(test) < drawn.log_chance)
    return select(stands, drawn.time, REJECTED), overshoot_of(drawn, -log_normal(jump) / a)


class _Scratch(NamedTuple):
    durations: Doubles
    overshoots: Doubles
    levels: Doubles


class _Wanted(NamedTuple):
    first_path: int
    paths: int
    number: int
    times: Doubles
    out: Doubles  # (paths, number)


def _passages(a: float, seed: int, wanted: _Wanted, scratch: _Scratch, control: Integers) -> int:
    """Kernel. Only the levels depend on one another, so the rest is done in loops that vectorise."""
    first_path, paths, count, times, out = wanted
    durations, overshoots, levels = scratch
    for p in range(paths):
        ahead = 0.0  # how far D is beyond the last time
        counter = used = drawn = 0
        for k in range(count):
            level = times[k] - (times[k - 1] if k else 0.0) - ahead
            levels[k], out[p * count + k], ahead = 1.0, 0.0, -level
            while level > 0.0:
                if used == drawn:
                    used, drawn = 0, min(_CHUNK, (count - k + 7) & -8)
                    for j in range(drawn):
                        duration, overshoot = _unit_passage(a, seed, first_path + p, counter + j)
                        durations[j], overshoots[j] = duration, overshoot
                    counter += drawn
                used += 1
                if durations[used - 1] != REJECTED:
                    levels[k], out[p * count + k] = max(level, 1e-300), durations[used - 1]
                    ahead = level * overshoots[used - 1]
                    break
        for k in range(count):
            out[p * count + k] *= bounded_exp(a * log_normal(levels[k]))
        for k in range(1, count):
            out[p * count + k] += out[p * count + k - 1]
        if not carry_on(control, count):
            break
    return 0


def sample(alpha: float, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
    out = np.empty((len(paths), len(times)))
    scratch = _Scratch(*map(kernels.scratch, (_CHUNK, _CHUNK, len(times))))
    wanted = _Wanted(paths.start, len(paths), len(times), times, out)
    kernels.kernel(_passages)(alpha, seed, wanted, scratch, control)
    raise_if_cancelled(control)
    return out
