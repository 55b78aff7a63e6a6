"""What stands for a built-in, or for a function of math, NumPy or SciPy, while a function is traced."""

import bisect
import builtins
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tcsde.equations.tracing import lookups
from tcsde.equations.tracing.array_functions import OF_NORMAL, OF_SPECIAL, bare, entrywise, holds_symbols
from tcsde.equations.tracing.numbers import Array, Number, as_array, converted, whole_part, wrapped
from tcsde.equations.tracing.recording import OPERATIONS, first_extreme, operate, plain, refuse, truth


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, Array) else value


def _type_like(real: type, convert: Callable[[Any], Any]) -> type:
    """Return a class that converts as `real` does, and passes for it in isinstance and as a dtype."""

    class Like(type):
        def __call__(cls, *args: Any, **options: Any) -> Any:
            if holds_symbols(args):
                return entrywise(convert, args[0]) if np.ndim(args[0]) else convert(_scalar(args[0]))
            return real(*args, **options)

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, real)

        def __getattr__(cls, name: str) -> Any:
            return getattr(real, name)

    return Like(real.__name__, (), {"dtype": np.dtype(real)})


def _example(value: Any) -> Any:
    """Return something of the type that the function gets when it is called with numbers."""
    if isinstance(value, Array):
        return np.asarray(value)
    return np.float64(0) if isinstance(value, Number) else value


def _type(value: Any, *others: Any) -> Any:
    if others:
        return type(value, *others)
    kind = _example(value).__class__
    return STAND_INS.get(id(kind), kind)


def _extreme(real: Callable[..., Any], *args: Any, **options: Any) -> Any:
    values = list(args[0]) if len(args) == 1 else list(args)
    if "key" in options or not holds_symbols(values) or any(np.size(one) != 1 for one in values):
        return real(values, **options)
    return first_extreme(real.__name__, list(map(_scalar, values)))


def _from_math(real: Callable[..., Any], *args: Any) -> Any:
    return operate(real.__name__, *map(_scalar, args)) if holds_symbols(args) else real(*args)


def _logarithm(x: Any, base: Any = math.e) -> Any:
    return _from_math(math.log, x) / _from_math(math.log, base)


def _hypot(*sides: Any) -> Any:
    return np.sqrt(sum(one**2 for one in sides)) if holds_symbols(sides) else math.hypot(*sides)


def _fsum(terms: Any) -> Any:
    return sum(terms) if holds_symbols(terms := list(terms)) else math.fsum(terms)


def _isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _bisected(real: Callable[..., Any], side: str, a: Any, x: Any, *others: Any, **options: Any) -> Any:
    is_plain = isinstance(x, Number) and not (others or options or holds_symbols(a))
    return lookups.rank(a, x, side) if is_plain else real(a, x, *others, **options)


def _array(real: Callable[..., Any], value: Any, dtype: Any = None, **options: Any) -> Any:
    """Make an array as `real` does, but of objects if it is to hold Numbers."""
    if not holds_symbols(value) and not (isinstance(value, Array) and value.dtype == object):
        made = real(value, dtype, **options)
        return value if made is getattr(value, "base", None) and dtype is None else wrapped(made)
    made = wrapped(real(value, object, **options))
    return (
        made if dtype is None or np.dtype(dtype) in (np.float64, object) else as_array(converted(made, dtype))
    )


def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C", **options: Any) -> Any:
    return _array(np.array, np.broadcast_to(as_array(fill_value), shape), dtype, order=order)


def _full_like(
    a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", subok: bool = True, shape: Any = None
) -> Any:
    own = np.asarray(a).dtype
    dtype = (np.float64 if own.kind == "O" else own) if dtype is None else dtype
    return _full(np.shape(a) if shape is None else shape, fill_value, dtype)


_IN_MATH = [getattr(math, name) for name in OPERATIONS - {"remainder"} if hasattr(math, name)]
# By the id of what each stands for.
STAND_INS: dict[int, Any] = {
    **{id(real): partial(_from_math, real) for real in _IN_MATH},
    id(math.log): _logarithm,
    id(math.hypot): _hypot,
    id(math.fsum): _fsum,
    id(math.isclose): _isclose,
    id(math.trunc): math.trunc,
    id(bisect.bisect_left): partial(_bisected, bisect.bisect_left, "left"),
    id(bisect.bisect_right): partial(_bisected, bisect.bisect_right, "right"),
    **{id(real): _type_like(real, plain) for real in (float, np.float64)},
    **{id(real): _type_like(real, whole_part) for real in (int, np.int64, np.int32)},
    **{id(real): _type_like(real, truth) for real in (bool, np.bool_)},
    **{id(real): partial(_extreme, real) for real in (min, max)},
    **{
        id(real): partial(_array, real)
        for real in (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
    },
    id(np.fromiter): lambda iter, dtype, count=-1: _array(np.array, list(iter), dtype),
    id(np.full): _full,
    id(np.full_like): _full_like,
    id(np.empty): lambda *args, **options: wrapped(np.zeros(*args, **options)),
    id(np.empty_like): lambda prototype, *args, **options: _full_like(prototype, 0, *args, **options),
    id(np.finfo): lambda dtype: np.finfo(np.float64 if np.dtype(dtype).kind == "O" else dtype),
    id(np.random.default_rng): lambda seed=None: (
        refuse("draws random numbers") if seed is None else np.random.default_rng(seed)
    ),
    id(np.isscalar): lambda element: np.isscalar(_example(element)),
    id(hasattr): lambda value, name: hasattr(_example(value), name),
    id(type): _type,
}
BUILTINS = {name: STAND_INS.get(id(value), value) for name, value in vars(builtins).items()}


def is_instance(value: Any, kinds: Any) -> bool:
    return isinstance(_example(value), kinds)


def call(real: Any, *args: Any, **options: Any) -> Any:
    """Call a function, method or callable object of a library."""
    if not holds_symbols([*args, *options.values()]):
        return wrapped(real(*args, **options))
    if lookups.is_interpolator(real):
        return _interpolated(real, *args, **options)
    name, owner = getattr(real, "__name__", ""), getattr(real, "__self__", None)
    if type(getattr(owner, "dist", owner)).__name__ == "norm_gen" and name in OF_NORMAL:
        frozen = getattr(owner, "args", ()), getattr(owner, "kwds", {})
        return OF_NORMAL[name](*map(_as_one_array, args), *frozen[0], **options, **frozen[1])
    module = getattr(real, "__module__", None) or ""
    if module.startswith("scipy.interpolate") and name == "splev":
        return _splev(*args, **options)
    if module.startswith("scipy.special") and name in OF_SPECIAL:
        return OF_SPECIAL[name](*map(_as_one_array, args), **options)
    if (
        module.startswith("scipy")
        and not module.startswith("scipy.special")
        and not isinstance(real, np.ufunc)
    ):
        refuse(f"calls SciPy's {name or type(real).__name__}, which formulas do not have")
    return wrapped(real(*(args if real in _OF_LISTS else map(_as_one_array, args)), **options))


_OF_LISTS = (
    np.select,
    np.piecewise,
    np.concatenate,
    np.stack,
    np.hstack,
    np.vstack,
    np.column_stack,
    np.block,
)


def _as_one_array(value: Any) -> Any:
    """Return a list of Numbers as an Array, since NumPy would not look inside it for the tracer."""
    return as_array(value) if isinstance(value, list | tuple) and holds_symbols(value) else value


def row_of(real: Any, key: Any) -> Any:
    """Look up a row of pandas by its number. If the rows have other labels, the trace fails its check."""
    row, *columns = key if isinstance(key, tuple) else (key,)
    return as_array(real[(slice(None), *columns) if columns else slice(None)])[row]


def _interpolated(real: Any, x: Any, *args: Any, **options: Any) -> Any:
    found = [lookups.of_interpolator(real, u, *args, **options) for u in bare(x).flat]
    if np.ndim(found[0]) and np.ndim(x):
        refuse("gives an array to an interpolator of arrays")
    return wrapped(bare(found).reshape((*np.shape(x), *np.shape(found[0]))))


def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    from scipy.interpolate import BSpline

    if ext:
        refuse("gives splev an `ext`, which a UnivariateSpline can take instead")
    return _interpolated(tck if lookups.is_interpolator(tck) else BSpline(*tck), x, der)
