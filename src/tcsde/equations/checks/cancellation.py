"""What rounding does to a formula near a 0/0, as to (1 - cos(x))/x^2 at 1e-9, where it leaves no digits.

Noise carries a path out of such a place at once. Without it, a coefficient that comes out as 0 holds the path
there for good, at every step size.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.functions import SPECIAL
from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import Node, apply, evaluate, names_in, singular_factors
from tcsde.validation.arguments import Floats

REWRITE = "Write it without the cancellation, as 2*sin(x/2)^2 is for 1 - cos(x), or start further away."

_ERROR_OF_AN_OPERATION = 4e-16
_BITS = 1200
_SMALL = 1e-30  # no usual power of a larger state underflows
_NUDGE = 1e-10  # as the implicit step moves a start that is on the 0/0 itself
_SHARE_OF_MOVE, _SHARE_OF_STATE = 0.1, 1e-3  # an error matters if it is more than both


def cancelled_coefficient(sde: SDE, start: Floats, step: float, latest: float) -> str | None:
    """Name a coefficient whose rounding error at `start` decides how paths leave there, or return None."""
    names = {name: noise.exponent for name, _, noise in sde.terms.values()}  # with its power of the step
    if not any(divides(sde, formula) for name in names for formula in sde.formulas(name)):
        return None
    if any(np.isnan(_rounded(sde, name, start)).any() for name in names):
        start = start + _NUDGE * np.where(start == 0, step, np.abs(start))
    with np.errstate(all="ignore"):
        exact = {name: _exact(sde, name, start) for name in names}
        move = sum(step**power * np.abs(exact[name]).sum(axis=1) for name, power in names.items())
        for name, power in names.items():
            error = np.abs(_rounded(sde, name, start) - exact[name]).sum(axis=1)
            matters = error * step**power > _SHARE_OF_MOVE * move
            if (matters & (error * latest**power > _SHARE_OF_STATE * np.abs(start))).any():
                return name
    return None


def underflowing_coefficient(sde: SDE, x: Floats) -> str | None:
    """Name a coefficient that loses a power of x to underflow, as x^3/L^2 does at 1e-120, or return None."""
    if sde.untraced or not 0 < np.abs(x[x != 0]).min(initial=1) < _SMALL:
        return None
    for name in sde.parsed:
        exact = _exact(sde, name, x)
        found = [_rounded(sde, name, x)]
        if name == "drift" and sde.calculus == "ito":  # the kernel has it as sympy has regrouped it
            found.append(sde.symbolic.drift(np.zeros(1), x[None]).T)
        size = np.abs(exact) + np.abs(_exact(sde, name, x / 2))
        if any((np.abs(one - exact) > 1e-6 * size).any() for one in found):
            return name
    return None


def rounding_bound(sde: SDE, coefficient: str, s: Floats, x: Floats) -> Floats:
    """Estimate the most that cancellation adds to the error of any entry, at each of n times and states."""
    names = {"t": 0.0, "s": s, **sde.parameters, **dict(zip(sde.variables, x.T, strict=True))}
    bound = np.zeros(len(s))
    for formula in sde.formulas(coefficient):
        if divides(sde, formula):
            with np.errstate(all="ignore"):
                bound = np.fmax(bound, _with_bound(formula, names)[1])
    return np.where(bound < np.inf, bound, 0)


def divides(sde: SDE, formula: Node) -> bool:
    return any(names_in(factor) & set(sde.variables) for factor in singular_factors(formula))


def _with_bound(node: Node, names: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return the float64 value and an error bound: its own rounding plus the effect of its arguments'."""
    if not node.args:
        return evaluate(node, names), 0.0
    values, bounds = map(list, zip(*(_with_bound(arg, names) for arg in node.args), strict=True))
    value = apply(node, values)
    moves = bounds
    if node.op != "sum":
        moves = [
            np.abs(apply(node, [*values[:k], values[k] + bound, *values[k + 1 :]]) - value)
            for k, bound in enumerate(bounds)
            if node.args[k].args and not (k and node.op in LOOKUPS)
        ]
    return value, _ERROR_OF_AN_OPERATION * np.abs(value) + sum(moves)


def _rounded(sde: SDE, coefficient: str, x: Floats) -> Floats:
    """Evaluate a coefficient in float64 at the state x and t = s = 0, with a row for each variable."""
    return sde.values(coefficient, np.zeros(1), x[None]).reshape(sde.dim, -1)


def _exact(sde: SDE, coefficient: str, x: Floats) -> Floats:
    """Evaluate as `_rounded` does, but formulas in high precision, with NaN where they have no real value."""
    values = _rounded(sde, coefficient, x).flatten()
    names = {"t": 0.0, "s": 0.0, **sde.parameters, **dict(zip(sde.variables, x.tolist(), strict=True))}
    for k, formula in enumerate(sde.entries(coefficient)):
        try:
            values[k] = float(_evaluate(formula, names))
        except (ArithmeticError, TypeError, ValueError):
            values[k] = math.nan
    return values.reshape(sde.dim, -1)


@cache
def _arithmetic() -> tuple[Any, Mapping[str, Any]]:
    """Return a private mpmath context, and the operations that it does not have under their names."""
    import mpmath

    context = mpmath.MPContext()
    context.prec = _BITS
    return context, {
        "sum": lambda *terms: context.fsum(terms),
        "product": lambda *factors: context.fprod(factors),
        "negate": context.fneg,
        "invert": lambda value: 1 / value,
        "abs": abs,
        "max": max,
        "min": min,
    }


def _evaluate(node: Node, names: Mapping[str, float]) -> Any:
    context, operations = _arithmetic()
    if node.op in ("number", "name"):
        return context.mpf(names[node.value] if node.op == "name" else float(node.value))
    if node.op in (*SPECIAL, *LOOKUPS, "finite"):  # which have no more digits than a float64
        return context.mpf(float(evaluate(node, names)))
    if node.op == "where":
        return _evaluate(node.args[1 if _evaluate(node.args[0], names) else 2], names)
    operation = operations.get(node.op) or getattr(context, node.op)
    value = context.mpf(operation(*(_evaluate(arg, names) for arg in node.args)))  # refuses a complex one
    if value and not abs(context.mag(value)) < 4 * _BITS:
        raise OverflowError  # a function of such a number may never return
    return value
