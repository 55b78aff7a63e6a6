"""Which column a power law in t is fitted to, and over which times."""

from dataclasses import dataclass

import numpy as np

from tcsde.messages.errors import InputError
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, setting


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A power law `prefactor` t^`exponent`, by least squares on the logarithms."""

    quantity: str = setting("A mean or a variance of the table.", default="mean_square")
    start: float | None = setting("The first time. The default is the first above 0.", default=None)
    stop: float | None = setting("The last time. The default is the last of all.", default=None)

    def rows(self, times: Floats) -> Ints:
        start = 0.0 if self.start is None else arguments.number(self.start, "start")
        stop = times[-1] if self.stop is None else arguments.number(self.stop, "stop")
        rows = np.flatnonzero((times > 0) & (times >= start * (1 - 1e-12)) & (times <= stop * (1 + 1e-12)))
        if len(rows) < 2:
            raise InputError(
                f"needs two of the `times`, above 0, but has {len(rows)} from {start:g} to {stop:g}. Add "
                "times, or widen the range."
            )
        limits.FITTED_TIMES.enforce(len(rows), "Use fewer times, or narrow the range")
        return rows
