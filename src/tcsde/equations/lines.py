"""The search for singular places: an equation along one line, on which one variable or one time varies.

A place is located where a step function changes or where a function peaks. The coefficients are then sampled
beside it, to see whether they jump, or with which power of the distance they grow. Inside a step, kernels do
the same in `solver/implicit/edges.py`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from tcsde.formulas.tree import Node
from tcsde.validation.arguments import Floats

POLE = 0.98  # from this power of 1/distance on a drift has no integral. That is 1, less a margin
# Where one look at a coefficient stands for a whole span, it is taken this share of the way: well inside,
# and off the round numbers at which a formula is likely to vanish or to switch.
OFF_ROUND = 0.37

_OFFSETS = np.logspace(-30, 30, 2400)  # so many decades that the units do not matter
_HALVINGS = 70
_ZOOMS, _ZOOM_POINTS = 12, 65  # each narrows an interval 32 times

Function = Callable[[Floats], Floats]  # of places on a line


class Equation(Protocol):
    """The search needs only this much of an SDE, which itself uses the search while it is made."""

    variables: tuple[str, ...]
    x0: Floats

    def evaluate(self, formula: Node, s: Floats, x: Floats, t: Floats | float) -> Floats: ...

    def values(self, coefficient: str, s: Floats, x: Floats, t: Floats | float) -> Floats: ...


class Line(NamedTuple):
    """A line holds the points that differ from (t, s, x) in `name` alone: a variable, "t" or "s"."""

    sde: Equation
    name: str
    t: float
    s: float
    x: Floats

    def _points(self, at: Floats) -> tuple[Floats, Floats, Floats]:
        s, t = (at if self.name == name else np.full(len(at), getattr(self, name)) for name in "st")
        x = np.tile(self.x, (len(at), 1))
        if self.name in self.sde.variables:
            x[:, self.sde.variables.index(self.name)] = at
        return s, x, t

    def formula(self, formula: Node, at: Floats) -> Floats:
        return self.sde.evaluate(formula, *self._points(at))

    def coefficient(self, name: str, at: Floats) -> Floats:
        """Return the named coefficient's entries at the places `at`, with a row for each place."""
        return self.sde.values(name, *self._points(at))

    def size(self, coefficient: str, at: Floats) -> Floats:
        """Return the absolute value of the coefficient's largest entry at each of the places `at`."""
        return np.abs(self.coefficient(coefficient, at)).max(axis=1)

    @property
    def start(self) -> float:
        """This is the place of x itself on the line, which must run along a variable."""
        return float(self.x[self.sde.variables.index(self.name)])

    def crossings(self, step_function: Node, side: int) -> Floats:
        """Return the first few places to one `side` of the start, -1 or 1, at which this formula changes."""
        at = np.append(self.start, self.start + side * (abs(self.start) or 1.0) * _OFFSETS)
        return changes(lambda places: self.formula(step_function, places), at, 4)


def without_zeros(x0: Floats) -> Floats:
    """Return x0 as a scale for each variable: an entry of 0 becomes the size of the largest, or else 1."""
    return np.where(x0 == 0, np.abs(x0).max() or 1.0, x0)


def off_the_start(x0: Floats) -> Floats:
    """Return a state near x0, which is off any jump that a formula has there."""
    return x0 + 0.137 * without_zeros(x0)


def changes(step_function: Function, at: Floats, most: int) -> Floats:
    """Return the first places at which the function takes another value, between neighbours in `at`."""
    found = np.flatnonzero(np.abs(np.diff(step_function(at))) > 0)[:most]
    return first_changes(step_function, at[found], at[found + 1])


def first_changes(step_function: Function, near: Floats, far: Floats) -> Floats:
    """Return for each interval the first place at which the function leaves its value at `near`."""
    if not len(near):
        return far
    levels, columns = step_function(near), np.arange(len(near))
    bits = 5 if len(near) <= 32 else 1  # for a few places, a call costs far more than its points
    shares = np.linspace(0, 1, 2**bits + 1)[:, None]
    for _ in range(_HALVINGS // bits):
        points = near * (1 - shares) + far * shares
        same = step_function(points[1:-1].ravel()).reshape(-1, len(near)) == levels
        kept = np.logical_and.accumulate(same).sum(axis=0)
        near, far = points[kept, columns], points[kept + 1, columns]
    return far


def peaks(function: Function, low: Floats, high: Floats, signs: Floats | float = 1.0) -> Floats:
    """Return for each interval where the function, times its sign, is highest or first has no value."""
    found, columns = low, np.arange(len(low))
    for _ in range(_ZOOMS if len(low) else 0):
        inside = np.linspace(low, high, _ZOOM_POINTS)
        values = signs * function(inside.ravel()).reshape(inside.shape)
        k = np.nan_to_num(values, nan=np.inf, posinf=np.inf).argmax(axis=0)
        low, found, high = (inside[np.clip(k + side, 0, _ZOOM_POINTS - 1), columns] for side in (-1, 0, 1))
    return found


def jumps(function: Function, places: Floats, narrow: Floats, ratio: float) -> Floats:
    """Return the change across each place, or 0 where a `ratio` times wider look adds much to it."""
    with np.errstate(all="ignore"):
        near, far = (
            np.abs(function(places + k * narrow) - function(places - k * narrow)) for k in (1, ratio)
        )
        return np.where(near > far / 1.5, near, 0.0)


def growth(values: Floats, distances: Floats) -> Floats:
    """Return the power of 1/distance with which values grow from each distance to the next, along axis 0."""
    with np.errstate(all="ignore"):
        return (np.log(values[1:] / values[:-1]).T / np.log(distances[:-1] / distances[1:])).T
