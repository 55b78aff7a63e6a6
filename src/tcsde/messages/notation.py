"""Numbers as a reader wants them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def rounded(value: float | None, se: float | None = None) -> tuple[str, str]:
    """Write a value to the second digit of its standard error, and that error, or "" if it has none."""
    if value is None or math.isnan(value):
        return "NaN", ""
    if not se or not math.isfinite(se) or not math.isfinite(value):
        return f"{value:.6g}", ""
    last = math.floor(math.log10(se)) - 1
    first = max(math.floor(math.log10(abs(value))) if value else last, last)
    if -9 < last <= 0 and first > -5 and first < 7:
        return f"{value:.{-last}f}", f"{se:.{-last}f}"
    digits = min(first - last, 11)
    form = f".{digits - first}f" if first in (-1, 0) and digits > 1 else f".{digits}e"
    return f"{value:{form}}", f"{se:.1e}"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Write two numbers to six digits, or to as many more as it takes to show that they differ."""
    digits = next((n for n in range(6, 17) if f"{first:.{n}g}" != f"{second:.{n}g}"), 17)
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def state_in_words(variables: Iterable[str], state: Iterable[float]) -> str:
    return ", ".join(f"{name} = {x:.9g}" for name, x in zip(variables, state, strict=True))


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def round_up(amount: float) -> int:
    """Round an amount up to a whole number with two significant digits, as in "about 2,400 paths"."""
    unit = 10 ** max(0, math.floor(math.log10(amount)) - 1)
    return math.ceil(amount / unit) * unit


def at_times(times: Any, chosen: Any, across: str = "t") -> str:
    """Name the times at which the mask `chosen` is true, as in "at t = 1 and 3 more of the times"."""
    first = f"at {across} = {times[chosen].min():g}"
    return first if chosen.sum() == 1 else f"{first} and {chosen.sum() - 1} more of the times"


def with_error(value: float | None, se: float | None = None) -> str:
    return " ± ".join(filter(None, rounded(value, se)))


def percent(share: float) -> str:
    if 0.99 < share < 1:
        return f"{100 * share:.{min(8, math.ceil(-math.log10(1 - share)) - 1)}f}%"
    return f"{100 * share:,.0f}%" if share >= 0.0995 else f"{100 * share:.2g}%"


def are_powers_of_two(values: Iterable[float]) -> bool:
    """Tell whether the values are several powers of two, so far from 1 that they read better as such."""
    parts = [math.frexp(value) for value in set(values)]
    return (
        len(parts) > 1 and all(part == 0.5 for part, _ in parts) and any(not -1 <= k <= 6 for _, k in parts)
    )


def finer_step(step: float, times: float) -> float:
    """Divide `step` by at least `times`: by a power of two if the step is one, and else of ten."""
    base = 2 if math.frexp(step)[0] == 0.5 else 10
    return step / base ** math.ceil(math.log(times, base) - 1e-9)


def as_step(step: float) -> str:
    """Write a step as an experiment file takes it: as a power such as 2^-10, or to twelve digits."""
    fraction, exponent = math.frexp(step)
    return f"2^{exponent - 1}" if fraction == 0.5 else f"{step:.12g}"


def for_json(value: Any) -> Any:
    """Return the value in plain types for JSON, which lacks NaN and inf: they become None and text."""
    if isinstance(value, Mapping):
        return {key: for_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(for_json, value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
