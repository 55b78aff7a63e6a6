"""The settings that are mappings of their own: a range of times, the bins of a density, and a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tcsde.formulas.parser import canonical
from tcsde.messages.errors import InputError, under
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, setting

Times = ArrayLike | Mapping[str, Any]

_WANTED = "one or two variables or observables to their bins, as in {x: {start: -3, stop: 3, count: 60}}"
_FINEST = 1e-11  # a width, as a share of the edges' size


@dataclass(frozen=True, kw_only=True)
class Range:
    """Times, lags or swept values from `start` to `stop`, both included."""

    start: float = setting("The first value.", default=0.0)
    stop: float = setting("The last value.")
    count: int = setting("The number of values.")
    spacing: Literal["linear", "log"] = setting("How the values are spread.", default="linear")

    def values(self, limit: limits.Limit = limits.TIMES) -> Floats:
        ends = [arguments.number(self.start, "start"), arguments.number(self.stop, "stop")]
        count = arguments.whole(self.count, "count", 1 if ends[0] == ends[1] else 2)
        limit.enforce(count, "Use fewer", "count")
        if arguments.choice(self.spacing, "spacing", ("linear", "log")) == "linear":
            return evenly(ends[0], ends[1], count)
        if min(ends) <= 0:
            raise InputError("log spacing cannot reach 0. Give a `start` above 0, such as 1.")
        with np.errstate(over="ignore"):
            return _tidied(10 ** np.linspace(np.log10(ends[0]), np.log10(ends[1]), count))


def evenly(start: float, stop: float, count: int) -> Floats:
    if not math.isfinite(stop - start):
        raise InputError("the ends are too far apart. Use other units.")
    values = np.linspace(start, stop, count)
    if min(start, stop) < 0:  # 0, not 5.6e-17
        decimals = 13 - math.floor(math.log10(max(abs(start), abs(stop))))
        return np.array([round(value, decimals) + 0.0 for value in values.tolist()])
    return _tidied(values)


def _tidied(values: Floats) -> Floats:
    return np.array([float(f"{value:.14g}") for value in values])  # 100, not 99.99999999999997


def observation_times(times: Times, key: str = "times", limit: limits.Limit = limits.TIMES) -> Floats:
    if isinstance(times, Mapping):
        with under(key):
            times = arguments.section(Range, times).values(limit)
    result = arguments.times(times, key)
    limit.enforce(len(result), "Use fewer", key)
    limits.LATEST.enforce(result.max(), "Use an earlier one", key)
    return result


@dataclass(frozen=True, kw_only=True)
class Bins:
    """Bins of equal width. Each has its lower edge, and the last one both."""

    start: float = setting("The lower edge of the first.")
    stop: float = setting("The upper edge of the last.")
    count: int = setting("The number of bins.")


class Axis(NamedTuple):
    edges: Floats
    centres: Floats
    width: float


def checked_bins(given: Any, variables: Sequence[str], times: int) -> dict[str, Axis]:
    given = arguments.mapping(given, "bins", _WANTED)
    if not 0 < len(given) <= 2 or not all(isinstance(bins, Mapping) for bins in given.values()):
        raise InputError(f"must map {_WANTED}.", "bins")
    known, axes, rows = {canonical(name): name for name in variables}, {}, times
    for typed, keys in given.items():
        name = known.get(canonical(str(typed))) or arguments.choice(typed, "bins", variables)
        with under(f"bins.{name}"):
            if name in axes:
                raise InputError("appears twice. Remove one.")
            bins = arguments.section(Bins, keys)
            count = arguments.whole(bins.count, "count")
            rows *= count
            limits.BINS.enforce(float(min(rows, 1e300)), "Use fewer bins or times")
            axes[name] = _axis(
                arguments.number(bins.start, "start"), arguments.number(bins.stop, "stop"), count
            )
    if not 0 < math.prod(axis.width for axis in axes.values()) < math.inf:
        raise InputError("a bin's size is beyond the range of numbers. Use other units.", "bins")
    return axes


def _axis(start: float, stop: float, count: int) -> Axis:
    width = (stop - start) / count
    if not width > _FINEST * max(abs(start), abs(stop)):
        raise InputError(f"`stop` must lie above `start`, with room for {count} bins. Correct them.")
    points = evenly(start, stop, 2 * count + 1)
    return Axis(np.concatenate([[start], points[2:-1:2], [stop]]), points[1::2], width)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A power law `prefactor` t^`exponent`, by least squares on the logarithms."""

    quantity: str = setting("A mean, a variance or a statistic of the table.", default="mean_square")
    start: float | None = setting("The first time or lag. The default is the first above 0.", default=None)
    stop: float | None = setting("The last time or lag. The default is the last of all.", default=None)

    def rows(self, times: Floats, key: str = "times") -> Ints:
        start = 0.0 if self.start is None else arguments.number(self.start, "start")
        stop = times[-1] if self.stop is None else arguments.number(self.stop, "stop")
        rows = np.flatnonzero((times > 0) & (times >= start * (1 - 1e-12)) & (times <= stop * (1 + 1e-12)))
        if len(rows) < 2:
            raise InputError(
                f"needs two of the `{key}`, above 0, but has {len(rows)} from {start:g} to {stop:g}. Add "
                f"{key}, or widen the range."
            )
        limits.FITTED_TIMES.enforce(len(rows), "Use fewer times, or narrow the range")
        return rows


@dataclass(frozen=True, kw_only=True)
class FitInLag(Fit):
    """The same in `ergodicity`, where `start` and `stop` are lags."""

    quantity: str = setting("`tamsd` or `ergodicity_breaking`.", default="tamsd")
