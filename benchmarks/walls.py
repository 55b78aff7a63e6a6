"""Part of `make bench`: what a step costs with walls, beside the same step without them."""

import math
from functools import partial
from typing import Any

import numpy as np

import tcsde
from benchmarks import pages
from benchmarks.problems import PATHS, PROBLEMS, require_agreement
from benchmarks.turns import in_turns

_FREE = {"drift": 0, "diffusion": 1, "x0": 1}
_WORKS: dict[str, tuple[dict[str, Any], tcsde.Clock, dict[str, Any]]] = {
    "Brownian motion, the cheapest step": (_FREE, tcsde.Identity(), {}),
    "Example 4.1": (PROBLEMS["Example 4.1"].formulas, tcsde.Identity(), {}),
    "Example 4.1, physical stepping": (
        PROBLEMS["Example 4.1"].formulas,
        tcsde.Stable(0.9),
        {"stepping": "physical"},
    ),
}
# No path gets as far as the absorbing ones, since a path that has stopped costs less.
_WALLS: dict[str, dict[str, Any]] = {
    "a reflecting wall": {"reflecting": {"x": [1, None]}},
    "two absorbing walls": {"absorbing": {"x": [-999, 999]}},
}


def _check() -> None:
    """By the reflection principle, at a step where the grid's points alone would be far off."""

    def ends(**walls: Any) -> Any:
        return tcsde.solve(tcsde.SDE(0, 1, 0, **walls), tcsde.Identity(), 1, 0.1, 10**5).x[:, 0]

    require_agreement(ends(reflecting={"x": [0, None]}), math.sqrt(2 / math.pi), 0)
    require_agreement(1.0 * (ends(absorbing={"x": [None, 1]}) < 1), math.erf(0.5**0.5), 0)


def _ratios(
    formulas: dict[str, Any], clock: tcsde.Clock, options: dict[str, Any], step: float
) -> list[float]:
    equations = [tcsde.SDE(**formulas, **walls) for walls in ({}, *_WALLS.values())]

    t = step * (5000 if options else 40_000)
    free, *walled = in_turns(
        *(partial(tcsde.solve, sde, clock, t, step, PATHS, threads=1, **options) for sde in equations)
    )
    return [np.median(seconds / free) for seconds in walled]


def main() -> None:
    _check()
    rows = [
        [work, f"{step:g}", *(f"{ratio:.2f}" for ratio in _ratios(*given, step))]
        for work, given in _WORKS.items()
        for step in (1e-6, 1e-3)
    ]
    pages.fill("walls", [pages.machine(), pages.table(["work", "h", *_WALLS], rows)])


if __name__ == "__main__":
    main()
