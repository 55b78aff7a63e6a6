"""Python functions that cannot be traced, compiled by numba and made to look like formulas."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from tcsde.equations.given import columns_of
from tcsde.equations.tracing.calling import Given, in_words
from tcsde.equations.tracing.captures import captured, changed_names
from tcsde.equations.tracing.signature import takes_physical_time
from tcsde.messages.errors import InputError
from tcsde.native.compiler import compile_callable, require_jit
from tcsde.validation.arguments import Floats


class UserFunction:
    """This wraps f(s, x) or f(t, s, x) as `flat(t, s, x1, ..., xd)`, which returns the entries row by row.

    In one dimension x is a number, or else, if the function does not compile for that, an array of one.
    `obstacle` is what it does that kept it from being traced.
    """

    may_raise = False  # without stopping the kernel

    def __init__(self, function: Callable[..., Any], x0: Floats, matrix: bool, obstacle: str) -> None:
        require_jit()
        self._captured, self.obstacle, takes_t = captured(function), obstacle, takes_physical_time(function)
        compiled, takes_number, example = _first_call(function, takes_t, x0, obstacle)
        self.given = Given(function, takes_t, takes_number)
        shape = np.shape(example)
        if np.asarray(example).dtype.kind not in "iuf":
            raise InputError(f"the function must return real numbers, but at x0 it returns {example!r}.")
        self.columns, self.diagonal = columns_of(shape, len(x0), matrix)
        self.flat = _flattened(compiled, takes_t, takes_number, shape)
        self._size = math.prod(shape)

    def changed_values(self) -> list[str]:
        return changed_names(self.given.function, self._captured)

    def on_arrays(self, t: Floats | float, s: Floats, *x: Floats) -> Floats:
        """Return the entries at n times and states, of shape (entries, n), NaN where the function raises."""
        values = np.full((len(s), self._size), np.nan)
        points = enumerate(np.column_stack([np.broadcast_to(t, len(s)), s, *x]).tolist())
        while True:
            with suppress(Exception):  # and go on with the next point
                for k, point in points:
                    values[k] = self.flat(*point)
                return values.T


def _first_call(
    function: Callable[..., Any], takes_t: bool, x0: Floats, obstacle: str
) -> tuple[Any, bool, Any]:
    problem, times = "", (0.0, 0.0) if takes_t else (0.0,)
    for takes_number in (True, False) if len(x0) == 1 else (False,):
        try:
            compiled = compile_callable(function, is_inner=False)
            return compiled, takes_number, compiled(*times, x0[0] if takes_number else x0.copy())
        except Exception as error:  # numba's errors, and whatever the function itself raises
            lines = [line for line in str(error).splitlines() if line.strip() and "pipeline" not in line]
            problem = problem or (lines[0] if lines else type(error).__name__)
    errors = [Given(function, takes_t, form).error_at(0.0, 0.0, x0) for form in {False, len(x0) == 1}]
    if raised := all(errors) and errors[-1]:
        raise InputError(
            f"at x0 and the time 0, the function raises {in_words(raised)}. Correct it."
        ) from raised
    raise InputError(
        f"this function cannot be traced, since it {obstacle}. Rewrite that, or use a spline through its "
        f"values.\nnumba cannot compile and call it as f({'t, s' if takes_t else 's'}, x) either: "
        + problem.partition(" of type Module")[0]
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

    return compile_callable(many_values if shape else one_value, is_inner=False)


@compile_callable
def _gap(a: Any, b: Any, middle: Any, weight: float) -> float:
    total = 0.0
    for i in range(len(a)):
        total += abs(middle[i] - a[i] - weight * (b[i] - a[i]))
    return total


@lru_cache(maxsize=16)  # each kernel of an equation needs it
def pole_search(drift: Any) -> Any:
    """Compile `clear((t, s), y, x)`, which is 1 if the drift has no pole from y to x, and else -1.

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
    def clear(when: Any, y: Any, x: Any) -> float:
        for i in range(len(y)):  # most poles are where a variable is 0
            if (y[i] >= 0) != (x[i] >= 0):
                there = along(when, tuple_setitem(y, i, 0.0), tuple_setitem(x, i, 0.0), y[i] / (y[i] - x[i]))
                if _gap(there, there, there, 0.0) != 0:
                    return -1.0
        low, width, first = 0.0, 1.0, 0.0
        at_low, at_high = along(when, y, x, 0.0), along(when, y, x, 1.0)
        if _gap(at_low, at_high, along(when, y, x, 0.5), 0.5) <= 0.005 * _gap(at_low, at_high, at_high, 0.0):
            return 1.0
        for level in range(48):
            bend, where = 0.0, 1
            for quarter in range(1, 4):
                distance = _gap(at_low, at_high, along(when, y, x, low + quarter * width / 4), quarter / 4)
                if distance != distance and level == 0 and _gap(at_low, at_low, at_low, 0.0) != 0:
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
