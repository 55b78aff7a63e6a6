"""Observation times, as a list or as a range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tcsde.messages.errors import InputError, under
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting

Times = ArrayLike | Mapping[str, Any]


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
