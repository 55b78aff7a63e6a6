"""A coefficient's function as formulas, which are trusted only once they have given the function's values."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tcsde.equations.given import columns_of
from tcsde.equations.tracing.inspection import captured, changed_names, memory_of, takes_physical_time
from tcsde.equations.tracing.numbers import Number, Untraceable, node_of, wrapped
from tcsde.equations.tracing.stand_ins import Copier
from tcsde.formulas.tree import ZERO, Node, evaluate
from tcsde.validation.arguments import Floats

_POINTS, _AGREEMENT = 49, 1e-9


class Trace:
    """This traces a function into `rows` of formulas, a row for each variable, or raises Untraceable.

    In one dimension x is a number, or else, if the function fails on that, an array of one.
    """

    def __init__(
        self, function: Callable[..., Any], variables: Sequence[str], x0: Floats, matrix: bool
    ) -> None:
        self._function, self._variables, self._captured = function, variables, captured(function)
        self.takes_t = takes_physical_time(function)
        self._takes_number = len(variables) == 1
        try:
            self._entries, shape = self._recorded()
        except Untraceable as first:
            self._takes_number = False
            self._entries, shape = self._recorded_or(first)
        before = memory_of(function)
        agrees = self._agrees(x0)
        if memory_of(function) != before:
            raise Untraceable("keeps a state, or draws random numbers")
        if not agrees:
            raise Untraceable("gives other values than its trace")
        d, (columns, is_diagonal) = len(x0), columns_of(shape, len(x0), matrix)
        self.rows = tuple(
            tuple(self._entries[i] if i == k else ZERO for k in range(d))
            if is_diagonal
            else self._entries[i * columns : (i + 1) * columns]
            for i in range(d)
        )

    def _call(self, function: Callable[..., Any], t: Any, s: Any, x: Any) -> Any:
        return function(*((t, s) if self.takes_t else (s,)), x[0] if self._takes_number else x)

    def _recorded(self) -> tuple[tuple[Node, ...], tuple[int, ...]]:
        """Call the function on symbols. Return its entries as formulas, row by row, and their shape."""
        t, s, *x = (Number(Node("name", value=name)) for name in ("t", "s", *self._variables))
        copier = Copier()
        try:
            with np.errstate(all="ignore"):
                found = np.array(self._call(copier.copy(self._function), t, s, wrapped(np.array(x))), object)
        except Exception as error:  # whatever the function raises
            raise Untraceable(f"fails on symbols, with {type(error).__name__}") from None
        self._literals = {0, 1, *map(abs, copier.literals), *(1 / abs(n) for n in copier.literals if n)}
        return tuple(map(node_of, found.ravel())), found.shape

    def _recorded_or(self, first: Untraceable) -> tuple[tuple[Node, ...], tuple[int, ...]]:
        """Trace again with x as an array of one if the function failed on a number. Else raise `first`."""
        if len(self._variables) > 1 or not str(first).startswith("fails"):
            raise first
        return self._recorded()

    def _agrees(self, x0: Floats) -> bool:
        """Tell whether the formulas match the function, where it has a value, at x0 and near and far."""
        random = np.random.default_rng(0)
        sizes = np.append(0, np.geomspace(0.01, 1e6, _POINTS - 1))
        units = np.where((x0 == 0) | (np.arange(_POINTS)[:, None] % 2 == 0), 1, np.abs(x0))
        with np.errstate(all="ignore"):
            x = x0 + sizes[:, None] * units * random.normal(size=(_POINTS, len(x0)))
            x[1::3] = np.abs(x[1::3])
            points = np.column_stack([*(sizes * random.random((2, _POINTS))), x])
            wanted = np.array([self._values(t, s, np.array(state)) for t, s, *state in points])
            known, traced = np.isfinite(wanted), self._formulas_at(points)
            largest = np.where(known, np.abs(wanted), 0).max(axis=1, keepdims=True, initial=0)
            allowed = _AGREEMENT * (np.abs(wanted) + 1e-3 * largest)
            for _ in range(3):  # what rounding does to a value such as the sine of a large sum
                nudged = self._formulas_at(points * (1 + 1e-14 * random.normal(size=points.shape)))
                allowed = np.fmax(allowed, 100 * np.abs(nudged - traced))
            return bool(known.any() and (np.abs(traced - wanted) <= allowed)[known].all())

    def _formulas_at(self, points: Floats) -> Floats:
        names = dict(zip(("t", "s", *self._variables), points.T, strict=True))
        values = {entry: np.broadcast_to(evaluate(entry, names), len(points)) for entry in set(self._entries)}
        return np.array([values[entry] for entry in self._entries]).reshape(-1, len(points)).T

    def _values(self, t: float, s: float, x: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                found = np.ravel(self._call(self._function, t, s, x))
            return found.astype(np.float64, casting="same_kind").reshape(len(self._entries))
        except Exception:  # as math.sqrt does outside its domain
            return np.full(len(self._entries), np.nan)

    def changed_values(self) -> list[str]:
        """Return the names of the captured values that have changed, if a new trace differs from this."""
        try:
            if self._recorded()[0] == self._entries:
                return []
        except Untraceable:
            pass
        return changed_names(self._function, self._captured) or ["a value that a function uses"]

    def with_names(self, constants: dict[Any, float], prefix: str) -> tuple[tuple[Node, ...], ...]:
        """Return the rows with a name for each captured number, so that a new value compiles nothing.

        The names are added to `constants`. An exponent stays a number, since x^3 is two products.
        """
        names: dict[float, tuple[str, int]] = {}

        def lifted(node: Node) -> Node:
            if node.op == "number" and abs(node.value) not in self._literals:
                return Node("name", value=names.setdefault(node.value, (prefix, len(names))))
            kept = node.args[1:] if node.op == "power" and node.args[1].op == "number" else ()
            return node._replace(args=(*map(lifted, node.args[: len(node.args) - len(kept)]), *kept))

        rows = tuple(tuple(map(lifted, row)) for row in self.rows)
        constants |= {name: value for value, name in names.items()}
        return rows
