"""X(t) as a study reports it, beside its limit as the steps vanish, where the clock runs with the solver.

One walk at a fine step leads coarser tracks, and the study's own among them. Richardson's extrapolation of
the finest ones gives the limit, with one round for each part of the error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from tcsde.estimators.refinement import LONG_PATH, NEXT_RATIO, TIME_COST, Measure, levels_of
from tcsde.messages.errors import InputError, SolverError
from tcsde.solver.drivers.base import ClockDriver, Track
from tcsde.solver.engine import Solver
from tcsde.validation.arguments import Floats, Ints

_RATIO = 4
_FOLLOWERS_COST = 1.5  # what they make of the leader's work


class _Level(NamedTuple):
    own: ClockDriver  # the study's, at some of its times
    fine: ClockDriver
    reported: Track  # the study's steps and endpoint, along `fine`


@dataclass(frozen=True)
class Extrapolation:
    solver: Solver
    driver: ClockDriver

    @cached_property
    def _ratio(self) -> int:
        """Between one track and the next."""
        steps = np.array(self.driver.resolution())[:, -1]
        return 2 if steps[np.isfinite(steps)].max(initial=0) > LONG_PATH else _RATIO

    @cached_property
    def _rounds(self) -> int:
        return len(self.driver.shrinkages(self._ratio))

    @cached_property
    def _levels(self) -> list[_Level]:
        times, least = self.driver.times, self._ratio**self._rounds
        extra = (levels_of(times, steps, self._ratio) * (times > 0) for steps in self.driver.resolution())
        levels = []
        for powers, rows in groupby(zip(times, *extra, strict=True), key=lambda row: row[1:]):
            own = replace(self.driver, times=np.array([row[0] for row in rows]))
            ratio, flow_ratio = (least * NEXT_RATIO ** int(power) for power in powers)
            fine = replace(own.refined(ratio, flow_ratio), exact=True, centred=True)
            levels.append(_Level(own, fine, fine.track(ratio, flow_ratio, own.exact)))
        return levels

    @property
    def work(self) -> float:
        """About how many steps one probe takes."""
        walks = (_FOLLOWERS_COST * fine.work + 2 * own.is_gridded * own.work for own, fine, _ in self._levels)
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
        def values(driver: ClockDriver, tracks: Sequence[Track]) -> list[Floats]:
            return [
                measure(driver.times, one.s, one.x)
                for one in self.solver.walk(driver, tracks, paths, control)
            ]

        own, fine = level.own, level.fine
        ladder = [fine.track(self._ratio**k, self._ratio**k) for k in range(self._rounds + 1)]
        *limits, reported = values(fine, [*ladder, level.reported])
        for left in fine.shrinkages(self._ratio):
            limits = [finer + (finer - coarser) * (left / (1 - left)) for finer, coarser in pairwise(limits)]
        bias = reported - limits[0]
        if own.is_gridded:  # E(t) lies somewhere in the next cell of the clock's grid
            bias += values(own, [own.track()])[0] - values(replace(own, centred=True), [own.track()])[0]
        return bias
