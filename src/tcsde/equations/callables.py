"""Coefficients given as Python functions, compiled by numba and made to look like formulas."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from tcsde.equations.inspection import captured, check_argument_order, required_arguments
from tcsde.messages.errors import InputError, TcsdeWarning
from tcsde.native.compiler import compile_callable
from tcsde.validation.arguments import Floats


class UserFunction:
    """f(s, x) or f(t, s, x) behind `flat(t, s, x1, ..., xd)`, which returns its entries row by row.

    In one dimension x is a number, or else, if the function does not compile for that, an array of one.
    """

    def __init__(self, function: Callable[..., Any], x0: Floats, matrix: bool) -> None:
        dim = len(x0)
        check_argument_order(function)
        self._function, self._captured = function, captured(function)
        self.takes_t = len(required_arguments(function)) == 3
        compiled, takes_number, example = _first_call(function, self.takes_t, x0)
        shape = np.shape(example)
        self.diagonal = matrix and len(shape) < 2 and dim > 1
        self.columns = 1 if not matrix else dim if self.diagonal else math.prod(shape) // dim
        fits = shape == (dim,) or (dim == 1 and shape == ())
        if matrix:
            fits |= (len(shape) == 2 and shape[0] == dim) or (dim == 1 and len(shape) == 1)
        if not fits or not self.columns or np.asarray(example).dtype.kind not in "iuf":
            wanted = f"{dim} real number(s)" + (f", or an array of {dim} rows" if matrix else "")
            raise InputError(f"the function must return {wanted}, but at x0 it returns {example!r}.")
        self.flat = _flattened(compiled, self.takes_t, takes_number, shape)
        self._size = math.prod(shape)

    def changed_values(self) -> list[str]:
        """The names of what the function captures, and that has changed since it was compiled."""
        now = captured(self._function)
        return sorted(name for name, value in self._captured.items() if now.get(name, value) != value)

    def warn_if_named_as_in_physical_time(self) -> None:
        names = required_arguments(self._function)
        if not self.takes_t and names[:1] == ["t"]:
            warnings.warn(
                f"The function ({', '.join(names)}) gets operational time s as its `t`, since it has two "
                "arguments. For physical time, write it as f(t, s, x).",
                TcsdeWarning,
                stacklevel=3,
            )

    def on_arrays(self, t: Floats | float, s: Floats, *x: Floats) -> Floats:
        """The entries, of shape (entries, n), at n times and states. NaN where the function raises."""
        values = np.full((len(s), self._size), np.nan)
        for k, point in enumerate(zip(np.broadcast_to(t, len(s)), s, *x, strict=True)):
            with suppress(Exception):
                values[k] = self.flat(*point)
        return values.T


def _first_call(function: Callable[..., Any], takes_t: bool, x0: Floats) -> tuple[Any, bool, Any]:
    problem, times = "", (0.0, 0.0) if takes_t else (0.0,)
    for takes_number in (True, False) if len(x0) == 1 else (False,):
        try:
            compiled = compile_callable(function)
            return compiled, takes_number, compiled(*times, x0[0] if takes_number else x0.copy())
        except Exception as error:  # numba's errors, and whatever the function itself raises
            lines = [line for line in str(error).splitlines() if line.strip() and "pipeline" not in line]
            problem = problem or (lines[0] if lines else type(error).__name__)
    raise InputError(
        f"numba cannot compile and call this as f({'t, s' if takes_t else 's'}, x): {problem}\n"
        "Use only arithmetic, math and NumPy in it, or give a formula."
    )


def _flattened(function: Any, takes_t: bool, takes_number: bool, shape: tuple[int, ...]) -> Any:
    size = math.prod(shape)
    argument = compile_callable((lambda x: x[0]) if takes_number else (lambda x: np.array(x)))
    timed = function if takes_t else compile_callable(lambda t, s, x: function(s, x))

    def one_value(t: float, s: float, *x: float) -> Any:
        return (float(timed(t, s, argument(x))),)

    def many_values(t: float, s: float, *x: float) -> Any:
        values = np.asarray(timed(t, s, argument(x))).ravel().astype(np.float64)
        return values if values.size == size else np.full(size, np.nan)

    return compile_callable(many_values if shape else one_value)


def pole_search(drift: Any) -> Any:
    """A compiled `clear((t, s), y, x)`: 1 if the drift has no pole on the segment from y to x, else -1.

    A formula shows where its denominators vanish, and a function does not. So sample five points and close
    in on the one furthest from the chord. That distance shrinks for a smooth drift and grows at a pole. A
    weak pole away from 0 can be missed.
    """
    from numba.cpython.unsafe.tuple import tuple_setitem

    @compile_callable
    def along(when: Any, y: Any, x: Any, position: float) -> Any:
        point = y
        for i in range(len(y)):
            point = tuple_setitem(point, i, y[i] + position * (x[i] - y[i]))
        return drift(when[0], when[1], *point)

    @compile_callable
    def gap(a: Any, b: Any, middle: Any, weight: float) -> float:
        total = 0.0
        for i in range(len(a)):
            total += abs(middle[i] - a[i] - weight * (b[i] - a[i]))
        return total

    @compile_callable
    def clear(when: Any, y: Any, x: Any) -> float:
        for i in range(len(y)):  # most poles are where a variable is 0
            if (y[i] >= 0) != (x[i] >= 0):
                there = along(when, tuple_setitem(y, i, 0.0), tuple_setitem(x, i, 0.0), y[i] / (y[i] - x[i]))
                if gap(there, there, there, 0.0) != 0:
                    return -1.0
        low, width, first = 0.0, 1.0, 0.0
        at_low, at_high = along(when, y, x, 0.0), along(when, y, x, 1.0)
        if gap(at_low, at_high, along(when, y, x, 0.5), 0.5) <= 0.005 * gap(at_low, at_high, at_high, 0.0):
            return 1.0
        for level in range(48):
            bend, where = 0.0, 1
            for quarter in range(1, 4):
                distance = gap(at_low, at_high, along(when, y, x, low + quarter * width / 4), quarter / 4)
                if distance != distance and level == 0 and gap(at_low, at_low, at_low, 0.0) != 0:
                    return 1.0  # y is on the edge itself, so either side is its own
                if not distance < np.inf:
                    return -1.0
                if distance > bend:
                    bend, where = distance, quarter
            first = bend if level == 0 else first
            if bend <= 1e-3 * first:
                return 1.0
            low, width = low + (where - 1) * width / 4, width / 2
            at_low, at_high = along(when, y, x, low), along(when, y, x, low + width)
        return -1.0 if bend > 1e3 * first else 1.0

    return clear
