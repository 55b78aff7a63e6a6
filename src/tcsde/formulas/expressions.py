"""Trees as sympy expressions, for derivatives, and expressions as straight-line Python.

The functions are sympy classes of our own. They know their derivatives and nothing else, so sympy neither
rewrites them nor strays into complex numbers. Generated code holds only our own names and printed floats:
nothing of a user's text reaches it.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import sympy

from tcsde.formulas.calls import CALLS
from tcsde.formulas.functions import FUNCTIONS, SPECIAL
from tcsde.formulas.parser import template
from tcsde.formulas.tables import FURTHEST, LOOKUPS, Table, search_of
from tcsde.formulas.tree import Node, apply, is_total, table_of
from tcsde.messages.errors import InputError
from tcsde.native import language, lookup, vecmath

Expression = Any

_DIFFERENCE_STEP = 2.0**-26
_ORDINARY = 1e6  # a number up to this size is no change of units
_LARGEST_WHOLE_POWER = 64  # up to here a power is a few multiplications
# A traced function may return these. To sympy they are names.
_NOT_FINITE = {"nan": math.nan, "inf": math.inf}

ON_ARRAYS = {name: f.on_arrays for name, f in FUNCTIONS.items()} | {
    "sqrt": np.sqrt,
    "power": np.power,
    "finite": lambda x: np.where(np.isfinite(x), x, 0.0),
    "where": lambda condition, a, b: np.where(condition > 0, a, b),
    **dict.fromkeys(lookup.SEARCHES, Table.pieces),
    "entry": lambda piece, k: piece[..., int(k)],
    **_NOT_FINITE,
}
IN_KERNELS: dict[str, Any] = {name: f.in_kernels for name, f in FUNCTIONS.items()} | {
    "sqrt": language.sqrt,
    "power": vecmath.power,
    "finite": vecmath.finite,
    "where": vecmath.where,
}
COSTLY = IN_KERNELS.keys() - {"abs", "sign", "min", "max", "floor", "ceil", "sqrt", "finite", "where"}
IN_KERNELS |= {**lookup.SEARCHES, "entry": lookup.entry, **_NOT_FINITE}
# For code that is not to be vectorised: calls into the C library, which take no time to compile.
IN_LIBM = {name: getattr(math, name) for name in FUNCTIONS.keys() - {"floor", "ceil"} if hasattr(math, name)}
IN_LIBM["power"] = math.pow


@cache
def function(name: str) -> Callable[..., Expression]:
    def fdiff(self: Expression, argindex: int = 1) -> Expression:
        formula = FUNCTIONS[name].derivatives[argindex - 1]
        return to_sympy(template(formula), dict(zip("uv", self.args, strict=False)))

    def of_numbers(cls: type, *args: Expression) -> Expression | None:
        return _folded(name, args) if all(arg.is_Number for arg in args) else None

    # sympy looks classes up in mpmath by their name, and would evaluate a plain "exp" to any size.
    return type(
        f"{name}_", (sympy.Function,), {"fdiff": fdiff, "eval": classmethod(of_numbers), "spelling": name}
    )


class Item(sympy.Function):
    """Item(call, k) is entry k of what a Python function returns. Its derivative is a difference quotient."""

    def _eval_derivative(self, x: Expression) -> Expression:
        change = _DIFFERENCE_STEP * (function("abs")(x) + _DIFFERENCE_STEP)
        return (self.xreplace({x: x + change}) - self) / change


class Finite(sympy.Function):
    """Finite(u) is u where that is finite, and else 0."""

    spelling = "finite"

    def _eval_derivative(self, x: Expression) -> Expression:
        return guarded(self.args[0].diff(x))


class Where(sympy.Function):
    """Where(c, a, b) is a if c > 0 and else b, even if the other has no value."""

    spelling = "where"

    @classmethod
    def eval(cls, condition: Expression, a: Expression, b: Expression) -> Expression | None:
        if condition.is_Number:
            return a if condition > 0 else b
        return a if a == b else None

    def _eval_derivative(self, x: Expression) -> Expression:
        return Where(self.args[0], self.args[1].diff(x), self.args[2].diff(x))


class Whole(sympy.Function):
    """Whole(u) is u, which sympy may not take apart: (x/L)^3 has a value where x^3 underflows."""

    spelling = "whole"

    def _eval_derivative(self, x: Expression) -> Expression:
        return self.args[0].diff(x)


def guarded(derivative: Expression) -> Expression:
    """Give a derivative a value wherever its function has one, as at and beyond the edge of max(x, 0)^b.

    There the chain rule gives 0/0 or 0 * inf. So the powers of one base are joined first, as sympy does by
    itself only for literal exponents. A product that is still not finite then counts as 0.
    """

    def guard(product: Expression) -> Expression:
        joined = sympy.Mul(*(base**power for base, power in product.as_powers_dict().items()))
        return Finite(joined) if any(map(_may_be_infinite, sympy.Mul.make_args(joined))) else joined

    return derivative.replace(lambda part: part.is_Mul and any(map(_may_be_infinite, part.args)), guard)


def _may_be_infinite(factor: Expression) -> bool:
    return bool(factor.is_Pow and not factor.exp.is_nonnegative and factor.base.free_symbols)


def opaque(name: str) -> Callable[..., Expression]:
    """Return a function about which sympy knows nothing, and which generated code calls by `name`."""
    return type(name, (sympy.Function,), {"spelling": name})


@cache
def _step_function(name: str) -> Callable[..., Expression]:
    """Return an `opaque` function whose derivative is 0."""
    return type(name, (sympy.Function,), {"spelling": name, "_eval_derivative": lambda *_: sympy.S.Zero})


def _looked_up(node: Node, table: Expression, u: Expression) -> Expression:
    """Return the polynomial of the piece that holds u. `table` is the symbol of its place."""
    degree, search = (
        (node.value.degree, node.value.search) if node.value else (1, search_of(len(node.args) // 2))
    )
    if degree and not is_total(node.args[0]):
        u = function("max")(function("min")(u, FURTHEST), -FURTHEST)
    piece = _step_function(search.name)(table, u)
    knot, *coefficients = (_step_function("entry")(piece, k) for k in range(degree + 2))
    value = coefficients.pop()
    for coefficient in reversed(coefficients):
        value = coefficient + (u - knot) * value
    return value if degree or is_total(node.args[0]) else Where(function("abs")(u) + 1, value, u)


def to_sympy(node: Node, names: Mapping[str | Node, Expression], as_written: bool = False) -> Expression:
    """Convert a tree to sympy. `names` has a symbol for each name, and for each of its `special_parts`.

    Under a test for NaN, all must stay `as_written`: sympy would take sqrt(x)^2 for x.
    """
    if node.op in SPECIAL or node.op in CALLS:
        return names[node]
    if node.op == "number" and not math.isfinite(node.value):
        return (-1 if node.value < 0 else 1) * sympy.Symbol(repr(abs(node.value)))
    if node.op == "number":
        return _number(node.value)
    if node.op == "name":
        return names[node.value]
    converted = partial(to_sympy, names=names, as_written=as_written or node.op == "finite")
    if node.op in LOOKUPS:
        return _looked_up(node, names[table_of(node)], converted(node.args[0]))
    if node.op == "where":
        return _chosen(node, converted)
    if node.op == "floor" and node.args[0].op == "product":
        return function("floor")(_with_true_divisions(node.args[0], converted))
    args = list(map(converted, node.args))
    if all(arg.is_Number for arg in args):  # the names cancelled
        return _folded(node.op, args)
    is_power = node.op == "power" and args[0].is_Mul and args[1].is_Integer and abs(args[1]) > 1
    if (is_power and _has_unit(args[0])) or (as_written and node.op in ("power", "invert", "negate")):
        args[0] = Whole(args[0])
    result = (_OPERATIONS.get(node.op) or function(node.op))(*args)
    _real(result.as_coeff_Mul()[0])  # refuse a coefficient that outgrows a float before it grows again
    return Whole(result) if as_written and node.op == "power" else result


def _chosen(node: Node, converted: Callable[[Node], Expression]) -> Expression:
    """Convert a `where`. If its condition is a number, the other side may even be 1/0."""
    condition = converted(node.args[0])
    if condition.is_Number:
        return converted(node.args[1 if condition > 0 else 2])
    a, b = map(converted, node.args[1:])
    return Where(condition, a, b if is_total(node.args[0]) else Where(1 - condition, b, condition))


def _with_true_divisions(product: Node, converted: Callable[[Node], Expression]) -> Expression:
    """Convert a product, but keep a divisor such as 49, since 49*(1/49) < 1 would make mod(49, 49) 49."""

    def factor(node: Node) -> Expression:
        divisor = node.args[0].value if node.op == "invert" and node.args[0].op == "number" else 1.0
        is_inexact = float(divisor).is_integer() and divisor * (1 / divisor) != 1
        return 1 / Whole(sympy.Float(divisor)) if is_inexact else converted(node)

    return sympy.Mul(*map(factor, product.args))


def _folded(op: str, numbers: Iterable[Expression]) -> Expression:
    with np.errstate(all="ignore"):
        return _number(float(apply(Node(op), [np.float64(_real(number)) for number in numbers])))


def require_finite(expression: Expression) -> None:
    """Refuse an expression with a number in it that is no real float."""
    for atom in expression.atoms():
        if atom.is_number:
            _real(atom)


def _has_unit(product: Expression) -> bool:
    """Tell whether one factor of the product may make up for the size of another."""
    coefficient, rest = product.as_coeff_Mul()
    return rest.is_Mul or not 1 / _ORDINARY < abs(coefficient) < _ORDINARY


def _number(value: float) -> Expression:
    exact = (2 * _real(value)).is_integer() and abs(value) <= _LARGEST_WHOLE_POWER
    return sympy.Rational(value) if exact else sympy.Float(value)


def _real(number: Any) -> float:
    try:
        value = float(number)
    except (TypeError, OverflowError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError("a part of the formula has no finite real value once simplified. Correct it.")
    return value


_OPERATIONS = {
    "sum": sympy.Add,
    "product": sympy.Mul,
    "power": sympy.Pow,
    "negate": lambda x: -x,
    "invert": lambda x: 1 / x,
    "finite": Finite,
}


def _printed(expression: Expression) -> str:
    if expression.is_Symbol:
        return expression.name
    if not (expression.free_symbols or expression.is_Function or _has_our_functions(expression)):
        return f"({_real(expression)!r})"
    if expression.is_Pow:
        return _printed_power(*expression.args)
    if expression.is_Mul:
        below = [f for f in expression.args if f.is_Pow and f.exp.is_Number and f.exp < 0]
        above = " * ".join(_printed(f) for f in expression.args if f not in below) or "1.0"
        return "(" + above + "".join(f" / {_printed_power(f.base, -f.exp)}" for f in below) + ")"
    args = [_printed(arg) for arg in expression.args]
    if expression.is_Add:
        return f"({' + '.join(args)})"
    if expression.func is Whole:
        return args[0]
    if expression.func is Item:
        return f"{args[0]}[{expression.args[1]}]"
    if expression.func is sympy.log:  # from the derivative of a power
        return f"log({args[0]})"
    return f"{expression.spelling}({', '.join(args)})"


def _has_our_functions(expression: Expression) -> bool:
    return any(hasattr(call, "spelling") for call in expression.atoms(sympy.Function))


def _printed_power(base: Expression, exponent: Expression) -> str:
    text = _printed(base)
    if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent) <= _LARGEST_WHOLE_POWER):
        return f"power({text}, {_printed(exponent)})"
    if exponent < 0:
        return f"(1.0 / {_printed_power(base, -exponent)})"
    root = f"sqrt({text})" if exponent.q == 2 else text
    return root if exponent.p == 1 else f"({root} ** {exponent.p})"


def assignments(
    targets: Iterable[str], expressions: Iterable[Expression], loads: Mapping[str, str] | None = None
) -> list[str]:
    """Return lines of Python that give each target the value of its expression, sharing common parts.

    `loads` has the text for some symbols. Each value is named only just before its first use, which keeps
    those of a long program in registers.
    """
    values = list(expressions)
    compound = [value for value in dict.fromkeys(values) if value.args]
    shared, shortened = sympy.cse(compound, sympy.numbered_symbols("c"), order="none")
    results = map(dict(zip(compound, shortened, strict=True)).get, values, values)
    unnamed, unloaded, lines = dict(shared), dict(loads or {}), []

    def assign(target: str, value: Expression) -> None:
        for symbol in sorted(value.free_symbols, key=lambda symbol: symbol.name):
            if symbol in unnamed:
                assign(symbol.name, unnamed.pop(symbol))
            elif symbol.name in unloaded:
                lines.append(f"{symbol.name} = {unloaded.pop(symbol.name)}")
        lines.append(f"{target} = {_printed(value)}")

    for target, value in zip(targets, results, strict=True):
        assign(target, value)
    return lines


def define(header: str, body: list[str], namespace: Mapping[str, Any]) -> Callable[..., Any]:
    """Execute `def header: body` in a copy of `namespace`, and return the function."""
    scope = dict(namespace)
    exec("\n    ".join([f"def {header}:", *body]), scope)
    return scope[header.partition("(")[0]]
