"""X(t) as a study reports it, beside its limit as the steps vanish, where the clock runs with the solver.

One walk at a fine step in s leads a coarser track, and the study's own. Richardson's extrapolation of the
first two gives the limit. Finer steps in t would not: the steps in E may hardly shrink with them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tcsde.estimators.refinement import LONG_PATH, NEXT_RATIO, TIME_COST, Measure, levels_of
from tcsde.messages.errors import InputError, SolverError
from tcsde.solver.drivers.base import ClockDriver
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.engine import Recorded, Solver
from tcsde.validation.arguments import Floats, Ints

_RATIO = 4
_FOLLOWERS_COST = 1.5  # what they make of the leader's work


class _Level(NamedTuple):
    own: ClockDriver  # the study's, at some of its times
    fine: Subordinated  # at those, and where the study's paths end


@dataclass(frozen=True)
class Extrapolation:
    solver: Solver
    driver: ClockDriver

    @cached_property
    def _ratio(self) -> int:
        """Between one track and the next."""
        steps = np.array(self.driver.in_s().resolution())[:, -1]
        return 2 if steps[np.isfinite(steps)].max(initial=0) > LONG_PATH else _RATIO

    @cached_property
    def _levels(self) -> list[_Level]:
        times, in_s = self.driver.times, self.driver.in_s()
        extra = (levels_of(times, steps, self._ratio) * (times > 0) for steps in in_s.resolution())
        levels = []
        for powers, rows in groupby(zip(times, *extra, strict=True), key=lambda row: row[1:]):
            own = replace(self.driver, times=np.array([row[0] for row in rows]))
            fine = in_s.refined(*(self._ratio * NEXT_RATIO ** int(power) for power in powers))
            stops = np.union1d(own.times, own.ends)
            levels.append(_Level(own, replace(fine, times=stops, exact=True, centred=True)))
        return levels

    @property
    def work(self) -> float:
        """About how many steps one probe takes."""
        walks = (_FOLLOWERS_COST * fine.work + 2 * own.is_gridded * own.work for own, fine in self._levels)
        return TIME_COST * (1.0 + len(self.driver.times)) + sum(walks)

    def differences(self, measure: Measure, paths: range, control: Ints) -> Floats:
        """Estimates of the bias, with the times along the last axis. NaN where a finer solve fails."""
        return np.concatenate(list(self._by_level(measure, paths, control)), axis=-1)

    def _by_level(self, measure: Measure, paths: range, control: Ints) -> Iterator[Floats]:
        for level in self._levels:
            try:
                with np.errstate(all="ignore"):
                    bias = self._level(level, measure, paths, control)
            except (SolverError, InputError):
                s = np.zeros((len(paths), len(level.own.times)))
                bias = np.nan * measure(level.own.times, s, np.full((*s.shape, self.solver.dim), np.nan))
            yield bias

    def _level(self, level: _Level, measure: Measure, paths: range, control: Ints) -> Floats:
        own, fine = level

        def value(solved: Recorded, columns: Ints | slice = slice(None)) -> Floats:
            return measure(own.times, solved.s[:, columns], solved.x[:, columns])

        nominal = own.step * fine.step / self.driver.in_s().step
        ladder = [fine.track(k, k)._replace(nominal=k * nominal) for k in (1, self._ratio)]
        *steps, reported = self.solver.walk(fine, [*ladder, own.along(fine)], paths, control)
        finer, coarser = (value(one, np.searchsorted(fine.times, own.times)) for one in steps)
        limit = finer + (finer - coarser) / (self._ratio - 1)
        bias = value(reported, np.searchsorted(fine.times, own.ends)) - limit
        if own.is_gridded:  # E(t) lies somewhere in the next cell of the clock's grid
            at_start, centred = (
                value(self.solver.walk(driver, [own.track()], paths, control)[0])
                for driver in (own, replace(own, centred=True))
            )
            bias += at_start - centred
        return bias
