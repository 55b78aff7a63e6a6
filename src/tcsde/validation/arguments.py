"""Checks on the arguments of the public interface. Each returns the value in its plain form."""

import dataclasses
import math
import sys
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, TypeVar, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tcsde.messages.errors import InputError, shown, suggestion
from tcsde.messages.notation import listed

Section = TypeVar("Section")
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Seed = Union[int, "np.random.Generator", "np.random.SeedSequence"]


def setting(doc: str, **options: Any) -> Any:
    """Return a dataclass field that is also a key of the experiment file, described by `doc`."""
    return dataclasses.field(metadata={"doc": doc}, **options)


def number(value: Any, key: str) -> float:
    if isinstance(value, np.float32):
        value = float(str(value))  # the 0.7 that was meant, and not 0.699999988
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not real or not abs(value) <= sys.float_info.max:
        raise InputError(f"must be a finite number, not {shown(value)}.", key)
    return float(value)


def positive(value: Any, key: str) -> float:
    result = number(value, key)
    if result <= 0:
        raise InputError(f"must be greater than 0, not {shown(value)}.", key)
    return result


def fraction(value: Any, key: str) -> float:
    if not 0 < number(value, key) < 1:
        raise InputError(f"must lie strictly between 0 and 1, not {shown(value)}.", key)
    return float(value)


def up_to_one(value: Any, key: str) -> float:
    if not 0 < number(value, key) <= 1:
        raise InputError(f"must lie between 0 and 1, or be 1, not {shown(value)}.", key)
    return float(value)


def whole(value: Any, key: str, least: int = 1, most: float = math.inf) -> int:
    exact = isinstance(value, Integral) and not isinstance(value, bool)
    if not (exact or number(value, key).is_integer()) or not least <= value <= most:
        bounds = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"must be a whole number, {bounds}, not {shown(value)}.", key)
    return int(value)


def flag(value: Any, key: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"must be true or false, not {shown(value)}.", key)
    return bool(value)


def seed(value: Any) -> int:
    """Return an integer seed. Drawing it advances a NumPy generator. A SeedSequence always gives the same."""
    if isinstance(value, Real):
        return whole(value, "seed", 0, 2**64 - 1)
    if isinstance(value, np.random.SeedSequence):
        return int(value.generate_state(1, np.uint64)[0])
    if isinstance(value, np.random.BitGenerator):
        value = np.random.Generator(value)
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(8), "little")
    raise InputError(
        f"must be a whole number, or a NumPy Generator or SeedSequence, not {shown(value)}.", "seed"
    )


def mapping(value: Any, key: str, wanted: str) -> dict[Any, Any]:
    """Return a dict made from a dict, a pandas Series or whatever else has `items`. None gives {}."""
    if value is None or (isinstance(value, list | tuple) and not value):
        return {}
    if not callable(getattr(value, "items", None)):
        raise InputError(f"must map {wanted}.", key)
    pairs = list(value.items())
    if len(dict(pairs)) < len(pairs):
        raise InputError("has a name twice. Remove one.", key)
    return dict(pairs)


def choice(value: Any, key: str, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{shown(value)} is not known. {suggestion(value, choices)}", key)
    return value


def array(values: ArrayLike, key: str) -> Floats:
    """Return a copy of the values as a float64 array of any shape. They must be real and finite."""
    try:
        given = np.asarray(values)
        meant = given.astype(str) if given.dtype == np.float32 else given
        result = meant.astype(np.float64) if given.dtype.kind in "iufO" else None
    except (TypeError, ValueError, OverflowError):
        result = None
    if result is None and _is_complex(values):
        advice = " Use two variables, for the real and the imaginary part." * (key == "x0")
        raise InputError(f"must be real, not {shown(values)}.{advice}", key)
    if result is None or not np.isfinite(result).all():
        raise InputError(f"must hold finite numbers only, not {shown(values)}.", key)
    return result


def _is_complex(values: Any) -> bool:
    try:
        return np.iscomplexobj(values)
    except (TypeError, ValueError):
        return False


def times(values: ArrayLike, key: str = "times") -> Floats:
    """Return one or more times as a flat array. They may come in any order, but none may be negative."""
    result = np.atleast_1d(array(values, key))
    if result.ndim != 1 or not result.size:
        raise InputError("must be a flat list of at least one number, such as [0.5, 1].", key)
    if (result < 0).any():
        raise InputError(f"cannot be negative, but one is {result.min():g}.", key)
    return result


def ratio(coarse: float, fine: float) -> int | None:
    """Return coarse / fine if that is a whole number but for rounding, and else None."""
    quotient = float(coarse) / float(fine)
    if not 0.5 < quotient < 2**53:
        return None
    return round(quotient) if abs(quotient - round(quotient)) <= 1e-12 * quotient else None


def section(kind: type[Section], given: Any) -> Section:
    """Build the dataclass `kind` from a mapping of its settings. Refuse unknown and missing keys."""
    known = {field.name: field.default is dataclasses.MISSING for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    given = mapping(given, "", f"{listed(list(known))} to their values")
    for key in given:
        choice(key, "", known)
    needed = [key for key, is_needed in known.items() if is_needed]
    if set(needed) - set(given):
        raise InputError(f"needs {listed([f'`{key}`' for key in needed])}.")
    return kind(**given)
