"""The numba loops that a user would write for exits from (-1, 1), one path at a time.

They test the bridge as tcsde does, draw the moment of the exit, and then draw D there in one go. A thrifty
loop leaves out the test where the walls are too far to matter.
"""

import math
from typing import Any

import numpy as np

from benchmarks.peers_numba import TOLERANCE, fast
from benchmarks.peers_physical import stable
from benchmarks.problems import ALPHA

_REMOTE = 15.0  # a chance below exp(-2 _REMOTE) is left out


@fast
def _root(known: float, h: float) -> float:
    """Of x + h (x + x^3) = known, by Newton's method from an explicit predictor."""
    x = known - h * (known + known * known * known)
    for _ in range(50):
        change = (x - known + h * (x + x * x * x)) / (1 + h * (1 + 3 * x * x))
        x -= change
        if abs(change) <= TOLERANCE * (1 + abs(x)):
            break
    return x


@fast
def exit_times(paths: int, h: float, has_drift: bool, is_thrifty: bool, random: Any) -> Any:
    out, root = np.empty(paths), math.sqrt(h)
    for p in range(paths):
        x, steps = 0.0, 0
        while True:
            y = x + root * random.standard_normal()
            y = _root(y, h) if has_drift else y
            nearer = min((1 - x) * (1 - y), (1 + x) * (1 + y))
            if not (is_thrifty and nearer > _REMOTE * h) and random.random() < math.exp(-2 * nearer / h):
                break
            x, steps = y, steps + 1
        wall = math.copysign(1.0, x + y)
        odds = random.wald(abs(wall - x) / abs(wall - y), (wall - x) ** 2 / h)
        out[p] = (h * (steps + odds / (1 + odds))) ** (1 / ALPHA) * stable(random)
    return out
