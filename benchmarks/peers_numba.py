"""The script that a user of numba writes: one path at a time, Newton from an explicit predictor."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks.problems import PATHS, Solve

# (h, steps, random, given) -> the last states. It draws its own increments, unless `given` has them.
Loop = Callable[[float, int, Any, Any], Any]

NOT_GIVEN = np.empty((0, 0, 0))
fast = numba.njit(fastmath=True, error_model="numpy")
TOLERANCE = 1e-12


def scalar(drift: Any, slope: Any, diffusion: Any) -> Loop:
    """From an explicit predictor."""
    f, df, g = map(fast, (drift, slope, diffusion))

    @fast
    def loop(h: float, steps: int, random: Any, given: Any) -> Any:
        out, root = np.empty(PATHS), math.sqrt(h)
        for p in range(PATHS):
            x = 1.0
            for n in range(steps):
                known = x + g(x) * (given[p, n, 0] if given.size else root * random.standard_normal())
                x = known + h * f(known)
                for _ in range(50):
                    change = (x - known - h * f(x)) / (1 - h * df(x))
                    x -= change
                    if abs(change) <= TOLERANCE * (1 + abs(x)):
                        break
            out[p] = x
        return out

    return loop


@fast
def _duffing(h: float, steps: int, random: Any, given: Any) -> Any:
    out, root = np.empty((PATHS, 2)), math.sqrt(h)
    for p in range(PATHS):
        x, v = 1.0, 0.0
        for n in range(steps):
            a, b = x, v + 0.3 * (given[p, n, 0] if given.size else root * random.standard_normal())
            x, v = a + h * b, b + h * (a - a * a * a - 0.5 * b)
            for _ in range(50):
                r, q = x - a - h * v, v - b - h * (x - x * x * x - 0.5 * v)
                lower, corner = -h * (1 - 3 * x * x), 1 + 0.5 * h
                inverse = 1 / (corner + h * lower)
                dx, dv = (corner * r + h * q) * inverse, (q - lower * r) * inverse
                x, v = x - dx, v - dv
                if abs(dx) + abs(dv) <= TOLERANCE * (1 + abs(x) + abs(v)):
                    break
        out[p, 0], out[p, 1] = x, v
    return out


LOOPS = {
    "Example 4.1": scalar(lambda x: x - x * x * x, lambda x: 1 - 3 * x * x, lambda x: x),
    "Duffing oscillator": _duffing,
    "drift with sin and exp": scalar(
        lambda x: math.sin(x) - math.exp(x), lambda x: math.cos(x) - math.exp(x), lambda x: 1.0
    ),
}


def newton(work: str) -> Solve:
    return lambda step, steps, seed: LOOPS[work](step, steps, np.random.default_rng(seed), NOT_GIVEN)
