"""Models other than the paper's, each beside the numba loop that its user would write."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import peers_systems as peers
from benchmarks.peers_numba import LOOPS, Loop, scalar
from tcsde.formulas.functions import FUNCTIONS


class Model(NamedTuple):
    arguments: tuple[Any, ...]  # of tcsde.SDE
    peer: Callable[[], Loop]
    step: float = 1e-3


def _chain(d: int, c: float = 1, step: float = 1e-3) -> Model:
    x = ["0", *(f"x{i + 1}" for i in range(d)), "0"]
    drift = [f"{x[i]} - {x[i]}^3 + {c}*({x[i - 1]} - 2*{x[i]} + {x[i + 1]})" for i in range(1, d + 1)]
    return Model((drift, 1, 1), partial(peers.chain, d, c, c * step > 0.1), step)


def _dense(d: int, c: float = 1, step: float = 1e-3) -> Model:
    root = np.random.default_rng(d).normal(size=(d, d)) / math.sqrt(d)
    coupling = np.round(c * (root - root.T - root @ root.T), 6)
    terms = [" + ".join(f"{a}*x{k + 1}" for k, a in enumerate(row)) for row in coupling]
    drift = [f"{linear} - x{i + 1}^3" for i, linear in enumerate(terms)]
    return Model((drift, 1, 1), partial(peers.dense, coupling, c * step > 0.1), step)


def _chain_function(s: float, x: Any) -> Any:
    out = -x - x**3
    out[1:] += x[:-1]
    out[:-1] += x[1:]
    return out


def _untraceable(s: float, x: float) -> float:
    return x - x**3 if s < 1e99 else math.gamma(s)


_EXAMPLE = partial(LOOPS.__getitem__, "Example 4.1")
_AS_FUNCTIONS = (lambda s, x: x - x**3, lambda s, x: x, 1)

SYSTEMS = {
    **{f"a chain of {d}": _chain(d) for d in (8, 24, 64)},
    **{f"a stiff chain of {d}": _chain(d, 100, 1e-2) for d in (8, 24, 64)},
    **{f"a dense system of {d}": _dense(d) for d in (12, 64)},
    **{f"a stiff dense system of {d}": _dense(d, 100, 1e-2) for d in (12, 64)},
}
IN_PYTHON = {
    "Example 4.1 as formulas": Model(("x - x^3", "x", 1), _EXAMPLE),
    "Example 4.1 as Python functions": Model(_AS_FUNCTIONS, _EXAMPLE),
    "the chain of 24 as a Python function": Model((_chain_function, 1, np.ones(24)), _chain(24).peer),
    "Example 4.1 if it cannot be traced": Model((_untraceable, "x", 1), _EXAMPLE),
}

# For each function: a drift that has it, and for the peer that drift and its slope.
_DRIFTS: dict[str, tuple[str, Any, Any]] = {
    "abs": ("-x*abs(x)", lambda x: -x * abs(x), lambda x: -2 * abs(x)),
    "acos": ("acos(x/9) - x", lambda x: math.acos(x / 9) - x, lambda x: -1 / math.sqrt(81 - x * x) - 1),
    "asin": ("-asin(x/9) - x", lambda x: -math.asin(x / 9) - x, lambda x: -1 / math.sqrt(81 - x * x) - 1),
    "asinh": ("-asinh(x)", lambda x: -math.asinh(x), lambda x: -1 / math.sqrt(1 + x * x)),
    "atan": ("-atan(x)", lambda x: -math.atan(x), lambda x: -1 / (1 + x * x)),
    "atan2": ("-atan2(x, 2)", lambda x: -math.atan2(x, 2.0), lambda x: -2 / (4 + x * x)),
    "ceil": ("ceil(x/9) - x^3", lambda x: math.ceil(x / 9) - x * x * x, lambda x: -3 * x * x),
    "cos": ("cos(x)", lambda x: math.cos(x), lambda x: -math.sin(x)),
    "cosh": (
        "1/cosh(x) - x",
        lambda x: 1 / math.cosh(x) - x,
        lambda x: -math.sinh(x) / math.cosh(x) ** 2 - 1,
    ),
    "erf": ("-erf(x)", lambda x: -math.erf(x), lambda x: -2 / math.sqrt(math.pi) * math.exp(-x * x)),
    "erfc": (
        "erfc(x) - 1",
        lambda x: math.erfc(x) - 1,
        lambda x: -2 / math.sqrt(math.pi) * math.exp(-x * x),
    ),
    "exp": ("1 - exp(x)", lambda x: 1 - math.exp(x), lambda x: -math.exp(x)),
    "expm1": ("-expm1(x)", lambda x: -math.expm1(x), lambda x: -math.exp(x)),
    "floor": ("floor(x/9) - x^3", lambda x: math.floor(x / 9) - x * x * x, lambda x: -3 * x * x),
    "log": ("log(x + 9) - x", lambda x: math.log(x + 9) - x, lambda x: 1 / (x + 9) - 1),
    "log1p": ("log1p(x*x) - x", lambda x: math.log1p(x * x) - x, lambda x: 2 * x / (1 + x * x) - 1),
    "max": ("-max(x, 0)^3", lambda x: -(max(x, 0.0) ** 3), lambda x: -3 * max(x, 0.0) ** 2),
    "min": ("-min(x, 0)^3 - 1", lambda x: -(min(x, 0.0) ** 3) - 1, lambda x: -3 * min(x, 0.0) ** 2),
    "sign": ("-sign(x)*x^2", lambda x: -np.sign(x) * x * x, lambda x: -2 * abs(x)),
    "sin": ("-sin(x)", lambda x: -math.sin(x), lambda x: -math.cos(x)),
    "sinh": ("-sinh(x)", lambda x: -math.sinh(x), lambda x: -math.cosh(x)),
    "tan": ("-tan(x/4) - x", lambda x: -math.tan(x / 4) - x, lambda x: -1.25 - math.tan(x / 4) ** 2 / 4),
    "tanh": ("-tanh(x)", lambda x: -math.tanh(x), lambda x: math.tanh(x) ** 2 - 1),
    "sqrt": ("sqrt(x + 9) - x", lambda x: math.sqrt(x + 9) - x, lambda x: 0.5 / math.sqrt(x + 9) - 1),
    "pow": ("(x + 9)^0.3 - x", lambda x: (x + 9) ** 0.3 - x, lambda x: 0.3 * (x + 9) ** -0.7 - 1),
}
WITH_FUNCTIONS = {
    f"`{formula}`": Model((formula, 1, 1), partial(scalar, drift, slope, lambda x: 1.0))
    for formula, drift, slope in map(_DRIFTS.__getitem__, [*FUNCTIONS, "sqrt", "pow"])
}
