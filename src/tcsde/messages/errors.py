"""What tcsde raises and warns."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input cannot be used. `key` is the dotted name of the argument at fault, if there is one."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(f"{key}: {problem}" if key else problem)
        self.problem = problem
        self.key = key


class SolverError(RuntimeError):
    """A step of the scheme has no acceptable solution, or a kernel cannot be loaded."""


class TcsdeWarning(UserWarning):
    """A result needs a second look."""


@contextmanager
def under(key: str) -> Iterator[None]:
    """Blame `key`, or a part of it, for any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, f"{key}.{error.key}" if error.key else key) from None


def shown(value: object) -> str:
    """Return a user's value, quoted and cut short for a message."""
    if isinstance(value, int) and abs(value) > 10**60:
        return "a number of over 60 digits"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else all the choices."""
    choices = list(choices)
    typed = str(word)[:100].lower()
    close = [choice for choice in choices if typed in choice.split("-")]  # milstein, for truncated-milstein
    close = close or difflib.get_close_matches(typed, choices, n=1)
    return (
        f"Did you mean {' or '.join(map(repr, close))}?" if close else f"Choose from: {', '.join(choices)}."
    )
