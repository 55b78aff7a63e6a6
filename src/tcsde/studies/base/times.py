"""Observation times, as a list or as a range."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from tcsde.messages.errors import InputError, under
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting

Times = ArrayLike | Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Range:
    """Times from `start` to `stop`, both included."""

    start: float = setting("The first time.", default=0.0)
    stop: float = setting("The last time.")
    count: int = setting("The number of times.")
    spacing: Literal["linear", "log"] = setting("How the times are spread.", default="linear")

    def values(self) -> Floats:
        ends = [arguments.number(self.start, "start"), arguments.number(self.stop, "stop")]
        count = arguments.whole(self.count, "count", 1 if ends[0] == ends[1] else 2)
        limits.TIMES.enforce(count, "Use fewer", "count")
        arguments.times(ends, "")
        if arguments.choice(self.spacing, "spacing", ("linear", "log")) == "linear":
            times = np.linspace(ends[0], ends[1], count)
        elif min(ends) > 0:
            times = 10 ** np.linspace(np.log10(ends[0]), np.log10(ends[1]), count)
        else:
            raise InputError("log spacing cannot reach 0. Give a `start` above 0, such as 1.")
        return np.array([float(f"{t:.14g}") for t in times])  # 100, not 99.99999999999997


def observation_times(times: Times) -> Floats:
    if isinstance(times, Mapping):
        with under("times"):
            for key in times:
                arguments.choice(key, "", [field.name for field in fields(Range)])
            if not {"stop", "count"} <= set(times):
                raise InputError("a range needs `stop` and `count`.")
            times = Range(**times).values()
    result = arguments.times(times)
    limits.TIMES.enforce(len(result), "Use fewer", "times")
    limits.LATEST.enforce(result.max(), "Use an earlier one", "times")
    return result
