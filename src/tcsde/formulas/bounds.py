"""The range of a formula's values, by interval arithmetic. It may be wider than the true one."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import Node, apply

Interval = tuple[float, float]
ANY: Interval = (-math.inf, math.inf)

_INCREASING = {"sum", "min", "max", "sign", "floor", "ceil", "exp", "expm1", "log", "log1p"}
_INCREASING |= {"sinh", "tanh", "asinh", "atan", "erf"}


def bounds(node: Node, names: Mapping[str, Interval], parts: Mapping[Node, Interval] = {}) -> Interval:
    """Return an interval that holds the formula's values.

    `names` has the range of each name with one, and `parts` what is known of any other part.
    """
    if node.op == "number":
        return ANY if math.isnan(node.value) else (node.value, node.value)
    with np.errstate(all="ignore"):
        if node.op == "name":
            low, high = names.get(node.value, ANY)
        elif node.op in LOOKUPS:
            values = node.args[len(node.args) // 2 + 1 :]
            low, high = node.value.range if node.value else _hull([bounds(one, names) for one in values])
        else:
            low, high = _of_operation(node.op, [bounds(arg, names, parts) for arg in node.args])
    least, most = parts.get(node, ANY) if parts else ANY
    return float(low) if low > least else least, float(high) if high < most else most


def _of_operation(op: str, parts: list[Interval]) -> Interval:
    (low, high), ends = parts[0], [np.array(part) for part in parts]
    size = (max(low, -high, 0.0), max(-low, high))
    if op in _INCREASING:
        return tuple(np.sum(ends, axis=0) if op == "sum" else apply(Node(op), ends))
    if op in ("at", "highest", "lowest"):
        return parts[0]
    if op in ("where", "finite"):
        return _hull(parts[1:] if op == "where" else [parts[0], (0.0, 0.0)])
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


def _hull(parts: list[Interval]) -> Interval:
    return min(low for low, _ in parts), max(high for _, high in parts)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)
