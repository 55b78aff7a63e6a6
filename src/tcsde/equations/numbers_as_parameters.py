"""A coefficient as kernels get it: with a name for each number whose value is to compile nothing."""

import math
from collections.abc import Container
from typing import Any

from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import ZERO, Node

Rows = tuple[tuple[Node, ...], ...]

_SWITCHES = ("sign", "floor", "ceil", *LOOKUPS)


def with_names(
    rows: Rows, prefix: str, constants: dict[Any, float], literals: Container[float] | None, all_stay: bool
) -> Rows:
    """Return the rows with a name for each entry that is a plain number, and add the names to `constants`.

    Given `literals`, each other number inside a formula gets one too, as those that a function captures. An
    exponent stays a number, since x^3 is two products. A divisor under a switch gets a name even if
    `all_stay`, or sympy would turn int(0.3/0.1), which is 2, into int(0.3*10).
    """
    names: dict[Any, tuple[str, int]] = {}

    def named(key: Any, value: float) -> Node:
        constants[name := names.setdefault(key, (prefix, len(names)))] = value
        return Node("name", value=name)

    def traced(node: Node, is_switched: bool) -> Node:
        if node.op == "invert" and node.args[0].op == "number":
            divisor = node.args[0].value
            if is_switched:
                return Node("invert", (named(("divisor", divisor), divisor),))
            node = Node("number", value=1 / divisor)
        if node.op == "number":
            stays = all_stay or abs(node.value) in (literals or ()) or not math.isfinite(node.value)
            return node if stays else named(node.value, node.value)
        kept = node.args[1:] if node.op == "power" and node.args[1].op == "number" else ()
        others = (
            traced(arg, is_switched or node.op in _SWITCHES)
            for arg in node.args[: len(node.args) - len(kept)]
        )
        return node._replace(args=(*others, *kept))

    def entry(node: Node, place: tuple[int, int]) -> Node:
        if node.op == "number":
            return node if node == ZERO or all_stay else named(place, node.value)
        return node if literals is None else traced(node, False)

    return tuple(tuple(entry(node, (i, k)) for k, node in enumerate(row)) for i, row in enumerate(rows))
