"""The random variables from which several clocks build their increments."""

from tcsde.clocks.sampling.grid import LOG_RANGE
from tcsde.native.language import fma, inline, select
from tcsde.native.random import CLOCK, uniform_pair
from tcsde.native.vecmath import exp_normal, log_normal, sinpi


@inline
def bounded_exp(x: float) -> float:
    x = select(x < LOG_RANGE, x, LOG_RANGE)
    return exp_normal(select(x > -LOG_RANGE, x, -LOG_RANGE))


@inline
def stable(alpha: float, log_scale: float, seed: int, path: int, counter: int) -> float:
    """exp(log_scale) S, with E exp(-r S) = exp(-r^alpha), by Kanter's formula (1975).

    For a small alpha the scale underflows and S overflows, so they meet in the exponent.
    """
    u, v = uniform_pair(seed, CLOCK, path, counter)
    w = -log_normal(v)
    inverse = 1.0 / (w * sinpi(u))
    exponent = fma((1.0 - alpha) / alpha, log_normal(sinpi((1.0 - alpha) * u) * inverse), log_scale)
    return sinpi(alpha * u) * w * inverse * bounded_exp(exponent)


@inline
def gamma_proposal(excess: float, u: float) -> tuple[float, float]:
    """For G ~ Gamma(1 + excess), 0 < excess <= 1: log(G / (1 + excess)), and log P(accepting it)."""
    w = -log_normal(u)
    log_w = log_normal(w)
    return log_w, excess * (log_w + 1.0 - w)


@inline
def log_gamma(shape: float, seed: int, path: int, counter: int) -> tuple[float, bool]:
    """A candidate for log G, G ~ Gamma(shape <= 1), as Gamma(1 + shape) V^(1 / shape); and its verdict."""
    u, test = uniform_pair(seed, CLOCK + 1, path, counter)
    v = uniform_pair(seed, CLOCK + 2, path, counter)[0]
    log_w, log_chance = gamma_proposal(shape, u)
    return log_w + log_normal(1.0 + shape) + log_normal(v) / shape, log_normal(test) < log_chance
