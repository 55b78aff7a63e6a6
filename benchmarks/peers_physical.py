"""The numba loops that a user would write for physical time, one path at a time, the clock included.

They take the same steps as tcsde. Their clocks have the same algorithms, but leave a rejected draw early, and
they skip a step in which nothing moves.
"""

import math
from typing import Any

import numpy as np

from benchmarks.peers_numba import TOLERANCE, fast
from benchmarks.problems import ALPHA, PATHS, PHYSICAL, Solve


@fast
def _root(known: float, ds: float, force: float, loss: float) -> float:
    """Of x - ds (x - x^3 + force) + loss x = known, by Newton's method from an explicit predictor."""
    x = known + ds * (known - known * known * known + force) - loss * known
    for _ in range(50):
        change = (x - known - ds * (x - x * x * x + force) + loss * x) / (1 - ds * (1 - 3 * x * x) + loss)
        x -= change
        if abs(change) <= TOLERANCE * (1 + abs(x)):
            break
    return x


@fast
def stable(random: Any) -> float:
    """Kanter's formula."""
    u, w = math.pi * random.random(), random.standard_exponential()
    sine = math.sin(u)
    return math.sin(ALPHA * u) / sine * (math.sin((1 - ALPHA) * u) / (w * sine)) ** ((1 - ALPHA) / ALPHA)


@fast
def _passage(random: Any) -> tuple[float, float]:
    """The time to pass the level 1, and the overshoot."""
    a, c = ALPHA, 1 - ALPHA
    while True:
        x, y = random.random() ** (1 / a), random.random() ** (1 / c)
        if x + y <= 1:
            break
    while True:
        z = math.pi * random.random()
        sine = math.sin(z)
        zolotarev = (math.sin(a * z) / sine) ** a * (math.sin(c * z) / sine) ** c
        if random.random() * zolotarev < a**a * c**c:
            break
    time = (x / (x + y)) ** a * random.standard_gamma(1 + c) ** c / zolotarev
    return time, y / (x + y) * (random.random() ** (-1 / a) - 1)


@fast
def _in_s(h: float, horizon: float, random: Any, forced: bool, damping: float) -> Any:
    out, root, scale = np.empty(PATHS), math.sqrt(h), h ** (1 / ALPHA)
    for p in range(PATHS):
        x, t, tau, point = 1.0, 0.0, 0.0, h
        while True:
            tau += scale * stable(random)
            while damping and point < min(tau, horizon + h / 2):
                x, t, point = _root(x, 0.0, 0.0, damping * (point - t)), point, point + h
            if tau > horizon:
                break
            force = math.cos(2 * math.pi * tau) if forced else 0.0
            x, t = _root(x + x * root * random.standard_normal(), h, force, damping * (tau - t)), tau
        out[p] = x
    return out


@fast
def _in_t(dt: float, steps: int, random: Any) -> Any:
    out = np.empty(PATHS)
    for p in range(PATHS):
        x, position = 1.0, 0.0
        for n in range(1, steps + 1):
            level = n * dt - position
            if level > 0:
                time, overshoot = _passage(random)
                ds, position = time * level**ALPHA, n * dt + level * overshoot
                x = _root(x + x * math.sqrt(ds) * random.standard_normal(), ds, 0.0, 0.0)
        out[p] = x
    return out


def loop(work: str) -> Solve:
    forced, damping, stepping = PHYSICAL[work]

    def solve(step: float, steps: int, seed: int) -> Any:
        random = np.random.default_rng(seed)
        if stepping == "physical":
            return _in_t(step, steps, random)
        return _in_s(step, step * steps, random, forced, damping)

    return solve
