"""A copy of a function in which math, NumPy's new arrays and the built-in min and max accept Numbers."""

import builtins
import dis
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from itertools import pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from tcsde.equations.tracing.inspection import code_within, is_a_librarys, plain_function
from tcsde.equations.tracing.numbers import FORMULAS, Array, Number, Untraceable, operate
from tcsde.formulas.tree import has_limited_domain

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


def _logarithm(x: Any, base: Any = math.e) -> Any:
    return _from_math(math.log, x) / _from_math(math.log, base)


def _extreme(real: Callable[..., Any], *args: Any) -> Any:
    """Trace Python's min or max, unless a NaN may arise: those may pass over it, and formulas do not."""
    values = list(args[0]) if len(args) == 1 else args
    traced = [value for value in values if isinstance(value, Number)]
    if any(has_limited_domain(value.node) for value in traced):
        raise Untraceable(f"takes Python's {real.__name__} of something that may have no value")
    return reduce(partial(operate, real.__name__), values) if traced else real(values)


def _asking_the_type(real: Callable[..., Any], value: Any, *others: Any) -> Any:
    if isinstance(value, Number | Array):
        raise Untraceable("asks for the type of its arguments")
    return real(value, *others)


def _catches_exceptions(code: CodeType) -> bool:
    """Tell whether the code has an exception handler other than that of a `with`."""
    names = (instruction.opname for instruction in dis.get_instructions(code))
    return any(one == "PUSH_EXC_INFO" and after != "WITH_EXCEPT_START" for one, after in pairwise(names))


def _to_float(value: Any) -> Any:
    return value if isinstance(value, Number) else float(value)


def _new_array(real: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Make an array as `real` does, but with objects in place of floats, so that it can take Numbers."""

    def widened(value: Any) -> Any:
        return object if any(value is kind for kind in (float, np.float64, _to_float)) else value

    made = real(*map(widened, args), **{key: widened(value) for key, value in options.items()})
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
    id(math.log): _logarithm,
    id(np.float64): _to_float,
    id(np.isscalar): partial(_asking_the_type, np.isscalar),
}
_BUILTINS = vars(builtins) | {
    "min": partial(_extreme, min),
    "max": partial(_extreme, max),
    "float": _to_float,
    **{real.__name__: partial(_asking_the_type, real) for real in (isinstance, type, hasattr)},
}


class Copier:
    """This copies functions so that they accept Numbers. `literals` gathers the numbers written in them."""

    def __init__(self) -> None:
        self.literals: set[float] = set()
        self._copies: dict[FunctionType, FunctionType] = {}

    def copy(self, value: Any) -> Any:
        """Return a copy of a function, and of those that it calls by name. Anything else stays as it is."""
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
            if _catches_exceptions(code):
                raise Untraceable("catches exceptions")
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
