"""X(t) as a study reports it, beside its limit as the steps vanish, where the clock runs with the solver.

One walk at a fine step in s leads a coarser track, and the study's own. Richardson's extrapolation of the
first two gives the limit. Finer steps in t would not: the steps in E may hardly shrink with them.
"""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tcsde.estimators.finer import LONG_PATH, NEXT_RATIO, TIME_COST, Finer, Gap, States
from tcsde.native.properties import cached_property
from tcsde.solver.drivers.base import ClockDriver
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.engine import Recorded
from tcsde.validation.arguments import Floats, Ints

_RATIO = 4
_FOLLOWERS_COST = 1.5  # what they make of the leader's work


class _Level(NamedTuple):
    own: ClockDriver  # the study's, at some of its times
    fine: Subordinated  # at those, and where the study's paths end

    @property
    def times(self) -> Floats:
        return self.own.times


@dataclass(frozen=True, kw_only=True)
class Extrapolation(Finer[_Level]):
    driver: ClockDriver

    @cached_property
    def _ratio(self) -> int:
        """Between one track and the next."""
        steps = np.array(self.driver.in_s().resolution())[:, -1]
        return max(self.least_ratio, 2 if steps[np.isfinite(steps)].max(initial=0) > LONG_PATH else _RATIO)

    @cached_property
    def _levels(self) -> list[_Level]:
        times, in_s = self.driver.times, self.driver.in_s()
        started = (times > 0) | self.in_one_piece
        extra = (self._levels_of(times, steps, self._ratio) * started for steps in in_s.resolution())
        levels = []
        for powers, rows in groupby(zip(times, *extra, strict=True), key=lambda row: row[1:]):
            own = replace(self.driver, times=np.array([row[0] for row in rows]))
            fine = in_s.refined(*(self._ratio * NEXT_RATIO ** int(power) for power in powers))
            stops = np.union1d(own.times, own.ends)
            levels.append(_Level(own, replace(fine, times=stops, exact=True, centred=True)))
        return levels

    @property
    def work(self) -> float:
        walks = (_FOLLOWERS_COST * fine.work + 2 * own.is_gridded * own.work for own, fine in self._levels)
        return TIME_COST * (1.0 + len(self.driver.times)) + sum(walks)

    def _gaps(self, level: _Level, paths: range, control: Ints) -> list[Gap]:
        own, fine = level

        def at(times: Floats, solved: Recorded) -> States:
            columns = np.searchsorted(fine.times, times)
            return States(solved.s[:, columns], solved.x[:, columns])

        nominal = own.step * fine.step / self.driver.in_s().step
        ladder = [fine.level(k, k)._replace(nominal=k * nominal) for k in (1, self._ratio)]
        *steps, reported = self.solver.walk(fine, [*ladder, own.along(fine)], paths, control)
        finer, coarser = (at(own.times, one) for one in steps)
        gaps = [Gap(1.0, at(own.ends, reported), finer), Gap(1 / (self._ratio - 1), coarser, finer)]
        if own.is_gridded:  # E(t) lies somewhere in the next cell of the clock's grid
            drivers = (own, replace(own, centred=True))
            solved = (self.solver.walk(driver, [own.level()], paths, control)[0] for driver in drivers)
            gaps.append(Gap(1.0, *(States(one.s, one.x) for one in solved)))
        return gaps
