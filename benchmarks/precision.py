"""Error against time for every scheme on Example 4.1, and the time to an L1 error of 1e-3."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tcsde
from benchmarks.problems import ALPHA, PROBLEMS
from benchmarks.turns import in_turns

TARGET = 1e-3
PAPER, BEST = "the paper's method", "semi-implicit-milstein"
_STEPS = [1e-2, 1e-3, 1e-4]


class Curve(NamedTuple):
    name: str
    errors: Any
    errors_se: Any
    seconds: list[float]  # for one path, the clock included
    step_to_target: float
    seconds_to_target: float


def _seconds(sde: tcsde.SDE, clock: tcsde.Clock, step: float, **options: Any) -> float:
    paths = max(128, int(2e7 * step))
    return (
        np.median(in_turns(partial(tcsde.solve, sde, clock, 1.0, step, paths, threads=1, **options), turns=5))
        / paths
    )


def _curve(name: str, clock: tcsde.Clock, **options: Any) -> Curve:
    sde = tcsde.SDE(**PROBLEMS["Example 4.1"].formulas)
    result = tcsde.convergence(sde, clock, steps=_STEPS, reference_step=1e-6, paths=1000, **options)
    l1, order = result.table["l1"].to_numpy(), result.summary["scheme_order"]
    step = float((TARGET / np.exp(np.log(l1 / np.array(_STEPS) ** order).mean())) ** (1 / order))
    seconds = [_seconds(sde, clock, h, **options) for h in _STEPS]
    to_target = _seconds(sde, clock, step, **options) if name in (PAPER, BEST) else np.nan
    return Curve(name, l1, result.table["l1_se"].to_numpy(), seconds, step, to_target)


def measure() -> list[Curve]:
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        paper = _curve(PAPER, tcsde.Stable(ALPHA, sampling="grid"))
        return [
            paper,
            *(_curve(name, tcsde.Stable(ALPHA), scheme=name, endpoint="exact") for name in tcsde.SCHEMES),
        ]
