"""A number that records its arithmetic as a formula, and an array of those. NumPy's functions accept both."""

import math
from functools import partial, partialmethod
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from tcsde.formulas.functions import COMPARISONS, FUNCTIONS, SHORTHANDS
from tcsde.formulas.parser import template
from tcsde.formulas.tree import Node, apply, is_total, names_in
from tcsde.validation import limits

_DEEPEST = 3 * limits.FORMULA_DEPTH.default  # a typed formula has up to three levels within each parenthesis
_NEUTRAL = {"sum": 0.0, "product": 1.0}

# The functions of NumPy, SciPy and math, as formulas in their arguments u and v.
_SIGNS = dict(
    zip(("greater", "less", "greater_equal", "less_equal", "equal", "not_equal"), COMPARISONS, strict=False)
)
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
    "add": "u + v",
    "subtract": "u - v",
    "multiply": "u*v",
    "divide": "u/v",
    "negative": "-u",
    "reciprocal": "1/u",
    "floor_divide": "floor(u/v)",
    "remainder": SHORTHANDS["mod"],
    "square": "u^2",
    "cbrt": "sign(u)*abs(u)^(1/3)",
    "hypot": "sqrt(u^2 + v^2)",
    "exp2": "2^u",
    "expit": "1/(1 + exp(-u))",
    "arcsinh": "asinh(u)",
    "heaviside": "(u > 0) + v*(u == 0)",
    "invert": "1 - u",
    "logical_not": "u == 0",
    "logical_and": "(u != 0)*(v != 0)",
    "logical_or": "max(u != 0, v != 0)",
}


class Untraceable(BaseException):
    """A function cannot be traced, and the message says what it does.

    This is no Exception, which the function itself might catch.
    """


def _refuse(what: str) -> NoReturn:
    raise Untraceable(what)


def _plain(value: Any) -> Any:
    value = value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
    if not isinstance(value, Number | Real | np.bool_):
        _refuse(f"computes with a {type(value).__name__}")
    return value if isinstance(value, Number) else float(value)


def node_of(value: Any) -> Node:
    value = _plain(value)
    if isinstance(value, float) and not math.isfinite(value):
        _refuse(f"computes with {value}")
    return value.node if isinstance(value, Number) else Node("number", value=value)


def _combined(op: str, args: list[Any]) -> Any:
    """Apply `op` to `args`, less the terms that do nothing, of which a sparse matrix product has many."""
    constants = [arg for arg in args if not isinstance(arg, Number)]
    if len(constants) == len(args):
        return float(apply(Node(op), list(np.array(args))))
    if op == "product" and 0.0 in constants:
        return 0.0
    idle = _NEUTRAL.get(op, {"min": math.inf, "max": -math.inf}.get(op))
    if idle in constants:
        args = [arg for arg in args if isinstance(arg, Number) or arg != idle]
        if len(args) == 1:
            return args[0]
    nodes = tuple(map(node_of, args))
    joins = op in _NEUTRAL and nodes[0].op == op  # a long sum stays flat
    size = 1 - joins + sum(getattr(arg, "size_of_tree", 1) for arg in args)
    depth = max(getattr(arg, "depth", 0) + (k > 0 or not joins) for k, arg in enumerate(args))
    if size > limits.FORMULA_LENGTH.value or depth > _DEEPEST:
        _refuse("is too long for a formula")
    return Number(Node(op, (*nodes[0].args, *nodes[1:]) if joins else nodes), size, depth)


def _built(node: Node, names: dict[str, Any]) -> Any:
    if not node.args:
        return names[node.value] if node.op == "name" else node.value
    return _combined(node.op, [_built(arg, names) for arg in node.args])


def operate(name: str, *args: Any) -> Any:
    """Apply the function `name` of FORMULAS to Numbers or plain numbers."""
    formula = template(FORMULAS[name])
    if len(args) != len(names_in(formula)):
        _refuse(f"calls {name} with {len(args)} arguments")
    return _built(formula, dict(zip("uv", map(_plain, args), strict=False)))


def _choice(condition: Any, a: Any, b: Any) -> Any:
    """Trace np.where as a sum, which is right only if both branches have a value everywhere."""
    if not isinstance(condition, Number):
        return a if condition else b
    if not (is_total(node_of(a)) and is_total(node_of(b))):
        _refuse("has np.where with a branch that may have no value")
    chosen = condition != 0
    return chosen * a + (1 - chosen) * b


def wrapped(value: Any) -> Any:
    """View an array of objects as an Array, so that NumPy hands its operations to the tracer again."""
    return value.view(Array) if isinstance(value, np.ndarray) and value.dtype == object else value


def _bare(value: Any) -> Any:
    return np.asarray(value, dtype=object) if isinstance(value, Number | Array) else value


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    if ufunc.__name__ in FORMULAS:
        ufunc = np.frompyfunc(partial(operate, ufunc.__name__), ufunc.nin, 1, identity=None)
    elif ufunc is not np.matmul:
        _refuse(f"calls {ufunc.__name__}, which formulas do not have")
    result = wrapped(getattr(ufunc, method)(*map(_bare, inputs), **options))
    if out is not None:
        out[0][...] = result
    return result if out is None else out[0]


def _clipped(x: Any, low: Any = None, high: Any = None) -> Any:
    return np.minimum(np.maximum(x, -math.inf if low is None else low), math.inf if high is None else high)


_ARRAY_FUNCTIONS: dict[Any, Any] = {
    np.where: lambda *args: np.frompyfunc(_choice, 3, 1)(*map(_bare, args)),
    np.clip: _clipped,
    np.linalg.norm: lambda x: np.sqrt(np.sum(np.square(x))),
}


# These only move entries, or call ufuncs. Others may treat floats apart, as nan_to_num does.
_AS_ON_FLOATS = {
    getattr(np, name)
    for names in (
        "shape,size,ndim,copy,reshape,ravel,transpose,squeeze,broadcast_to,atleast_1d,atleast_2d,flip,roll,"
        "take",
        "concatenate,stack,hstack,vstack,column_stack,append,insert,delete,pad,tile,repeat,diag,diagonal",
        "zeros_like,ones_like,empty_like,full_like,sum,prod,mean,var,std,max,min,amax,amin,cumsum,diff,trace",
        "dot,inner,outer,cross,kron,tensordot,einsum,convolve,polyval,copyto,moveaxis,expand_dims",
    )
    for name in names.split(",")
}


def _function(_: Any, function: Any, kinds: Any, args: Any, options: Any) -> Any:
    if function in _ARRAY_FUNCTIONS:
        return wrapped(_ARRAY_FUNCTIONS[function](*args, **options))
    if function not in _AS_ON_FLOATS:
        _refuse(f"calls {function.__name__}, which formulas do not have")
    return wrapped(np.empty(0).__array_function__(function, (np.ndarray,), args, options))


def _converted(array: Any, kind: Any, **_: Any) -> Any:
    return array.copy() if np.dtype(kind) == np.float64 else _refuse(f"converts to {np.dtype(kind)}")


class Array(np.ndarray):
    """This array holds Numbers and plain numbers, and traces the NumPy functions applied to it."""

    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _function
    astype: Any = _converted
    clip: Any = _clipped


class Number:
    """A Number records its arithmetic as a formula. It has no value, so it cannot decide a branch."""

    def __init__(self, node: Node, size: int = 1, depth: int = 0) -> None:
        self.node, self.size_of_tree, self.depth = node, size, depth

    def _operator(self, name: str, *other: Any, swapped: bool = False) -> Any:
        if other and isinstance(other[0], np.ndarray):
            return getattr(np, name)(*other, self) if swapped else getattr(np, name)(self, *other)
        return operate(name, *other, self) if swapped else operate(name, self, *other)

    __array_ufunc__, __array_function__ = _ufunc, _function
    __add__, __radd__ = partialmethod(_operator, "add"), partialmethod(_operator, "add", swapped=True)
    __sub__ = partialmethod(_operator, "subtract")
    __rsub__ = partialmethod(_operator, "subtract", swapped=True)
    __mul__ = partialmethod(_operator, "multiply")
    __rmul__ = partialmethod(_operator, "multiply", swapped=True)
    __truediv__ = partialmethod(_operator, "divide")
    __rtruediv__ = partialmethod(_operator, "divide", swapped=True)
    __pow__, __rpow__ = partialmethod(_operator, "power"), partialmethod(_operator, "power", swapped=True)
    __floordiv__, __mod__ = partialmethod(_operator, "floor_divide"), partialmethod(_operator, "remainder")
    __neg__, __pos__ = partialmethod(_operator, "negative"), partialmethod(_operator, "positive")
    __abs__, __invert__ = partialmethod(_operator, "absolute"), partialmethod(_operator, "invert")
    __and__, __or__ = partialmethod(_operator, "bitwise_and"), partialmethod(_operator, "bitwise_or")
    __lt__, __le__ = partialmethod(_operator, "less"), partialmethod(_operator, "less_equal")
    __gt__, __ge__ = partialmethod(_operator, "greater"), partialmethod(_operator, "greater_equal")
    __eq__: Any = partialmethod(_operator, "equal")
    __ne__: Any = partialmethod(_operator, "not_equal")

    def __bool__(self) -> bool:
        _refuse("branches on its arguments")

    def __float__(self) -> float:
        _refuse("needs its arguments as plain numbers")

    def __index__(self) -> int:
        _refuse("needs its arguments as plain numbers")
