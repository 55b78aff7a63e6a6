"""An equation's start: a number for each variable, or a formula with draws in it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from tcsde.equations.given import as_list, copied, is_list
from tcsde.formulas.calls import DRAWS
from tcsde.formulas.draws import drawn
from tcsde.formulas.parameters import value_of
from tcsde.formulas.parser import has_draws, parse
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats

_HINTS = {"": "A start takes only numbers, parameters and draws, such as normal(0, 1)."}
_EXAMPLES = 255  # the starts that stand for a random one, where no path is drawn


class Start:
    """`typical` is the start itself, or else the one of middle size among `examples`, which no seed affects.

    A single entry serves for all variables, each of which makes its own draws. A pandas Series whose labels
    are the variables is read by its labels.
    """

    def __init__(self, x0: Any, variables: Sequence[str], parameters: Mapping[str, float]) -> None:
        is_labelled = hasattr(x0, "keys") and set(x0.keys()) == set(variables) and len(x0) == len(variables)
        entries = [x0[name] for name in variables] if is_labelled else x0
        self._variables, self._parameters = variables, parameters
        self.formulas = copied(entries) if any(isinstance(one, str) for one in as_list(entries)) else None
        self.is_random = any(map(has_draws, as_list(entries)))
        if self.is_random:
            self._require_shape((len(entries),) if is_list(entries) else (), x0)
            with under("x0"):
                self.trees = list(
                    map(self._parsed, entries if is_list(entries) else [entries] * len(variables))
                )
            self.examples = self.draw(_fixed_uniforms)
        else:
            numbers = arguments.array(self._values(entries), "x0")
            self._require_shape(numbers.shape, x0)
            self.examples = np.broadcast_to(numbers, (1, len(variables)))
        by_size = np.argsort(np.abs(self.examples).max(axis=1), kind="stable")
        self.typical: Floats = self.examples[by_size[len(by_size) // 2]].copy()

    def _values(self, entries: Any) -> Any:
        if self.formulas is None:
            return entries
        with under("x0"):
            values = [value_of(entry, self._parameters) for entry in as_list(entries)]
        return values if is_list(entries) else values[0]

    def _require_shape(self, shape: tuple[int, ...], given: Any) -> None:
        if shape not in ((), (len(self._variables),)):
            raise InputError(
                f"needs one number for each variable ({', '.join(self._variables)}), not {shown(given)}. "
                "For a start for each path, pass x0 to solve.",
                "x0",
            )

    def _parsed(self, entry: Any) -> Node:
        return parse(entry, self._parameters, _HINTS, DRAWS)

    def draw(self, uniforms: Callable[[int, int], Floats]) -> Floats:
        """Return random starts, of shape (paths, dim), from the `Uniforms` of each variable by its number."""
        with under("x0"):
            columns = [
                drawn(tree, self._parameters, partial(uniforms, i)) for i, tree in enumerate(self.trees)
            ]
        starts = np.stack(np.broadcast_arrays(*columns), axis=1)
        for name in np.array(self._variables)[~np.isfinite(starts).all(axis=0)][:1]:
            raise InputError(f"for some draws, the start of {name} has no finite value. Correct it.", "x0")
        return starts


def _fixed_uniforms(variable: int, draw: int) -> Floats:
    """Return evenly spaced numbers in a fixed random order. NumPy never changes this generator's stream."""
    shuffle = np.random.RandomState([variable, draw]).permutation
    return (np.array([shuffle(_EXAMPLES), shuffle(_EXAMPLES)]) + 0.5) / _EXAMPLES
