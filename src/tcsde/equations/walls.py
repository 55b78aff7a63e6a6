"""Where an equation's walls stand, and which of them absorb."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tcsde.equations.given import index_of, is_list
from tcsde.formulas.functions import COMPARISONS
from tcsde.formulas.parameters import value_of
from tcsde.formulas.parser import template
from tcsde.formulas.tree import Node, substitute
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Mask

# For some variables, the lower and the upper wall
WallsGiven = Mapping[str, Sequence[str | float | None]]

LOWER, UPPER = 0, 1
ABSORBED = Node("name", value="(absorbed)")  # 1 once a path is, and else 0. No user can type this name

_SIDES = ("lower", "upper")
_INFINITE = {"inf", ".inf", "infinity", "∞", "none"}
_EXAMPLE = "as in {x: [0, null]} for a wall below x and none above"
_INSET = 1e-12


class Walls:
    """`at` and `absorbs` have a row (lower, upper) for each variable. A missing wall is at -inf or inf."""

    def __init__(
        self, reflecting: Any, absorbing: Any, variables: Sequence[str], parameters: Mapping[str, float]
    ) -> None:
        self._variables, self._parameters = variables, parameters
        self.at: Floats = np.tile([-math.inf, math.inf], (len(variables), 1))
        self.absorbs: Mask = np.full(self.at.shape, False)
        self.formulas: list[str] = []
        for kind, given in (("reflecting", reflecting), ("absorbing", absorbing)):
            for name, ends in arguments.mapping(
                given, kind, f"variables to [lower, upper], {_EXAMPLE}"
            ).items():
                with under(kind):
                    i = index_of(name, variables)
                with under(f"{kind}.{name}"):
                    self._add(i, ends, absorbs=kind == "absorbing")

    def _add(self, i: int, ends: Any, absorbs: bool) -> None:
        if not is_list(ends) or len(ends) != 2:
            raise InputError(f"must be [lower, upper], {_EXAMPLE}, not {shown(ends)}.")
        for side, given in enumerate(ends):
            place = self._place(given)
            if place is not None and np.isfinite(self.at[i, side]):
                raise InputError(
                    f"this variable has a {_SIDES[side]} wall already. Make one of the two null."
                )
            if place is not None:
                self.at[i, side], self.absorbs[i, side] = place, absorbs
        low, high = self.at[i]
        if not low < high:
            raise InputError(
                f"the lower wall, {low:.12g}, must lie below the upper, {high:.12g}. Correct them."
            )

    def _place(self, given: Any) -> float | None:
        if isinstance(given, str):
            if given.strip().lstrip("+-−").lower() in _INFINITE - self._parameters.keys():
                return None
            self.formulas.append(given)
        elif given is None or (isinstance(given, float | np.floating) and math.isinf(given)):
            return None
        return value_of(given, self._parameters)

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.at).any())

    @property
    def absorb(self) -> bool:
        """This says whether any wall absorbs."""
        return bool(self.absorbs.any())

    @property
    def flags(self) -> list[Node]:
        """These parts must be tracked beside the state, to tell whether a path is absorbed."""
        return []

    @property
    def enclose(self) -> bool:
        """The walls enclose if some variable has both a lower and an upper one."""
        return bool(np.isfinite(self.at).all(axis=1).any())

    @property
    def sides(self) -> list[tuple[int, int]]:
        """This lists each wall as (index of the variable, LOWER or UPPER)."""
        return [(int(i), int(side)) for i, side in np.argwhere(np.isfinite(self.at))]

    def just_inside(self, x0: Floats, unit: float = 1.0) -> dict[tuple[int, int], float]:
        """Return, for each wall, the place just inside it at which a state beyond it takes its drift.

        `unit` is a typical size of the state, for a wall and a start that are both at 0.
        """
        places = {}
        for i, side in self.sides:
            wall, width = self.at[i, side], self.at[i, UPPER] - self.at[i, LOWER]
            scale = max(abs(wall), abs(x0[i])) or min(width, 1.0, 1e3 * unit)
            places[i, side] = float(wall + min(_INSET * scale, width / 4) * (1 if side == LOWER else -1))
        return places

    def contain(self, x: Floats) -> Mask:
        """Tell for each state, along the last axis of x, whether it lies between the walls or on one."""
        return np.asarray(((self.at[:, LOWER] <= x) & (x <= self.at[:, UPPER])).all(axis=-1))

    def touch(self, x: Floats) -> Mask:
        return np.asarray((x[..., None] == self.at).any(axis=(-1, -2)))

    def have_absorbed(self, x: Floats) -> Mask:
        """Mark the states on an absorbing wall. A path is there once it is absorbed, and never before."""
        absorbed = np.full(x.shape[:-1], False)
        for i, side in np.argwhere(self.absorbs):
            absorbed |= x[..., i] == self.at[i, side]
        return absorbed

    @property
    def alive(self) -> Node:
        """This formula is worth 0 on an absorbing wall and 1 elsewhere: the opposite of `have_absorbed`."""
        factors = [Node("number", value=1.0)]
        for i, side in np.argwhere(self.absorbs):
            sides = {"u": Node("name", value=self._variables[i]), "v": Node("number", value=self.at[i, side])}
            factors.append(substitute(template(COMPARISONS["!="]), sides))
        return Node("product", tuple(factors)) if len(factors) > 1 else factors[0]

    @property
    def spare_the_origin(self) -> bool:
        """The walls spare the origin if a path can come to rest at 0, and is stopped nowhere else."""
        stops_elsewhere = self.absorbs.any() and (len(self.at) > 1 or self.at[self.absorbs].any())
        return bool(self.contain(np.zeros(len(self.at)))) and not stops_elsewhere

    def require_inside(self, starts: Floats) -> None:
        for i, name in enumerate(self._variables):
            (low, high), values = self.at[i], np.ravel(starts[..., i])
            outside = values[(values < low) | (values > high)]
            if outside.size:
                raise InputError(
                    f"{name} starts at {outside[0]:.12g}, outside its walls [{low:.12g}, {high:.12g}]. "
                    "Move the start or the wall.",
                    "x0",
                )

    def named(self, i: int, side: int) -> str:
        kind = "absorbing" if self.absorbs[i, side] else "reflecting"
        return f"the {kind} wall at {self._variables[i]} = {self.at[i, side]:g}"
