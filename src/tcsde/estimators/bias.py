"""What a measured bias means for the reader: whether it is large, and which step would remove it."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tcsde.estimators.doubts import spans_of, subjects
from tcsde.messages.notation import with_error
from tcsde.validation.arguments import Floats, Mask

BIAS = "Whether to measure the bias of the step, in the columns `<name>_bias`. It changes no other number."

_FALSE_ALARMS = 0.005  # the share of the runs without a bias in which some value still seems to have one
_MOST_TESTS = 300  # beyond this many values, neighbours are no longer independent
_ROUNDING = 1e-11
_LEAST_SHARE = 1e-5  # of the step: advice that goes further rests on rounding, and cannot be followed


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


def remedy(step: float, also_try: str | None, bias: float, scale: float, power: float = 1.0) -> str:
    """What brings a bias that goes with step^power to a third of `scale`."""
    advice = "a smaller step"
    share = min(0.5, scale / (3 * abs(bias))) ** (1 / power) if bias else 0.0
    if share > _LEAST_SHARE:
        smaller = max(step * share, 1e-300)
        unit = 10.0 ** math.floor(math.log10(smaller))
        advice = f"a step of about {math.floor(smaller / unit + 1e-9) * unit:.1g}"
    return f"Use {also_try}, or {advice}." if also_try else f"Use {advice}."


def notes_on_bias(
    columns: Mapping[str, Biased],
    axes: Mapping[str, Floats],
    pairs: int,
    step: float,
    also_try: str | None,
    power: float = 1.0,
) -> list[str]:
    """A note on the biases that are surely there and exceed the standard error, and one on unknown ones.

    `axes` has the columns that label the rows, the time first.
    """
    across, *others = axes
    t = axes[across]
    tests = min(len(columns) * len(np.unique(t)), _MOST_TESTS)
    sigmas = threshold(
        _FALSE_ALARMS / tests / math.prod(len(np.unique(axes[name])) for name in others), pairs
    )
    large = {
        name: np.abs(column.bias) > np.maximum(column.se, sigmas * column.bias_se)
        for name, column in columns.items()
    }
    notes = []
    if any(rows.any() for rows in large.values()):
        name, row = _worst(columns, large)
        value, se, bias, bias_se = (float(part[row]) for part in columns[name])
        where = ", ".join(f"{axis} = {values[row]:g}" for axis, values in axes.items())
        notes.append(
            f"The bias of the step exceeds the standard error for {_named(large, t, across)}. At worst, "
            f"{name} at {where} is {with_error(value, se)} with a bias of {with_error(bias, bias_se)}. "
            + remedy(step, also_try, bias, se, power)
        )
    unknown = {name: np.isfinite(column.se) & np.isnan(column.bias) for name, column in columns.items()}
    if any(rows.any() for rows in unknown.values()):
        notes.append(
            f"The bias is unknown for {_named(unknown, t, across)}: a solve at a finer step failed or gave "
            "no finite value. Compare with a run at a smaller step."
        )
    return notes


def threshold(chance: float, samples: int) -> float:
    """What |Student's t| exceeds with this chance, in the approximation of Gaver and Kafadar (1984)."""
    z, freedom = NormalDist().inv_cdf(chance / 2), samples - 1
    return math.sqrt(freedom * math.expm1(z * z * (freedom - 1.5) / (freedom - 1) ** 2))


def _worst(columns: Mapping[str, Biased], large: Mapping[str, Mask]) -> tuple[str, int]:
    with np.errstate(all="ignore"):
        ratios = {name: np.where(large[name], np.abs(c.bias) / c.se, 0) for name, c in columns.items()}
    name = max(ratios, key=lambda name: ratios[name].max())
    return name, int(ratios[name].argmax())


def _named(chosen: Mapping[str, Mask], t: Floats, across: str) -> str:
    return subjects([(name, spans_of(t, rows)) for name, rows in chosen.items() if rows.any()], across)
