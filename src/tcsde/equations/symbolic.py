"""An equation's Itô coefficients as sympy expressions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import lru_cache
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from tcsde.equations.walls import LOWER, Walls
from tcsde.formulas.expressions import (
    ON_ARRAYS,
    Expression,
    Finite,
    Item,
    Where,
    Whole,
    assignments,
    define,
    function,
    guarded,
    opaque,
    to_sympy,
)
from tcsde.formulas.tables import Table
from tcsde.formulas.tree import LIMITED_DOMAINS, Node
from tcsde.messages.errors import InputError, under
from tcsde.native.properties import cached_property
from tcsde.noises.base import Noise, Process, require
from tcsde.validation.arguments import Floats

if TYPE_CHECKING:
    from tcsde.equations.tracing.callables import UserFunction

    Parsed = tuple[tuple[Node, ...], ...] | UserFunction  # a coefficient, with a row for each variable

_SMOOTH = ("exp", "expm1", "sin", "cos", "sinh", "cosh", "tanh", "atan", "asinh", "erf", "erfc", "whole")


class SymbolicSDE:
    """This holds the Itô coefficients `k`, `f` (d x 1) and `g` (d x m) in `t`, `s`, `x` and `parameters`.

    A Python function appears as a call, whose compiled form is in `namespace`.
    """

    def __init__(
        self,
        variables: Sequence[str],
        constants: Mapping[Any, float],
        terms: Sequence[tuple[str, "Parsed", Noise]],
        calculus: str,
        walls: Walls,
    ) -> None:
        d = len(variables)
        self.t, self.s = sympy.symbols("t s")
        self.x = sympy.Matrix(sympy.symbols(f"x:{d}"))
        self._variables = list(self.x)
        self.parameters = sympy.symbols(f"p:{len(constants)}")
        self._values = [one if isinstance(one, Table) else np.float64(one) for one in constants.values()]
        self.namespace: dict[str, Any] = {}
        self._calls_on_arrays: dict[str, Any] = {}
        symbols = (self.t, self.s, *self.x, *self.parameters)
        self.walls, self._sides = walls, list(walls.sides)
        self._names = dict(zip(("t", "s", *variables, *constants), symbols, strict=True))
        named = (name for name in constants if type(name) is tuple and isinstance(name[0], str))
        # These are the plain numbers of the coefficients.
        self._numbers = {self._names[name]: sympy.Float(constants[name]) for name in named}
        self._noises = [noise for *_, noise in terms]
        self.has_dt_term = any(noise.time == "t" for noise in self._noises)
        self.f = self.k = 0 * self.x
        self.g = self.bridged = sympy.zeros(d, 0)  # the latter has 0 in the columns of noises that leap
        for name, parsed, noise in terms:
            coefficient = self._matrix(name, parsed)
            if isinstance(noise, Process):
                self.g = self.g.row_join(coefficient)
                self.bridged = self.bridged.row_join(coefficient * int(not noise.leaps))
            elif noise.time == "t":
                self.k += coefficient
            else:
                self.f += coefficient
        self._in_variables: dict[tuple[Expression, Expression], SymbolicSDE] = {}
        if calculus == "stratonovich":
            for k in range(self.g.cols):
                self.f += self.along_noise(k, k) / 2

    def _matrix(self, coefficient: str, parsed: "Parsed") -> Expression:
        if isinstance(parsed, tuple):
            with under(f"equation.{coefficient}"):
                return sympy.Matrix([[to_sympy(node, self._names) for node in row] for row in parsed])
        d, name = len(self.x), f"{coefficient}_function"
        self.namespace[name], self._calls_on_arrays[name] = parsed.flat, parsed.on_arrays
        call = opaque(name)(self.t if parsed.given.takes_t else 0, self.s, *self.x)
        if parsed.diagonal:
            return sympy.diag(*(Item(call, i) for i in range(d)))
        return sympy.Matrix(d, parsed.columns, [Item(call, i) for i in range(d * parsed.columns)])

    def expression(self, formula: Node, parts: Mapping[Any, Expression] = {}) -> Expression:
        """Convert a formula in the equation's names. `parts` gives other names and calls a meaning."""
        return to_sympy(formula, self._names | dict(parts))

    def leaps(self, increments: Sequence[Expression]) -> Expression:
        """Return the move by the noises that leap, given the increment of each column of g."""
        return (self.g - self.bridged) @ sympy.Matrix(increments)

    def gradient(self, expression: Expression) -> Expression:
        return sympy.Matrix([self.slope(expression, k) for k in range(len(self.x))])

    def in_variable(self, to: Expression, back: Expression) -> "SymbolicSDE":
        """Return the equation of u = to(x), by Itô's formula. Its `x` stands for u, and it knows no walls."""
        if (to, back) not in self._in_variables:
            other, inverse = copy(self), dict(zip(self.x, back, strict=True))
            other.k, other.f, other.g = (part.xreplace(inverse) for part in self.differential(to))
            other._sides = []
            self._in_variables[to, back] = other
        return self._in_variables[to, back]

    def differential(self, functions: Expression) -> tuple[Expression, Expression, Expression]:
        """Return the coefficients of dt, dE and dB in the differentials of these functions of x."""
        d, spread = len(self.x), self.g @ self.g.T

        def times(factor: Expression, derivative: Expression) -> Expression:
            """Multiply each term by itself, so that x^2 cancels 1/x^2 before either can overflow."""
            return sympy.Add(*(factor * term for term in sympy.Add.make_args(derivative)))

        def first(vector: Expression) -> Expression:
            return functions.applyfunc(
                lambda u: sum(times(vector[i], self.derivative(u, i)) for i in range(d))
            )

        def second(u: Expression) -> Expression:
            pairs = [(i, k) for i, k in product(range(d), repeat=2) if spread[i, k] != 0]
            return sum(times(spread[i, k], self.derivative(self.derivative(u, i), k)) for i, k in pairs)

        noise = sympy.Matrix.hstack(*(first(self.g[:, j]) for j in range(self.g.cols)))
        parts = first(self.k), first(self.f) + functions.applyfunc(second) / 2, noise
        return sympy.Matrix(parts[0]), sympy.Matrix(parts[1]), sympy.Matrix(parts[2])

    @cached_property
    def _delicate(self) -> set[Expression]:
        """In these symbols a coefficient that is needed beyond a wall may have an edge or a jump."""
        return _delicate_in((*self.f, *self.k, *(self.g if self.walls.enclose else ())))

    def if_inside(self, i: int, x: Expression, value: Expression, beyond: Expression = None) -> Expression:
        """Return `value` if x is between the walls of variable i, else `beyond` or the wall's place.

        Where the coefficients go on smoothly beyond them, it is always `value`.
        """
        return self._between_walls(i, x, value, beyond) if self.x[i] in self._delicate else value

    def _between_walls(self, i: int, x: Expression, value: Expression, beyond: Expression) -> Expression:
        for side in (side for walled, side in self._sides if walled == i):
            wall = self._names[i, side]
            value = Where(x - wall if side == LOWER else wall - x, value, wall if beyond is None else beyond)
        return value

    def held_inside(self, value: Expression, *states: Iterable[Expression]) -> Expression:
        """Return `value` with these states moved onto any wall that they have passed."""
        return value.xreplace({x: self.if_inside(i, x, x) for state in states for i, x in enumerate(state)})

    def extended(self, coefficient: Expression) -> Expression:
        """Return a coefficient that keeps its value at a wall beyond it, if it may have none there."""
        delicate = _delicate_in(coefficient) if self._sides else set()
        return coefficient.xreplace(
            {x: self._between_walls(i, x, x, None) for i, x in enumerate(self.x) if x in delicate}
        )

    def derivative(self, expression: Expression, k: int) -> Expression:
        x = self._variables[k]
        return sympy.Add(*(term.diff(x) for term in _terms_by_symbol(expression).get(x, ())))

    def slope(self, entry: Expression, k: int) -> Expression:
        """Return the derivative of a drift's `entry` by variable k, which is an entry of its Jacobian."""
        return guarded(self.derivative(entry, k))

    def along_noise(self, j: int, k: int) -> Expression:
        """Return L^j g_k, the derivative of column k of g in the direction of column j."""
        return self._along_noise(j, k).applyfunc(guarded)

    def _along_noise(self, j: int, k: int) -> Expression:
        moved = [i for i in range(len(self.x)) if self.g[i, j] != 0]
        return self.g[:, k].applyfunc(
            lambda g: sympy.Add(*(self.g[i, j] * self.derivative(g, i) for i in moved))
        )

    def moving(self, i: int) -> Expression:
        """Return an expression that is 0 where variable i has neither drift nor noise, and else 1.

        For a root, g g' does not vanish with g, and would move a path that must stay where it is. A diffusion
        without such a power needs no test.
        """
        if all(power.exp.is_integer for g in self.g[i, :] for power in g.atoms(sympy.Pow)):
            return sympy.S.One
        return function("sign")(
            sum(
                function("abs")(part)
                for part in (Finite(self.f[i]), Finite(self.k[i]) if self.k[i] != 0 else 0, *self.g[i, :])
                if part != 0
            )
        )

    def require_commutative_noise(self) -> None:
        require("milstein", self._noises, "scheme")
        if "diffusion_function" in self.namespace:
            raise InputError("this scheme differentiates the diffusion, so give that as formulas.", "scheme")
        for j, k in combinations(range(self.g.cols), 2):
            for gap in self._along_noise(j, k) - self._along_noise(k, j):
                if not _vanishes(gap):
                    raise InputError(
                        f"the noise is not commutative: columns {j + 1} and {k + 1} of the diffusion, each "
                        "differentiated along the other, differ. Order one would need Lévy areas, which "
                        "tcsde does not simulate. Use semi-implicit-euler.",
                        "scheme",
                    )

    def dt_term_commutes_with_noise(self) -> bool:
        """Tell whether k differentiated along each column of g equals that column differentiated along k."""
        if self.namespace.keys() & {"diffusion_function", "physical_drift_function"}:
            return False
        columns = (self.g[:, j] for j in range(self.g.cols))
        gaps = (self.k.jacobian(self.x) @ g - g.jacobian(self.x) @ self.k for g in columns)
        return all(_vanishes(entry.xreplace(self._numbers)) for gap in gaps for entry in gap)

    def edges(self, drift: Expression) -> list[Expression]:
        """Return the expressions in x that change sign where `drift`, which is f or k, may be singular."""
        suspects = []
        for part in sympy.preorder_traversal(sympy.Tuple(*drift).replace(Whole, lambda part: part)):
            name = getattr(part, "spelling", "")
            if part.is_Pow and not part.exp.is_nonnegative:
                suspects.append(part.base)
            elif name in ("log", "tan"):
                suspects.append(function("cos")(*part.args) if name == "tan" else part.args[0])
        factors = {factor for suspect in suspects for factor in _factors(suspect) if factor.has(*self.x)}
        real = {symbol: sympy.Dummy(real=True) for symbol in self.x}
        calls = {call for factor in factors for call in factor.atoms(sympy.Function)}
        real |= {
            call: sympy.Dummy(positive=True)
            for call in calls
            if getattr(call, "spelling", "") in ("exp", "cosh")
        }
        edges = sorted((f for f in factors if not f.xreplace(real).is_positive), key=sympy.default_sort_key)
        sides = sympy.Tuple(*(side for choice in drift.atoms(Where) for side in choice.args[1:]))
        # In a side that is not taken, an edge may have no value, and must then flag nothing.
        return [Finite(edge) if sides.has(edge) and _may_lack_a_value(edge) else edge for edge in edges]

    def on_arrays(self, entries: list[Expression], more: Sequence[Expression] = ()) -> Callable[..., Floats]:
        """Return the function of (s, x, t = 0) that gives these entries at n points, of shape (n, entries).

        `x` has a column for each variable, and then for each of the symbols in `more`.
        """
        body = assignments((f"out[{k}]" for k in range(len(entries))), entries)
        header = f"values(out, t, s, {', '.join(map(str, (*self.x, *more, *self.parameters)))})"
        fill = define(header, [*body, "return"], ON_ARRAYS | self._calls_on_arrays)

        def values(s: Floats, x: Floats, t: Floats | float = 0.0) -> Floats:
            out = np.empty((len(entries), len(s)))
            with np.errstate(all="ignore"):
                fill(out, t, s, *np.ascontiguousarray(x.T), *self._values)
            return out.T

        return values

    @cached_property
    def drift(self) -> Callable[[Floats, Floats], Floats]:
        """This function gives f at n times s and states, and t = 0: shape (n, d), NaN off f's domain."""
        return self.on_arrays(list(self.f))

    @cached_property
    def diffusion(self) -> Callable[[Floats, Floats], Floats]:
        """This function gives the entries of g that are not identically 0, at n times s and states."""
        return self.on_arrays([entry for entry in self.g if entry != 0])

    @cached_property
    def coefficients(self) -> Callable[[Floats, Floats, Floats], Floats]:
        """This function of (s, x, t) gives k, f and the columns of g side by side: shape (n, d, 2 + m)."""
        whole = sympy.Matrix.hstack(self.k, self.f, self.g)
        entries = whole.todok()
        values, places = self.on_arrays(list(entries.values())), np.array(list(entries), int).reshape(-1, 2)

        def side_by_side(s: Floats, x: Floats, t: Floats) -> Floats:
            out = np.zeros((len(s), *whole.shape))
            out[:, places[:, 0], places[:, 1]] = values(s, x, t)
            return out

        return side_by_side


@lru_cache(maxsize=256)
def _terms_by_symbol(expression: Expression) -> dict[Expression, list[Expression]]:
    """Group a sum's terms by symbol, so that a row of a full Jacobian takes d small derivatives, not d^2."""
    terms = defaultdict(list)
    for term in sympy.Add.make_args(expression):
        for symbol in term.free_symbols:
            terms[symbol].append(term)
    return terms


def _delicate_in(entries: Iterable[Expression]) -> set[Expression]:
    """Return the symbols in which these expressions may have an edge or a jump."""
    parts = [part for entry in entries for part in sympy.preorder_traversal(entry)]
    suspects = [part for part in parts if part.is_Function and getattr(part, "spelling", "") not in _SMOOTH]
    suspects += [part.base for part in parts if part.is_Pow and not (part.exp.is_Integer and part.exp > 0)]
    return set().union(*(part.free_symbols for part in suspects))


def _may_lack_a_value(expression: Expression) -> bool:
    calls = {getattr(call, "spelling", "") for call in expression.atoms(sympy.Function)}
    has_root = any(not power.exp.is_integer for power in expression.atoms(sympy.Pow))
    return has_root or not calls.isdisjoint(LIMITED_DOMAINS) or expression.has(sympy.Symbol("nan"))


def _vanishes(gap: Expression) -> bool:
    gap = gap.replace(Whole, lambda part: part)
    exact = gap.xreplace({c: sympy.Rational(f"{float(c):.13g}") for c in gap.atoms(sympy.Float)})
    return bool(gap == 0 or sympy.expand(sympy.numer(sympy.together(exact))) == 0)


def _factors(expression: Expression) -> list[Expression]:
    """Return the factors with the zeros of `expression`, without the squares and moduli that hide a sign."""
    if expression.is_Mul:
        return [factor for arg in expression.args for factor in _factors(arg)]
    if expression.is_Pow or getattr(expression, "spelling", "") == "abs":
        return _factors(expression.args[0])
    return [expression]
