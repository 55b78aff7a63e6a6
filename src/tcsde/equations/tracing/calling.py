"""A coefficient's function as Python calls it, which is how an exception in it reaches its author."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tcsde.equations.tracing.inspection import plain_function
from tcsde.validation.arguments import Floats

_LONGEST = 300  # characters of an exception's message


class Given(NamedTuple):
    """This calls f(s, x), or f(t, s, x) if it `takes_t`. x is an array, unless it `takes_number`."""

    function: Callable[..., Any]
    takes_t: bool
    takes_number: bool
    number: type = np.float64

    def __call__(self, t: Any, s: Any, x: Any) -> Any:
        return self.function(*((t, s) if self.takes_t else (s,)), x[0] if self.takes_number else x)

    def on_numbers(self, t: float, s: float, x: Floats) -> Any:
        state = [self.number(x[0])] if self.takes_number else np.array(x, np.float64)
        return self(self.number(t), self.number(s), state)

    def error_at(self, t: float, s: float, x: Floats) -> Exception | None:
        """Return what the function raises there, or None if it returns something."""
        in_python = self._replace(function=plain_function(self.function))
        try:
            with np.errstate(all="ignore"):
                found = in_python.on_numbers(t, s, x)
        except Exception as error:
            return error
        return TypeError("it returns None") if found is None else None


def in_words(error: Exception) -> str:
    message = " ".join(str(error).split()).rstrip(".")
    message = message if len(message) <= _LONGEST else f"{message[:_LONGEST]}..."
    return f"{type(error).__name__} ({message})" if message else type(error).__name__
