"""A Python function's arguments that have the names of parameters. They get their values, or are refused."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import Parameter
from numbers import Real
from types import FunctionType
from typing import Any

from tcsde.equations.tracing.inspection import plain_function
from tcsde.formulas.parser import canonical
from tcsde.messages.errors import InputError

Function = Callable[..., Any]


def with_parameters(function: Function, parameters: Mapping[str, float]) -> Function:
    """Give the arguments named after parameters their values. Return a function of (s, x) or (t, s, x)."""
    plain, known = plain_function(function), {canonical(name): value for name, value in parameters.items()}
    arguments = _arguments(plain)
    values = _values(arguments, known)
    if not arguments:  # a wrapper that passes on whatever it gets
        for inner in _wrapped_by(plain):
            _refuse_unless_given(_arguments(inner), known)
    if all(_is_given(one, values) for one in arguments if one.name in values):
        return function
    positional = [one for one in arguments if one.kind != one.KEYWORD_ONLY]
    _require_them_last(positional, values)
    if isinstance(plain, FunctionType) and not hasattr(plain, "__wrapped__"):
        return _with_defaults(plain, positional, values)
    fixed = plain.keywords if isinstance(plain, partial) else {}
    passes_names = any(one.kind == one.VAR_KEYWORD for one in _signature(plain, follow_wrapped=False))
    is_opaque = hasattr(plain, "__wrapped__") and isinstance(plain, FunctionType) and not passes_names
    _refuse_unless_given(
        [one for one in arguments if is_opaque or one.kind == one.POSITIONAL_ONLY or one.name in fixed], known
    )
    return partial(plain, **values)


def _signature(function: Function, follow_wrapped: bool = True) -> list[Parameter]:
    try:
        return list(inspect.signature(function, follow_wrapped=follow_wrapped).parameters.values())
    except (TypeError, ValueError):
        return []


def _arguments(function: Function) -> list[Parameter]:
    return [one for one in _signature(function) if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]


def _values(arguments: Sequence[Parameter], known: Mapping[str, float]) -> dict[str, float]:
    """Return the parameters' values by the names of the arguments that take them.

    A name may end in an underscore, as lambda_ must. An int default makes a whole value an int.
    """
    values = {}
    for one in arguments:
        name = canonical(one.name)
        value = known.get(name, known.get(canonical(name.removesuffix("_"))))
        if value is not None:
            values[one.name] = int(value) if type(one.default) is int and float(value).is_integer() else value
    return values


def _is_given(argument: Parameter, values: Mapping[str, float]) -> bool:
    return isinstance(argument.default, Real) and argument.default == values[argument.name]


def _wrapped_by(wrapper: Function) -> list[Function]:
    """Return the functions that np.vectorize or a decorator holds inside `wrapper`."""
    held = [cell.cell_contents for cell in getattr(wrapper, "__closure__", None) or ()]
    return [inner for inner in (getattr(wrapper, "pyfunc", None), *held) if callable(inner)]


def _refuse_unless_given(arguments: Sequence[Parameter], known: Mapping[str, float]) -> None:
    values = _values(arguments, known)
    for one in arguments:
        if one.name in values and not _is_given(one, values):
            raise InputError(
                f"the function's argument {one.name} has the name of a parameter, but is fixed to another "
                "value or hidden by a wrapper. Rename one of the two, or pass the value on in a lambda."
            )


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
    """Copy the function with `values` as its defaults. Unlike a partial, the copy compiles in numba."""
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
