"""How far the decay study must follow Y, judged from a pilot run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcsde.equations.checks.scales import slowest_time
from tcsde.equations.sde import SDE
from tcsde.statistics.decay.occupation import Cells, cells_up_to
from tcsde.validation.arguments import Floats

_FEWEST_STEPS = 64
_FAST, _FINEST = 1e-3, 1e-9  # a time that calls for a unit of its own; and a step that does
_SETTLED = 1e-3  # the run is twice as long as it takes to leave this share of the integral of E|Y|^2
_INTEGRABLE = 0.35  # E|Y|^2 must fall to this share when s doubles; 1/s, which has no integral, falls to 0.5
_LEVEL = 0.9  # if it keeps this share when s doubles, a longer pilot will not see it decay
_EXPLODED = 1e20  # growth by this factor is no transient


class Horizon(NamedTuple):
    steps: int
    decays: bool


def time_unit(sde: SDE, step: float) -> float:
    """Return the unit of the pilot's length: 1, unless the equation or the step is far faster than that."""
    slowest = slowest_time(sde)
    unit = slowest if slowest < _FAST else 1.0
    return unit if step > _FINEST * unit else step / _FAST


def choose_horizon(pilot: Callable[[Cells], Floats], step: float) -> Horizon:
    """Return how many steps to follow Y for, and whether E|Y|^2 decays fast enough to have an integral.

    `pilot(cells)` estimates E|y|^2 in each cell. `step` is in the unit of `time_unit`. The pilot runs on long
    after a transient has died out, since that may hide a plateau or slow growth.
    """
    steps, most = _FEWEST_STEPS, max(2**20, 128 / step)
    earliest_verdict = most / 16
    while True:
        cells = cells_up_to(steps)
        m = pilot(cells)
        if not m.max() / _EXPLODED <= (m[0] or m[:_FEWEST_STEPS].max() or m.max()) < np.inf:
            return Horizon(steps, decays=False)
        if steps >= earliest_verdict:
            late, before = _mean_from(cells, m, steps / 2), _mean_from(cells, m, steps / 4)
            needed = _steps_to_settle(cells, m)
            if late <= _INTEGRABLE * before and 2 * needed < steps:
                return Horizon(max(_FEWEST_STEPS, 2 << needed.bit_length()), decays=True)
            if late > _LEVEL * before or 2 * steps > most:
                return Horizon(steps, decays=False)
        steps *= 2


def _mean_from(cells: Cells, m: Floats, first: float) -> float:
    """Return the mean of m over the cells from step `first` to twice that."""
    return float(m[(cells.first >= first) & (cells.first < 2 * first)].mean())


def _steps_to_settle(cells: Cells, m: Floats) -> int:
    remaining = np.cumsum((m * cells.width)[::-1])[::-1]
    return int(cells.first[remaining > _SETTLED * remaining[0]].max(initial=0))
