"""A coefficient as kernels get it: with names for its numbers, so that changing them compiles nothing."""

import math
from collections.abc import Callable
from typing import Any

from tcsde.formulas.functions import SPECIAL
from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import ZERO, Node

Rows = tuple[tuple[Node, ...], ...]

_SWITCHES = ("sign", "floor", "ceil", *LOOKUPS)


class Namer:
    """This gives names to the numbers of one coefficient, and adds them to `constants`."""

    def __init__(self, coefficient: str, constants: dict[Any, float]) -> None:
        self._coefficient, self._constants = coefficient, constants
        self._names: dict[Any, tuple[str, int]] = {}

    def _name(self, key: Any, value: float) -> Node:
        name = self._names.setdefault(key, (self._coefficient, len(self._names)))
        self._constants[name] = value
        return Node("name", value=name)

    def entries(self, rows: Rows) -> Rows:
        """Name each entry that is a plain number other than 0."""
        return tuple(
            tuple(
                self._name((i, k), node.value) if node.op == "number" and node != ZERO else node
                for k, node in enumerate(row)
            )
            for i, row in enumerate(rows)
        )

    def inner(self, rows: Rows, stays: Callable[[float], bool]) -> Rows:
        """Name each number, unless `stays` is true of its size. An exponent stays, since x^3 is two products.

        A divisor under a switch always gets a name, or sympy would turn int(0.3/0.1), which is 2, into
        int(0.3*10).
        """

        def named(node: Node, is_switched: bool) -> Node:
            if node.op == "invert" and node.args[0].op == "number":
                divisor = node.args[0].value
                if is_switched:
                    return Node("invert", (self._name(("divisor", divisor), divisor),))
                node = Node("number", value=1 / divisor)
            if node.op in SPECIAL:  # which kernels are given whole
                return node
            if node.op == "number":
                is_kept = stays(abs(node.value)) or not math.isfinite(node.value)
                return node if is_kept else self._name(node.value, node.value)
            has_exponent = node.op == "power" and node.args[1].op == "number"
            count = 1 if has_exponent or node.op in LOOKUPS else len(node.args)  # a table is given whole
            args = (named(arg, is_switched or node.op in _SWITCHES) for arg in node.args[:count])
            return node._replace(args=(*args, *node.args[count:]))

        return tuple(tuple(named(node, False) for node in row) for row in rows)

    def all(self, rows: Rows) -> Rows:
        return self.inner(self.entries(rows), stays=lambda size: size == 0)
