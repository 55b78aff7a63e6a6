"""Named numbers, which may be defined from one another."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from tcsde.formulas.parser import checked_name, parse
from tcsde.formulas.tree import Node, evaluate, names_in
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits

_HINTS = {"": "This is a constant, so its formula takes only numbers and parameters."}


def with_values(node: Node, values: Mapping[str, float]) -> Node:
    """With numbers for these names, and each part that is then constant worked out."""
    if names_in(node) <= values.keys() and node.op != "invert":  # a quotient stays a true division
        return Node("number", value=float(evaluate(node, values)))
    return node._replace(args=tuple(with_values(arg, values) for arg in node.args))


def value_of(formula: object, parameters: Mapping[str, float]) -> float:
    """Of a number, or of a formula in the parameters."""
    return _finite(parse(formula, parameters, _HINTS), formula, parameters)


def _finite(node: Node, formula: object, parameters: Mapping[str, float]) -> float:
    value = float(evaluate(node, parameters))
    if not math.isfinite(value):
        used = ", ".join(f"{name} = {parameters[name]:g}" for name in sorted(names_in(node)))
        raise InputError(f"{shown(formula)} has no finite value for {used}. Correct it.")
    return value


class Parameters:
    """`given` has each as a number or a formula, and `values` as a number, both in the user's order."""

    def __init__(self, parameters: Any) -> None:
        self.given = arguments.mapping(parameters, "parameters", "names to numbers, as in {'sigma': 0.3}")
        names = [checked_name(name, "parameters") for name in self.given]
        limits.DEFINITIONS.enforce(
            sum(isinstance(v, str) for v in self.given.values()), "Use fewer", "parameters"
        )
        self._nodes = {}
        for name, formula in self.given.items():
            with under(f"parameters.{name}"):
                self._nodes[name] = parse(formula, names, _HINTS)
        known: dict[str, float] = {}
        for name in self._in_order_of_need():
            with under(f"parameters.{name}"):
                known[name] = _finite(self._nodes[name], self.given[name], known)
        self.values = {name: known[name] for name in names}

    def _in_order_of_need(self) -> list[str]:
        needs = {name: sorted(names_in(node)) for name, node in self._nodes.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
        chain = " needs ".join(cycle if len(cycle) < 9 else [*cycle[:6], "...", cycle[-1]])
        raise InputError(f"these are defined in a cycle: {chain}. Give one of them a number.", "parameters")

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and the parameters from which they are defined."""
        found = set(names)
        for name in reversed(self._in_order_of_need()):
            if name in found:
                found |= names_in(self._nodes[name])
        return found

    def amended(self, changed: Any) -> dict[str, Any]:
        """`changed`, in which a defined parameter that still has its old value keeps its definition."""
        given = arguments.mapping(changed, "parameters", "names to numbers")
        for name, value in given.items():
            is_untouched = isinstance(value, float) and value == self.values.get(name)
            if is_untouched and names_in(self._nodes[name]) <= given.keys():
                given[name] = self.given[name]
        return given
