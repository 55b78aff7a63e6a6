"""The functions that a formula may call."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tcsde.formulas.mittag_leffler import mittag_leffler
from tcsde.native import language, vecmath


class Function(NamedTuple):
    on_arrays: Callable[..., Any]
    in_kernels: Callable[..., Any]
    derivatives: tuple[str, ...]  # by each argument, as formulas in the arguments u and v


def _erf(x: Any) -> Any:
    from scipy.special import erf

    return erf(x)


def _erfc(x: Any) -> Any:
    from scipy.special import erfc

    return erfc(x)


def _gamma(x: Any) -> Any:
    from scipy.special import gamma

    return gamma(x)


FUNCTIONS = {
    "abs": Function(np.abs, abs, ("sign(u)",)),
    "acos": Function(np.arccos, vecmath.acos, ("-1/sqrt(1 - u^2)",)),
    "asin": Function(np.arcsin, vecmath.asin, ("1/sqrt(1 - u^2)",)),
    "asinh": Function(np.arcsinh, vecmath.asinh, ("1/sqrt(1 + u^2)",)),
    "atan": Function(np.arctan, vecmath.atan, ("1/(1 + u^2)",)),
    "atan2": Function(np.arctan2, vecmath.atan2, ("v/(u^2 + v^2)", "-u/(u^2 + v^2)")),
    "ceil": Function(np.ceil, language.ceil, ("0",)),
    "cos": Function(np.cos, vecmath.cos, ("-sin(u)",)),
    "cosh": Function(np.cosh, vecmath.cosh, ("sinh(u)",)),
    "erf": Function(_erf, vecmath.erf, ("2/sqrt(pi) * exp(-u^2)",)),
    "erfc": Function(_erfc, vecmath.erfc, ("-2/sqrt(pi) * exp(-u^2)",)),
    "exp": Function(np.exp, vecmath.exp, ("exp(u)",)),
    "expm1": Function(np.expm1, vecmath.expm1, ("exp(u)",)),
    "floor": Function(np.floor, language.floor, ("0",)),
    "log": Function(np.log, vecmath.log, ("1/u",)),
    "log1p": Function(np.log1p, vecmath.log1p, ("1/(1 + u)",)),
    "max": Function(np.maximum, vecmath.maximum, ("(1 + sign(u - v))/2", "(1 - sign(u - v))/2")),
    "min": Function(np.minimum, vecmath.minimum, ("(1 - sign(u - v))/2", "(1 + sign(u - v))/2")),
    "sign": Function(np.sign, vecmath.sign, ("0",)),
    "sin": Function(np.sin, vecmath.sin, ("cos(u)",)),
    "sinh": Function(np.sinh, vecmath.sinh, ("cosh(u)",)),
    "tan": Function(np.tan, vecmath.tan, ("1 + tan(u)^2",)),
    "tanh": Function(np.tanh, vecmath.tanh, ("1 - tanh(u)^2",)),
}

# These have no compiled form, so in a coefficient their arguments must be constants.
SPECIAL: dict[str, Callable[..., Any]] = {"gamma": _gamma, "mittag_leffler": mittag_leffler}

# Other spellings, as formulas in the arguments u and v.
SHORTHANDS = {
    "Gamma": "gamma(u)",
    "arccos": "acos(u)",
    "arcsin": "asin(u)",
    "arctan": "atan(u)",
    "arctan2": "atan2(u, v)",
    "ln": "log(u)",
    "log10": "log(u)/log(10)",
    "log2": "log(u)/log(2)",
    "mod": "u - v*floor(u/v)",
    "pow": "u^v",
    "sqrt": "u^0.5",
}

CALLABLE = (*FUNCTIONS, *SPECIAL, *SHORTHANDS, "where", "interp")

# Each is worth 1 or 0. Built from `sign`, they pass a NaN on, and count as jumps wherever that matters.
COMPARISONS = {
    ">": "max(sign(u - v), 0)",
    "<": "max(sign(v - u), 0)",
    ">=": "min(sign(u - v), 0) + 1",
    "<=": "min(sign(v - u), 0) + 1",
    "==": "1 - abs(sign(u - v))",
    "!=": "abs(sign(u - v))",
}
COMPARISONS |= {"≥": COMPARISONS[">="], "≤": COMPARISONS["<="], "≠": COMPARISONS["!="]}

CONSTANTS = {"pi": math.pi, "e": math.e}
