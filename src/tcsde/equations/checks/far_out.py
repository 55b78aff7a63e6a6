"""How formulas and coefficients grow far from the start, by their slopes on logarithmic axes."""

import math
from collections.abc import Iterable

import numpy as np

from tcsde.equations.lines import OFF_ROUND
from tcsde.equations.sde import SDE
from tcsde.validation.arguments import Floats

SIDES = (-1.0, 1.0)
SPAN = 1e6  # from the state's unit to the near radii, and from those to the far ones
RADII = np.outer([SPAN, SPAN**2], np.geomspace(1, math.e, 24)).ravel()
FLAT = 0.02  # a smaller slope is none


def growth(values: Floats) -> Floats:
    """Return the power with which values at the RADII, along the first axis, grow. Overflow gives inf."""
    near, far = np.fmax.reduce(np.abs(values).reshape(2, -1, *values.shape[1:]), axis=1)
    powers = np.where(far == np.inf, np.inf, np.log(far / near) / math.log(SPAN))
    return np.round(np.where(np.isnan(powers), -np.inf, np.where(np.abs(powers) < FLAT, 0.0, powers)), 3)


class FarOut:
    """This leads rays from a `usual` state near the start. `unit` is a typical size of the state."""

    def __init__(self, sde: SDE, unit: float) -> None:
        self.sde, self.unit = sde, unit
        self.usual = sde.x0 + OFF_ROUND * np.minimum(unit, sde.walls.at[:, 1] - sde.x0)

    def ray(self, variables: list[int], side: int) -> Floats:
        """Return a state for each of the RADII, with these variables that far to the lower or upper side."""
        x = np.tile(self.usual, (len(RADII), 1))
        x[:, variables] += SIDES[side] * self.unit * RADII[:, None]
        return x

    def entries(self, coefficients: Iterable[str], x: Floats) -> Floats:
        """Return the coefficients side by side, of shape (states, dim, columns)."""
        shape = (len(x), self.sde.dim, -1)
        rows = (self.sde.values(name, np.ones(len(x)), x, 1.0).reshape(shape) for name in coefficients)
        return np.concatenate([np.zeros((*x.shape, 1)), *rows], axis=2)

    def pull(self, drifts: Iterable[str], i: int, side: int) -> Floats:
        """Return how fast these drifts take a variable back, along its ray to this side."""
        return -SIDES[side] * self.entries(drifts, self.ray([i], side))[:, i].sum(axis=1)
