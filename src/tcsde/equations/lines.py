"""Where, along one variable's axis, a part of a formula changes its sign or its whole part."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tcsde.formulas.tree import Node
from tcsde.validation.arguments import Floats

if TYPE_CHECKING:
    from tcsde.equations.sde import SDE

_OFFSETS = np.logspace(-30, 30, 2400)  # so many decades that the units do not matter
_HALVINGS = 70


class Axis(NamedTuple):
    """The states that differ from `base` in one variable, at the times `s` and `t`."""

    sde: "SDE"
    variable: int
    base: Floats
    s: float
    t: float

    def points(self, positions: Floats) -> tuple[Floats, Floats]:
        x = np.tile(self.base, (len(positions), 1))
        x[:, self.variable] = positions
        return np.full(len(positions), self.s), x

    def values(self, formula: Node, positions: Floats) -> Floats:
        return self.sde.evaluate(formula, *self.points(positions), self.t)

    def crossings(self, switch: Node, side: int, most: int = 4) -> Floats:
        """The first few places to one `side` of the base at which `switch`, a step function, changes."""
        start = self.base[self.variable]
        positions = np.append(start, start + side * (abs(start) or 1.0) * _OFFSETS)
        levels = self.values(switch, positions)
        changes = np.flatnonzero(np.abs(np.diff(levels)) > 0)[:most]
        return bisected(lambda at: self.values(switch, at), positions[changes], positions[changes + 1])


def bisected(step_function: Callable[[Floats], Floats], near: Floats, far: Floats) -> Floats:
    """For each pair of ends, the first place towards `far` at which the function has another value."""
    level = step_function(near)
    for _ in range(_HALVINGS if len(near) else 0):
        middle = near / 2 + far / 2
        same = step_function(middle) == level
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    return far
