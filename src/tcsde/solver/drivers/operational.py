"""The paper's steps of h in s. Where X(t) = Y(E(t)), the clock is read beforehand and all lanes share s."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcsde.native.language import Doubles, inline, offset
from tcsde.solver.drivers.base import Course, Driver, Level
from tcsde.solver.increments import Grid, Noise, increments, new_noise
from tcsde.solver.records import DRAW_END, GIVEN_END, ON_GRID, PLACE, Stops, Walk
from tcsde.solver.state import STEPS, Increment, padded, row, set_increment
from tcsde.validation.arguments import Floats, Ints

_SORTED_RUN = 4096  # paths, whose stops and results then stay in the cache


class _Route(NamedTuple):
    noise: Noise


@inline
def _drive(route: _Route, walk: Walk, step: int, lanes: int) -> Doubles:
    h, w = route.noise.h, walk.levels.w
    for j in range(padded(lanes) if walk.stepper.own_increments else 1):
        set_increment(w, j, Increment(0.0, 0.0, step * h, (step + 1) * h, h))
        w[row(STEPS, 0) + j] = step + 1
    return increments(route.noise, offset(walk.batch.numbers, walk.batch.ledger[PLACE]), step, padded(lanes))


def _longest_first(steps: Ints) -> Ints:
    """So that a block's paths end together. NumPy sorts short keys by counting, five times as fast."""
    keys = ~steps.astype(np.min_scalar_type(steps.max(initial=0)))
    runs = range(0, max(1, len(keys)), _SORTED_RUN)
    return np.concatenate(
        [first + keys[first : first + _SORTED_RUN].argsort(kind="stable") for first in runs]
    )


@dataclass(frozen=True)
class Operational(Driver):
    """To the times index * step + rest, each (paths, times) and increasing along a path.

    `rest` asks for partial steps, and `given` holds B at their ends if a finer solve has drawn it. Without
    `needs_noise`, B at the stops is left unknown for paths that a wall has absorbed, which saves their steps.
    """

    drive = staticmethod(_drive)

    grid: Grid
    index: Ints
    rest: Floats | None = None
    given: Floats | None = None
    needs_noise: bool = True

    def level(self, ratio: int = 1) -> Level:
        step = ratio * self.grid.step
        return Level(step, step, ratio, ends_in_s=self.rest is not None)

    def course(self, paths: int, seed: int, noises: int) -> Course:
        ending = ON_GRID if self.rest is None else DRAW_END if self.given is None else GIVEN_END
        rest = np.empty((paths, 0)) if self.rest is None else np.ascontiguousarray(self.rest)
        brownian = np.empty((*rest.shape, noises)) if self.given is None else np.ascontiguousarray(self.given)
        count = self.index.shape[1]
        stops = Stops(count, np.zeros(count), np.ascontiguousarray(self.index), rest, ending, brownian)
        return Course(_Route(new_noise(self.grid, seed, noises)), stops, _longest_first(self.index[:, -1]))
