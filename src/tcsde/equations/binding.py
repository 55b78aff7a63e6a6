"""A Python function's arguments that have the names of parameters. They get their values, or are refused."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import Parameter
from types import FunctionType
from typing import Any

from tcsde.equations.inspection import plain_function
from tcsde.formulas.parser import canonical
from tcsde.messages.errors import InputError

Function = Callable[..., Any]


def with_parameters(function: Function, parameters: Mapping[str, float]) -> Function:
    """The function of (s, x) or (t, s, x) that is left once those arguments have their values."""
    plain, known = plain_function(function), {canonical(name): value for name, value in parameters.items()}
    try:
        given = inspect.signature(plain).parameters.values()
    except (TypeError, ValueError):
        return function
    arguments = [one for one in given if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    values = {one.name: known[canonical(one.name)] for one in arguments if canonical(one.name) in known}
    if not values:
        return function
    positional = [one for one in arguments if one.kind != one.KEYWORD_ONLY]
    _require_them_last(positional, values)
    if isinstance(plain, FunctionType) and not hasattr(plain, "__wrapped__"):
        return _with_defaults(plain, positional, values)
    fixed = plain.keywords if isinstance(plain, partial) else {}
    for one in (one for one in arguments if one.name in values):
        if one.kind == one.POSITIONAL_ONLY or fixed.get(one.name, values[one.name]) != values[one.name]:
            raise InputError(
                f"the function's argument {one.name} has the name of a parameter, but is fixed to another "
                "value or cannot be passed by name. Rename one of the two, or wrap the function in a lambda."
            )
    return partial(plain, **values)


def _require_them_last(positional: Sequence[Parameter], values: Mapping[str, float]) -> None:
    free = [one.name for one in positional if one.name not in values]
    required = [one.name for one in positional if one.name not in values and one.default is one.empty]
    passed = free[: max(2, len(required))]
    first = [one.name for one in positional[: len(passed)]]
    if positional and (len(passed) < 2 or first != passed or (passed[-1] == "s" and passed[0] == "t")):
        raise InputError(
            f"the function's argument {next(iter(values))} has the name of a parameter. To be given its "
            "value, it must come after the state, as in f(s, x, rate) or f(t, s, x, rate). Move or rename it."
        )


def _with_defaults(
    function: FunctionType, positional: Sequence[Parameter], values: Mapping[str, float]
) -> Function:
    """A copy with those values as its defaults. Unlike a partial, numba can compile that."""
    defaults = (values.get(one.name, one.default) for one in positional)
    twin = FunctionType(
        function.__code__,
        function.__globals__,
        function.__name__,
        tuple(value for value in defaults if value is not Parameter.empty),
        function.__closure__,
    )
    by_keyword = {
        name: value for name, value in values.items() if name not in (one.name for one in positional)
    }
    twin.__kwdefaults__ = (function.__kwdefaults__ or {}) | by_keyword or None
    return twin
