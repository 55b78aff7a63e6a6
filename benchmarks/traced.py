"""Part of `make bench`: Python functions with a branch or a table, beside their formulas and numba loops."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

import tcsde
from benchmarks import pages, turns
from benchmarks.peers_numba import NOT_GIVEN, TOLERANCE, Loop, fast, scalar
from benchmarks.peers_physical import stable
from benchmarks.problems import ALPHA, PATHS
from tcsde.solver.inspection import brownian_increments

_STEP, _STEPS, _TURNS = 1e-3, 100_000, 5
_HORIZON = _STEP * _STEPS
_SIGMAS = 5


class Model(NamedTuple):
    function: Callable[..., Any]  # the drift, beside the diffusion 1
    formula: str
    peer: Loop
    clock: tcsde.Clock = tcsde.Identity()


def _forced(force: Callable[[float], float], is_stable: bool) -> Loop:
    """Return the loop for the drift force(t) - x^3, which looks the force up once in each step."""
    at = fast(force)

    @fast
    def loop(h: float, steps: int, random: Any, given: Any) -> Any:
        out, root, scale = np.empty(PATHS), math.sqrt(h), h ** (1 / ALPHA)
        for p in range(PATHS):
            x, t, n = 1.0, 0.0, 0
            while (t := t + scale * stable(random) if is_stable else (n + 1) * h) <= steps * h:
                known = x + (given[p, n, 0] if given.size else root * random.standard_normal()) + h * at(t)
                x, n = known - h * known**3, n + 1
                for _ in range(50):
                    change = (x - known + h * x**3) / (1 + 3 * h * x * x)
                    x -= change
                    if abs(change) <= TOLERANCE * (1 + abs(x)):
                        break
            out[p] = x
        return out

    return loop


def _typed(name: str, knots: Any, values: Any) -> str:
    return f"interp({name}, {knots.tolist()}, {values.tolist()})"


def _well(x: float) -> float:
    return x - x**3 if x > 0 else -2 * x


def _dose(t: float) -> float:
    return 2.0 if 20.0005 <= t < 50.0005 else 0.0


def _in_the_state(count: int) -> Model:
    """Return x - x^3 as a table. Its formula has at most 21 knots, since a longer one cannot be typed."""
    knots, few = np.linspace(-5, 5, count), np.linspace(-5, 5, 21)
    values = knots - knots**3
    slopes = np.diff(values) / np.diff(knots)

    def drift(x: float) -> float:
        k = min(max(int((x + 5) * (count - 1) / 10), 0), count - 2)
        return float(values[k] + slopes[k] * (x - knots[k]))

    def slope(x: float) -> float:
        return float(slopes[min(max(int((x + 5) * (count - 1) / 10), 0), count - 2)])

    peer = scalar(drift, slope, lambda x: 1.0)
    return Model(lambda s, x: np.interp(x, knots, values), _typed("x", few, few - few**3), peer)


def _tables(count: int) -> dict[str, tuple[Any, str, Any]]:
    """Return forces as tcsde gets them, as formulas in u, and as the peer gets them."""
    knots, few = np.linspace(0, _HORIZON, count), np.linspace(0, _HORIZON, 21)
    values, formula = np.sin(knots / 9), _typed("u", few, np.sin(few / 9))
    spline, width = CubicSpline(knots, values), _HORIZON / (count - 1) * (1 + 1e-7)
    c, rate = spline.c.T.copy(), (count - 1) / _HORIZON

    def by_index(t: float) -> Any:
        return values[int(t / width)]

    def cubic(t: float) -> float:
        k = min(int(t * rate), count - 2)
        u = t - knots[k]
        return float(c[k, 3] + u * (c[k, 2] + u * (c[k, 1] + u * c[k, 0])))

    def linear(t: float) -> float:
        k = min(int(t * rate), count - 2)
        return float(values[k] + (values[k + 1] - values[k]) * (t - knots[k]) * rate)

    return {
        f"`u[int(t/dt)]`, {count:,} entries": (by_index, formula, by_index),
        f"`np.interp`, {count:,} knots": (lambda t: np.interp(t, knots, values), formula, linear),
        f"`CubicSpline`, {count:,} knots": (spline, formula, cubic),
    }


def _in_time(force: Any, formula: str, peer: Any) -> list[Model]:
    """Return the model in s, in t on the stable clock, and in t without a clock."""
    in_s, in_t = (f"{formula.replace('u', time)} - x^3" for time in "st")
    steady = _forced(peer, False)
    return [
        Model(lambda s, x: force(s) - x**3, in_s, steady),
        Model(lambda t, s, x: force(t) - x**3, in_t, _forced(peer, True), tcsde.Stable(ALPHA)),
        Model(lambda t, s, x: force(t) - x**3, in_t, steady),
    ]


def _solve(sde: tcsde.SDE, clock: tcsde.Clock, steps: int) -> Any:
    return tcsde.solve(sde, clock, _STEP * steps, _STEP, PATHS, threads=1).x.ravel()


def _cell(model: Model) -> str:
    """Return how many times as fast as the loop the function is, and its cost over the formula's."""
    (traced, typed), random = (tcsde.SDE(drift, 1, 1) for drift in model[:2]), np.random.default_rng(1)
    if model.clock.is_steady:
        wanted = model.peer(_STEP, 200, random, brownian_increments(range(PATHS), 200, _STEP, 1))
        agrees = np.allclose(_solve(traced, model.clock, 200), wanted, rtol=1e-9, atol=1e-9)
    else:
        found, wanted = _solve(traced, model.clock, 25_000), model.peer(_STEP, 25_000, random, NOT_GIVEN)
        agrees = abs(found.mean() - wanted.mean()) < _SIGMAS * math.sqrt((found.var() + wanted.var()) / PATHS)
    if traced.untraced or not agrees:
        raise SystemExit(f"The trace and its peer disagree about {model.formula}.")
    _solve(typed, model.clock, 1)
    runs = [partial(_solve, sde, model.clock, _STEPS) for sde in (traced, typed)]
    ours, formula, peer = turns.in_turns(
        *runs, partial(model.peer, _STEP, _STEPS, random, NOT_GIVEN), turns=_TURNS
    )
    return f"**{pages.ratio(np.median(peer / ours))}** ({pages.ratio(np.median(ours / formula))})"


def measure() -> list[list[list[str]]]:
    peer = scalar(_well, lambda x: 1 - 3 * x * x if x > 0 else -2.0, lambda x: 1.0)
    in_x = {"a branch": Model(lambda s, x: _well(x), "where(x > 0, x - x^3, -2*x)", peer)}
    in_x |= {f"`np.interp`, {count:,} knots": _in_the_state(count) for count in (21, 1_000_001)}
    forces = {
        "a branch": (_dose, "where(20.0005 <= u < 50.0005, 2, 0)", _dose),
        **_tables(21),
        **_tables(1_000_001),
    }
    return [
        [[name, _cell(model)] for name, model in in_x.items()],
        [[name, *map(_cell, _in_time(*force))] for name, force in forces.items()],
    ]


def main() -> None:
    in_x, in_time = turns.on_one_core(measure)
    header = ["the force in a time is", "in s", "in t, on the stable clock", "in t, without a clock"]
    pages.fill(
        "traced", [pages.machine(), pages.table(["the drift is", "in x"], in_x), pages.table(header, in_time)]
    )


if __name__ == "__main__":
    main()
