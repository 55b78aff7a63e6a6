"""Part of `make bench`: an `accuracy` beside the best single level, and the Fokker-Planck route."""

import contextlib
import io
import math
import warnings
from functools import partial
from typing import Any

import numpy as np

import tcsde
from benchmarks import pages
from benchmarks.turns import in_turns, on_one_core, seconds
from tcsde import SDE, Identity, Stable

_ACCURACY, _CLOCK = 1e-4, Stable(0.9)
_EXAMPLE = SDE("x - x**3", "x", 1)
_DUFFING = SDE(["v", "x - x^3 - 0.5*v"], [0, 0.5], [1, 0], variables=["x", "v"])
_MEANS = [
    ("x in Example 4.1", _EXAMPLE, "x", "semi-implicit-milstein"),
    ("x in Example 4.1", _EXAMPLE, "x", "semi-implicit-euler"),
    ("v² of a Duffing oscillator", _DUFFING, "v^2", "semi-implicit-euler"),
]
_LINEAR, _SPREAD = np.linspace(0.4, 10, 25), np.geomspace(0.01, 100, 25)
_LAWS = [
    ("Example 4.1", _EXAMPLE, _CLOCK),
    ("Example 4.2", SDE("-x - x**3", "x", 5), _CLOCK),
    ("a free particle between two walls", SDE(0, 1, 0, absorbing={"x": [-1, 1]}), Stable(0.7)),
    ("Ornstein-Uhlenbeck, with a varying index", SDE("-x", 1, 1), Stable("0.5 + 0.3*tanh(x)")),
    ("Black and Scholes, without a clock", SDE("0.05*x", "0.2*x", 100), Identity()),
    ("the tilted washboard 2 - sin(x)", SDE("2 - sin(x)", 1, 0), Stable(0.7)),
]
_PILOT_STEP, _PILOT_PATHS, _TIMED_STEPS = 2.0**-8, 2**21, 5e8


def _multilevel(name: str, sde: SDE, formula: str, scheme: str) -> list[str]:
    """The best single level has a third of the squared error in its bias. A part of its paths is timed."""
    run = partial(tcsde.moments, sde, _CLOCK, 1, observables={"f": formula}, scheme=scheme, threads=1)
    pilot = run(_PILOT_STEP, _PILOT_PATHS, endpoint="exact").table.iloc[0]
    step = _ACCURACY / math.sqrt(3) / abs(pilot["f_bias"] / _PILOT_STEP)
    paths, timed = 1.5 * _PILOT_PATHS * (pilot["f_se"] / _ACCURACY) ** 2, round(_TIMED_STEPS * step)
    found: list[Any] = []
    run(accuracy=100 * _ACCURACY)
    single = [seconds(partial(run, step, timed, endpoint="exact", bias=False))]
    own = seconds(lambda: found.append(run(accuracy=_ACCURACY)))
    single.append(seconds(partial(run, step, timed, endpoint="exact", bias=False)))
    whole, levels = min(single) * paths / timed, str(len(found[0].summary["levels"]))
    return [
        name,
        scheme,
        levels,
        f"{own:.3g}",
        f"{step:.1g}",
        f"{whole:.3g}",
        f"**{pages.ratio(whole / own)}**",
    ]


def _law(name: str, sde: SDE, clock: tcsde.Clock) -> list[str]:
    runs = [partial(tcsde.moments, sde, clock, t, method="fokker-planck") for t in (1, _LINEAR, _SPREAD)]
    error = max(
        (table["mean_square_se"] / table["mean_square"]).max() for table in (run().table for run in runs)
    )
    return [name, *(f"{own:.2f}" for own in np.median(in_turns(*runs, turns=3), axis=1)), f"{error:.0e}"]


def _rows() -> tuple[list[list[str]], list[list[str]]]:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
        return [_multilevel(*one) for one in _MEANS], [_law(*one) for one in _LAWS]


def main() -> None:
    means, laws = on_one_core(_rows)
    header = ["mean of", "scheme", "levels", "seconds", "best single step", "its seconds", "times as fast"]
    pages.fill("accuracy", [pages.machine(), pages.table(header, means)])
    header = ["model", "t = 1", "25 times from 0.4 to 10", "25 from 0.01 to 100", "largest relative `_se`"]
    pages.fill("fokker-planck", [pages.machine(), pages.table(header, laws)])


if __name__ == "__main__":
    main()
