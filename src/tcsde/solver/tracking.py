"""What a study needs of its paths besides their states, and how that follows from a walk's records."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.functionals import Functionals, parts_of
from tcsde.equations.sde import SDE
from tcsde.formulas.bounds import Interval
from tcsde.formulas.tree import Node
from tcsde.solver.sample import Sample
from tcsde.validation.arguments import Floats

EVERY_PATH = 2**62

_ROUNDING = 1e-9


class Tracking(NamedTuple):
    functionals: Functionals = Functionals()
    followed: int = 0  # for paths with lower numbers, s is wanted even after they are absorbed
    ends_at_exit: bool = False  # whether a path is observed at its exit, if that comes before the time

    @property
    def ends_on_time(self) -> bool:
        """This says whether paths must end on t itself under physical stepping, whatever the endpoint."""
        return self.ends_at_exit or bool(self.functionals)

    def needs_physical_time(self, clock: Clock, times: Floats) -> bool:
        """Tell whether D must be drawn with every step, even for an equation without physical time."""
        own = self.functionals
        if own.run_in_t or (own.has_traps and not clock.has_exact("traps")):
            return True
        joins_times = bool(np.count_nonzero(own.needed(times)) > 1)
        return self.ends_at_exit and (joins_times or not clock.has_exact("times"))

    def observed(self, sde: SDE, walked: Sample, times: Floats) -> Sample:
        """Return a sample at these times, with the functionals' `parts`, from one at all that they need."""
        return self._at(sde, walked, times, self.functionals.parts)

    def _at(self, sde: SDE, walked: Sample, times: Floats, parts: list[Node]) -> Sample:
        here, tracked = walked if times is walked.t else walked.at(np.searchsorted(walked.t, times)), {}
        for part in parts:
            if part.op == "at":
                there = self._at(sde, walked, self.functionals.time_of(part, times), parts_of(part.args[0]))
                tracked[part] = np.where(
                    np.isfinite(there.x).all(axis=2), there.value_of(sde, part.args[0]), np.nan
                )
            elif part.op == "integral" and not self.ends_at_exit:
                tracked[part] = _within(here.tracked[part], range_of(sde, part.args[0]), times)
            else:
                tracked[part] = here.tracked[part]
        return replace(here, tracked=tracked)


def _within(integrals: Floats, bounds: Interval, t: Floats) -> Floats:
    """Take off what rounding has added beyond an integrand's bounds, so that no share of time exceeds 1."""
    for bound, side in zip(bounds, (-1, 1), strict=True):
        if math.isfinite(bound):
            is_rounding = np.abs(integrals - bound * t) < _ROUNDING * abs(bound) * t
            integrals = np.where(is_rounding & (side * integrals > side * bound * t), bound * t, integrals)
    return integrals
