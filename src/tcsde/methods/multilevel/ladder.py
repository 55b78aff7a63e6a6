"""The steps of the levels. They follow from the equation and the times, and never from the accuracy.

Two levels that are both far too coarse may agree, as implicit steps do that damp all motion. So the finest
level has a least resolution, whatever the differences between the levels show.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.equations.lines import OFF_ROUND, without_zeros
from tcsde.equations.sde import SDE
from tcsde.validation.arguments import Floats

RATIO = 4  # between the steps of two levels, and between a step and a cell of the clock's grid

_AWKWARD = 0.317  # times a power of two is a step, which so fits no period that a formula is likely to have
_FEWEST_STEPS, _FEWEST_TO_A_TIME = 40, 4  # at the finest level: up to the last time, and up to any other
_MOST_FOR_SHORT, _MOST_TRIED = 8, 200  # levels. At a singular start no step is short
_ABOVE_SHORT = 3  # levels. Coarser ones would not help
_SHORT = 0.5  # a step's length, times the rate at which the coefficients change the state
_MOST_TURNING = 200  # radians, that count where a wall may end the path
_MOST_STARTS = 8


class Ladder(NamedTuple):
    """The level l has these steps divided by RATIO^l."""

    step: float  # in s
    physical_step: float
    least: int  # the finest level is at least this

    @classmethod
    def of(cls, sde: SDE, clock: Clock, last: float, damps: bool) -> Self:
        """Make the ladder for paths up to the time `last`. Any scheme but the trapezoidal one `damps`."""
        t = last or 1.0
        s = clock.typical_E(t) + sde.burn_in_length
        steps = [_AWKWARD * 2.0 ** math.floor(math.log2(max(one, 1e-280))) for one in (s, t)]
        trials = [_Trial(sde, steps[0] / RATIO**k, steps[1] / RATIO**k, s, t) for k in range(_MOST_TRIED)]
        short = next((k for k, one in enumerate(trials) if one.is_short and not (damps and one.damps)), None)
        roomy = next((k for k, one in enumerate(trials) if one.leaves_room), 0)
        top = max(roomy, 0 if short is None else short - _ABOVE_SHORT)
        in_s, in_t = (step / RATIO**top for step in steps)
        enough = math.ceil(math.log(_FEWEST_STEPS * in_s / s, RATIO))
        return cls(in_s, in_t, max(2, enough, _MOST_FOR_SHORT if short is None else short - top + 1))

    def least_for(self, clock: Clock, times: Floats, has_grid_in_t: bool, slight: float) -> int:
        """Return the least level that has some steps before each time.

        Within its first step, all levels make the same error, which so goes unseen. That does not matter at a
        time that is only a `slight` share of a step.
        """
        times = times[times > 0]
        shares = [clock.typical_Es(times) / self.step] * (not clock.leaps) + [
            times / self.physical_step
        ] * has_grid_in_t
        steps = np.concatenate([[_FEWEST_TO_A_TIME], *shares]) * float(RATIO) ** self.least
        fewest = steps[steps > slight].min()
        return self.least + max(0, math.ceil(math.log(_FEWEST_TO_A_TIME / fewest, RATIO)))


@dataclass(frozen=True)
class _Trial:
    """This tries one step from the start, of a run up to the times s and t."""

    sde: SDE
    in_s: float
    in_t: float
    s: float
    t: float

    def _moves(self, x: Floats, share: float, names: list[str]) -> Floats:
        """Return what each entry of these coefficients adds in the step, as (states, variables, entries)."""
        sde, found = self.sde, []
        for name in names:
            noise, s = sde.terms[name].noise, np.full(len(x), share * self.s)
            length = (self.in_s if noise.time == "s" else self.in_t) ** noise.exponent
            found.append(length * sde.values(name, s, x, share * self.t).reshape(len(x), sde.dim, -1))
        return np.concatenate(found, axis=2)

    @property
    def leaves_room(self) -> bool:
        """This says whether the step is well short of spanning two walls. A longer one is no cheaper."""
        with np.errstate(all="ignore"):
            reach = np.abs(self._moves(self.sde.x0[None], OFF_ROUND, list(self.sde.parsed))).sum(axis=2)
        return not (reach > np.diff(self.sde.walls.at)[:, 0] / 2).any()

    @property
    def is_short(self) -> bool:
        """This says whether the coefficients change little over the step's move."""
        sde, names = self.sde, list(self.sde.parsed)
        starts = np.vstack([sde.x0, sde.start.examples[:_MOST_STARTS]])
        with np.errstate(all="ignore"):
            for share in (0.0, OFF_ROUND):
                here = self._moves(starts, share, names)
                reach = np.abs(here).sum(axis=2)
                changes = [
                    np.abs(self._moves(starts + way, share, names) - here).max(axis=(1, 2))
                    for way in (-reach, reach)
                ]
                is_long = np.isfinite(changes) & (changes > _SHORT * reach.max(axis=1))
                if is_long.any():
                    return False
        return True

    @property
    def damps(self) -> bool:
        """This says whether such steps would much change the amplitude of an oscillation about the start.

        One that turns by the angle a in a step gains or loses a^2 / 2, for as long as it lasts.
        """
        sde = self.sde
        if sde.dim == 1:
            return False
        shifts = 1e-6 * without_zeros(sde.x0)
        with np.errstate(all="ignore"):
            drifts = self._moves(
                sde.x0 + np.vstack([np.diag(shifts), -np.diag(shifts)]), OFF_ROUND, sde.drifts
            ).sum(axis=2)
            jacobian = np.nan_to_num(
                (drifts[: sde.dim] - drifts[sde.dim :]) / (2 * shifts[:, None]), posinf=0, neginf=0
            )
            z = np.linalg.eigvals(jacobian)
            steps = np.minimum(self.s / self.in_s, 1 / np.abs(z.real))
            steps = np.minimum(steps, _MOST_TURNING / np.abs(z.imag)) if sde.walls.absorb else steps
            return bool((z.imag**2 / 2 * steps > _SHORT).any())
