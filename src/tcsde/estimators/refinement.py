"""Y(E(t)) as a study reports it, coupled to a solve that has a finer step and ends on E(t) itself."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcsde.clocks.base import Clock, Reader, on_grid
from tcsde.estimators.finer import LONG_PATH, NEXT_RATIO, TIME_COST, Finer, Gap, States
from tcsde.native.properties import cached_property
from tcsde.solver.engine import Grid
from tcsde.validation.arguments import Floats, Ints

_LEAST_RATIO = 4
_NO_WHOLE_STEP = 2**40  # at this ratio no path ends a step of the study's, so B need not be drawn on those
# In steps: a step of the fine solve, and the three coarse solves together.
_FINE_COST, _COARSE_COST = 1.6, 3.2


class _Level(NamedTuple):
    times: Floats
    ratio: int  # of the study's step to the fine one


@dataclass(frozen=True, kw_only=True)
class Refinement(Finer[_Level]):
    clock: Clock
    seed: int
    times: Floats  # increasing
    step: float
    ends_on_grid: bool
    clock_grid: float
    has_walls: bool

    @cached_property
    def _levels(self) -> list[_Level]:
        steps = self.clock.typical_Es(self.times) / self.step
        first = max(self.least_ratio, 2 if steps.max() > LONG_PATH else _LEAST_RATIO)
        level = self._levels_of(self.times, steps, _LEAST_RATIO)
        ratios = {
            k: max(first, _LEAST_RATIO * NEXT_RATIO ** int(k)) if k else first for k in np.unique(level)
        }
        return [_Level(self.times[level == k], ratio) for k, ratio in reversed(ratios.items())]

    def _clock_step(self, level: _Level) -> float:
        return self.clock_grid / math.ceil(self.clock_grid * level.ratio / self.step - 1e-9)

    @property
    def work(self) -> float:
        total = TIME_COST * (1.0 + len(self.times))
        for level in self._levels:
            steps = self.clock.typical_E(level.times[-1]) / self.step
            total += steps * (_FINE_COST * level.ratio + _COARSE_COST)
            total += (
                self.clock.exact_work(level.times[-1])
                if self.clock.can_be_exact
                else 2 * self.clock.work(level.times, self._clock_step(level))
            )
        return total

    def _read_clock(self, level: _Level) -> Reader:
        if self.clock.can_be_exact:
            return lambda times, paths, control: self.clock.exact_passage(self.seed, times, paths, control)
        step = self._clock_step(level)
        read = self.clock.reader(step, self.seed)
        started = self.clock.has_started(level.times)
        return lambda *batch: read(*batch) + started * step / 2  # E(t) lies somewhere in the next step

    def _gaps(self, level: _Level, paths: range, control: Ints) -> list[Gap]:
        """The bias of the study's step, taken to be of order one, and that of where its paths end."""
        h, reached = self.step, self._read_clock(level)(level.times, paths, control)

        def solve(s: Floats, given: Floats | None = None, ratio: int = 1) -> tuple[States, Floats]:
            index, rest = on_grid(s, h / ratio)
            grid = Grid(h / ratio, refine=ratio if ratio < _NO_WHOLE_STEP else 1)
            solved = self.solver.record(paths, grid, index, control, rest, given)
            return States(s, solved.x), solved.brownian

        fine, brownian = solve(reached, ratio=level.ratio)
        coarse, _ = solve(reached, brownian)
        gaps = [Gap(level.ratio / (level.ratio - 1), coarse, fine)]
        if self.ends_on_grid and (self.in_one_piece or self.has_walls):  # these join the pieces of a path
            gaps.append(Gap(1.0, solve(on_grid(reached, h)[0] * h)[0], coarse))
        elif self.ends_on_grid:  # with the last piece of B also mirrored, most of its noise cancels
            reported, on_its_grid = solve(on_grid(reached, h)[0] * h)
            mirrored, _ = solve(reached, 2 * on_its_grid - brownian)
            gaps += [Gap(0.5, reported, coarse), Gap(0.5, reported, mirrored)]
        elif not self.clock.is_exact:
            s = on_grid(reached, self.clock_grid)[0] * self.clock_grid
            gaps.append(Gap(1.0, solve(s)[0], solve(reached)[0]))
        return gaps
