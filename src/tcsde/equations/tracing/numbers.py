"""A number that records its arithmetic as a formula, and an array of those. NumPy's functions accept both."""

from collections.abc import Callable
from functools import partial, partialmethod
from typing import Any

import numpy as np

from tcsde.equations.tracing import cases, lookups
from tcsde.equations.tracing.array_functions import (
    AS_ON_FLOATS,
    REWRITTEN,
    Entries,
    bare,
    entrywise,
    holds_symbols,
)
from tcsde.equations.tracing.recording import OPERATIONS, Recorded, node_of, operate, plain, refuse, truth
from tcsde.formulas.bounds import bounds
from tcsde.formulas.tree import is_truth

_LARGEST_WRITABLE = 100_000  # a larger array of floats stays one, and can serve as a table only
_PRODUCTS = ("matmul", "matvec", "vecmat", "vecdot")


def wrapped(value: Any) -> Any:
    """Return a new array as an Array, so that it can take Numbers, and NumPy hands its work to the tracer."""
    if type(value) in (list, tuple):
        return type(value)(map(wrapped, value))
    if type(value) not in (np.ndarray, Array) or value.dtype.kind not in "Obiuf":
        return value
    is_writable = value.dtype == np.float64 and value.size <= _LARGEST_WRITABLE
    return (bare(value) if is_writable else value).view(Array)


def _as_given(value: Any) -> Any:
    """Return an argument without Numbers as NumPy would have got it."""
    if type(value) in (list, tuple):
        return type(value)(map(_as_given, value))
    if isinstance(value, Array):
        return np.asarray(value, np.float64 if value.dtype == object else None)
    return value


def _ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
    name, chosen = ufunc.__name__, options.pop("where", True) if method == "__call__" else True
    kind = options.pop("dtype", None)
    if method == "at":
        own = np.frompyfunc(partial(operate, name), ufunc.nin, 1) if name in OPERATIONS else ufunc
        return own.at(np.asarray(inputs[0]), _as_given(_decided(inputs[1])), *map(bare, inputs[2:]))
    if not holds_symbols(inputs):
        result = getattr(ufunc, method)(*_as_given(inputs), **{k: _as_given(v) for k, v in options.items()})
    elif name in _PRODUCTS:
        result = np.sum(inputs[0] * inputs[1], -1) if name == "vecdot" else np.matmul(*map(bare, inputs))
    elif name in OPERATIONS:
        own = np.frompyfunc(partial(operate, name), ufunc.nin, 1, identity=None)
        result = getattr(own, method)(*map(bare, inputs), **options)
    else:
        refuse(f"calls {name}, which formulas do not have")
    result = wrapped(result) if kind is None else converted(wrapped(result), kind)
    if out is not None:
        out[0][...] = result if chosen is True else np.where(chosen, result, out[0])
    return result if out is None else out[0]


def _function(_: Any, function: Any, kinds: Any, args: Any, options: Any) -> Any:
    if function in AS_ON_FLOATS:
        args = [as_array(arg) if isinstance(arg, Number) else arg for arg in args]
        return wrapped(np.empty(0).__array_function__(function, (np.ndarray,), tuple(args), options))
    if not holds_symbols([*args, *options.values()]):
        return wrapped(function(*_as_given(args), **{k: _as_given(v) for k, v in options.items()}))
    if function not in REWRITTEN:
        refuse(f"calls {function.__name__}, which formulas do not have")
    args = [as_array(args[0]), *args[1:]] if function is np.take else args
    return wrapped(REWRITTEN[function](*args, **options))


def as_array(value: Any) -> Any:
    return (bare(value) if holds_symbols(value) else np.asarray(value)).view(Array)


def whole_part(value: Any) -> Any:
    """Return int(value). For a time that is its floor, which says more of its range."""
    is_positive = bounds(node_of(value), lookups.TIMES)[0] >= 0
    is_whole = is_truth(node := node_of(value)) or node.op in ("floor", "ceil")
    return value if is_whole else operate("floor" if is_positive else "trunc", value)


def converted(value: Any, dtype: Any, *_: Any, **__: Any) -> Any:
    """Return `value.astype(dtype)`."""
    dtype = np.dtype(dtype)
    if not holds_symbols(value):
        return wrapped(np.asarray(_as_given(value)).astype(dtype))[()]
    if dtype.kind not in "Obi" and dtype != np.float64:
        refuse(f"converts to {dtype}")
    conversions: dict[str, Callable[[Any], Any]] = {"b": truth, "i": whole_part}
    return entrywise(conversions.get(dtype.kind, plain), value)


def _is_mask(key: Any) -> bool:
    return (
        isinstance(key, np.ndarray) and holds_symbols(key) and all(is_truth(node_of(one)) for one in key.flat)
    )


def _decided(key: Any) -> Any:
    """Return an index with the values that its Numbers have in the present case."""
    if isinstance(key, tuple):
        return tuple(map(_decided, key))
    if isinstance(key, np.ndarray) and key.dtype == object:
        found = [one.__index__() if isinstance(one, Number) else one for one in key.flat]
        return np.array(found, bool if _is_mask(key) else np.int64).reshape(key.shape)
    return key.__index__() if isinstance(key, Number) else key


class Array(Entries):
    """This array holds Numbers and plain numbers, and traces the NumPy functions applied to it.

    One that holds no Number is a table to an index that is one.
    """

    __array_ufunc__: Any = _ufunc
    __array_function__: Any = _function
    astype: Any = converted

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        varying = [k for k, one in enumerate(keys) if holds_symbols(one)]
        if len(varying) != 1 or holds_symbols(self) or _is_mask(keys[varying[0]]):
            return super().__getitem__(_decided(key))
        (k,), everything = varying, slice(None)
        rest = np.asarray(self)[(*keys[:k], everything, *keys[k + 1 :])]
        axis = np.asarray(self)[keys[:k]].ndim - (self.ndim - k) if ... not in keys[:k] else k - len(keys)
        columns, indices = np.moveaxis(rest, axis, -1), bare(keys[k])
        found = np.empty((*indices.shape, *columns.shape[:-1]), object)
        for place in np.ndindex(found.shape):
            index, column = indices[place[: indices.ndim]], columns[place[indices.ndim :]]
            found[place] = lookups.entry(column, index) if isinstance(index, Number) else column[int(index)]
        return wrapped(found[()])

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and key.shape == self.shape and not np.ndim(value):
            key, value = ..., np.where(key, value, self)
        super().__setitem__(_decided(key), value[()] if isinstance(value, np.ndarray) else value)

    def copy(self, order: Any = "C") -> Any:
        return wrapped(np.array(self, order=order))

    def clip(self, min: Any = None, max: Any = None, out: Any = None, **options: Any) -> Any:
        return np.clip(self, min, max, out, **options)

    def round(self, decimals: Any = 0, out: Any = None) -> Any:
        return np.round(self, decimals, out)

    def searchsorted(self, v: Any, side: Any = "left", sorter: Any = None) -> Any:
        return np.searchsorted(self, v, side, sorter)


class Number(Recorded):
    """A Number acts as NumPy's float64 does. Where Python needs its truth or an index, it splits the case."""

    def _operator(self, name: str, *other: Any, swapped: bool = False) -> Any:
        if other and isinstance(other[0], np.ndarray | list | tuple):
            return getattr(np, name)(*other, self) if swapped else getattr(np, name)(self, *other)
        if other and (other[0] is None or isinstance(other[0], str)):
            return NotImplemented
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
    __rfloordiv__ = partialmethod(_operator, "floor_divide", swapped=True)
    __rmod__ = partialmethod(_operator, "remainder", swapped=True)
    __neg__, __pos__ = partialmethod(_operator, "negative"), partialmethod(_operator, "positive")
    __abs__, __invert__ = partialmethod(_operator, "absolute"), partialmethod(_operator, "invert")
    __and__ = __rand__ = partialmethod(_operator, "bitwise_and")
    __or__ = __ror__ = partialmethod(_operator, "bitwise_or")
    __xor__ = __rxor__ = partialmethod(_operator, "bitwise_xor")
    __lt__, __le__ = partialmethod(_operator, "less"), partialmethod(_operator, "less_equal")
    __gt__, __ge__ = partialmethod(_operator, "greater"), partialmethod(_operator, "greater_equal")
    __eq__: Any = partialmethod(_operator, "equal")
    __ne__: Any = partialmethod(_operator, "not_equal")
    __floor__, __ceil__ = partialmethod(_operator, "floor"), partialmethod(_operator, "ceil")
    __trunc__ = whole_part

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __round__(self, decimals: int | None = None) -> Any:
        return np.round(self, decimals or 0)

    def __bool__(self) -> bool:
        return bool(cases.answer(node_of(truth(self))))

    def __index__(self) -> int:
        return cases.answer(self.node)

    def __float__(self) -> float:
        refuse("needs its arguments as plain numbers")

    __int__: Any = __float__

    def __format__(self, specification: str) -> str:
        return "a number"  # in the message of an exception, which only a call with numbers shows

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.float64, name):
            raise AttributeError(name)
        return getattr(as_array(self), name)
