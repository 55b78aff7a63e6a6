"""Peers in NumPy, SciPy and stochastic-rs."""

import math
from typing import Any

import numpy as np

from benchmarks.problems import ALPHA, PATHS, Draw, Solve

_CHUNK = 10_000  # fits the processor's cache


def two_newton_iterations(y: Any, dB: Any, h: Any) -> Any:
    """One step of Example 4.1, for any array library."""
    x = known = y + y * dB
    for _ in range(2):
        square = x * x
        x = (known + 2 * h * square * x) / (1 - h + 3 * h * square)
    return x


def numpy_loop(work: str) -> Solve:
    def solve(step: float, steps: int, seed: int) -> Any:
        random, x = np.random.default_rng(seed), np.ones(PATHS)
        for _ in range(steps // 100):
            for dB in random.standard_normal((100, PATHS)) * math.sqrt(step):
                x = two_newton_iterations(x, dB, step)
        return x

    return solve


def kanter(work: str) -> Draw:
    def draw(count: int, seed: int) -> Any:
        random, a, out = np.random.default_rng(seed), ALPHA, np.empty((count // _CHUNK, _CHUNK))
        for row in out:
            u, w = math.pi * random.random(_CHUNK), random.standard_exponential(_CHUNK)
            row[:] = np.sin(a * u) / np.sin(u) ** (1 / a) * (np.sin((1 - a) * u) / w) ** ((1 - a) / a)
        return out

    return draw


def scipy_stable(work: str) -> Draw:
    from scipy.stats import levy_stable

    scale = math.cos(math.pi * ALPHA / 2) ** (1 / ALPHA)

    def draw(count: int, seed: int) -> Any:
        random = np.random.default_rng(seed)
        return np.array(
            [
                levy_stable.rvs(ALPHA, 1, scale=scale, size=10**5, random_state=random)
                for _ in range(count // 10**5)
            ]
        )

    return draw


def rust_stable(work: str) -> Draw:
    import stochastic_rs

    scale = math.cos(math.pi * ALPHA / 2) ** (1 / ALPHA)
    return lambda count, seed: stochastic_rs.PyAlphaStable(ALPHA, 1.0, scale, 0.0, seed=seed).sample(count)
