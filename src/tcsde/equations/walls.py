"""Where an equation's walls stand, and which of them absorb."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from tcsde.equations.given import index_of, is_list
from tcsde.formulas.functions import COMPARISONS, CONSTANTS
from tcsde.formulas.parameters import value_of
from tcsde.formulas.parser import canonical, names_typed, template
from tcsde.formulas.tree import Node, evaluate, names_in, substitute
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, Mask

# For some variables or formulas, the lower and the upper wall
WallsGiven = Mapping[str, Sequence[str | float | None]]

LOWER, UPPER = 0, 1
ABSORBED = Node("name", value="(absorbed)")  # 1 once a path is, and else 0. No user can type this name

_SIDES = ("lower", "upper")
_INFINITE = {"inf", ".inf", "infinity", "∞", "none"}
_EXAMPLE = "as in {x: [0, null]} for a wall below x and none above"
_INSET = 1e-12
ROUNDING = 1e-14  # of a wall's place: a formula that is so near to it is on it


class Walls:
    """The walls stand on `coordinates`, which are the variables and then the `formulas` that have a wall.

    `places` and `stops` have a row (lower, upper) for each coordinate, and `at` and `absorbs` are their rows
    for the variables. A missing wall is at -inf or inf.
    """

    def __init__(
        self,
        reflecting: Any,
        absorbing: Any,
        variables: Sequence[str],
        parameters: Mapping[str, float],
        parse: Callable[[str], Node],
    ) -> None:
        self._variables, self._parameters = variables, parameters
        self.coordinates, self.names = [Node("name", value=name) for name in variables], list(variables)
        self.places: Floats = np.tile([-math.inf, math.inf], (len(variables), 1))
        self.stops: Mask = np.full(self.places.shape, False)
        self.typed: list[str] = []  # every formula in their keys and places
        for kind, given in (("reflecting", reflecting), ("absorbing", absorbing)):
            wanted = f"variables or formulas to [lower, upper], {_EXAMPLE}"
            for name, ends in arguments.mapping(given, kind, wanted).items():
                with under(kind):
                    i = self._coordinate(name, parse)
                with under(f"{kind}.{name}"):
                    self._add(i, ends, absorbs=kind == "absorbing")
        self.at, self.absorbs = self.places[: len(variables)], self.stops[: len(variables)]
        self.formulas = self.coordinates[len(variables) :]

    def _coordinate(self, name: object, parse: Callable[[str], Node]) -> int:
        if not isinstance(name, str) or (name.isidentifier() and name not in ("t", "s")):
            return index_of(name, self._variables)
        formula = parse(name)
        if names_in(formula).isdisjoint(self._variables):
            raise InputError(f"{shown(name)} has no variable in it. Put the wall on a formula that has one.")
        self.typed.append(name)
        if formula not in self.coordinates:
            self.coordinates.append(formula)
            self.names.append(name)
            limits.WALLS.enforce(len(self.names) - len(self._variables), "Use fewer")
            self.places = np.vstack([self.places, [-math.inf, math.inf]])
            self.stops = np.vstack([self.stops, [False, False]])
        return self.coordinates.index(formula)

    def _add(self, i: int, ends: Any, absorbs: bool) -> None:
        if not is_list(ends) or len(ends) != 2:
            raise InputError(f"must be [lower, upper], {_EXAMPLE}, not {shown(ends)}.")
        for side, given in enumerate(ends):
            place = self._place(given)
            if place is not None and np.isfinite(self.places[i, side]):
                kind = "variable" if i < len(self._variables) else "formula"
                raise InputError(f"this {kind} has a {_SIDES[side]} wall already. Make one of the two null.")
            if place is not None:
                self.places[i, side], self.stops[i, side] = place, absorbs
        low, high = self.places[i]
        if not low < high:
            raise InputError(
                f"the lower wall, {low:.12g}, must lie below the upper, {high:.12g}. Correct them."
            )

    def _place(self, given: Any) -> float | None:
        if isinstance(given, str):
            if given.strip().lstrip("+-−").lower() in _INFINITE - self._parameters.keys():
                return None
            if names_typed(given) & ({"t", "s", *map(canonical, self._variables)} - CONSTANTS.keys()):
                raise InputError(
                    "a wall's place is a constant. To move or bend the wall, put the rest into its key, "
                    "as in {'x - 0.5*t': [null, 1]}."
                )
            self.typed.append(given)
        elif given is None or (isinstance(given, float | np.floating) and math.isinf(given)):
            return None
        return value_of(given, self._parameters)

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.places).any())

    @property
    def absorb(self) -> bool:
        """This says whether any wall absorbs."""
        return bool(self.stops.any())

    @property
    def walled(self) -> Ints:
        """These are the numbers of the coordinates that have a wall."""
        return np.flatnonzero(np.isfinite(self.places).any(axis=1))

    @property
    def reflected(self) -> Ints:
        """These are the numbers of those that have a reflecting one."""
        return np.flatnonzero((np.isfinite(self.places) & ~self.stops).any(axis=1))

    @property
    def flags(self) -> list[Node]:
        """These parts must be tracked beside the state, to tell whether a path is absorbed."""
        return [ABSORBED] if self.stops[len(self._variables) :].any() else []

    def moved_with(self, variables: Mask, *times: str) -> Mask:
        """Mark the coordinates that change with the marked variables, or with these times."""
        names = {*times, *compress(self._variables, variables)}
        return np.array([bool(names_in(one) & names) for one in self.coordinates])

    def use(self, name: str) -> bool:
        """Tell whether a wall stands on a formula with this name in it."""
        return any(name in names_in(formula) for formula in self.formulas)

    @property
    def structure(self) -> tuple[Any, ...]:
        """This holds all that compiled code depends on."""
        return self.formulas, np.isfinite(self.places).tolist(), self.stops.tolist()

    def _at_start(self, x: Floats) -> Floats:
        """Return the coordinates of states at t = s = 0, both along the last axis."""
        names = {"t": 0, "s": 0, **self._parameters}
        names |= zip(self._variables, np.moveaxis(x, -1, 0), strict=True)
        values = [evaluate(formula, names)[..., None] for formula in self.formulas]
        return np.concatenate([x, *values], axis=-1)

    def absorb_at_start(self, x: Floats) -> bool:
        values = self._at_start(x)[:, None]
        margin = ROUNDING * np.abs(values) * (np.arange(len(values)) >= len(x))[:, None]
        return bool((self.stops & (np.abs(values - self.places) <= margin)).any())

    @property
    def enclose(self) -> bool:
        """The walls enclose if some variable has both a lower and an upper one."""
        return bool(np.isfinite(self.at).all(axis=1).any())

    @property
    def sides(self) -> list[tuple[int, int]]:
        """This lists each wall on a variable as (index of the variable, LOWER or UPPER)."""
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
        """Tell for each state, along the last axis of x, whether it is inside the walls that stand still."""
        values, moves = self._at_start(x), [not names_in(one).isdisjoint("ts") for one in self.coordinates]
        inside = (self.places[:, LOWER] <= values) & (values <= self.places[:, UPPER])
        return np.asarray((inside | moves).all(axis=-1))

    def touch(self, x: Floats) -> Mask:
        return np.asarray((x[..., None] == self.at).any(axis=(-1, -2)))

    def have_absorbed(self, x: Floats) -> Mask:
        """Mark the states on or beyond a variable's absorbing wall, where only an absorbed path is."""
        absorbed = np.full(x.shape[:-1], False)
        for i, side in np.argwhere(self.absorbs):
            is_beyond = x[..., i] <= self.at[i, side] if side == LOWER else x[..., i] >= self.at[i, side]
            absorbed |= is_beyond & np.isfinite(x[..., i])
        return absorbed

    @property
    def alive(self) -> Node:
        """This formula is worth 0 once a path is absorbed, and 1 before."""
        factors = [
            Node("number", value=1.0),
            *(substitute(template("1 - u"), {"u": one}) for one in self.flags),
        ]
        for i, side in np.argwhere(self.absorbs):
            sides = {"u": Node("name", value=self._variables[i]), "v": Node("number", value=self.at[i, side])}
            factors.append(substitute(template(COMPARISONS[">" if side == LOWER else "<"]), sides))
        return Node("product", tuple(factors)) if len(factors) > 1 else factors[0]

    @property
    def spare_the_origin(self) -> bool:
        """The walls spare the origin if a path can come to rest at 0, and is stopped nowhere else."""
        stops_elsewhere = self.absorbs.any() and (len(self.at) > 1 or self.at[self.absorbs].any())
        is_simple = not (self.flags or self.use("s"))
        return bool(self.contain(np.zeros(len(self.at)))) and is_simple and not stops_elsewhere

    def require_inside(self, starts: Floats) -> None:
        coordinates = self._at_start(starts)
        for i, name in enumerate(self.names):
            (low, high), values = self.places[i], np.ravel(coordinates[..., i])
            is_on_wall = np.isclose(values[:, None], [low, high], ROUNDING * (i >= len(self._variables)), 0)
            outside = values[~((low <= values) & (values <= high) | is_on_wall.any(axis=1))]
            if outside.size:
                raise InputError(
                    f"{name} starts at {outside[0]:.12g}, outside its walls [{low:.12g}, {high:.12g}]. "
                    "Move the start or the wall.",
                    "x0",
                )

    def named(self, i: int, side: int) -> str:
        kind = "absorbing" if self.absorbs[i, side] else "reflecting"
        return f"the {kind} wall at {self._variables[i]} = {self.at[i, side]:g}"
