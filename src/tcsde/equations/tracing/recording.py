"""Arithmetic that leaves a formula. Each operation takes plain numbers and `Recorded` ones alike."""

import math
from functools import reduce
from numbers import Real
from typing import Any, NoReturn, Self

import numpy as np

from tcsde.formulas.functions import COMPARISONS, FUNCTIONS, SHORTHANDS
from tcsde.formulas.parser import template
from tcsde.formulas.tree import Node, apply, has_limited_domain, is_total, is_truth, names_in
from tcsde.validation import limits

DEEPEST = int(3 * limits.FORMULA_DEPTH.default)  # a typed formula has up to three levels in each parenthesis
NEUTRAL = {"sum": 0.0, "product": 1.0}
NO_VALUE = Node("number", value=math.nan)

_SIGNS = {
    "greater": ">",
    "less": "<",
    "greater_equal": ">=",
    "less_equal": "<=",
    "equal": "==",
    "not_equal": "!=",
}
_TRUNCATED = "floor(max({0}, 0)) + ceil(min({0}, 0))"
# The functions of NumPy, SciPy and math, as formulas in their arguments u and v.
FORMULAS = {
    **{
        name: f"{name}({'u, v' if len(known.derivatives) == 2 else 'u'})" for name, known in FUNCTIONS.items()
    },
    **{name: formula for name, formula in SHORTHANDS.items() if name != "Gamma"},
    **{name: COMPARISONS[sign] for name, sign in _SIGNS.items()},
    **dict.fromkeys(("absolute", "fabs"), "abs(u)"),
    **dict.fromkeys(("power", "float_power"), "u^v"),
    **dict.fromkeys(("maximum", "bitwise_or"), "max(u, v)"),
    **dict.fromkeys(("minimum", "bitwise_and"), "min(u, v)"),
    **dict.fromkeys(("positive", "conjugate", "real"), "u"),
    **dict.fromkeys(("arctanh", "atanh"), "(log1p(u) - log1p(-u))/2"),
    **dict.fromkeys(("arccosh", "acosh"), "asinh(sqrt(u - 1)*sqrt(u + 1))"),
    **dict.fromkeys(("deg2rad", "radians"), "pi/180*u"),
    **dict.fromkeys(("rad2deg", "degrees"), "180/pi*u"),
    "add": "u + v",
    "subtract": "u - v",
    "multiply": "u*v",
    "divide": "u/v",
    "negative": "-u",
    "reciprocal": "1/u",
    "floor_divide": "floor(u/v)",
    "remainder": SHORTHANDS["mod"],
    "trunc": _TRUNCATED.format("u"),
    "fmod": f"u - v*({_TRUNCATED.format('u/v')})",
    "rint": "floor(u + 0.5) - (mod(u, 2) == 0.5)",
    "square": "u^2",
    "cbrt": "sign(u)*abs(u)^(1/3)",
    "hypot": "sqrt(u^2 + v^2)",
    "exp2": "2^u",
    "arcsinh": "asinh(u)",
    "heaviside": "(u > 0) + v*(u == 0)",
    "signbit": "u < 0",
    "copysign": "where(v < 0, -abs(u), abs(u))",
    "logaddexp": "where(u > v, u + log1p(exp(v - u)), v + log1p(exp(u - v)))",
    "logaddexp2": "where(u > v, u + log1p(2^(v - u))/log(2), v + log1p(2^(u - v))/log(2))",
    "invert": "1 - u",
    "bitwise_xor": "u != v",
    # Of scipy.special:
    "expit": "1/(1 + exp(-u))",
    "log_expit": "where(u < 0, u - log1p(exp(u)), -log1p(exp(-u)))",
    "logit": "log1p((2*u - 1)/(1 - u))",
    "ndtr": "erfc(-u/sqrt(2))/2",
    "exp10": "10^u",
    "exprel": "where(u == 0, 1, expm1(u)/u)",
    "cosm1": "-2*sin(u/2)^2",
    "xlogy": "where(u == 0, 0, u*log(v))",
    "xlog1py": "where(u == 0, 0, u*log1p(v))",
    "entr": "where(u == 0, 0, -u*log(u))",
    "rel_entr": "where(u == 0, 0, u*log(u/v))",
    "boxcox": "where(v == 0, log(u), expm1(v*log(u))/v)",
    "boxcox1p": "where(v == 0, log1p(u), expm1(v*log1p(u))/v)",
    "inv_boxcox": "where(v == 0, exp(u), exp(log1p(u*v)/v))",
    "inv_boxcox1p": "where(v == 0, expm1(u), expm1(log1p(u*v)/v))",
    "powm1": "where(u > 0, expm1(v*log(u)), u^v - 1)",
    "kl_div": "where(u == 0, v, u*log(u/v) - u + v)",
    "huber": "where(abs(v) <= u, v^2/2, u*(abs(v) - u/2))",
    "pseudo_huber": "where(u == 0, 0, v^2/(1 + sqrt(1 + (v/u)^2)))",
}


class Untraceable(BaseException):
    """A function cannot be traced, and the message says what it does.

    This is no Exception, which the function itself might catch. `line` is a clause that says where.
    """

    def __init__(self, what: str, line: str = "") -> None:
        super().__init__(f"{what}{line}")
        self.what, self.line = what, line


def refuse(what: str) -> NoReturn:
    raise Untraceable(what)


class Recorded:
    """A recorded number is a formula, whose tree has this many parts and levels."""

    def __init__(self, node: Node, parts: int = 1, levels: int = 0) -> None:
        if parts > limits.FORMULA_LENGTH.value or levels > DEEPEST:
            refuse("is too long for a formula")
        self.node, self.parts, self.levels = node, parts, levels

    @classmethod
    def of(cls, node: Node) -> Self:
        parts, levels, layer = 0, -1, [node]
        while layer and parts <= limits.FORMULA_LENGTH.value:
            parts, levels, layer = parts + len(layer), levels + 1, [arg for one in layer for arg in one.args]
        return cls(node, parts, levels)


def plain(value: Any) -> Any:
    """Return a float or a Recorded number, for anything that stands for one."""
    value = value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
    if not isinstance(value, Recorded | Real | np.bool_):
        refuse(f"computes with a {type(value).__name__}")
    return value if isinstance(value, Recorded) else float(value)


def node_of(value: Any) -> Node:
    value = plain(value)
    if isinstance(value, Recorded):
        return value.node
    return NO_VALUE if math.isnan(value) else Node("number", value=value)


def combined(operation: Node, args: list[Any]) -> Any:
    """Apply a node's operation to `args`, less terms that do nothing, of which a sparse product has many."""
    op, constants = operation.op, [arg for arg in args if not isinstance(arg, Recorded)]
    if len(constants) == len(args):
        return float(apply(operation, list(np.array(args))))
    if op == "product" and 0.0 in constants:
        return 0.0
    if op == "where" and not isinstance(args[0], Recorded):
        return args[1 if args[0] else 2]
    idle = NEUTRAL.get(op, {"min": math.inf, "max": -math.inf}.get(op))
    if idle in constants:
        args = [arg for arg in args if isinstance(arg, Recorded) or arg != idle]
        if len(args) == 1:
            return args[0]
    nodes = tuple(map(node_of, args))
    joins = op in NEUTRAL and nodes[0].op == op  # a long sum stays flat
    parts = 1 - joins + sum(getattr(arg, "parts", 1) for arg in args)
    levels = max(getattr(arg, "levels", 0) + (k > 0 or not joins) for k, arg in enumerate(args))
    kind = next(type(arg) for arg in args if isinstance(arg, Recorded))
    return kind(operation._replace(args=(*nodes[0].args, *nodes[1:]) if joins else nodes), parts, levels)


def _built(node: Node, names: dict[str, Any]) -> Any:
    if not node.args:
        return names[node.value] if node.op == "name" else node.value
    args = [_built(arg, names) for arg in node.args]
    kinds = [type(one) for one in names.values() if isinstance(one, Recorded)]
    if node.op == "invert" and kinds and isinstance(args[0], float) and 0 < abs(args[0]) < math.inf:
        return 1.0 if args[0] == 1 else kinds[0].of(Node("invert", (node_of(args[0]),)))  # a true division
    return combined(node, args)


def operate(name: str, *args: Any) -> Any:
    """Apply the function `name`, one of OPERATIONS, to Recorded or plain numbers."""
    args = tuple(map(plain, args))
    if name in _COMPOSED:
        return _COMPOSED[name](*args)
    formula = template(FORMULAS[name])
    if len(args) != len(names_in(formula)):
        refuse(f"calls {name} with {len(args)} arguments")
    if name.startswith(("bitwise", "invert")) and not all(is_truth(node_of(arg)) for arg in args):
        refuse("takes bits of a number")
    if name == "subtract" and node_of(args[0]) == node_of(args[1]) and is_total(node_of(args[0])):
        return 0.0  # as on the diagonal of a table of distances
    if name in _SIGNS and not all(is_total(node_of(arg)) for arg in args):
        return _compared(name, *args)
    return _built(formula, dict(zip("uv", args, strict=False)))


def _compared(name: str, u: Any, v: Any) -> Any:
    """Compare as Python does where a side may be NaN: only `!=` then holds. A formula would pass NaN on."""
    if not all(isinstance(one, Recorded) or math.isfinite(one) for one in (u, v)):
        return float(getattr(np, name)(*(0.0 if isinstance(one, Recorded) else one for one in (u, v))))
    if name == "not_equal":
        return operate("invert", _compared("equal", u, v))
    return _finite(_built(template(FORMULAS[name]), {"u": u, "v": v}))


def _finite(u: Any) -> Any:
    return combined(Node("finite"), [u])


def _is_finite(u: Any) -> Any:
    return 1.0 if is_total(node_of(u)) else operate("not_equal", _finite(abs(u) + 1), 0)


def _is_nan(u: Any) -> Any:
    return 0.0 if is_total(node_of(u)) else operate("invert", operate("greater_equal", abs(u), -1))


def _passing_over_nan(name: str, u: Any, v: Any) -> Any:
    return choice(_is_nan(u), v, choice(_is_nan(v), u, operate(name, u, v)))


_COMPOSED: dict[str, Any] = {
    "logical_not": lambda u: operate("invert", truth(u)),
    "logical_and": lambda u, v: operate("bitwise_and", truth(u), truth(v)),
    "logical_or": lambda u, v: operate("bitwise_or", truth(u), truth(v)),
    "logical_xor": lambda u, v: operate("bitwise_xor", truth(u), truth(v)),
    "isnan": _is_nan,
    "isfinite": _is_finite,
    "isinf": lambda u: operate("invert", operate("max", _is_nan(u), _is_finite(u))),
    "fmax": lambda u, v: _passing_over_nan("max", u, v),
    "fmin": lambda u, v: _passing_over_nan("min", u, v),
}
OPERATIONS = FORMULAS.keys() | _COMPOSED.keys()


def truth(value: Any) -> Any:
    """Return 1 where Python takes the value for true, and else 0."""
    return plain(value) if is_truth(node_of(value)) else operate("not_equal", value, 0)


def choice(condition: Any, a: Any, b: Any) -> Any:
    """Return a where the condition holds, and else b. The other one need have no value."""
    return combined(Node("where"), [truth(condition), plain(a), plain(b)])


def first_extreme(name: str, values: list[Any]) -> Any:
    """Return Python's `min` or `max`, which keeps what it has unless the next value beats it."""

    def of_two(kept: Any, other: Any) -> Any:
        if not any(has_limited_domain(node_of(one)) for one in (kept, other)):
            return operate(name, kept, other)
        return choice(operate("less" if name == "min" else "greater", other, kept), other, kept)

    return reduce(of_two, values)
