"""A parsed formula, and its value on NumPy arrays."""

import math
from collections.abc import Callable, Container, Mapping
from functools import lru_cache, reduce
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tcsde.formulas.calls import CALLS
from tcsde.formulas.functions import FUNCTIONS, SPECIAL
from tcsde.formulas.tables import LOOKUPS, Table, typed

LIMITED_DOMAINS = ("log", "log1p", "asin", "acos")
_TOTAL = {"name", "sum", "product", "negate", "abs", "sign", "min", "max", "floor", "ceil"}
_TOTAL |= {"sin", "cos", "tanh", "atan", "atan2", "asinh", "erf", "erfc", "where"}


class Node(NamedTuple):
    """`op` is "number", "name", "sum", "product", "negate", "invert", "power", or a function's name.

    The first argument of "where" is a truth value. "finite" is its argument where that is finite, and else 0.
    One of LOOKUPS has its Table as its value, or else the knots and values as further arguments.
    """

    op: str
    args: tuple["Node", ...] = ()
    value: Any = None  # of a number or a name


ZERO, ONE = Node("number", value=0.0), Node("number", value=1.0)


def walk(node: Node) -> list[Node]:
    return [node, *(inner for arg in node.args for inner in walk(arg))]


@lru_cache(maxsize=4096)  # each call of a study asks again, which took 10 ms for a chain of 64
def names_in(node: Node) -> frozenset[str]:
    return frozenset(inner.value for inner in walk(node) if inner.op == "name")


def outermost(node: Node, operations: Container[str]) -> list[Node]:
    """Return the parts that apply one of these operations, and lie inside no other such part."""
    if node.op in operations:
        return [node]
    return [part for arg in node.args for part in outermost(arg, operations)]


def special_parts(node: Node) -> list[Node]:
    """Return the parts that kernels do not compute, but are given: tables, and calls such as gamma(a)."""
    if node.op in (*SPECIAL, "table"):
        return [node]
    if node.op in LOOKUPS:
        return [table_of(node), *special_parts(node.args[0])]
    return [part for arg in node.args for part in special_parts(arg)]


def table_of(lookup: Node) -> Node:
    """Return the part that stands for the table of one of LOOKUPS. It evaluates to a Table."""
    return Node("table", lookup.args[1:], lookup.value)


@lru_cache(maxsize=4096)
def singular_factors(node: Node) -> tuple[Node, ...]:
    """Return the parts at whose zeros a formula may be infinite or have no value."""
    found = []
    for inner in walk(node):
        is_harmless_power = inner.op == "power" and inner.args[1].op == "number" and inner.args[1].value >= 0
        if inner.op in ("invert", "log", "power") and not is_harmless_power:
            found += _factors(inner.args[0])
        elif inner.op == "tan":
            found.append(Node("cos", inner.args))
    return tuple(found)


def kinks_of(part: Node) -> list[Node]:
    """Return the formulas that decide where this one operation changes its branch."""
    if part.op in ("min", "max"):
        return [Node("sum", (a, Node("negate", (b,)))) for a, b in combinations(part.args, 2)]
    if part.op in LOOKUPS and not part.value:
        knots = part.args[1 : len(part.args) // 2 + 1]
        return [Node("sum", (part.args[0], Node("negate", (knot,)))) for knot in knots]
    return list(part.args) if part.op in ("sign", "abs", "floor", "ceil", *LOOKUPS) else []


def branch_of(part: Node, switch: Node) -> Node:
    """Return a step function that changes where `switch` makes this operation change its branch."""
    if isinstance(part.value, Table):
        return Node("stairs", part.args, part.value.piece_numbers)
    return part if part.op in ("floor", "ceil") else Node("sign", (switch,))


def is_whole_power(node: Node) -> bool:
    """Tell whether this part is a power that is a few products."""
    return node.op == "power" and node.args[1].op == "number" and node.args[1].value in range(65)


def is_total(node: Node) -> bool:
    """Tell whether a formula surely has a value wherever its names have, short of polynomial overflow."""
    is_constant = node.op == "invert" and node.args[0].op == "number"
    if node.op in ("number", "finite"):
        return node.op == "finite" or math.isfinite(node.value)
    return (node.op in _TOTAL or is_whole_power(node) or is_constant) and all(map(is_total, node.args))


def is_truth(node: Node) -> bool:
    """Tell whether a formula shows that it is 1 or 0, as comparisons and their products do."""
    match node:
        case Node("max", (Node("sign"), Node("number", (), 0))) | Node("abs", (Node("sign"),)):
            return True
        case Node("sum", (Node("min", (Node("sign"), Node("number", (), 0))), Node("number", (), 1))):
            return True
        case Node("sum", (Node("number", (), 1), Node("negate", (other,)))):
            return is_truth(other)
        case Node("product" | "min" | "max" | "finite", parts):
            return all(map(is_truth, parts))
        case Node("where", (_, a, b)):
            return is_truth(a) and is_truth(b)
    return node in (ZERO, ONE)


def as_truth(node: Node) -> Node:
    """Return a formula that is 1 where this one is not 0, and 0 where it is."""
    return node if is_truth(node) else Node("abs", (Node("sign", (node,)),))


def has_limited_domain(node: Node) -> bool:
    """Tell whether a formula may have no value on a whole interval, as a root or a logarithm may."""
    is_root = node.op == "power" and not (
        node.args[1].op == "number" and float(node.args[1].value).is_integer()
    )
    return is_root or node.op in LIMITED_DOMAINS or _is_gap(node) or any(map(has_limited_domain, node.args))


def has_gaps(node: Node) -> bool:
    """Tell whether a side of a `where`, or a piece of a table, is NaN."""
    return any(map(_is_gap, walk(node)))


def _is_gap(node: Node) -> bool:
    if isinstance(node.value, Table):
        return node.value.has_gaps
    return node.op == "number" and math.isnan(node.value)


def _factors(node: Node) -> list[Node]:
    """Return the factors with the zeros of `node`, without the squares and moduli that hide a sign."""
    if node.op == "product":
        return [factor for arg in node.args for factor in _factors(arg)]
    return _factors(node.args[0]) if node.op in ("power", "abs", "negate", "invert") else [node]


def substitute(node: Node, names: Mapping[str, Node]) -> Node:
    if node.op == "name":
        return names.get(node.value, node)
    return node._replace(args=tuple(substitute(arg, names) for arg in node.args))


def replaced(node: Node, old: Node, new: Node) -> Node:
    return new if node == old else node._replace(args=tuple(replaced(arg, old, new) for arg in node.args))


def evaluate(node: Node, names: Mapping[str, Any], calls: Callable[[Node], Any] | None = None) -> Any:
    """Return the formula's value in float64, or inf or NaN without a warning: callers must check.

    `calls` gives the value of each outermost part that is one of CALLS.
    """
    with np.errstate(all="ignore"):
        return _evaluate(node, names, calls)


def _evaluate(node: Node, names: Mapping[str, Any], calls: Callable[[Node], Any] | None) -> Any:
    if calls and node.op in CALLS:
        return calls(node)
    if node.op == "number":
        return np.float64(node.value)
    if node.op == "name":
        return np.asarray(names[node.value], dtype=np.float64)
    if node.op == "product":  # a true division, so that 3/10 is 0.3
        total = np.float64(1)
        for arg in node.args:
            dividing = arg.op == "invert"
            value = _evaluate(arg.args[0] if dividing else arg, names, calls)
            total = total / value if dividing else total * value
        return total
    return apply(node, [_evaluate(arg, names, calls) for arg in node.args])


def apply(node: Node, values: list[Any]) -> Any:
    """Apply a node's own operation to real or complex values, which take the place of its arguments."""
    op = node.op
    if op in LOOKUPS:
        return apply(table_of(node), values[1:])(values[0])
    if op == "table":
        return node.value or typed(values, has_parameters=True)
    if op == "where":
        return _where(*values)
    if op in SPECIAL:
        return SPECIAL[op](*values)
    operation = _OPERATIONS.get(op) or FUNCTIONS[op].on_arrays
    return reduce(operation, values) if len(values) > 1 else operation(values[0])


def _where(condition: Any, a: Any, b: Any) -> Any:
    """Return a where the condition is 1, b where it is 0, and NaN where it has no value."""
    return np.where(condition > 0, a, np.where(condition == 0, b, np.nan))[()]


_OPERATIONS: dict[str, Any] = {
    "finite": lambda x: np.where(np.isfinite(x), x, 0.0)[()],
    "sum": np.add,
    "product": np.multiply,
    "power": np.power,
    "negate": np.negative,
    "invert": np.reciprocal,
}
