"""An equation's names and numbers, from the forms in which a user may give them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tcsde.formulas.parser import canonical, checked_name
from tcsde.messages.errors import InputError
from tcsde.validation import arguments, limits

_RESERVED = {"s": "operational time", "t": "physical time", "path": "the number of the path in tables"}


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def copied(value: Any) -> Any:
    """With lists of its own, so that an edit of the caller's does not reach it."""
    return [copied(entry) for entry in value] if is_list(value) else value


def as_list(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


def checked_variables(given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    default = ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]
    names = default if given is None else as_list(given)
    if not names:
        raise InputError("an equation needs at least one variable and its drift.", "drift")
    limits.DIMENSION.enforce(len(names), "Use a smaller system", "variables")
    return tuple(checked_name(name, "variables") for name in names)


def in_order(x0: Any, variables: Sequence[str]) -> Any:
    """A pandas Series whose labels are the variables is read by its labels."""
    labelled = hasattr(x0, "keys") and set(x0.keys()) == set(variables) and len(x0) == len(variables)
    return [x0[name] for name in variables] if labelled else x0


def checked_parameters(parameters: Mapping[str, float] | None) -> dict[str, float]:
    given = arguments.mapping(parameters, "parameters", "names to numbers, as in {'sigma': 0.3}")
    return {checked_name(k, "parameters"): arguments.number(v, f"parameters.{k}") for k, v in given.items()}


def check_distinct(variables: Iterable[str], parameters: Iterable[str]) -> None:
    taken = dict(_RESERVED)
    for key, names in (("variables", variables), ("parameters", parameters)):
        for name in names:
            if canonical(name) in taken:
                raise InputError(f"'{name}' already stands for {taken[canonical(name)]}. Rename it.", key)
            taken[canonical(name)] = f"one of the {key}"
