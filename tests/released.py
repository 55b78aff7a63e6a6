"""A small run for each clock, scheme, endpoint and study, through the public interface of release 1.0.0.

tests/formats/1/numbers.json is what this script printed under that release.
"""

import json
import warnings
from functools import partial

import tcsde

CLOCKS = {
    "stable": tcsde.Stable(0.7),
    "stable on a grid": tcsde.Stable(0.7, sampling="grid"),
    "tempered-stable": tcsde.TemperedStable(0.6, 2),
    "geometric-stable": tcsde.GeometricStable(0.6),
    "gamma": tcsde.Gamma(2, 3),
    "bernstein": tcsde.Bernstein("0.3*r + r^0.5"),
    "identity": tcsde.Identity(),
}
SCHEMES = (
    "semi-implicit-euler",
    "semi-implicit-milstein",
    "euler",
    "theta",
    "tamed-euler",
    "truncated-euler",
)
CUBIC = tcsde.SDE("x - x**3", "x", 1.0)
STABLE = tcsde.SDE("-x - x**3", "x", 5.0)
MODELS = {
    "a pole": tcsde.SDE("1/x - x", 1, 0.05),
    "a jump": tcsde.SDE("-sign(x)", 0.2, 0.1),
    "a pole in a system": tcsde.SDE(["1/a - a + b", "-b"], [1, 1], [0.05, 0], variables=["a", "b"]),
    "a stiff system": tcsde.SDE(
        ["-x1^3 + 90*(x2 - x1)", "90*(x1 - x3)", "-x3^3 + 50*x2"], [1] * 3, [2, 0, -1]
    ),
    "stratonovich": tcsde.SDE("-x", "sqrt(1 + x^2)", 1, calculus="stratonovich"),
}
TIMES = [0.37, 1.5]


def _runs():
    for endpoint in ("grid", "exact"):
        common = {"seed": 5, "endpoint": endpoint}
        solve = partial(tcsde.solve, times=TIMES, step=0.05, paths=3, **common)
        for name, clock in CLOCKS.items():
            yield f"paths, {name}, {endpoint}", partial(solve, CUBIC, clock)
        for scheme in SCHEMES:
            yield f"paths, {scheme}, {endpoint}", partial(solve, CUBIC, CLOCKS["stable"], scheme=scheme)
        for name, sde in MODELS.items():
            yield f"paths, {name}, {endpoint}", partial(solve, sde, CLOCKS["stable"])
        for name in ("stable", "gamma"):
            given = (CUBIC, CLOCKS[name])
            yield (
                f"moments, {name}, {endpoint}",
                partial(
                    tcsde.moments, *given, TIMES, 0.05, 300, observables={"call": "max(x - 1, 0)"}, **common
                ),
            )
            yield (
                f"convergence, {name}, {endpoint}",
                partial(tcsde.convergence, *given, steps=[0.1, 0.02], reference_step=1e-3, **common),
            )
    for name in ("stable", "geometric-stable"):
        yield (
            f"decay, {name}",
            partial(tcsde.decay, STABLE, CLOCKS[name], [1, 1e4, 1e8], step=0.02, paths=300),
        )


RUNS = dict(_runs())


def numbers(run):
    """The columns of a run's table, and the numbers of its summary."""
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        result = run()
    summary = {f"summary {key}": [value] for key, value in result.summary.items() if isinstance(value, float)}
    return result.table.to_dict("list") | summary


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(numbers(run))}" for name, run in RUNS.items())
    print("{\n" + ",\n".join(lines) + "\n}")
