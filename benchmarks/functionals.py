"""Part of `make bench`: what integrals and extremes add to a step, and the speed of the passage study."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tcsde
from benchmarks import pages
from benchmarks.peers_passage import exit_times
from benchmarks.problems import ALPHA, PROBLEMS
from benchmarks.turns import in_turns

_CLOCK = tcsde.Stable(ALPHA)
_BOTH = {"area": "integral(x)", "top": "highest(x)"}
_EXAMPLE = PROBLEMS["Example 4.1"].formulas
_BROWNIAN = {"drift": 0, "diffusion": 1, "x0": 0}
_WAYS: list[tuple[tcsde.Clock, Any]] = [
    (tcsde.Identity(), {}),
    (_CLOCK, {}),
    (_CLOCK, {"stepping": "physical"}),
]
_STEPS = 2e7  # in a turn


def _with_functionals() -> str:
    rows = []
    for name, formulas in (("Brownian motion", _BROWNIAN), ("Example 4.1", _EXAMPLE)):
        in_t = formulas | {"drift": f"{formulas['drift']} + 1e-300*t"}
        for clock, way in _WAYS:
            run = partial(
                tcsde.moments, clock=clock, times=1, step=1e-3, paths=4096, bias=False, threads=1, **way
            )
            free, timed, both = in_turns(
                partial(run, tcsde.SDE(**formulas)),
                partial(run, tcsde.SDE(**in_t)),
                partial(run, tcsde.SDE(**formulas), observables=_BOTH),
                turns=9,
            )
            words = ", ".join([name, clock.family, *(["physical stepping"] if way else [])])
            rows.append([words, *(f"**{pages.ratio(np.median(both / one))}**" for one in (timed, free))])
    return pages.table(["work", "beside a free step that knows t", "beside the cheapest free step"], rows)


def _passage(has_drift: bool, step: float) -> list[str]:
    sde = tcsde.SDE("-x - x^3" if has_drift else 0, 1, 0, absorbing={"x": [-1, 1]})
    paths = round(_STEPS * step)

    def ours(last: float, bias: bool = False) -> Callable[[], tcsde.PassageResult]:
        return partial(tcsde.passage, sde, _CLOCK, [1, last], step, paths, bias=bias, threads=1)

    plain, thrifty = (
        partial(exit_times, paths, step, has_drift, one, np.random.default_rng(1)) for one in (False, True)
    )
    found = ours(10)().table.iloc[0]
    for peer in (plain, thrifty):
        if abs((peer() > 1).mean() - found.survival) > 4.5 * math.sqrt(2) * found.survival_se:
            raise SystemExit("The loop's survival differs from tcsde's.")
    early, late, *peers, early_bias, late_bias = in_turns(
        ours(10), ours(1e15), plain, thrifty, ours(10, True), ours(1e15, True), turns=9
    )
    ratios = (late / early, late_bias / early_bias, *(peer / late for peer in peers))
    name = "a well, -x - x^3" if has_drift else "Brownian motion"
    return [name, f"{step:g}", *(f"**{pages.ratio(np.median(one))}**" for one in ratios)]


def main() -> None:
    warnings.simplefilter("ignore", tcsde.TcsdeWarning)
    header = [
        "exit from (-1, 1)",
        "h",
        "1e15 beside 10",
        "with the bias",
        "times as fast",
        "than the thrifty loop",
    ]
    rows = [_passage(has_drift, step) for has_drift in (False, True) for step in (1e-2, 1e-3, 1e-4)]
    pages.fill("functionals", [pages.machine(), _with_functionals(), pages.table(header, rows)])


if __name__ == "__main__":
    main()
