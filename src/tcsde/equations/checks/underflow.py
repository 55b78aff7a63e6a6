"""States that have fallen below the smallest normal number, where float64 no longer follows them.

Such a path sticks near 1e-323, or becomes 0. That is harmless where a force or a noise lifts it again, and
wrong where the equation only multiplies the variable: then its logarithm, and any later growth, are lost.
"""

import numpy as np

from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import ZERO, Node
from tcsde.native.vecmath import TINY
from tcsde.validation.arguments import Floats, Mask

_ODD = {"negate", "abs", "sin", "sinh", "tan", "tanh", "asin", "asinh", "atan", "erf", "expm1", "log1p"}


def underflowed(sde: SDE, x: Floats, start: Floats | None = None) -> Mask:
    """Mark the entries of the states x that have underflowed. A 0 counts only where no solution gets to 0.

    `start` replaces x0, and broadcasts with x.
    """
    tiny = np.abs(x) < TINY
    if not tiny.any():
        return tiny
    away = (sde.x0 if start is None else start) != 0
    alone = _never_zero(sde, jointly=False) & away
    together = _never_zero(sde, jointly=True) & away.any(axis=-1, keepdims=True)
    return tiny & ((x != 0) | alone | (together & tiny.all(axis=-1, keepdims=True)))


def only_multiplied(sde: SDE) -> Mask:
    """Mark the variables that cannot reach 0 or leave it, alone or together with the others."""
    return _never_zero(sde, jointly=False) | _never_zero(sde, jointly=True)


def may_grow_again(sde: SDE) -> Mask:
    """Mark the `only_multiplied` variables whose growth rate depends on a time or on surviving variables."""
    alone, found = _never_zero(sde, jointly=False), only_multiplied(sde)
    for i in np.flatnonzero(found).tolist():
        others = set(sde.variables) - {sde.variables[i]} if alone[i] else set()
        found[i] = bool(sde.names_in_row(i) & {"t", "s", *others})
    return found


def _never_zero(sde: SDE, jointly: bool) -> Mask:
    """Mark the variables whose coefficients vanish in proportion to them, or `jointly` to the whole state."""
    found = np.full(sde.dim, not (sde.untraced or sde.hooks)) & ~sde.moved_by_jumps
    for i in range(sde.dim) if found.any() else ():
        names = set(sde.variables) if jointly else {sde.variables[i]}
        if not all(_vanishes(sde, entry, names) for entry in sde.row(i)):
            found[slice(None) if jointly else i] = False
    return np.full(sde.dim, found.all()) if jointly else found


def _vanishes(sde: SDE, node: Node, names: set[str]) -> bool:
    """Tell whether the formula shows that it is at most in proportion to these variables, near 0."""
    if not node.args:
        return node == ZERO or (node.op == "name" and node.value in names)
    parts = [_vanishes(sde, arg, names) for arg in node.args]
    if node.op == "product":
        divisors = [arg.args[0] for arg in node.args if arg.op == "invert"]
        return any(parts) and not any(_vanishes(sde, divisor, names) for divisor in divisors)
    if node.op == "where":
        return parts[1] and parts[2]
    if node.op == "power":
        return parts[0] and range_of(sde, node.args[1])[0] >= 1
    return all(parts) and (node.op in _ODD or node.op in ("sum", "min", "max"))
