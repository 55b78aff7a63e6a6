"""What becomes of a path at a landmark, from the powers with which the coefficients behave beside it."""

from typing import NamedTuple, Self

import numpy as np

from tcsde.methods.fokker_planck.problem import Problem
from tcsde.validation.arguments import Floats, Mask

SIDES = np.array([-1.0, 1.0])

_PROBED = np.array([1e-14, 1e-8])[:, None, None]  # distances, as shares of a size
_LEAST_POWER = 0.25  # of the distance, with which a coefficient that vanishes does so
_SLACK = 0.08  # in a power that is measured


class Beside(NamedTuple):
    """This describes the coefficients just below and just above some places, as arrays (2, places)."""

    is_lost: Mask  # they have no value
    is_walled: Mask  # a wall shuts that side off
    drift: Floats  # the powers of the distance. That of a coefficient that is 0 all along is inf
    noise: Floats  # which is that of g^2
    is_repelled: Mask  # the drift does not lead to the place

    @classmethod
    def of(cls, problem: Problem, places: Floats, scale: float) -> Self:
        sizes = np.where(places == 0, scale, 8 * np.abs(places))
        f, a = problem.generator(places + _PROBED * SIDES[:, None] * sizes)
        drift, noise = (
            np.where(near == 0, np.inf, np.log(np.abs(far / near)) / np.log(_PROBED[1] / _PROBED[0]))
            for near, far in (f, a)
        )
        is_lost, is_repelled = np.isnan(f[0] + f[1]), (SIDES[:, None] * f[0] >= 0) | (drift > _LEAST_POWER)
        return cls(is_lost, places == problem.sde.walls.at[0][:, None], drift, noise, is_repelled)

    @property
    def is_shut(self) -> Mask:
        return self.is_lost | self.is_walled

    @property
    def is_quiet(self) -> Mask:
        return self.noise > _LEAST_POWER

    @property
    def is_pole(self) -> Mask:
        """This marks where the drift is infinite, and the noise is not 0."""
        return (self.drift < -1 + 2 * _SLACK) & ~self.is_quiet

    @property
    def is_barrier(self) -> Mask:
        """This marks the sides from which a path does not get beyond the place."""
        return self.is_repelled & (self.is_quiet | self.is_pole)

    def _on_all_sides(self, holds: Mask) -> Mask:
        return np.all(holds | self.is_shut, axis=0) & ~self.is_shut.all(axis=0)

    @property
    def is_rest(self) -> Mask:
        """This marks the places that a path never leaves."""
        is_dead = np.isinf(self.noise) & np.isinf(self.drift) & ~self.is_walled.any(axis=0)
        is_held = (self.drift > _LEAST_POWER) | ~self.is_repelled
        return self.is_silent & self._on_all_sides(is_held) | np.any(is_dead, axis=0)

    @property
    def is_silent(self) -> Mask:
        """This marks the places from which the noise alone takes no path."""
        return self._on_all_sides(self.noise > 1 - _SLACK)

    @property
    def is_out_of_reach(self) -> Mask:
        """This marks the rests that no path gets to, since the coefficients are Lipschitz there."""
        return self._on_all_sides((self.noise > 2 - _SLACK) & (self.drift > 1 - _SLACK))

    @property
    def is_ambiguous(self) -> Mask:
        """This marks the places beyond which the equation has several solutions, unless a wall decides."""
        is_rough = self.is_quiet & (self.noise < 1 - _SLACK) & (np.abs(self.drift) > _LEAST_POWER)
        is_torn = np.all(self.is_quiet & self.is_repelled & (self.drift < _LEAST_POWER), axis=0)
        return (np.any(is_rough, axis=0) | is_torn) & ~self.is_walled.any(axis=0)

    def is_singular(self, has_noise: bool) -> Mask:
        power = self.noise if has_noise else self.drift
        return np.any(((power > _LEAST_POWER) & np.isfinite(power)) | self.is_pole, axis=0)
