"""What the branches taken so far say about a function's arguments, so that impossible cases are left out.

Without it, twenty doses with an `if` for each would make a million cases instead of forty.
"""

import math
from collections.abc import Iterator, Mapping

from tcsde.equations.tracing.lookups import TIMES
from tcsde.formulas.bounds import Interval, bounds
from tcsde.formulas.tree import Node, evaluate, names_in

Known = Mapping[Node, Interval]

_POSITIVE = math.ulp(0.0)
_ROUNDING = 1e-12


def range_of(node: Node, known: Known) -> Interval:
    return bounds(node, TIMES, known)


def narrowed(known: Known, node: Node, low: float, high: float) -> Known:
    """Return what is known once this formula lies from `low` to `high`, or something less."""
    least, most = range_of(node, known)
    low, high = max(least, low), min(most, high)  # in this order, a NaN narrows nothing
    if (low, high) == (least, most) or low > high:
        return known
    known = {**known, node: (low, high)}
    for arg, *interval in list(_of_arguments(node, low, high, known)):
        known = narrowed(known, arg, *interval)
    return known


def _of_arguments(node: Node, low: float, high: float, known: Known) -> Iterator[tuple[Node, float, float]]:
    if node.op == "negate":
        yield node.args[0], -high, -low
    elif node.op == "abs":
        yield node.args[0], -high, high
    elif node.op == "floor":
        yield node.args[0], low, high + 1
    elif node.op == "finite" and low > 0:
        yield node.args[0], low, high
    elif node.op == "sign":
        yield node.args[0], _least_of_sign(low), -_least_of_sign(-high)
    elif node.op in ("max", "min"):
        for arg, other in (node.args, node.args[::-1]):
            least, most = range_of(other, known)
            if node.op == "max":
                yield arg, low if most < low else -math.inf, high
            else:
                yield arg, low, high if least > high else math.inf
    elif node.op in ("sum", "product"):
        for k, arg in enumerate(node.args if len(node.args) <= 4 else ()):
            yield from _of_operand(arg, Node(node.op, node.args[:k] + node.args[k + 1 :]), low, high, known)


def _least_of_sign(low: float) -> float:
    return _POSITIVE if low > 0 else 0.0 if low > -1 else -math.inf


def _of_operand(
    arg: Node, rest: Node, low: float, high: float, known: Known
) -> Iterator[tuple[Node, float, float]]:
    if rest.op == "sum":
        (least, most), is_pair = range_of(rest, known), len(rest.args) == 1
        yield arg, _least_term(low, most, is_pair), -_least_term(-high, -least, is_pair)
    elif not names_in(rest) and (factor := float(evaluate(rest, {}))):
        low, high = sorted((low / factor, high / factor))
        yield arg, low - _ROUNDING * abs(low) - 1e-300, high + _ROUNDING * abs(high) + 1e-300


def _least_term(total: float, others: float, is_pair: bool) -> float:
    """Return the least that one term of a sum can be. Rounding never changes the sign of a sum of two."""
    if is_pair and total in (0.0, _POSITIVE):
        return math.nextafter(-others, math.inf) if total and others < math.inf else -others
    return (
        total - others - _ROUNDING * (abs(total) + abs(others)) if is_pair or others < math.inf else -math.inf
    )
