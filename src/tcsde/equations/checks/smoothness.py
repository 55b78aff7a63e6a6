"""What a formula shows of its own roughness, and so of the weak order that a scheme can have."""

import math

import numpy as np

from tcsde.equations.functionals import TRAP
from tcsde.equations.sde import SDE
from tcsde.equations.walls import ABSORBED
from tcsde.formulas.bounds import ANY, Interval, bounds
from tcsde.formulas.tree import Node, names_in, outermost, walk

JUMPS = ("sign", "floor", "ceil", "atan2", "stairs")
KINKS = (*JUMPS, "abs", "min", "max", "interp")


def range_of(sde: SDE, formula: Node) -> Interval:
    """Return an interval that holds the formula's values wherever the walls let a path be, at any time."""
    names = {name: (value, value) for name, value in sde.parameters.items()} | {ABSORBED.value: (0.0, 1.0)}
    names |= dict.fromkeys(["t", "s", *(one.value for one in TRAP.values())], (0.0, math.inf))
    walls = sde.walls
    places = np.where(walls.stops & sde.leaps[:, None], ANY, walls.places) if walls.absorb else walls.places
    if formula in walls.formulas:
        return tuple(places[walls.coordinates.index(formula)].tolist())
    return bounds(formula, names | dict(zip(sde.variables, map(tuple, places.tolist()), strict=False)))


def has(operations: tuple[str, ...], sde: SDE, formula: Node) -> bool:
    """Tell whether the formula applies one of these operations to a variable."""
    return any(part.op in operations and names_in(part).intersection(sde.variables) for part in walk(formula))


def _has_root_or_pole(sde: SDE, formula: Node) -> bool:
    for part in walk(formula):
        power = range_of(sde, part.args[1]) if part.op == "power" else (-1.0, -1.0)
        is_polynomial = power[0] == power[1] >= 0 and float(power[0]).is_integer()
        if part.op in ("power", "invert", "log") and not is_polynomial:
            low, high = range_of(sde, part.args[0])
            if low <= 0 <= high:
                return True
    return False


def is_discontinuous(sde: SDE) -> bool:
    """Tell whether a small change of a path may have a large effect on it later."""
    formulas = [*sde.formulas(*sde.parsed), *sde.formulas_of_jumps]
    return sde.walls.absorb or not sde.has_constant_rates or any(has(JUMPS, sde, one) for one in formulas)


def is_rough(sde: SDE) -> bool:
    """Tell whether the equation is so rough that the weak order of every mean may be below one."""
    has_other_noise = sde.is_extended or sde.levy is not None
    if sde.untraced or has_other_noise or (sde.walls and (sde.dim > 1 or sde.acts_in_traps)):
        return True
    of_jumps = [one for one in sde.formulas_of_jumps if not names_in(one).isdisjoint(sde.variables)]
    return any(is_rough_formula(sde, one) for one in [*sde.formulas(*sde.parsed), *of_jumps])


def is_rough_formula(sde: SDE, formula: Node) -> bool:
    return has(JUMPS, sde, formula) or _has_root_or_pole(sde, formula)


def is_rough_observable(sde: SDE, formula: Node) -> bool:
    """Tell whether an observable is so rough that the weak order of its mean may be below one.

    In a system the law may sit on a kink, as that of x - y does if x and y move alike. An extreme is found
    as if the path were free, which it is not where a wall or another extreme pushes it.
    """
    extremes = outermost(formula, ("highest", "lowest"))
    if extremes and (sde.walls or any(outermost(one.args[0], ("highest", "lowest")) for one in extremes)):
        return True
    return _has_root_or_pole(sde, formula) or (sde.dim > 1 and has(KINKS, sde, formula))
