"""An equation's names and numbers, from the forms in which a user may give them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tcsde.formulas.functions import CONSTANTS
from tcsde.formulas.parser import canonical, checked_name, names_typed
from tcsde.messages.errors import InputError, shown, suggestion
from tcsde.validation import limits

_RESERVED = {"s": "operational time", "t": "physical time", "path": "the number of the path in tables"}


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def copied(value: Any) -> Any:
    """Return a copy with lists and dicts of its own, so that the caller's later edits do not reach it."""
    if isinstance(value, Mapping):
        return {key: copied(entry) for key, entry in value.items()}
    return [copied(entry) for entry in value] if is_list(value) else value


def leaves(value: Any) -> list[Any]:
    """Return all the values inside lists and dicts, however deep."""
    if isinstance(value, dict):
        return leaves(list(value.values()))
    return [leaf for entry in value for leaf in leaves(entry)] if is_list(value) else [value]


def as_list(value: Any) -> list[Any]:
    return list(value) if is_list(value) else [value]


def checked_variables(given: Sequence[str] | None, count: int) -> tuple[str, ...]:
    default = ["x"] if count == 1 else [f"x{i + 1}" for i in range(count)]
    names = default if given is None else as_list(given)
    if not names:
        raise InputError("an equation needs at least one variable and its drift.", "drift")
    limits.DIMENSION.enforce(len(names), "Use a smaller system", "variables")
    return tuple(checked_name(name, "variables") for name in names)


def hint_on_variables(formulas: Sequence[Any], default: Sequence[str], others: Iterable[str]) -> str | None:
    """Suggest a `variables` entry if the drift seems to use undeclared variables. Else return None."""
    known = {*map(canonical, others), *CONSTANTS, *_RESERVED}
    typed = set().union(*map(names_typed, formulas)) - known
    if not typed or typed & set(default) or len(typed) > len(default):
        return None
    guess = sorted(typed, key=lambda name: (name not in ("x", "y", "z"), name))
    listed = ", ".join([*guess, "..."] if len(guess) < len(default) else guess)
    return (
        f"If it is a variable, add `variables: [{listed}]`, in the order of the drift's entries. A constant "
        f"goes in `parameters`."
    )


def index_of(name: object, variables: Sequence[str]) -> int:
    """Return the number of the variable of this name, in either spelling of a Greek letter."""
    known = [canonical(variable) for variable in variables]
    if not isinstance(name, str) or canonical(name) not in known:
        raise InputError(f"{shown(name)} is no variable. {suggestion(name, variables)}")
    return known.index(canonical(name))


def columns_of(shape: tuple[int, ...], dim: int, matrix: bool) -> tuple[int, bool]:
    """Return a coefficient's number of columns and whether it is diagonal, from its value's shape."""
    is_diagonal = matrix and len(shape) < 2 and dim > 1
    columns = 1 if not matrix else dim if is_diagonal else math.prod(shape) // dim
    fits = shape == (dim,) or (dim == 1 and shape == ())
    if matrix:
        fits |= (len(shape) == 2 and shape[0] == dim) or (dim == 1 and len(shape) == 1)
    if not fits or not columns:
        wanted = f"{dim} real number(s)" + (f", or an array of {dim} rows" if matrix else "")
        raise InputError(f"the function must return {wanted}, but at x0 it returns the shape {shape}.")
    return columns, is_diagonal


def check_distinct(variables: Iterable[str], parameters: Iterable[str], marks: Iterable[str] = ()) -> None:
    taken = dict(_RESERVED)
    for key, names in (("variables", variables), ("parameters", parameters), ("marks", marks)):
        for name in names:
            if canonical(name) in taken:
                raise InputError(f"'{name}' already stands for {taken[canonical(name)]}. Rename it.", key)
            taken[canonical(name)] = f"one of the {key}"
