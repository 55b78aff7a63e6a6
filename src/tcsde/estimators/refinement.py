"""Y(E(t)) as a study reports it, coupled to a solve that has a finer step and ends on E(t) itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcsde.clocks.base import Clock, Reader, on_grid
from tcsde.messages.errors import InputError, SolverError
from tcsde.solver.engine import Grid, Recorded, Solver
from tcsde.validation.arguments import Floats, Ints

_LEAST_RATIO, NEXT_RATIO, _LEVELS = 4, 16, 8
_FINE_STEPS = 16  # the fewest that a typical path takes up to a time
LONG_PATH = 1e5  # steps; such paths come in small numbers, so that even the fewest probes must be cheap
# In steps: a step of the fine solve, the three coarse solves together, and all that one time costs.
_FINE_COST, _COARSE_COST, TIME_COST = 1.6, 3.2, 250

# (physical times, operational times, states) -> the values whose means are wanted, for each pair of paths
Measure = Callable[[Floats, Floats, Floats], Floats]


class _Level(NamedTuple):
    times: Floats
    ratio: int  # of the study's step to the fine one


def levels_of(times: Floats, steps: Floats, ratio: int) -> Ints:
    """Early times need a much finer step, which would cost too much at late ones.

    For each time, with that many `steps` behind it: how often the step must be divided by NEXT_RATIO, beyond
    `ratio`. The times in an octave share a level.
    """
    octaves = np.where(times > 0, np.frexp(times)[1], -2000)
    _, first, octave = np.unique(octaves, return_index=True, return_inverse=True)
    ratios = ratio * NEXT_RATIO ** np.arange(_LEVELS - 1)
    return (np.maximum.accumulate(steps[first])[:, None] * ratios < _FINE_STEPS).sum(axis=1)[octave]


@dataclass(frozen=True)
class Refinement:
    solver: Solver
    clock: Clock
    seed: int
    times: Floats  # increasing
    step: float
    ends_on_grid: bool
    clock_grid: float

    @cached_property
    def _levels(self) -> list[_Level]:
        steps = self.clock.reaches(self.times) / self.step
        level = levels_of(self.times, steps, _LEAST_RATIO)
        ratios = _LEAST_RATIO * NEXT_RATIO ** np.arange(_LEVELS)
        if steps.max() > LONG_PATH:
            ratios[0] = 2
        return [_Level(self.times[level == k], int(ratios[k])) for k in np.unique(level)[::-1]]

    def _clock_step(self, level: _Level) -> float:
        return self.clock_grid / math.ceil(self.clock_grid * level.ratio / self.step - 1e-9)

    @property
    def work(self) -> float:
        """About how many steps one probe takes."""
        total = TIME_COST * (1.0 + len(self.times))
        for level in self._levels:
            steps = self.clock.reach(level.times[-1]) / self.step
            total += steps * (_FINE_COST * level.ratio + _COARSE_COST)
            total += (
                0 if self.clock.can_be_exact else 2 * self.clock.work(level.times, self._clock_step(level))
            )
        return total

    def differences(self, measure: Measure, paths: range, control: Ints) -> Floats:
        """Estimates of the bias, with the times along the last axis. NaN where a finer solve fails."""
        return np.concatenate(list(self._by_level(measure, paths, control)), axis=-1)

    def _by_level(self, measure: Measure, paths: range, control: Ints) -> Iterator[Floats]:
        for level in self._levels:
            try:
                yield self._level(level, measure, paths, control)
            except (SolverError, InputError):
                s = np.zeros((len(paths), len(level.times)))
                yield np.nan * measure(level.times, s, np.full((*s.shape, self.solver.dim), np.nan))

    def _read_clock(self, level: _Level) -> Reader:
        if self.clock.can_be_exact:
            return lambda times, paths, control: self.clock.exact_passage(self.seed, times, paths, control)
        step = self._clock_step(level)
        read = self.clock.reader(step, self.seed)
        started = self.clock.has_started(level.times)
        return lambda *batch: read(*batch) + started * step / 2  # E(t) lies somewhere in the next step

    def _level(self, level: _Level, measure: Measure, paths: range, control: Ints) -> Floats:
        """The bias of where the study's paths end, and that of their step, taken to be of order one."""
        h, reached = self.step, self._read_clock(level)(level.times, paths, control)

        def solve(s: Floats, given: Floats | None = None, ratio: int = 1) -> Recorded:
            index, rest = on_grid(s, h / ratio)
            return self.solver.record(paths, Grid(h / ratio, refine=ratio), index, control, rest, given)

        def value(s: Floats, solved: Recorded) -> Floats:
            return measure(level.times, s, solved.x)

        fine = solve(reached, ratio=level.ratio)
        coarse = value(reached, solve(reached, fine.brownian))
        with np.errstate(all="ignore"):
            bias = (coarse - value(reached, fine)) * (level.ratio / (level.ratio - 1))
            if self.ends_on_grid:  # with the last piece of B also mirrored, most of its noise cancels
                s = on_grid(reached, h)[0] * h
                reported = solve(s)
                mirrored = value(reached, solve(reached, 2 * reported.brownian - fine.brownian))
                bias += value(s, reported) - (coarse + mirrored) / 2
            elif not self.clock.is_exact:
                s = on_grid(reached, self.clock_grid)[0] * self.clock_grid
                bias += value(s, solve(s)) - value(reached, solve(reached))
        return bias
