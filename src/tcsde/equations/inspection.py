"""What a Python function shows of itself without being called: its arguments, and what it captures."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from tcsde.messages.errors import InputError, TcsdeWarning

_STATES = {"x", "y", "z", "u", "v", "X", "Y", "state"}
_TIMES = {"t", "time", "tau"}


def required_arguments(function: Callable[..., Any]) -> list[str]:
    """The names of those that have no default, so that f(s, x, rate=2) is not taken for f(t, s, x)."""
    try:
        given = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except (TypeError, ValueError):
        return []
    positional = [one for one in given if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    return [one.name for one in positional if one.default is one.empty]


def check_argument_order(function: Callable[..., Any]) -> None:
    """Many solvers take f(x, t), and that would run here without a word."""
    names = required_arguments(function)
    if len(names) == 3:
        _check_order_of_three(names)
        return
    try:
        first, second, *_ = inspect.signature(getattr(function, "py_func", function)).parameters
    except (TypeError, ValueError):
        return
    state_first = first.strip("_") in _STATES and second.strip("_") not in _STATES
    time_second = second.strip("_") in _TIMES and first.strip("_") not in _TIMES
    problem = f"the function's arguments are ({first}, {second}), but tcsde passes the time first: f(s, x)."
    if state_first and second.strip("_") in {*_TIMES, "s"}:
        raise InputError(f"{problem} Swap them.")
    if state_first or time_second:
        warnings.warn(f"Check the order: {problem} Swap or rename them.", TcsdeWarning, stacklevel=2)


def _check_order_of_three(names: list[str]) -> None:
    first, second, third = (name.strip("_") for name in names)
    problem = f"the function's arguments are ({', '.join(names)}), but tcsde passes (t, s, x)"
    if first == "s" or second == "t" or third == "t" or "x" in (first, second):
        raise InputError(f"{problem}: physical time, operational time and the state. Reorder or rename them.")
    if third not in _STATES and {first, second} & _STATES:
        warnings.warn(f"Check the order: {problem}. Reorder or rename them.", TcsdeWarning, stacklevel=2)


def captured(function: Callable[..., Any]) -> dict[str, Any]:
    """The outside values that numba freezes when it compiles a function, in a form that can be compared."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType):
        return {}
    names = set(_names(function.__code__))
    values = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    queue, seen = list(values.items()), set()
    for owner, module in queue:
        if isinstance(module, ModuleType) and module not in seen:
            seen.add(module)
            queue += [(f"{owner}.{name}", vars(module)[name]) for name in sorted(names & vars(module).keys())]
    values = dict(queue) | {"a default argument": function.__defaults__}
    return {name: _comparable(value) for name, value in values.items()}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _comparable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_comparable, value))
    return repr(value) if isinstance(value, int | float | complex | np.generic) else id(value)
