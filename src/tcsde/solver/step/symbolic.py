"""One step as symbols: what a scheme is written against, and what the implicit equation needs."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

import sympy

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import Expression, Where, function
from tcsde.formulas.tree import Node
from tcsde.schemes.base import Scheme
from tcsde.solver.state import STOPPED, row


class Drift(NamedTuple):
    """This pairs a drift with the increment of the time that it multiplies."""

    coefficient: str
    drift: Expression
    length: Expression


class Stage(NamedTuple):
    """A stage solves root = known + w f(root) h, with the drift of `step`. The last one may have w = 0."""

    step: "SharedStep"
    known: Expression
    root: Expression


class SharedStep:
    """This is the `Step` of lanes that all go from s to s + h. The implicit equation's DRIFT is f.

    The scheme's table lies at `rows` in the workspace.
    """

    own_increments = False

    def __init__(self, sde: SymbolicSDE, scheme: Scheme, may_stop: bool, rows: int) -> None:
        self.sde, self._may_stop = sde, may_stop
        self._noise_rows = rows + row(len(scheme.stage_implicitness), 0)
        self.sums: dict[int, Expression] = {}  # what `end` has written to the scheme's rows of B
        self.rows_read: dict[Expression, int] = {}
        self._noise_checked = False
        self.y = sde.x
        self.h = self.ds = self.size = sympy.Symbol("h")
        self.draws = sympy.symbols(f"dB:{sde.g.cols}")
        self.dB = sympy.Matrix(self.draws)
        self.options = {name: sympy.Symbol(f"o{k}") for k, name in enumerate(scheme.option_values())}
        self.stages: list[Stage] = []  # those before the last
        self.definitions: dict[Expression, Expression] = {}  # of the symbols that `named` has given out
        self.evaluated: set[tuple[str, tuple[Expression, ...]]] = set()  # each coefficient, with the point

    def _at(self, name: str, matrix: Expression, y: Expression) -> Expression:
        """Return a coefficient at the point y. A stage that lies beyond a wall sees it as at the wall."""
        self.evaluated.add((name, tuple(y)))
        if not y.free_symbols.isdisjoint([*self.definitions, *(z for one in self.stages for z in one.root)]):
            matrix = self.sde.extended(matrix)
        return matrix.xreplace(dict(zip(self.sde.x, y, strict=True)))

    def _drift(self) -> Expression:
        return self.sde.f

    def f(self, y: Expression) -> Expression:
        return self._at("f", self._drift(), y)

    def df(self, y: Expression) -> Expression:
        return self._at("df", sympy.Matrix([self.sde.gradient(entry).T for entry in self._drift()]), y)

    def g(self, y: Expression) -> Expression:
        return self._at("g", self.sde.g, y)

    def solve(self, known: Expression) -> Expression:
        root = sympy.Matrix(sympy.symbols(f"z{len(self.stages)}_:{len(known)}"))
        self.stages.append(Stage(self, known, root))
        return root

    def named(self, value: Expression) -> Expression:
        names = {entry: symbol for symbol, entry in self.definitions.items()}
        for entry in value:
            if entry.args and entry not in names:
                names[entry] = sympy.Symbol(f"v{len(self.definitions)}")
                self.definitions[names[entry]] = entry
        return value.applyfunc(lambda entry: names.get(entry, entry))

    def Lg(self, j: int, k: int, y: Expression | None = None) -> Expression:
        if not self._noise_checked:
            self.sde.require_commutative_noise()
            self._noise_checked = True
        along = enumerate(self.sde.along_noise(j, k))
        terms = [0 if term == 0 else self.sde.moving(i) * term for i, term in along]
        return self._at("Lg", sympy.Matrix(terms), self.y if y is None else y)

    def in_variable(
        self, to: Sequence[Node], back: Sequence[Node]
    ) -> tuple["SharedStep", Callable[[Expression], Expression]]:
        forth, inverse = (sympy.Matrix(list(map(self.sde.expression, formulas))) for formulas in (to, back))
        other = copy(self)  # which shares the stages and the definitions
        other.sde = self.sde.in_variable(forth.as_immutable(), inverse.as_immutable())
        other.y = self.named(forth)
        return other, lambda u: inverse.xreplace(dict(zip(self.sde.x, u, strict=True)))

    def end(self) -> tuple[Expression, Expression, Expression]:
        places = [self._noise_rows + row(0, k) for k in range(len(self.draws))]
        moves = (Where(self.ds, draw, 0) if self.own_increments else draw for draw in self.draws)
        B = self.named(sympy.Matrix([self.read(at) + move for at, move in zip(places, moves, strict=True)]))
        self.sums |= dict(zip(places, B, strict=True))
        return self._t_at_end(), self.sde.s + self.ds, B

    def _t_at_end(self) -> Expression:
        return sympy.S.Zero  # lanes share their steps only where nothing depends on t

    def option(self, name: Any) -> Expression:
        return self.options[name]

    def norm(self, vector: Expression) -> Expression:
        return function("abs")(vector[0]) if len(vector) == 1 else sympy.sqrt(sum(v**2 for v in vector))

    def max(self, a: Expression, b: Expression) -> Expression:
        return function("max")(a, b)

    def exceeds(self, a: Expression, b: Expression) -> Expression:
        return self.max(function("sign")(a - b), 0)

    def read(self, place: int) -> Expression:
        """Return a symbol for what this row of the workspace holds before the step."""
        self.rows_read[symbol := sympy.Symbol(f"r{place}")] = place
        return symbol

    def unless_stopped(self, value: Expression, otherwise: Expression = 0) -> Expression:
        """Return an expression that is `value`, or `otherwise` on a path that a hook has stopped.

        It is a sum, since a choice between an old and a new value becomes a slow masked store. But the
        stages of a scheme may be of any size, and a sum would lose the smaller.
        """
        if not self._may_stop:
            return value
        stopped = self.read(row(STOPPED, 0))
        if self.stages or self.definitions:
            return Where(stopped, otherwise, value)
        return otherwise + Where(stopped, 0, value - otherwise)

    def terms(self) -> Iterator[Drift]:
        """Yield the drifts whose sum, each `weighted`, is the implicit equation's DRIFT."""
        yield Drift("drift", self.sde.f, sympy.S.One)

    def weighted(self, term: Drift, value: Expression) -> Expression:
        return value

    def unless_idle(self, value: Expression, otherwise: Expression) -> Expression:
        return value


class LaneStep(SharedStep):
    """This is the `Step` of lanes with their own dt and ds, either of which may be 0. DRIFT is k dt + f ds.

    A scheme sees an ordinary SDE over the length h, which is the longer of dt and ds. Its drift times h is
    k dt + f ds, and its noise is scaled so that dB has the variance h. Inside a trap that leaves k and dt.
    """

    own_increments = True

    def __init__(self, sde: SymbolicSDE, scheme: Scheme, may_stop: bool, rows: int) -> None:
        super().__init__(sde, scheme, may_stop, rows)
        self.dt, self.ds, self.size = sympy.symbols(("dt", "ds", "size"))
        self.h = self.max(self.ds, self.dt) if sde.has_dt_term else self.ds
        self._share = Where(self.ds, self.ds / self.h, 1) if sde.has_dt_term else sympy.S.One
        self.dB = self._unless_trapped(self.dB) / sympy.sqrt(self._share)

    def _unless_trapped(self, matrix: Expression) -> Expression:
        """Return the matrix, made 0 where ds = 0. Without a dt term such a lane is idle altogether."""
        return matrix.applyfunc(lambda entry: Where(self.ds, entry, 0)) if self.sde.has_dt_term else matrix

    def _t_at_end(self) -> Expression:
        return self.sde.t + self.dt

    def _drift(self) -> Expression:
        in_t = self.sde.k.applyfunc(lambda entry: Where(self.dt, entry * self.dt / self.h, 0))
        return self._unless_trapped(self.sde.f) * self._share + in_t

    def g(self, y: Expression) -> Expression:
        return self._unless_trapped(super().g(y)) * sympy.sqrt(self._share)

    def Lg(self, j: int, k: int, y: Expression | None = None) -> Expression:
        return self._unless_trapped(super().Lg(j, k, y)) * self._share

    def terms(self) -> Iterator[Drift]:
        yield Drift("drift", self.sde.f, self.ds)
        if self.sde.has_dt_term:
            yield Drift("physical_drift", self.sde.k, self.dt)

    def weighted(self, term: Drift, value: Expression) -> Expression:
        return Where(term.length, term.length * value, 0)

    def unless_idle(self, value: Expression, otherwise: Expression) -> Expression:
        return Where(self.h, value, otherwise)
