"""The range of a formula's values, by interval arithmetic. It may be wider than the true one."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from tcsde.formulas.tree import Node, apply

Interval = tuple[float, float]
ANY: Interval = (-math.inf, math.inf)

_INCREASING = {"sum", "min", "max", "sign", "floor", "ceil", "exp", "expm1", "log", "log1p"}
_INCREASING |= {"sinh", "tanh", "asinh", "atan", "erf"}


def bounds(node: Node, names: Mapping[str, Interval]) -> Interval:
    """Return an interval that holds the formula's values. `names` has the range of each name with one."""
    if node.op == "name":
        return names.get(node.value, ANY)
    if node.op == "number":
        return ANY if math.isnan(node.value) else (node.value, node.value)
    with np.errstate(all="ignore"):
        low, high = _of_operation(node.op, [bounds(arg, names) for arg in node.args])
    return -math.inf if math.isnan(low) else float(low), math.inf if math.isnan(high) else float(high)


def _of_operation(op: str, parts: list[Interval]) -> Interval:
    (low, high), ends = parts[0], [np.array(part) for part in parts]
    size = (max(low, -high, 0.0), max(-low, high))
    if op in _INCREASING:
        return tuple(np.sum(ends, axis=0) if op == "sum" else apply(op, ends))
    if op in ("at", "highest", "lowest"):
        return parts[0]
    if op in ("where", "finite"):
        sides = [*parts[1:]] if op == "where" else [parts[0], (0.0, 0.0)]
        return min(one[0] for one in sides), max(one[1] for one in sides)
    if op == "integral":
        return _product(parts[0], (0.0, math.inf))
    if op == "product":
        return reduce(_product, parts)
    if op == "power" and parts[1][0] == parts[1][1]:
        power = parts[1][0]
        is_odd = power % 2 == 1 and low < 0
        return (
            (ANY if power < 0 else tuple(ends[0] ** power))
            if is_odd
            else tuple(np.sort(np.array(size) ** power))
        )
    if op == "invert" and low * high > 0:
        return 1 / high, 1 / low
    known = {
        "negate": (-high, -low),
        "abs": size,
        "sin": (-1.0, 1.0),
        "cos": (-1.0, 1.0),
        "cosh": (1.0, math.inf),
        "erfc": (math.erfc(high), math.erfc(low)),
    }
    return known.get(op, ANY)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)
