"""A Laplace exponent given as a formula: its value at complex r, and whether it is a Bernstein function."""

from functools import cache, reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np

from tcsde.formulas.tree import ZERO, Node, apply, names_in, special_parts, walk
from tcsde.messages.errors import InputError

_NOT_ANALYTIC = {"abs", "atan2", "ceil", "floor", "max", "min", "sign", "where", "interp"}
_DERIVATIVES = 30
_RADIUS, _NEAR = 0.01, 0.01  # as a share of r; and how near to a divisor's zero r must be, as a share of that
_CIRCLE = 1 + _RADIUS * np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)  # its mean is right to _RADIUS^8


def log1p(z: Any) -> Any:
    """Return log(1 + z), accurate near 0 for complex z too, which NumPy's is not."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    with np.errstate(all="ignore"):
        near = np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)
        return np.where(np.abs(z) < 0.5, near, np.log(1 + z))


class _Split(NamedTuple):
    """A value is also kept as its `base` at r = 0 plus a `change`, to save the digits of (1 + r)^a - 1."""

    value: Any
    base: float
    change: Any


def evaluate(node: Node, r: Any) -> Any:
    """Return the formula's value at real or complex r.

    Next to a 0/0, as that of (r - 1)/log(r) at 1, the value is the mean over a small circle around r.
    """
    r = np.asarray(r) * 1.0
    with np.errstate(all="ignore"):
        value, near = np.array(_split(node, r).value + 0 * r), np.full(r.shape, False)
        for divisor in _divisors(node):
            here, beside = (np.abs(_split(divisor, at).value) for at in (r, r * (1 + _RADIUS)))
            near |= (here < _NEAR * beside) & (beside < np.inf)
        if near.any():
            mean = _split(node, r[near][:, None] * _CIRCLE).value.mean(axis=1)
            value[near] = mean if np.iscomplexobj(value) else mean.real
        return value[()]


@cache
def _divisors(node: Node) -> list[Node]:
    """Return the formula's divisors that may vanish at some r > 0."""
    powers = [part.args for part in walk(node) if part.op == "power"]
    found = [part.args[0] for part in walk(node) if part.op == "invert"]
    found += [base for base, power in powers if not names_in(power) and evaluate(power, 1.0) < 0]
    return [divisor for divisor in found if divisor.args and names_in(divisor)]


def without_linear_terms(node: Node) -> Node:
    """Return the formula less its terms c r. Subtracting their values would leave no digits at large r."""
    varying = [arg for arg in node.args if any(inner.op == "name" for inner in walk(arg))]
    if node.op in ("sum", "negate") or (node.op == "product" and len(varying) == 1):
        return node._replace(args=tuple(map(without_linear_terms, node.args)))
    return ZERO if node.op == "name" else node


def _plain(value: Any) -> _Split:
    return _Split(value, 0.0, value)


def _constant(value: float) -> _Split:
    return _Split(np.float64(value), value, np.float64(0))


def _split(node: Node, r: Any) -> _Split:
    if node.op in ("number", "name"):
        return _plain(r) if node.op == "name" else _constant(node.value)
    args = [_split(arg, r) for arg in node.args]
    x = args[0]
    match node.op:
        case "sum":
            return _sum(args)
        case "product":
            return reduce(_product, args)
        case "negate":
            return _Split(-x.value, -x.base, -x.change)
        case "invert" if x.base:
            return _Split(1 / x.value, 1 / x.base, -x.change / (x.base * x.value))
        case "power" if x.base > 0:
            return _exp(_product(args[1], _log(x)))
        case "log" if x.base > 0:
            return _log(x)
        case "log1p" if x.base > -1:
            return _log(_sum([_constant(1.0), x]))
        case "exp":
            return _exp(x)
        case "expm1":
            return _sum([_exp(x), _constant(-1.0)])
    return _plain(apply(node, [arg.value for arg in args]))


def _sum(terms: list[_Split]) -> _Split:
    base, change = sum(x.base for x in terms), sum(x.change for x in terms)
    if abs(base) < 1e-14 * sum(abs(x.base) for x in terms):
        base = 0.0
    safer = abs(base) + sum(np.abs(x.change) for x in terms) < sum(np.abs(x.value) for x in terms)
    value = np.where(safer, base + change, sum(x.value for x in terms))
    return _Split(value, base, change) if base else _plain(value)


def _product(x: _Split, y: _Split) -> _Split:
    if not (x.base and y.base):
        return _plain(x.value * y.value)
    return _Split(x.value * y.value, x.base * y.base, x.base * y.change + x.change * y.value)


def _log(x: _Split) -> _Split:
    change = np.where(np.abs(x.change) < x.base / 2, log1p(x.change / x.base), np.log(x.value / x.base))
    return _Split(np.log(x.base) + change, np.log(x.base), change)


def _exp(x: _Split) -> _Split:
    return _Split(np.exp(x.value), np.exp(x.base), np.exp(x.base) * np.expm1(x.change))


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"as evaluated in floating point, this is no Bernstein function: {reason}")


def require_bernstein(node: Node) -> None:
    """Refuse a formula at which a necessary condition fails somewhere in 1e-8 <= r <= 1e8."""
    if rough := _NOT_ANALYTIC & {inner.op for inner in walk(node)}:
        _refuse(
            f"{'where' if 'where' in rough else min(rough)} is not smooth. Build it from powers, log and exp."
        )
    if (call := next(iter(special_parts(node)), None)) is not None:
        raise InputError(f"{call.op}(...) cannot have r in it. Build the formula from powers, log and exp.")
    r = np.logspace(-8, 8, 65)
    phi = evaluate(node, r)
    bad = ~((phi > 0) & (phi < np.inf))
    if bad.any():
        found = f"is {phi[bad][0]:g} at r = {r[bad][0]:g}"
        _refuse(
            f"it must be positive and finite, but {found}. Correct it, or write it so as not to overflow."
        )
    nearer, near = evaluate(node, np.array([1e-150, 1e-75]))
    if 0 < near * 0.999 < nearer:
        _refuse(f"phi(0) must be 0, but phi is {nearer:g} next to 0. Subtract any constant term.")

    # Taylor coefficients, from Cauchy's formula on a circle around each r.
    circle = evaluate(node, r[:, None] * (1 + 0.8 * np.exp(2j * np.pi * np.arange(256) / 256)))
    taylor = np.fft.fft(circle).real / 256 / phi[:, None]
    for n in range(1, _DERIVATIVES + 1):
        wrong = (-1) ** n * taylor[:, n] > 1e-9
        if wrong.any():
            fault = {1: "it falls", 2: "it is convex"}.get(
                n, f"its derivative of order {n} has the wrong sign"
            )
            _refuse(
                f"{fault} at r = {r[wrong][0]:g}. It must rise and be concave, with derivatives of "
                "alternating sign, as r^a has for 0 < a <= 1."
            )

    # |phi'(z)| <= phi(Re z) / Re z. A power taken on the wrong branch breaks that.
    line = evaluate(node, r[:, None] * (1 + 0.05j * np.arange(400)))
    if not (np.abs(np.diff(line)) <= 0.0501 * phi[:, None]).all():
        raise InputError(
            "this jumps or overflows at complex r, where it is needed. Simplify it, as (r^3)^0.2 to r^0.6."
        )
