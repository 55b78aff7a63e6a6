"""An observable as a sum of terms u(x, t) s^n exp(c s), which is what the resolvent can average.

exp(c s) takes c off the resolvent's diagonal, and each power of s applies the resolvent once more.
"""

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from tcsde.equations.functionals import parts_of
from tcsde.formulas.tree import ONE, ZERO, Node, evaluate, names_in
from tcsde.methods.fokker_planck.problem import refusal

_HIGHEST_POWER = 8


class Factor(NamedTuple):
    """This stands for s^`power` exp(`rate` s)."""

    power: int = 0
    rate: float = 0.0


PLAIN = Factor()
Terms = dict[Factor, Node]


def separated(formula: Node, parameters: Mapping[str, float]) -> Terms:
    """Return the formula in x and t that goes with each factor in s."""
    for part in parts_of(formula):
        what = f"{part.op}(...)" if part.args else part.value.strip("()")
        raise refusal(f"knows the law at one time, and so not {what}")
    terms = _Separation(parameters).of(formula)
    if max(factor.power for factor in terms) > _HIGHEST_POWER:
        raise refusal(f"takes powers of s up to {_HIGHEST_POWER}")
    return terms


def without_s(formula: Node, parameters: Mapping[str, float], where: str) -> Node:
    if separated(formula, parameters).keys() != {PLAIN}:
        raise refusal(f"takes no s {where}")
    return formula


class _Separation(NamedTuple):
    parameters: Mapping[str, float]

    def of(self, node: Node) -> Terms:
        if "s" not in names_in(node):
            return {PLAIN: node}
        if node.op == "name":
            return {Factor(1): ONE}
        if node.op == "exp":
            return self._exponential(node.args[0])
        if node.op == "power":
            return self._power(*node.args)
        if node.op == "invert":
            return self._power(node.args[0], Node("number", value=-1.0))
        if node.op == "negate":
            return {factor: Node("negate", (u,)) for factor, u in self.of(node.args[0]).items()}
        if node.op in ("sum", "product"):
            return reduce(_added if node.op == "sum" else _multiplied, map(self.of, node.args))
        raise _inseparable()

    def _constant(self, node: Node) -> float:
        value = evaluate(node, self.parameters) if names_in(node) <= self.parameters.keys() else np.nan
        if not np.isfinite(value):
            raise _inseparable()
        return float(value)

    def _exponential(self, exponent: Node) -> Terms:
        terms = self.of(exponent)
        if not terms.keys() <= {PLAIN, Factor(1)}:
            raise _inseparable()
        return {Factor(0, self._constant(terms.get(Factor(1), ZERO))): Node("exp", (terms.get(PLAIN, ZERO),))}

    def _power(self, base: Node, exponent: Node) -> Terms:
        if "s" in names_in(exponent):
            return self._exponential(Node("product", (exponent, Node("log", (base,)))))
        terms, n = self.of(base), self._constant(exponent)
        if n in range(1, _HIGHEST_POWER + 1):
            return reduce(_multiplied, [terms] * int(n))
        (factor, u), *others = terms.items()
        if others or factor.power:
            raise _inseparable()
        return {Factor(0, n * factor.rate): Node("power", (u, exponent))}


def _inseparable() -> Exception:
    return refusal("takes s only in factors s^n and exp(c*s), with constants n and c")


def _added(first: Terms, second: Terms) -> Terms:
    return first | {key: Node("sum", (first[key], u)) if key in first else u for key, u in second.items()}


def _multiplied(first: Terms, second: Terms) -> Terms:
    products = (
        {Factor(a.power + b.power, a.rate + b.rate): Node("product", (u, v))}
        for a, u in first.items()
        for b, v in second.items()
    )
    return reduce(_added, products)
