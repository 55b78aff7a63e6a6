"""The outside values that a Python function uses, so that a change in them can be seen."""

import pickle
import random
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from tcsde.equations.tracing.inspection import (
    LIBRARIES,
    are_plain_numbers,
    code_within,
    origin,
    plain_function,
)

_DEPTH = 6  # of functions and containers inside one another


def captured(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the outside values that numba freezes into a function, by name and in a comparable form."""
    return {name: _comparable(value) for name, value in _outside_values(function).items()}


def changed_names(function: Callable[..., Any], before: Mapping[str, Any]) -> list[str]:
    """Return the names of the captured values that differ from `before`, an earlier result of `captured`."""
    now = captured(function)
    return sorted(name for name, value in before.items() if now.get(name, value) != value)


def memory_of(function: Callable[..., Any]) -> Any:
    """Return a snapshot of all state, visible from outside, by which one call could change the next."""
    return _contents(function, _DEPTH, {})


def generators() -> bytes:
    """Return the state of NumPy's and of Python's own random generator."""
    return pickle.dumps((np.random.get_state(), random.getstate()))


def _outside_values(function: Callable[..., Any]) -> dict[str, Any]:
    function = plain_function(function)
    if not isinstance(function, FunctionType):
        return {}
    names = {name for code in code_within(function.__code__) for name in code.co_names}
    values = {name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    queue, seen = list(values.items()), set()
    for owner, module in queue:
        if isinstance(module, ModuleType) and module not in seen:
            seen.add(module)
            queue += [(f"{owner}.{name}", vars(module)[name]) for name in sorted(names & vars(module).keys())]
    return dict(queue) | {"a default argument": function.__defaults__}


def _comparable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(_comparable, value))
    return repr(value) if isinstance(value, int | float | complex | str | np.generic) else id(value)


def _contents(value: Any, depth: int, seen: dict[int, Any]) -> Any:
    """Return a comparable snapshot of a value. `seen` keeps each part alive, so that no id is reused."""
    value = plain_function(value)
    if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
        return pickle.dumps(value)
    if isinstance(value, np.ndarray | int | float | complex | str | np.generic):
        return _comparable(value)
    if (
        not depth
        or id(value) in seen
        or isinstance(value, ModuleType | type)
        or origin(type(value)) == "numba"
    ):
        return None
    seen[id(value)] = value
    if isinstance(value, FunctionType):
        parts = [] if origin(value) in LIBRARIES else [*_outside_values(value).values(), vars(value)]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, list | tuple) and are_plain_numbers(value):
        return _comparable(np.array(value, np.float64))
    elif isinstance(value, dict | list | tuple | set | deque):
        parts = list(value.values() if isinstance(value, dict) else value)
    else:
        parts = list(getattr(value, "__dict__", {}).values())
    return [_contents(part, depth - 1, seen) for part in parts]
