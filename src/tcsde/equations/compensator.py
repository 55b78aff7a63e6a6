"""The drift that compensates a jump: its rate times its mean size, given the state.

A size is written as a sum of terms, each a formula of the state times one of the draws. The means of the
latter are integrals over the draws' probabilities, by the tanh-sinh rule between the formula's kinks.
"""

import math
from collections.abc import Mapping
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from tcsde.equations.jumps import Jump
from tcsde.equations.lines import changes
from tcsde.formulas.draws import quantile
from tcsde.formulas.parameters import with_values
from tcsde.formulas.tree import ONE, ZERO, Node, branch_of, evaluate, kinks_of, names_in, walk
from tcsde.messages.errors import InputError
from tcsde.validation.arguments import Floats

Laws = tuple[tuple[str, str], ...]  # the name and the law of some standard draws
Terms = list[tuple[Node, Node]]  # each is a formula of the state and one of the draws

_MOST_TERMS, _MOST_PIECES, _MOST_POINTS = 256, 1000, 5e6
_WANTED, _ACCEPTED = 1e-12, 1e-5  # errors, as shares of the mean absolute value
_REACH = 6.0  # of the rule's variable, where the probabilities are about 1e-275
_BY_HAND = "Remove `compensated`, and take the rate times the mean size off the drift yourself."


def compensator(jumps: list[Jump], parameters: Mapping[str, float], means: dict[str, float]) -> list[Node]:
    """Return what these jumps take off each variable's drift. It has a name for each of the `means` added."""
    rows = []
    for sizes in zip(*(jump.sizes for jump in jumps), strict=True):
        terms = []
        for jump, size in zip(jumps, sizes, strict=True):
            laws = jump.draws.laws
            for of_state, of_draws in _separated(size, set(laws), set(parameters)) if size != ZERO else ():
                name = f"(mean{len(means)})"
                means[name] = _mean(with_values(of_draws, parameters), tuple(laws.items()))
                factors = (jump.rate, *[of_state] * (of_state != ONE), Node("name", value=name))
                terms.append(Node("product", factors))
        rows.append(Node("negate", (Node("sum", (ZERO, *terms)),)) if terms else ZERO)
    return rows


def _separated(node: Node, draws: set[str], constants: set[str]) -> Terms:
    if names_in(node).isdisjoint(draws):
        return [(node, ONE)]
    if names_in(node) <= draws | constants:
        return [(ONE, node)]
    parts = [_separated(arg, draws, constants) for arg in node.args]
    if node.op == "sum":
        return [term for part in parts for term in part]
    if node.op == "negate":
        return [(Node("negate", (a,)), b) for a, b in parts[0]]
    if node.op == "product":
        return reduce(_multiplied, parts)
    if node.op == "power" and node.args[1].op == "number" and node.args[1].value in range(1, 9):
        return reduce(_multiplied, parts[:1] * int(node.args[1].value))
    if node.op == "invert" and len(parts[0]) == 1:
        return [(Node("invert", parts[0][0][:1]), Node("invert", parts[0][0][1:]))]
    if node.op == "exp" and all(b == ONE or names_in(a) <= constants for a, b in parts[0]):
        powers = [(Node("exp", (Node("product", term),)), term[1] == ONE) for term in parts[0]]
        return reduce(_multiplied, [[(one, ONE) if is_sure else (ONE, one)] for one, is_sure in powers])
    raise InputError(
        f"the mean size has no formula here, since {node.op} joins the state with a draw. {_BY_HAND}"
    )


def _multiplied(first: Terms, second: Terms) -> Terms:
    def times(a: Node, b: Node) -> Node:
        return b if a == ONE else a if b == ONE else Node("product", (a, b))

    if len(first) * len(second) > _MOST_TERMS:
        raise InputError(f"the size has over {_MOST_TERMS} terms once it is multiplied out. {_BY_HAND}")
    return [(times(a, c), times(b, d)) for (a, b), (c, d) in product(first, second)]


@lru_cache(maxsize=1024)
def _mean(node: Node, laws: Laws) -> float:
    """Return the mean of a formula of standard draws and numbers."""
    own = tuple(law for law in laws if law[0] in names_in(node))
    are_independent = sum(len(names_in(arg)) for arg in node.args) == len(own) > 1
    if node.op == "sum" and len(own) > 1:
        return math.fsum(_mean(arg, own) for arg in node.args)
    if node.op == "negate" or (node.op == "product" and are_independent):
        return math.prod(_mean(arg, own) for arg in node.args) * (-1 if node.op == "negate" else 1)
    return _integral(node, own) if own else float(evaluate(node, {}))


def _integral(node: Node, laws: Laws) -> float:
    """Halve the rule's spacing until the integral settles, or would take too many points."""
    edges = [_edges(node, *law) for law in laws]
    spacing, value, error, size = 0.5, math.nan, math.nan, 0.0
    while math.prod((len(own) - 1) * (2 * _REACH / spacing + 1) for own in edges) <= _MOST_POINTS:
        names, weights, is_remote = {}, np.ones(()), np.full((), False)
        for k, ((name, law), own) in enumerate(zip(laws, edges, strict=True)):
            below, above, weight = (one.reshape(-1, *[1] * k) for one in _rule(own, spacing))
            names[name], weights = quantile(law, below, above), weights * weight
            is_remote = is_remote | (below < 1e-200) | (above < (1e-15 if law == "uniform" else 1e-200))
        with np.errstate(all="ignore"):
            terms = np.where(weights > 0, weights * evaluate(node, names), 0.0)
            size = float(np.abs(terms).sum())
        if not (size < math.inf and np.abs(terms[is_remote]).sum() <= _ACCEPTED * size):
            raise InputError(
                "the size has no finite mean, so nothing can compensate it. Remove `compensated`."
            )
        error, value, spacing = abs(terms.sum() - value), float(terms.sum()), spacing / 2
        if error <= _WANTED * size:
            break
    if not error <= _ACCEPTED * size:
        raise InputError(f"the mean size cannot be found to five digits. {_BY_HAND}")
    return 0.0 if abs(value) < 1e-15 * size else value


def _tails(logits: Floats) -> tuple[Floats, Floats]:
    """Return a probability and its complement, each with all its digits."""
    return 1 / (1 + np.exp(-logits)), 1 / (1 + np.exp(logits))


def _edges(node: Node, name: str, law: str) -> Floats:
    """Return the logits of the probabilities at which the formula has a kink or a jump in this draw alone."""
    found = [np.array([-np.inf, np.inf])]
    for part in dict.fromkeys(walk(node)):
        for switch in kinks_of(part) if names_in(part) == {name} else ():
            level = branch_of(part, switch)

            def at(logits: Floats, level: Node = level) -> Floats:
                return evaluate(level, {name: quantile(law, *_tails(logits))})

            found.append(changes(at, np.sinh(np.linspace(-4.3, 4.3, 40_000)), _MOST_PIECES))
    return np.unique(np.concatenate(found))


def _rule(edges: Floats, spacing: float) -> tuple[Floats, Floats, Floats]:
    """Return the probabilities below and above each node of the rule on each piece, and its weight."""
    at = np.arange(-_REACH, _REACH + spacing / 2, spacing)
    (below, above), (left, right) = _tails(edges[:, None]), _tails(np.pi * np.sinh(at))
    widths = np.where(edges[:-1, None] < 0, np.diff(below, axis=0), -np.diff(above, axis=0))
    weights = widths * spacing * np.pi * np.cosh(at) * left * right
    return below[:-1] + widths * left, above[1:] + widths * right, weights
