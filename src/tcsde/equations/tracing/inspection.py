"""What a Python function shows of itself without being called: its arguments, and what it captures."""

import inspect
import linecache
import pickle
import random
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from tcsde.messages.errors import InputError, TcsdeWarning

LIBRARIES = ("numpy", "scipy", "pandas")

_LONGEST_LINE = 120
_STATES = {"x", "y", "z", "u", "v", "X", "Y", "state"}
_DEPTH = 7  # of functions and containers inside one another
_TIMES = {"t", "time", "tau"}


def plain_function(function: Any) -> Any:
    """Return the Python function behind numba's decorator, or the function itself if it has none."""
    return (
        function.py_func
        if type(function).__module__.startswith("numba") and hasattr(function, "py_func")
        else function
    )


def takes_physical_time(function: Callable[..., Any]) -> bool:
    return len(required_arguments(function)) == 3


def warn_if_named_as_in_physical_time(function: Callable[..., Any]) -> None:
    names = required_arguments(function)
    if len(names) != 3 and names[:1] == ["t"]:
        warnings.warn(
            f"The function ({', '.join(names)}) gets operational time s as its `t`, since it has two "
            "arguments. For physical time, write it as f(t, s, x).",
            TcsdeWarning,
            stacklevel=3,
        )


def required_arguments(function: Callable[..., Any]) -> list[str]:
    """Name the positional arguments without a default, so f(s, x, rate=2) is not read as f(t, s, x)."""
    try:
        given = inspect.signature(plain_function(function)).parameters.values()
    except (TypeError, ValueError):
        return []
    positional = [one for one in given if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD)]
    return [one.name for one in positional if one.default is one.empty]


def check_argument_order(function: Callable[..., Any]) -> None:
    """Refuse or warn of arguments that seem out of order, as in the f(x, t) that many solvers take."""
    names = required_arguments(function)
    if len(names) == 3:
        _check_order_of_three(names)
        return
    try:
        first, second, *_ = inspect.signature(plain_function(function)).parameters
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
    """Return the outside values that numba freezes into a function, by name and in a comparable form."""
    return {name: _comparable(value) for name, value in _outside_values(function).items()}


def changed_names(function: Callable[..., Any], before: Mapping[str, Any]) -> list[str]:
    """Return the names of the captured values that differ from `before`, an earlier result of `captured`."""
    now = captured(function)
    return sorted(name for name, value in before.items() if now.get(name, value) != value)


def memory_of(function: Callable[..., Any]) -> Any:
    """Return a snapshot of all state, visible from outside, by which one call could change the next."""
    return _contents([function, np.random.get_state(), random.getstate()], _DEPTH, {})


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


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and then those of the lambdas, comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)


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
    if not depth or id(value) in seen or isinstance(value, ModuleType | type):
        return None
    seen[id(value)] = value
    if isinstance(value, FunctionType):
        parts = [] if origin(value) in LIBRARIES else [*_outside_values(value).values(), vars(value)]
    elif isinstance(value, MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, list | tuple) and set(map(type, value)) <= {float, int, np.float64}:
        return _comparable(np.array(value, np.float64))
    elif isinstance(value, dict | list | tuple | set | deque):
        parts = list(value.values() if isinstance(value, dict) else value)
    else:
        parts = list(getattr(value, "__dict__", {}).values())
    return [_contents(part, depth - 1, seen) for part in parts]


def origin(value: Any) -> str:
    """Return the package in which a function or a class is defined."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


def line_in_words(code: CodeType, number: int) -> str:
    """Return a clause that points to a line, with its text if there is a source."""
    text = linecache.getline(code.co_filename, number).strip()
    text = text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]}..."
    return f", in line {number} of {Path(code.co_filename).name}" + f" (`{text}`)" * bool(text)


def first_line(function: Any) -> str:
    """Return the clause for the line at which a function, a method or a partial begins, or else nothing."""
    function = plain_function(getattr(function, "func", function))
    code = getattr(function, "__code__", getattr(type(function).__call__, "__code__", None))
    return line_in_words(code, code.co_firstlineno).replace(", in", ", from", 1) if code else ""
