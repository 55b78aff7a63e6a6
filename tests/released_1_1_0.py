"""A small run for physical time, walls, densities, time averages and traced functions.

tests/formats/1.1.0/numbers.json is what this script printed under release 1.1.0.
"""

import json
from functools import partial

import numpy as np
from released import numbers

import tcsde
from tcsde import SDE

STABLE, GAMMA = tcsde.Stable(0.7), tcsde.Gamma(2, 3)
FORCED = SDE("sin(t)", 1, 0, physical_drift="-2*x")
BOXED = SDE(0, 1, 0, reflecting={"x": [-1, None]}, absorbing={"x": [None, 1]})
MODELS = {
    "physical time": FORCED,
    "walls": BOXED,
    "walls and a dt term": SDE(0, 1, 0.5, physical_drift="-1", reflecting={"x": [0, None]}),
    "reflection in a system": SDE(
        [0, 0], [[1, 0], [0.6, 0.8]], 0, reflecting={"x1": [0, 1], "x2": [0, None]}
    ),
}
TRACED = {
    "f(s, x)": SDE(lambda s, x, rate=1.0: rate * x - x**3, lambda s, x: x, 1.0),
    "f(t, s, x)": SDE(lambda t, s, x: np.sin(t), 1, 0, physical_drift=lambda t, s, x: -2 * x),
}
TIMES = [0.37, 1.5]


def _runs():
    solve = partial(tcsde.solve, times=TIMES, step=0.05, paths=6, seed=5)
    for stepping in ("operational", "physical"):
        for endpoint in ("grid", "exact"):
            how = {"stepping": stepping, "endpoint": endpoint}
            for name, sde in MODELS.items():
                yield f"paths, {name}, {stepping}, {endpoint}", partial(solve, sde, STABLE, **how)
        common = {"seed": 5, "stepping": stepping}
        yield f"paths, gamma clock, {stepping}", partial(solve, FORCED, GAMMA, stepping=stepping)
        for name, sde in (("physical time", FORCED), ("walls", BOXED)):
            given = (sde, STABLE, TIMES, 0.05, 300)
            bins = {"x": {"start": -1, "stop": 1, "count": 3}}
            yield f"moments, {name}, {stepping}", partial(tcsde.moments, *given, fit={}, **common)
            yield f"density, {name}, {stepping}", partial(tcsde.density, *given, bins=bins, **common)
            yield (
                f"ergodicity, {name}, {stepping}",
                partial(tcsde.ergodicity, sde, STABLE, 2, [0.1, 0.5], 0.05, 100, **common),
            )
        steps = {"steps": [2**-3, 2**-5], "reference_step": 2**-9, "observables": {"square": "x^2"}}
        for error in ("final", "uniform"):
            yield (
                f"convergence, {error}, {stepping}",
                partial(tcsde.convergence, FORCED, STABLE, error=error, **steps, **common),
            )
    for scheme in ("tamed-euler", "semi-implicit-milstein"):
        sde = SDE("-x", "0.5*x", 1, physical_drift="1 - x")
        yield f"paths, a dt term, {scheme}", partial(solve, sde, STABLE, scheme=scheme, stepping="physical")
    for name, sde in TRACED.items():
        yield f"paths, traced {name}", partial(solve, sde, STABLE)


RUNS = dict(_runs())

if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(numbers(run))}" for name, run in RUNS.items())
    print("{\n" + ",\n".join(lines) + "\n}")
