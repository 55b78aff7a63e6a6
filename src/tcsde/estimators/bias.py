"""What a measured bias means for the reader: whether it is large, or may be."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tcsde.estimators.doubts import LONG_STEP, Doubt, spans_of
from tcsde.estimators.steps import Steps
from tcsde.messages.notation import with_error
from tcsde.native.vecmath import TINY
from tcsde.validation.arguments import Floats

BIAS = "Whether to measure the bias of the step, in the columns `<name>_bias`. It changes no other number."

_FALSE_ALARMS = 0.005  # the share of the runs without a bias in which some value still seems to have one
_MOST_TESTS = 300  # beyond this many values, neighbours are no longer independent
_ROUNDING = 1e-11
_WITHOUT_NOISE = 1e-4  # of a value that all paths share: this stands in for its standard error
_TOO_ROUGH = 1.5  # a bias with a standard error of this many times the value's may hide a large one
_STEPS_PER_DEVIATION = 3  # after n steps a bias is seldom over a standard deviation divided by n times this

_LARGE = "the bias of the step exceeds the standard error"
_ROUGH = "the bias of the step is known too roughly to rule out that it exceeds the standard error"
_UNKNOWN = "a finer solve failed or gave no finite value, so the bias is unknown"
_COMPARE = "Compare with a run at a smaller step."


class Biased(NamedTuple):
    """A column, or a single number."""

    value: Floats
    se: Floats
    bias: Floats  # the value, less its limit as the step vanishes
    bias_se: Floats

    def columns(self, name: str) -> dict[str, Floats]:
        return dict(zip((name, f"{name}_se", f"{name}_bias", f"{name}_bias_se"), self, strict=True))


def cleaned(value: Floats, size: Floats, bias: Floats, bias_se: Floats) -> tuple[Floats, Floats]:
    """0 where the bias is rounding error on numbers of this `size`, and NaN where it is unknown."""
    unknown = ~(np.isfinite(value) & np.isfinite(bias) & np.isfinite(bias_se))
    nothing = np.abs(bias) + bias_se <= _ROUNDING * size
    first, second = (np.where(unknown, np.nan, np.where(nothing, 0.0, part)) for part in (bias, bias_se))
    return first, second


def doubts_on_bias(
    columns: Mapping[str, Biased], axes: Mapping[str, Floats], pairs: int, paths: int, steps: Steps
) -> list[Doubt]:
    """On the biases that are surely there and exceed the standard error, that may do so, or that are unknown.

    `axes` has the columns that label the rows, the time or the lag first. Single numbers have none.
    """
    if steps.is_exact:
        return []
    t, *others = axes.values() or [np.full(1, steps.latest)]
    tests = min(len(columns) * len(np.unique(t)), _MOST_TESTS)
    sigmas = threshold(_FALSE_ALARMS / tests / math.prod(len(np.unique(values)) for values in others), pairs)
    times = t if "t" in axes else np.full(len(t), steps.latest)
    counts = np.maximum(steps.count(times), 1)
    could_be = math.sqrt(paths) / (_STEPS_PER_DEVIATION * counts)  # the bias, in standard errors
    doubts = []
    for name, column in columns.items():
        value, se, bias, bias_se = column
        scale = np.where(
            se * math.sqrt(paths) > _ROUNDING * np.abs(value), se, _WITHOUT_NOISE * np.abs(value)
        )
        large = np.abs(bias) > np.maximum(np.maximum(scale, sigmas * bias_se), TINY)
        rough = (bias_se > _TOO_ROUGH * se) & (se > 0) & (could_be > 3) & ~large.any()
        with np.errstate(all="ignore"):
            kinds = ((_LARGE, large, np.minimum(np.abs(bias) / scale, 1e300)), (_ROUGH, rough, could_be / 3))
        for reason, rows, excess in (kind for kind in kinds if kind[1].any()):
            k = int(np.where(rows, excess, 0).argmax())
            remedy = f"{_at_worst(name, column, axes, k)} {steps.remedy(name, excess[k], 1.0, times[k])}"
            doubt = Doubt(
                reason, remedy, name, spans_of(t, rows) if axes else (), cause=LONG_STEP, of_bias=True
            )
            doubts.append(doubt._replace(excess=float(excess[k]) if reason == _LARGE else 0.0))
        unknown = np.isfinite(se) & np.isnan(bias)
        if unknown.any():
            doubts.append(Doubt(_UNKNOWN, _COMPARE, name, spans_of(t, unknown) if axes else (), of_bias=True))
    return doubts


def _at_worst(name: str, column: Biased, axes: Mapping[str, Floats], row: int) -> str:
    value, se, bias, bias_se = (float(part[row]) for part in column)
    where = ", ".join(f"{axis} = {values[row]:g}" for axis, values in axes.items())
    subject = f"{name} at {where}" if axes else name
    return f"At worst, {subject} is {with_error(value, se)} with a bias of {with_error(bias, bias_se)}."


def threshold(chance: float, samples: int) -> float:
    """What |Student's t| exceeds with this chance, in the approximation of Gaver and Kafadar (1984)."""
    z, freedom = NormalDist().inv_cdf(chance / 2), samples - 1
    return math.sqrt(freedom * math.expm1(z * z * (freedom - 1.5) / (freedom - 1) ** 2))
