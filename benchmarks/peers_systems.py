"""Newton loops in numba for systems, which take one path at a time and use their problem's structure."""

import math
from typing import Any

import numpy as np

from benchmarks.peers_numba import TOLERANCE, Loop, fast
from benchmarks.problems import PATHS


def _system(d: int, drift: Any, solve: Any, predicts: bool) -> Loop:
    """With additive noise. `solve(x, h, r, scratch)` turns the residual r into Newton's correction."""

    @fast
    def loop(h: float, steps: int, random: Any, given: Any) -> Any:
        out, root = np.empty((PATHS, d)), math.sqrt(h)
        x, known, r, scratch = np.empty(d), np.empty(d), np.empty(d), np.empty((d, d))
        for p in range(PATHS):
            x[:] = 1.0
            for n in range(steps):
                for i in range(d):
                    known[i] = x[i] = x[i] + (
                        given[p, n, i] if given.size else root * random.standard_normal()
                    )
                if predicts:
                    drift(x, r)
                    for i in range(d):
                        x[i] += h * r[i]
                for _ in range(50):
                    drift(x, r)
                    for i in range(d):
                        r[i] = x[i] - known[i] - h * r[i]
                    solve(x, h, r, scratch)
                    change = size = 0.0
                    for i in range(d):
                        x[i] -= r[i]
                        change, size = change + abs(r[i]), size + abs(x[i])
                    if change <= TOLERANCE * (1 + size):
                        break
            out[p] = x
        return out

    return loop


def chain(d: int, c: float, is_stiff: bool) -> Loop:
    """With a tridiagonal solve. A predictor would only slow the stiff one."""

    @fast
    def drift(x: Any, out: Any) -> None:
        for i in range(d):
            beside = (x[i - 1] if i else 0.0) + (x[i + 1] if i < d - 1 else 0.0)
            out[i] = x[i] - x[i] * x[i] * x[i] + c * (beside - 2 * x[i])

    @fast
    def solve(x: Any, h: float, r: Any, scratch: Any) -> None:
        off, upper, z = -h * c, 0.0, 0.0
        for i in range(d):
            inverse = 1 / (1 - h * (1 - 3 * x[i] * x[i] - 2 * c) - off * upper)
            scratch[0, i] = upper = off * inverse
            r[i] = z = (r[i] - off * z) * inverse
        for i in range(d - 2, -1, -1):
            r[i] = z = r[i] - scratch[0, i] * z

    return _system(d, drift, solve, predicts=not is_stiff)


def dense(coupling: Any, is_stiff: bool) -> Loop:
    """For the drift `coupling` x - x^3, with a dense LU that needs no pivoting."""
    d = len(coupling)

    @fast
    def drift(x: Any, out: Any) -> None:
        for i in range(d):
            total = -x[i] * x[i] * x[i]
            for k in range(d):
                total += coupling[i, k] * x[k]
            out[i] = total

    @fast
    def solve(x: Any, h: float, r: Any, a: Any) -> None:
        for i in range(d):
            for k in range(d):
                a[i, k] = -h * coupling[i, k]
            a[i, i] += 1 + 3 * h * x[i] * x[i]
        for p in range(d):
            a[p, p] = 1 / a[p, p]
            for i in range(p + 1, d):
                factor = a[i, p] * a[p, p]
                for k in range(p + 1, d):
                    a[i, k] -= factor * a[p, k]
                r[i] -= factor * r[p]
        for i in range(d - 1, -1, -1):
            total = r[i]
            for k in range(i + 1, d):
                total -= a[i, k] * r[k]
            r[i] = total * a[i, i]

    return _system(d, drift, solve, predicts=not is_stiff)
