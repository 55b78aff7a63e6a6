"""The random variables from which several clocks build their increments."""

from tcsde.clocks.sampling.grid import CHUNK
from tcsde.clocks.sampling.quick_math import bounded_exp, log, sinpi
from tcsde.native.language import LANES, Doubles, Integers, expanded, fma, inline, on_stack, select
from tcsde.native.random import CLOCK, uniform_pair
from tcsde.native.vecmath import log_normal

__all__ = ["bounded_exp", "gamma_proposal", "log_gamma", "stable", "stable_across", "stable_chunk"]


@expanded
def _kanter(alpha: float, u: float, w: float) -> tuple[float, float]:
    """Return (a, b) with S = a b^((1 - alpha) / alpha), for u uniform and w exponential (Kanter 1975)."""
    inverse = 1.0 / (w * sinpi(u))
    return sinpi(alpha * u) * w * inverse, sinpi((1.0 - alpha) * u) * inverse


@expanded
def stable(alpha: float, log_scale: float, seed: int, path: int, counter: int) -> float:
    """Draw exp(log_scale) S, where S is stable with E exp(-r S) = exp(-r^alpha).

    For a small alpha the scale underflows and S overflows, so they meet in the exponent.
    """
    u, v = uniform_pair(seed, CLOCK, path, counter)
    factor, base = _kanter(alpha, u, -log(v))
    return factor * bounded_exp(fma((1.0 - alpha) / alpha, log(base), log_scale))


@inline
def stable_chunk(alpha: float, log_scale: float, seed: int, path: int, first: int, out: Doubles) -> None:
    """Fill `out` with CHUNK draws of `stable`, from the counter `first` on.

    Short loops overlap better than one long loop, and gain a fifth.
    """
    own = on_stack(CHUNK)
    for j in range(CHUNK):
        out[j], own[j] = uniform_pair(seed, CLOCK, path, first + j)
    for j in range(CHUNK):
        own[j] = -log(own[j])
    for j in range(CHUNK):
        out[j], own[j] = _kanter(alpha, out[j], own[j])
    for j in range(CHUNK):
        own[j] = fma((1.0 - alpha) / alpha, log(own[j]), log_scale)
    for j in range(CHUNK):
        out[j] *= bounded_exp(own[j])


@inline
def stable_across(
    alphas: Doubles, step: float, seed: int, paths: Integers, counters: Integers, count: int, out: Doubles
) -> None:
    """Fill `out` with D(step) for up to LANES paths, each with its own index and counter."""
    own, log_step = on_stack(LANES), log_normal(step)
    for j in range(count):
        out[j], own[j] = uniform_pair(seed, CLOCK, paths[j], counters[j])
    for j in range(count):
        own[j] = -log(own[j])
    for j in range(count):
        out[j], own[j] = _kanter(alphas[j], out[j], own[j])
    for j in range(count):
        own[j] = fma(1.0 - alphas[j], log(own[j]), log_step) / alphas[j]
    for j in range(count):
        out[j] = select(alphas[j] < 1.0, out[j] * bounded_exp(own[j]), step * (1 - 1e-13))


@expanded
def gamma_proposal(excess: float, u: float) -> tuple[float, float]:
    """Propose G ~ Gamma(1 + excess), 0 < excess <= 1. Return log(G / (1 + excess)) and log P(accept)."""
    w = -log(u)
    log_w = log(w)
    return log_w, excess * (log_w + 1.0 - w)


@inline
def log_gamma(shape: float, seed: int, path: int, counter: int) -> tuple[float, bool]:
    """Return a candidate for log G, G ~ Gamma(shape <= 1), and whether it is accepted.

    G is drawn as Gamma(1 + shape) V^(1 / shape), with a uniform V.
    """
    u, test = uniform_pair(seed, CLOCK + 1, path, counter)
    v = uniform_pair(seed, CLOCK + 2, path, counter)[0]
    log_w, log_chance = gamma_proposal(shape, u)
    return log_w + log_normal(1.0 + shape) + log_normal(v) / shape, log_normal(test) < log_chance
