"""Formulas with draws in them, such as 1 + normal(0, sd): their values, and their form in standard draws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tcsde.formulas.calls import DRAWS
from tcsde.formulas.parser import template
from tcsde.formulas.tree import Node, evaluate, names_in, substitute, walk
from tcsde.messages.errors import InputError
from tcsde.validation import limits
from tcsde.validation.arguments import Floats

# The number of a draw in its formula -> two rows of independent uniform numbers, strictly between 0 and 1.
Uniforms = Callable[[int], Floats]


def draws_in(formula: Node) -> list[int]:
    """Return the places of the formula's draws in its text, in order."""
    return sorted({part.value for part in walk(formula) if part.op in DRAWS})


def drawn(formula: Node, names: Mapping[str, Any], uniforms: Uniforms) -> Any:
    places = draws_in(formula)

    def draw(call: Node) -> Floats:
        arguments = (evaluate(arg, names, draw) for arg in call.args)
        return _LAWS[call.op](uniforms(places.index(call.value)), *arguments)

    return evaluate(formula, names, draw)


def _normal(uniforms: Floats, mean: Any, sd: Any) -> Floats:
    if np.any(sd < 0):
        raise InputError(f"normal(mean, sd) has the standard deviation {np.min(sd):g}. Make it 0 or more.")
    return mean + sd * np.sqrt(-2 * np.log(uniforms[0])) * np.cos(2 * np.pi * uniforms[1])


def _uniform(uniforms: Floats, low: Any, high: Any) -> Floats:
    if np.any(low > high):
        raise InputError("uniform(low, high) has `low` above `high`. Exchange them.")
    return np.minimum(low + (high - low) * uniforms[0], high)


def _exponential(uniforms: Floats, rate: Any) -> Floats:
    if np.any(rate <= 0):
        raise InputError(f"exponential(rate) has the rate {np.min(rate):g}. Make it positive.")
    return -np.log(uniforms[0]) / rate


_LAWS: dict[str, Callable[..., Floats]] = {
    "normal": _normal,
    "uniform": _uniform,
    "exponential": _exponential,
}

# For each law, in its arguments u and v: what is added to the standard draw's multiple, its factor, and
# what must not be negative.
_AFFINE = {"normal": ("u", "v", "v"), "uniform": ("u", "v - u", "v - u"), "exponential": ("0", "1/u", "u")}
_MOST_PARTS, _DEEPEST = 20_000, 150  # of a formula, once its marks are written out


def quantile(law: str, below: Floats, above: Floats) -> Floats:
    """Return the standard draw that has the probability `below` below it, and the rest `above`."""
    from scipy.special import ndtri

    with np.errstate(all="ignore"):
        if law == "normal":
            return np.where(below < above, ndtri(below), -ndtri(above))
        if law == "uniform":
            return np.minimum(below, 1 - 2.0**-53)
        return np.where(below < above, -np.log1p(-below), -np.log(above))


class StandardDraws:
    """This rewrites formulas with a name for each draw of normal(0, 1), uniform(0, 1) or exponential(1).

    `laws` has those names with their laws. Where one of the `conditions` is negative, a draw has no law.
    """

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self._parameters = parameters
        self.laws: dict[str, str] = {}
        self.conditions: list[Node] = []

    def standardised(self, node: Node, marks: Mapping[str, Node]) -> Node:
        """Return a formula in new standard draws, and with the `marks` written out."""
        if node.op == "name":
            return marks.get(node.value, node)
        node = node._replace(args=tuple(self.standardised(arg, marks) for arg in node.args))
        if node.op in DRAWS:
            node = self._draw(node)
        if len(walk(node)) > _MOST_PARTS or _depth(node) > _DEEPEST:
            raise InputError("is too long, once its marks and draws are written out. Simplify it.")
        return node

    def _draw(self, call: Node) -> Node:
        name, arguments = f"(draw{len(self.laws)})", dict(zip("uv", call.args, strict=False))
        self.laws[name] = call.op
        limits.DRAWS.enforce(len(self.laws), "Use fewer")
        offset, factor, condition = (substitute(template(one), arguments) for one in _AFFINE[call.op])
        if names_in(call) <= self._parameters.keys():
            _LAWS[call.op](np.full(2, 0.5), *(evaluate(arg, self._parameters) for arg in call.args))
        else:
            self.conditions.append(condition)
        return Node("sum", (offset, Node("product", (factor, Node("name", value=name)))))


def _depth(node: Node) -> int:
    return 1 + max(map(_depth, node.args), default=0)
