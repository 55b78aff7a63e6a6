"""The value of a formula with draws in it, such as 1 + normal(0, sd)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tcsde.formulas.calls import DRAWS
from tcsde.formulas.tree import Node, evaluate, walk
from tcsde.messages.errors import InputError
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
