"""Which of t, s and x a Python function takes, and whether it seems to expect them in another order."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from tcsde.equations.tracing.inspection import plain_function
from tcsde.messages.errors import InputError, TcsdeWarning

_STATES = {"x", "y", "z", "u", "v", "X", "Y", "state"}
_TIMES = {"t", "time", "tau"}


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
