"""A coefficient's function as formulas, which are trusted only once they have given the function's values."""

from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from tcsde.equations.given import columns_of
from tcsde.equations.tracing import cases
from tcsde.equations.tracing.agreement import Agreement
from tcsde.equations.tracing.calling import Given, in_words
from tcsde.equations.tracing.captures import captured, changed_names, generators, memory_of
from tcsde.equations.tracing.inspection import first_line
from tcsde.equations.tracing.numbers import Number, wrapped
from tcsde.equations.tracing.recording import Untraceable, node_of
from tcsde.equations.tracing.signature import takes_physical_time
from tcsde.equations.tracing.stand_ins import Copier
from tcsde.formulas.tree import ZERO, Node, has_gaps
from tcsde.messages.notation import state_in_words
from tcsde.validation.arguments import Floats


class _Fails(Untraceable):
    """The function raises on symbols, as it may if it wants x in another form."""


class Trace:
    """This traces a function into `rows` of formulas, a row for each variable, or raises Untraceable.

    In one dimension x is a number, or else, if the function fails on that, an array of one. `literals` has
    the numbers that are written in its code. Where it raises, the formulas have no value.
    """

    def __init__(
        self, function: Callable[..., Any], variables: Sequence[str], x0: Floats, matrix: bool
    ) -> None:
        self._variables, self._captured, random = variables, captured(function), generators()
        self.given = Given(function, takes_physical_time(function), takes_number=len(variables) == 1)
        try:
            self._entries, shape = self._recorded()
        except _Fails as first:
            if not self.given.takes_number:
                raise
            takes_it = not self.given.error_at(0.0, 0.0, x0)
            self.given = self.given._replace(takes_number=False)
            try:
                self._entries, shape = self._recorded()
            except Untraceable as second:
                raise (first if takes_it else second) from None
        self._check(x0, random)
        d, (columns, is_diagonal) = len(x0), columns_of(shape, len(x0), matrix)
        self.rows = tuple(
            tuple(self._entries[i] if i == k else ZERO for k in range(d))
            if is_diagonal
            else self._entries[i * columns : (i + 1) * columns]
            for i in range(d)
        )
        self.may_raise = any(map(has_gaps, set(self._entries)))

    def _recorded(self) -> tuple[tuple[Node, ...], tuple[int, ...]]:
        """Call the function on symbols. Return its entries as formulas, row by row, and their shape."""
        t, s, *x = (Number(Node("name", value=name)) for name in ("t", "s", *self._variables))
        copier, function = Copier(), self.given.function

        def run() -> Any:
            """Return the entries of one case, and after them their shape."""
            found = np.array(copy(t, s, wrapped(np.array(x))), object)
            if found.size == 1 and found.item() is None:  # its branches leave this case out
                return cases.Raised(TypeError("it returns None"))
            return [*map(node_of, found.flat), found.shape]

        try:
            with np.errstate(all="ignore"):
                copy = self.given._replace(function=copier.copy(function))
                tree = cases.explored(run, copier.is_its_own)
                results = list(cases.leaves(tree))
                shapes = {one[-1]: len(one) - 1 for one in results if not isinstance(one, cases.Raised)}
                if not shapes:
                    raise results[0].error
                if len(set(shapes.values())) > 1:
                    raise Untraceable("returns arrays of different shapes")
                shape = max(shapes, key=len)
                entries = [cases.joined(tree, itemgetter(k)) for k in range(shapes[shape])]
        except Untraceable as refusal:
            line = refusal.line or copier.line_of(refusal) or first_line(function)
            raise Untraceable(refusal.what, line) from None
        except Exception as error:  # whatever the function raises
            line = copier.line_of(error) or first_line(function)
            raise _Fails(f"fails on symbols, with {in_words(error)}", line) from None
        self._branches = [cases.branches(tree), *copier.branches]
        self.literals = {0, 1, *map(abs, copier.literals), *(1 / abs(n) for n in copier.literals if n)}
        return tuple(entries), shape

    def _check(self, x0: Floats, random: Any) -> None:
        """Hold the formulas against the function. `random` is what `generators` gave before the trace."""
        agreement = Agreement(self._entries, self._branches, self._variables, x0)
        before = memory_of(function := self.given.function)
        if (mismatch := agreement.mismatch(self._values)) is not None:
            self.given = self.given._replace(number=float)  # whose truth values add up, unlike NumPy's
            mismatch = mismatch if agreement.mismatch(self._values) is not None else None
        if memory_of(function) != before or generators() != random:
            raise Untraceable("keeps a state, or draws random numbers", first_line(function))
        if mismatch is not None:
            place = state_in_words(("t", "s", *self._variables), mismatch)
            raise Untraceable(f"gives other values than its trace, as at {place}", first_line(function))

    def _values(self, point: Floats) -> Floats:
        try:
            found = np.ravel(self.given.on_numbers(point[0], point[1], point[2:]))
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
        return changed_names(self.given.function, self._captured) or ["a value that a function uses"]
