"""A kernel's annotations as its calling convention: ints, floats, arrays, and named records of them.

A record is a NamedTuple. It travels as its fields, in order, and is put together again inside the kernel.
"""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from numbers import Integral, Real
from typing import Any, get_type_hints

import numpy as np

from tcsde.native.language import Doubles, Integers

_ELEMENTS: dict[Any, Any] = {Doubles: np.float64, Integers: np.int64}


def parameters(function: Callable[..., Any]) -> dict[str, Any]:
    return {name: hint for name, hint in get_type_hints(function).items() if name != "return"}


@cache
def fields(hint: Any) -> dict[str, Any]:
    """Of a record. Any other type has none."""
    return get_type_hints(hint) if issubclass(hint, tuple) else {}


def c_values(hints: Mapping[str, Any], values: Sequence[Any], owner: str) -> Iterator[Any]:
    """The values as C takes them. One that misfits its annotation would crash the kernel, so it raises."""
    if len(values) != len(hints):
        raise TypeError(f"{owner} takes {len(hints)} values ({', '.join(hints)}), not {len(values)}")
    for (name, hint), value in zip(hints.items(), values, strict=True):
        if hint is int and isinstance(value, int | Integral) and -(2**63) <= int(value) < 2**64:
            yield ctypes.c_int64(int(value))
        elif hint is float and isinstance(value, float | Real):
            yield ctypes.c_double(float(value))
        elif hint in _ELEMENTS and _is_array(value, _ELEMENTS[hint]):
            yield ctypes.c_void_p(value.ctypes.data)
        elif fields(hint) and isinstance(value, hint):
            yield from c_values(fields(hint), value, hint.__name__)
        else:
            wanted = (
                f"a C-contiguous {_ELEMENTS[hint].__name__} array" if hint in _ELEMENTS else hint.__name__
            )
            raise TypeError(f"{name} of {owner} must be {wanted}, not this {type(value).__name__}")


def _is_array(value: Any, element: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == element and value.flags.c_contiguous
