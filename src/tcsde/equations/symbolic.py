"""An equation's Itô coefficients as sympy expressions."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from tcsde.formulas.expressions import (
    ON_ARRAYS,
    Expression,
    Finite,
    Item,
    assignments,
    define,
    function,
    guarded,
    opaque,
    to_sympy,
)
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError, under
from tcsde.validation.arguments import Floats

if TYPE_CHECKING:
    from tcsde.equations.callables import UserFunction


class SymbolicSDE:
    """`f` (d x 1) and `g` (d x m) in the symbols `s`, `x` and `parameters`.

    A Python function appears as a call, whose compiled form is in `namespace`.
    """

    def __init__(
        self,
        variables: Sequence[str],
        parameters: Mapping[str, float],
        drift: "tuple[Node, ...] | UserFunction",
        diffusion: "tuple[tuple[Node, ...], ...] | UserFunction",
        noises: int,
        calculus: str,
    ) -> None:
        d = len(variables)
        self.s, self.x = sympy.Symbol("s"), sympy.Matrix(sympy.symbols(f"x:{d}"))
        self.parameters = sympy.symbols(f"p:{len(parameters)}")
        self._values = list(parameters.values())
        self.namespace: dict[str, Any] = {}
        self._calls_on_arrays: dict[str, Any] = {}
        names = dict(zip(("s", *variables, *parameters), (self.s, *self.x, *self.parameters), strict=True))
        with under("equation.drift"):
            if isinstance(drift, tuple):
                self.f = sympy.Matrix([to_sympy(node, names) for node in drift])
            else:
                self.f = sympy.Matrix(self._calls("drift_function", drift, d))
        with under("equation.diffusion"):
            if isinstance(diffusion, tuple):
                self.g = sympy.Matrix([[to_sympy(node, names) for node in row] for row in diffusion])
            elif diffusion.diagonal:
                self.g = sympy.diag(*self._calls("diffusion_function", diffusion, d))
            else:
                self.g = sympy.Matrix(d, noises, self._calls("diffusion_function", diffusion, d * noises))
        if calculus == "stratonovich":
            for k in range(noises):
                self.f += self.along_noise(k, k) / 2

    def _calls(self, name: str, user: "UserFunction", count: int) -> list[Expression]:
        self.namespace[name], self._calls_on_arrays[name] = user.flat, user.on_arrays
        call = opaque(name)(self.s, *self.x)
        return [Item(call, k) for k in range(count)]

    def derivative(self, expression: Expression, k: int) -> Expression:
        return expression.diff(self.x[k]) if self.x[k] in expression.free_symbols else sympy.S.Zero

    def slope(self, i: int, k: int) -> Expression:
        """An entry of the drift's Jacobian."""
        return guarded(self.derivative(self.f[i], k))

    def along_noise(self, j: int, k: int) -> Expression:
        """L^j g_k: the derivative of column k of g in the direction of column j."""
        return self._along_noise(j, k).applyfunc(guarded)

    def _along_noise(self, j: int, k: int) -> Expression:
        moved = [i for i in range(len(self.x)) if self.g[i, j] != 0]
        return self.g[:, k].applyfunc(
            lambda g: sympy.Add(*(self.g[i, j] * self.derivative(g, i) for i in moved))
        )

    def moving(self, i: int) -> Expression:
        """0 where variable i has neither drift nor noise, and else 1.

        For a root, g g' does not vanish with g, and would move a path that must stay where it is. A diffusion
        without such a power needs no test.
        """
        if all(power.exp.is_integer for g in self.g[i, :] for power in g.atoms(sympy.Pow)):
            return sympy.S.One
        return function("sign")(
            sum(function("abs")(part) for part in (Finite(self.f[i]), *self.g[i, :]) if part != 0)
        )

    def require_commutative_noise(self) -> None:
        if "diffusion_function" in self.namespace:
            raise InputError("this scheme differentiates the diffusion, so give that as formulas.", "scheme")
        for j, k in combinations(range(self.g.cols), 2):
            for gap in self._along_noise(j, k) - self._along_noise(k, j):
                exact = gap.xreplace({c: sympy.Rational(f"{float(c):.13g}") for c in gap.atoms(sympy.Float)})
                if gap != 0 and sympy.expand(sympy.numer(sympy.together(exact))) != 0:
                    raise InputError(
                        f"the noise is not commutative: columns {j + 1} and {k + 1} of the diffusion, each "
                        "differentiated along the other, differ. Order one would need Lévy areas, which "
                        "tcsde does not simulate. Use semi-implicit-euler.",
                        "scheme",
                    )

    def edges(self) -> list[Expression]:
        """Expressions in x that change sign where the drift may be singular."""
        suspects = []
        for part in (part for f in self.f for part in sympy.preorder_traversal(f)):
            name = getattr(part, "spelling", "")
            if part.is_Pow and not part.exp.is_nonnegative:
                suspects.append(part.base)
            elif name in ("log", "tan"):
                suspects.append(function("cos")(*part.args) if name == "tan" else part.args[0])
        factors = {factor for suspect in suspects for factor in _factors(suspect) if factor.has(*self.x)}
        real = {symbol: sympy.Dummy(real=True) for symbol in self.x}
        return sorted((f for f in factors if not f.xreplace(real).is_positive), key=sympy.default_sort_key)

    def _on_arrays(self, entries: list[Expression]) -> Callable[[Floats, Floats], Floats]:
        body = assignments((f"out[{k}]" for k in range(len(entries))), entries)
        header = f"values(out, s, {', '.join(map(str, (*self.x, *self.parameters)))})"
        fill = define(header, [*body, "return"], ON_ARRAYS | self._calls_on_arrays)

        def values(s: Floats, x: Floats) -> Floats:
            out = np.empty((len(entries), len(s)))
            with np.errstate(all="ignore"):
                fill(out, s, *np.ascontiguousarray(x.T), *np.array(self._values))
            return out.T

        return values

    @cached_property
    def drift(self) -> Callable[[Floats, Floats], Floats]:
        """f, of shape (n, d), at n times and states. NaN outside its domain."""
        return self._on_arrays(list(self.f))

    @cached_property
    def diffusion(self) -> Callable[[Floats, Floats], Floats]:
        """Likewise the entries of g that are not identically 0."""
        return self._on_arrays([entry for entry in self.g if entry != 0])


def _factors(expression: Expression) -> list[Expression]:
    """The parts whose zeros are those of `expression`, without the squares and moduli that hide a sign."""
    if expression.is_Mul:
        return [factor for arg in expression.args for factor in _factors(arg)]
    if expression.is_Pow or getattr(expression, "spelling", "") == "abs":
        return _factors(expression.args[0])
    return [expression]
