"""Peers for jumps, Lévy noise and a varying index: numba loops, sdepy and DiffusionX.

The loops take one path at a time with the same method as tcsde. So they wait for each jump, which costs far
less than a Poisson number in every step. Each function returns the states at the time 1.
"""

import math
from typing import Any

import numpy as np

from benchmarks.peers_numba import TOLERANCE, fast

MU, SIGMA, RATE, JUMP_MEAN, JUMP_SD = 0.05, 0.2, 1.0, -0.1, 0.15
INDEX = 1.5
_GROWTH = MU - RATE * math.expm1(JUMP_MEAN + JUMP_SD**2 / 2)


@fast
def _step(known: float, x: float, h: float, linear: float, cubic: float, is_implicit: bool) -> float:
    """Add the drift linear x + cubic x^3. The implicit step is Newton's method from an explicit predictor."""
    x = known + h * x * (linear + cubic * x * x)
    for _ in range(500 * is_implicit):
        change = (x - known - h * x * (linear + cubic * x * x)) / (1 - h * (linear + 3 * cubic * x * x))
        x -= change
        if abs(change) <= TOLERANCE * (1 + abs(x)):
            break
    return x


@fast
def merton(paths: int, h: float, is_implicit: bool, random: Any) -> Any:
    out, root = np.empty(paths), math.sqrt(h)
    for p in range(paths):
        x, due = 1.0, random.standard_exponential() / RATE
        for n in range(round(1 / h)):
            x = _step(x + SIGMA * x * root * random.standard_normal(), x, h, _GROWTH, 0.0, is_implicit)
            while due < (n + 1) * h:
                x *= math.exp(JUMP_MEAN + JUMP_SD * random.standard_normal())
                due += random.standard_exponential() / RATE
        out[p] = x
    return out


@fast
def flight(paths: int, h: float, is_implicit: bool, random: Any) -> Any:
    """In the well -x - x^3 under the implicit step, and in -x under the explicit one."""
    out, scale = np.empty(paths), h ** (1 / INDEX)
    for p in range(paths):
        x = 0.0
        for _ in range(round(1 / h)):
            v, w = math.pi * (random.random() - 0.5), random.standard_exponential()
            dL = (
                math.sin(INDEX * v)
                / math.cos(v) ** (1 / INDEX)
                * (math.cos(v - INDEX * v) / w) ** (1 / INDEX - 1)
            )
            x = _step(x + scale * dL, x, h, -1.0, -1.0 * is_implicit, is_implicit)
        out[p] = x
    return out


@fast
def varying(paths: int, h: float, is_implicit: bool, random: Any) -> Any:
    out, root = np.empty(paths), math.sqrt(h)
    for p in range(paths):
        x, t = 0.0, 0.0
        while True:
            a, u, w = 0.5 + 0.2 * math.tanh(x), math.pi * random.random(), random.standard_exponential()
            t += (h / math.sin(u)) ** (1 / a) * math.sin(a * u) * (math.sin(u - a * u) / w) ** (1 / a - 1)
            if t > 1:
                break
            x = _step(x + root * random.standard_normal(), x, h, -1.0, 0.0, is_implicit)
        out[p] = x
    return out


def sdepy_merton(paths: int, h: float) -> Any:
    import sdepy

    process = sdepy.merton_jumpdiff_process(
        paths=paths, steps=round(1 / h) + 1, x0=1, mu=_GROWTH, sigma=SIGMA, lam=RATE, a=JUMP_MEAN, b=JUMP_SD,
        rng=np.random.default_rng(1),
    )  # fmt: skip
    return np.asarray(process([0, 1]))[-1]


def diffusionx_flight(paths: int, h: float) -> Any:
    """By Euler's method in the well -x. Its coefficients are Python functions."""
    from diffusionx.simulation import GeneralizedLangevin

    equation = GeneralizedLangevin(INDEX, lambda x, t: -x, lambda x, t: 1.0)
    return np.array([equation.simulate(1.0, h)[1][-1] for _ in range(paths)])
