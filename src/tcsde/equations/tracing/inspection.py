"""What a Python function shows of itself without being called: its code, its package and its lines."""

import linecache
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

LIBRARIES = ("numpy", "scipy", "pandas")

_LONGEST_LINE = 120


def plain_function(function: Any) -> Any:
    """Return the Python function behind numba's decorator, or the function itself if it has none."""
    return (
        function.py_func
        if type(function).__module__.startswith("numba") and hasattr(function, "py_func")
        else function
    )


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and then those of the lambdas, comprehensions and functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)


def origin(value: Any) -> str:
    """Return the package in which a function or a class is defined."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


def line_in_words(code: CodeType, number: int, preposition: str = "in") -> str:
    """Return a clause that points to a line, with its text if there is a source."""
    text = linecache.getline(code.co_filename, number).strip()
    text = text if len(text) <= _LONGEST_LINE else f"{text[:_LONGEST_LINE]}..."
    return f", {preposition} line {number} of {Path(code.co_filename).name}" + f" (`{text}`)" * bool(text)


def first_line(function: Any) -> str:
    """Return the clause for the line at which a function, a method or a partial begins, or else nothing."""
    function = plain_function(getattr(function, "func", function))
    code = getattr(function, "__code__", getattr(type(function).__call__, "__code__", None))
    return line_in_words(code, code.co_firstlineno, "from") if code else ""


def are_plain_numbers(values: list[Any] | tuple[Any, ...]) -> bool:
    """Tell whether a sequence holds only numbers. This is quick even for a million."""
    return set(map(type, values)) <= {float, int, np.float64}
