"""A copy of a function in which math, NumPy's new arrays and the built-in min and max accept Numbers."""

import builtins
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from tcsde.equations.inspection import code_within, is_a_librarys, plain_function
from tcsde.equations.tracing.numbers import FORMULAS, Array, Number, operate

_MAKERS = (
    "array",
    "asarray",
    "zeros",
    "ones",
    "empty",
    "full",
    "eye",
    "identity",
    "zeros_like",
    "empty_like",
)


def _from_math(real: Callable[..., Any], *args: Any) -> Any:
    return operate(real.__name__, *args) if any(isinstance(arg, Number) for arg in args) else real(*args)


def _extreme(real: Callable[..., Any], *args: Any) -> Any:
    values = list(args[0]) if len(args) == 1 else args
    is_traced = any(isinstance(value, Number) for value in values)
    return reduce(partial(operate, real.__name__), values) if is_traced else real(values)


def _to_float(value: Any) -> Any:
    return value if isinstance(value, Number) else float(value)


def _new_array(real: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """One of floats can take Numbers later."""
    floats = (float, np.float64, _to_float)
    kept = [arg for arg in args if not any(arg is kind for kind in floats)]
    made = real(
        *kept, **{key: value for key, value in options.items() if not any(value is k for k in floats)}
    )
    if made.dtype not in (np.float64, object):
        return made
    return np.asarray(np.zeros(made.shape) if real is np.empty else made, object).view(Array)


class _Module:
    def __init__(self, real: ModuleType) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._real, name)
        return _STAND_INS.get(id(value), value)


_IN_MATH = [getattr(math, name) for name in FORMULAS.keys() - {"remainder"} if hasattr(math, name)]
_STAND_INS: dict[int, Any] = {
    **{id(real): partial(_from_math, real) for real in _IN_MATH},
    **{id(getattr(np, name)): partial(_new_array, getattr(np, name)) for name in _MAKERS},
    **{id(module): _Module(module) for module in (math, np)},
    id(np.float64): _to_float,
}
_BUILTINS = vars(builtins) | {
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
    "float": _to_float,
}


class Copier:
    """`literals` gathers the numbers that are written in the functions which it has copied."""

    def __init__(self) -> None:
        self.literals: set[float] = set()
        self._copies: dict[FunctionType, FunctionType] = {}

    def copy(self, value: Any) -> Any:
        """Of a function, with those that it calls by name. Anything else stays as it is."""
        if id(value) in _STAND_INS:
            return _STAND_INS[id(value)]
        value = plain_function(value)
        if isinstance(value, MethodType):
            return MethodType(self.copy(value.__func__), value.__self__)
        if isinstance(value, partial):
            return partial(self.copy(value.func), *value.args, **value.keywords)
        if not isinstance(value, FunctionType) or is_a_librarys(value):
            return value
        return self._copies.get(value) or self._new_copy(value)

    def _new_copy(self, function: FunctionType) -> FunctionType:
        scope, originals = {"__builtins__": _BUILTINS}, function.__closure__ or ()
        cells = tuple(CellType() for _ in originals)
        twin = self._copies[function] = FunctionType(
            function.__code__, scope, None, function.__defaults__, cells
        )
        twin.__kwdefaults__ = function.__kwdefaults__
        for code in code_within(function.__code__):
            scope |= {
                name: self.copy(function.__globals__[name])
                for name in code.co_names
                if name in function.__globals__
            }
            for constant in code.co_consts:
                written = constant if isinstance(constant, tuple) else (constant,)
                self.literals.update(number for number in written if isinstance(number, int | float))
        for cell, original in zip(cells, originals, strict=True):
            with suppress(ValueError):  # it is still empty
                cell.cell_contents = self.copy(original.cell_contents)
        return twin
