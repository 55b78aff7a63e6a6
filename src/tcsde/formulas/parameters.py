"""Named numbers, which may be defined from one another."""

import math
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from tcsde.formulas.calls import CALLS
from tcsde.formulas.parser import checked_name, parse
from tcsde.formulas.tables import ONLY_CONSTANTS
from tcsde.formulas.tree import Node, evaluate, names_in, outermost, special_parts
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits

_HINTS = {"": "This is a constant, so its formula takes only numbers and parameters."}


def with_values(node: Node, values: Mapping[str, float]) -> Node:
    """Return the formula with numbers for the names in `values`, and each constant part worked out."""
    if names_in(node) <= values.keys() and node.op != "invert":  # a quotient stays a true division
        return Node("number", value=float(evaluate(node, values)))
    return node._replace(args=tuple(with_values(arg, values) for arg in node.args))


def special_constants(formulas: Iterable[Node], numbers: Mapping[str, float]) -> dict[Node, Any]:
    """Return the value of each of the formulas' `special_parts`, which is a float or a Table.

    They may use only these `numbers`.
    """
    values = {}
    for part in dict.fromkeys(part for formula in formulas for part in special_parts(formula)):
        if others := [*sorted(names_in(part) - numbers.keys()), *(one.op for one in outermost(part, CALLS))]:
            if part.op == "table":
                raise InputError(ONLY_CONSTANTS)
            raise InputError(
                f"{part.op}(...) has no compiled form, so here it takes only numbers and parameters, and not "
                f"{others[0]}. An observable or a theory may use it freely."
            )
        value = evaluate(part, numbers)
        values[part] = value if part.op == "table" else float(value)
        if not math.isfinite(values[part]):
            raise InputError(f"{part.op}(...) has no finite value for these parameters. Correct them.")
    return values


def value_of(formula: object, parameters: Mapping[str, float]) -> float:
    """Return the value of a number, or of a formula in the parameters. It must be finite."""
    return _finite(parse(formula, parameters, _HINTS), formula, parameters)


def _finite(node: Node, formula: object, parameters: Mapping[str, float]) -> float:
    value = float(evaluate(node, parameters))
    if not math.isfinite(value):
        used = ", ".join(f"{name} = {parameters[name]:g}" for name in sorted(names_in(node)))
        raise InputError(f"{shown(formula)} has no finite value for {used}. Correct it.")
    return value


class Parameters:
    """This holds the parameters in the user's order: `given` as numbers or formulas, `values` as numbers."""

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
        """Return these names together with all the parameters from which they are defined."""
        found = set(names)
        for name in reversed(self._in_order_of_need()):
            if name in found:
                found |= names_in(self._nodes[name])
        return found

    def amended(self, changed: Any) -> dict[str, Any]:
        """Return `changed`, in which a defined parameter that still has its old value keeps its formula."""
        given = arguments.mapping(changed, "parameters", "names to numbers")
        for name, value in given.items():
            is_untouched = isinstance(value, float) and value == self.values.get(name)
            if is_untouched and names_in(self._nodes[name]) <= given.keys():
                given[name] = self.given[name]
        return given
