"""One step as symbols: what a scheme is written against, and what the implicit equation needs."""

from collections.abc import Iterator
from dataclasses import fields
from typing import NamedTuple

import sympy

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import Expression, Where, function
from tcsde.schemes.base import Scheme
from tcsde.solver.state import STOPPED, row


class Drift(NamedTuple):
    """This pairs a drift with the increment of the time that it multiplies."""

    coefficient: str
    drift: Expression
    length: Expression


class SharedStep:
    """This is the `Step` of lanes that all go from s to s + h. The implicit equation's DRIFT is f."""

    def __init__(self, sde: SymbolicSDE, scheme: Scheme, may_stop: bool) -> None:
        self.sde, self._may_stop = sde, may_stop
        self.rows_read: dict[Expression, int] = {}
        self._noise_checked = False
        self.y = sde.x
        self.h = self.ds = self.size = sympy.Symbol("h")
        self.draws = sympy.symbols(f"dB:{sde.g.cols}")
        self.dB = sympy.Matrix(self.draws)
        self.options = {field.name: sympy.Symbol(f"o{k}") for k, field in enumerate(fields(scheme))}

    def _at(self, matrix: Expression, y: Expression) -> Expression:
        return matrix.xreplace(dict(zip(self.y, y, strict=True)))

    def f(self, y: Expression) -> Expression:
        return self._at(self.sde.f, y)

    def g(self, y: Expression) -> Expression:
        return self._at(self.sde.g, y)

    def Lg(self, j: int, k: int, y: Expression | None = None) -> Expression:
        if not self._noise_checked:
            self.sde.require_commutative_noise()
            self._noise_checked = True
        along = enumerate(self.sde.along_noise(j, k))
        terms = [0 if term == 0 else self.sde.moving(i) * term for i, term in along]
        return self._at(sympy.Matrix(terms), self.y if y is None else y)

    def option(self, name: str) -> Expression:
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

        It is a sum, since a choice between an old and a new value becomes a slow masked store.
        """
        return (
            otherwise + Where(self.read(row(STOPPED, 0)), 0, value - otherwise) if self._may_stop else value
        )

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

    def __init__(self, sde: SymbolicSDE, scheme: Scheme, may_stop: bool) -> None:
        super().__init__(sde, scheme, may_stop)
        self.dt, self.ds, self.size = sympy.symbols(("dt", "ds", "size"))
        self.h = self.max(self.ds, self.dt) if sde.has_dt_term else self.ds
        self._share = Where(self.ds, self.ds / self.h, 1) if sde.has_dt_term else sympy.S.One
        self.dB = self._unless_trapped(self.dB) / sympy.sqrt(self._share)

    def _unless_trapped(self, matrix: Expression) -> Expression:
        """Return the matrix, made 0 where ds = 0. Without a dt term such a lane is idle altogether."""
        return matrix.applyfunc(lambda entry: Where(self.ds, entry, 0)) if self.sde.has_dt_term else matrix

    def f(self, y: Expression) -> Expression:
        in_t = self._at(self.sde.k, y).applyfunc(lambda entry: Where(self.dt, entry * self.dt / self.h, 0))
        return self._unless_trapped(super().f(y)) * self._share + in_t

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
