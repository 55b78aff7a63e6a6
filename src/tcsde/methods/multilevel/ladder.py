"""The steps of the levels. They follow from the equation and the times, and never from the accuracy.

Two levels that are both far too coarse may agree, as implicit steps do that damp all motion. So the finest
level has a least resolution, whatever the differences between the levels show.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.equations.sde import SDE
from tcsde.validation.arguments import Floats

RATIO = 4  # between the steps of two levels, and between a step and a cell of the clock's grid

_AWKWARD = 0.317  # times a power of two is a step, which so fits no period that a formula is likely to have
_FEWEST_STEPS, _FEWEST_TO_FIRST = 40, 4  # at the finest level: up to the last time, and up to the first
_MOST_FOR_SHORT = 8  # levels that are added for short steps. At a singular start no step is short
_ABOVE_SHORT = 3  # levels. Coarser ones would not help
_SHORT = 0.5  # a step's length, times the rate at which the coefficients change the state
_MOST_STARTS = 8


class Ladder(NamedTuple):
    """The level l has these steps divided by RATIO^l."""

    step: float  # in s
    physical_step: float
    least: int  # the finest level is at least this

    @classmethod
    def of(cls, sde: SDE, clock: Clock, times: Floats, has_grid_in_t: bool) -> Self:
        """Make the ladder for paths that are observed at these times."""
        positive = times[times > 0] if (times > 0).any() else np.ones(1)
        first, last = float(positive.min()), float(positive.max())
        s, early = (clock.typical_E(t) + sde.burn_in_length for t in (last, first))
        in_s, in_t = (_AWKWARD * 2.0 ** math.floor(math.log2(max(one, 1e-280))) for one in (s, last))
        short = next(
            (k for k in range(200) if _is_short(sde, in_s / RATIO**k, in_t / RATIO**k, s, last)), None
        )
        top = 0 if short is None else max(0, short - _ABOVE_SHORT)
        in_s, in_t = in_s / RATIO**top, in_t / RATIO**top
        wanted = [_FEWEST_STEPS * in_s / s, _FEWEST_TO_FIRST * in_s / (early or s) * (not clock.leaps)]
        wanted += [_FEWEST_TO_FIRST * in_t / first] * has_grid_in_t
        least = max(
            2, math.ceil(math.log(max(wanted), RATIO)), _MOST_FOR_SHORT if short is None else short - top + 1
        )
        return cls(in_s, in_t, least)


def _is_short(sde: SDE, in_s: float, in_t: float, s: float, t: float) -> bool:
    """Tell whether the coefficients change little over one step from the start, and the walls leave room."""
    starts = np.vstack([sde.x0, sde.start.examples[:_MOST_STARTS]])
    lengths = {
        name: (in_s if noise.time == "s" else in_t) ** noise.exponent for name, _, noise in sde.terms.values()
    }

    def moves(x: Floats, share: float) -> Floats:
        own = (
            sde.values(name, np.full(len(x), share * s), x, share * t) * lengths[name] for name in sde.parsed
        )
        return np.concatenate([one.reshape(len(x), sde.dim, -1) for one in own], axis=2)

    with np.errstate(all="ignore"):
        for share in (0.0, 0.37):
            here = moves(starts, share)
            reach = np.abs(here).sum(axis=2)
            if (reach > np.diff(sde.walls.at)[:, 0]).any():
                return False
            for sign in (-1, 1):
                change = np.abs(moves(starts + sign * reach, share) - here).max(axis=(1, 2))
                if (np.isfinite(change) & (change > _SHORT * reach.max(axis=1))).any():
                    return False
    return True
