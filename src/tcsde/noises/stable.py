"""Stable Lévy noise L(s), in the form S1, by the method of Chambers, Mallows and Stuck (1976).

With e = 1 - index, z = skew tan(pi index / 2), an angle V that is uniform within pi/2 of 0, and a standard
exponential W, the increment over a length h is

    h (h A / (W cos V))^(e / index) (A tan V + z cos eV - sin eV),    where A = cos eV + z sin eV.

Near the index 1, z is huge and eV is tiny. In this arrangement no two large terms cancel. At the index 1
itself z is 0, and k = 2 skew / pi adds k V to A, and k times the logarithm of the base to the last factor.
"""

import math
from dataclasses import dataclass

import numpy as np

from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    copysign,
    expanded,
    fma,
    interleaved,
    offset,
    on_stack,
    select,
)
from tcsde.native.random import uniform_pair
from tcsde.native.vecmath import TINY, exp_normal, least, log_normal, most, sinpi
from tcsde.noises.base import TURNS, Process, Request, Sampling, in_turns

_LOG_RANGE = 690.0
_LARGE_SHIFT = 30


@expanded
def _base_and_factor(e: float, z: float, k: float, u: float, w: float) -> tuple[float, float]:
    """Return the base for h = 1 and the last factor, for V = pi (u - 1/2)."""
    v = u - 0.5
    sine, cosine = copysign(sinpi(abs(e * v)), e * v), sinpi(0.5 - abs(e * v))
    a = fma(z, sine, fma(k * math.pi, v, cosine))
    base = a / (w * sinpi(u))
    return base, fma(base * w, copysign(sinpi(abs(v)), v), fma(z, cosine, -sine))


@in_turns
@interleaved(2)
def _draw(
    request: Request, constants: Doubles, stream: int, paths: Integers, turn: int, count: int, out: Doubles
) -> int:
    """Kernel: fill rows of `out` as `drawing` describes. Short loops overlap better than one long loop."""
    e, z, k, other = constants[0], constants[1], constants[2], on_stack(LANES)
    power, seed, counters, lengths = e / (1.0 - e), request.seed, request.counters, request.lengths
    for own in range(turn, TURNS if request.same_length else turn + 1):
        drawn = offset(out, own * LANES)
        for j in range(count):
            index = TURNS * select(request.same_counter != 0, counters[0], counters[j]) + own
            drawn[j], other[j] = uniform_pair(seed, stream, paths[j], index)
        for j in range(count):
            other[j] = -log_normal(other[j])
        for j in range(count):
            other[j], drawn[j] = _base_and_factor(e, z, k, drawn[j], other[j])
        for j in range(count):
            other[j] = log_normal(most(other[j] * lengths[j], TINY))
        for j in range(count):
            scale = exp_normal(most(least(power * other[j], _LOG_RANGE), -_LOG_RANGE))
            drawn[j] = select(lengths[j] > 0.0, lengths[j] * scale * fma(k, other[j], drawn[j]), 0.0)
    return 0


@dataclass(frozen=True)
class StableNoise(Process):
    """E exp(ikL(s)) = exp(-s |k|^index (1 - i `shift` sign(k))), but for a skew at the index 1."""

    name = "Lévy noise"
    serves = ("walls",)
    leaps = True

    index: float
    skew: float

    @property
    def exponent(self) -> float:  # type: ignore[override]
        return 1 / self.index

    @property
    def is_symmetric(self) -> bool:  # type: ignore[override]
        return self.skew == 0 or self.index == 2

    @property
    def shift(self) -> float:
        """This is skew tan(pi index / 2). For an index near 1, the bulk of L(1) lies about here."""
        return 0.0 if self.index in (1, 2) else self.skew / math.tan(math.pi / 2 * (1 - self.index))

    @property
    def caveat(self) -> str | None:
        if abs(self.shift) < _LARGE_SHIFT:
            return None
        return (
            f"With a skew and an index so near 1, the form S1 moves the bulk of L by about {self.shift:.3g} "
            "for each unit of s. If that is not meant, use the index 1, or take that much times the "
            "coefficient off the drift."
        )

    def sampling(self) -> Sampling:
        return Sampling(
            _draw, np.array([1 - self.index, self.shift, 2 / math.pi * self.skew * (self.index == 1)])
        )
