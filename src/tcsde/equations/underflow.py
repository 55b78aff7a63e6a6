"""States that have fallen below the smallest normal number, where float64 no longer follows them.

Such a path sticks near 1e-323, or becomes 0. That is harmless where a force or a noise lifts it again, and
wrong where the equation only multiplies the variable: then its logarithm, and any later growth, are lost.
"""

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import ZERO, Node
from tcsde.native.vecmath import TINY
from tcsde.validation.arguments import Floats, Mask

_ODD = {"negate", "abs", "sin", "sinh", "tan", "tanh", "asin", "asinh", "atan", "erf", "expm1", "log1p"}


def underflowed(sde: SDE, x: Floats) -> Mask:
    """For each entry of states along the last axis. An exact 0 counts only where no solution gets there."""
    tiny = np.abs(x) < TINY
    if not tiny.any():
        return tiny
    alone, together = (_never_zero(sde, jointly) for jointly in (False, True))
    return tiny & ((x != 0) | alone | (together & tiny.all(axis=-1, keepdims=True)))


def only_multiplied(sde: SDE) -> Mask:
    """The variables that stay away from 0, alone or together with the others."""
    return _never_zero(sde, jointly=False) | _never_zero(sde, jointly=True)


def _never_zero(sde: SDE, jointly: bool) -> Mask:
    """Their coefficients vanish in proportion to them, they do not start at 0, and no wall stands there."""
    found = (sde.x0 != 0) & (sde.walls.at != 0).all(axis=1) & (not sde.untraced)
    for i in range(sde.dim) if found.any() else ():
        names = set(sde.variables) if jointly else {sde.variables[i]}
        entries = {entry for rows in sde.parsed.values() if isinstance(rows, tuple) for entry in rows[i]}
        if not all(_vanishes(entry, names) for entry in entries):
            found[slice(None) if jointly else i] = False
    return np.full(sde.dim, found.any()) if jointly else found


def _vanishes(node: Node, names: set[str]) -> bool:
    """Whether the formula shows that it is at most in proportion to these variables, near 0."""
    if not node.args:
        return node == ZERO or (node.op == "name" and node.value in names)
    parts = [_vanishes(arg, names) for arg in node.args]
    if node.op == "product":
        divisors = [arg.args[0] for arg in node.args if arg.op == "invert"]
        return any(parts) and not any(_vanishes(divisor, names) for divisor in divisors)
    if node.op == "power":
        return parts[0] and node.args[1].op == "number" and node.args[1].value >= 1
    return all(parts) and (node.op in _ODD or node.op in ("sum", "min", "max"))
