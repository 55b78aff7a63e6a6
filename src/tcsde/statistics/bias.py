"""The bias of the step, from the means of the probes' contrasts, and whether it matters."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from tcsde.diagnostics.record import EVERY, LONG_STEP, Diagnostic, Estimate, spans_of
from tcsde.messages.notation import with_error
from tcsde.native.vecmath import TINY
from tcsde.statistics.steps import Steps
from tcsde.validation.arguments import Floats, Mask

BIAS = "Whether to measure the bias of the step, in the columns `<name>_bias`. It changes no other number."

SUFFIXES = ("", "_se", "_bias", "_bias_se")  # of the names of a number and of what goes with it

# The weak orders that a rough problem may have, with their weights before any probe is seen.
_ORDERS = {1.0: 16.0} | dict.fromkeys(np.arange(4, 20) / 20, 1.0)
_MISFIT = 0.03  # of a difference: at a finite step it follows no power more closely than this
_FALSE_ALARMS = 0.005  # the share of the runs without a bias in which some value still seems to have one
_SUSPICION = 0.05  # the same share for one quantity, where few steps or a low order make a bias likely
_MOST_TESTS = 300  # beyond this many values, neighbours are no longer independent
_NO_BIAS = 1e-11  # of a value: the rounding that many steps add up to
_WITHOUT_NOISE = 1e-4  # of a value that all paths share: this stands in for its standard error
_TOO_ROUGH = 1.5  # a bias with a standard error of this many times the value's may hide a large one
_STEPS_PER_DEVIATION = 3  # after n steps a bias is seldom over a standard deviation divided by n times this
_IF_SENSITIVE = 1  # the same for an integral, with Lévy noise, or with a wall on a formula

_LARGE = "the bias of the step exceeds the standard error"
_ROUGH = "the bias of the step is known too roughly to rule out that it exceeds the standard error"
_UNKNOWN = "a finer solve failed or gave no finite value, so the bias is unknown"
_COMPARE = "Compare with a run at a smaller step."


class Bias(NamedTuple):
    """This is an estimate of the bias, with the same shape as the values that it belongs to."""

    value: Floats
    se: Floats
    order: Floats  # the weak order that it rests on
    inflation: Floats  # its standard error over that of the first contrast alone


def extrapolated(means: Floats, errors: Floats, ladder: Sequence[int], may_be_slow: Mask | bool) -> Bias:
    """Return the bias from the contrasts' means and standard errors, which lie along the first axis.

    The first contrast is the bias at weak order one. Where the order `may_be_slow`, the two differences
    between the levels are fitted by c h^p for each of some orders p. Each order is weighed by its likelihood,
    and the spread of their biases becomes part of the standard error. So the order is measured as far as the
    probes can.
    """
    ones = np.ones(means[0].shape)
    plain = Bias(means[0], errors[0], ones, ones)
    if len(ladder) < 3:
        return plain
    with np.errstate(all="ignore"):
        unit = np.abs(means[1:]).max(axis=0) + errors[1:].max(axis=0)
        gaps, noise = means[1:] / unit, np.hypot(errors[1:], _MISFIT * means[1:]) / unit + 1e-9

        def fitted(order: float) -> tuple[Floats, Floats, Floats]:
            """Return the misfit, and what this order adds to the first contrast and to its error."""
            shape = np.diff(np.power(ladder, order)).reshape(2, *[1] * ones.ndim) / noise
            precision = (shape**2).sum(axis=0)
            c = (shape * gaps / noise).sum(axis=0) / precision
            unseen = 1 - richardson(ladder[1], 1.0) / richardson(ladder[1], order)
            return ((gaps / noise - c * shape) ** 2).sum(axis=0), unseen * c, unseen / np.sqrt(precision)

        least, sums = reduce(np.minimum, (fitted(order)[0] for order in _ORDERS)), np.zeros((4, *ones.shape))
        for order, prior in _ORDERS.items():
            misfit, added, error = fitted(order)
            square = added**2 + (errors[0] / unit + error) ** 2
            sums += prior * np.exp((least - misfit) / 2) * np.array([ones, added, square, order * ones])
        added, square, orders = sums[1:] / sums[0]
        se = unit * np.sqrt(np.maximum(square - added**2, 0))
        measured = Bias(means[0] + unit * added, se, orders, np.where(errors[0] > 0, se / errors[0], 1.0))
    return Bias(*(np.where(may_be_slow & (unit > 0), *both) for both in zip(measured, plain, strict=True)))


def richardson(ratio: Any, order: Any) -> Any:
    """Return a level's error, as a multiple of its difference from a level with `ratio` times its step."""
    return 1 / (ratio**order - 1)


class Biased(NamedTuple):
    """This holds a column, or a single number, with its bias and the standard errors of both."""

    value: Floats
    se: Floats
    bias: Floats  # the value, less its limit as the step vanishes
    bias_se: Floats

    @classmethod
    def of(cls, found: Estimate, name: str, companions: Mapping[str, Any]) -> "Biased":
        """Read a column, or a number of the summary. What is absent is 0, and what is unknown NaN."""
        keys = [name + part for part in SUFFIXES]
        if own := companions.get(name):
            keys[1:] = own["se"], own.get("bias", ""), companions.get(own.get("bias"), {}).get("se", "")
        source: Mapping[str, Any] = found.table if name in found.table else found.summary
        return cls(*np.broadcast_arrays(*(np.array(source.get(key, 0.0), float, ndmin=1) for key in keys)))

    def columns(self, name: str) -> dict[str, Floats]:
        return {name + suffix: part for suffix, part in zip(SUFFIXES, self, strict=True)}


def cleaned(value: Floats, size: Floats, bias: Floats, bias_se: Floats) -> tuple[Floats, Floats]:
    """Return the bias and its standard error, both NaN where the bias is unknown.

    Both are 0 where the bias is only rounding error on numbers of this `size`.
    """
    unknown = ~(np.isfinite(value) & np.isfinite(bias) & np.isfinite(bias_se))
    nothing = np.abs(bias) + bias_se <= _NO_BIAS * size
    first, second = (np.where(unknown, np.nan, np.where(nothing, 0.0, part)) for part in (bias, bias_se))
    return first, second


def matters(bias: Any, bias_se: Any, scale: Any, sigmas: float = 3.0) -> Any:
    """Return whether a bias is surely there, by so many of its own standard errors, and exceeds `scale`."""
    return np.abs(bias) > np.maximum(np.maximum(scale, sigmas * bias_se), TINY)


def doubts_on_bias(
    columns: Mapping[str, Biased], axes: Mapping[str, Floats], pairs: int, paths: int, steps: Steps
) -> list[Diagnostic]:
    """Return doubts where a bias surely exceeds the standard error, may do so, or is unknown.

    `axes` has the columns that label the rows, the time or the lag first. Single numbers have none.
    """
    if steps.is_exact or not columns:
        return []
    t, *others = axes.values() or [np.full(1, steps.latest)]
    tests = min(len(columns) * len(np.unique(t)), _MOST_TESTS)
    sigmas = threshold(_FALSE_ALARMS / tests / math.prod(len(np.unique(values)) for values in others), pairs)
    suspicious = threshold(_SUSPICION / min(len(t), _MOST_TESTS), pairs)
    times = t if "t" in axes else np.full(len(t), steps.latest)
    counts = np.maximum(steps.count(times), 1) ** (0.5 if steps.is_slow else 1)
    doubts = []
    for name, column in columns.items():
        value, se, bias, bias_se = column
        per_deviation = _STEPS_PER_DEVIATION if {name, EVERY}.isdisjoint(steps.sensitive) else _IF_SENSITIVE
        could_be = math.sqrt(paths) / (per_deviation * counts)  # the bias, in standard errors
        scale = np.where(se * math.sqrt(paths) > _NO_BIAS * np.abs(value), se, _WITHOUT_NOISE * np.abs(value))
        large = matters(bias, bias_se, scale, sigmas)
        likely = matters(bias, bias_se, _TOO_ROUGH * scale, suspicious)
        rough = (could_be > 3) & (likely | (bias_se > _TOO_ROUGH * se)) | (likely & steps.may_be_slow(name))
        rough &= (se > 0) & ~large.any()
        with np.errstate(all="ignore"):
            ratio = np.minimum(np.abs(bias) / scale, 1e300)
            kinds = ((_LARGE, large, ratio), (_ROUGH, rough, np.where(likely, ratio, could_be / 3)))
        for reason, rows, excess in (kind for kind in kinds if kind[1].any()):
            k = int(np.where(rows, excess, 0).argmax())
            remedy = f"{_at_worst(name, column, axes, k)} {steps.remedy(name, excess[k], 1.0, times[k])}"
            doubt = Diagnostic(
                reason, remedy, name, spans_of(t, rows) if axes else (), cause=LONG_STEP, of_bias=True
            )
            doubts.append(doubt._replace(excess=float(excess[k]) if reason == _LARGE else 0.0))
        unknown = np.isfinite(se) & np.isnan(bias)
        if unknown.any():
            doubts.append(
                Diagnostic(_UNKNOWN, _COMPARE, name, spans_of(t, unknown) if axes else (), of_bias=True)
            )
    return doubts


def _at_worst(name: str, column: Biased, axes: Mapping[str, Floats], row: int) -> str:
    value, se, bias, bias_se = (float(part[row]) for part in column)
    where = ", ".join(f"{axis} = {values[row]:g}" for axis, values in axes.items())
    subject = f"{name} at {where}" if axes else name
    return f"At worst, {subject} is {with_error(value, se)} with a bias of {with_error(bias, bias_se)}."


def threshold(chance: float, samples: int) -> float:
    """Return the value that |Student's t| exceeds with this chance, by Gaver and Kafadar's formula (1984)."""
    z, freedom = NormalDist().inv_cdf(chance / 2), samples - 1
    return math.sqrt(freedom * math.expm1(z * z * (freedom - 1.5) / (freedom - 1) ** 2))
