"""A kernel's annotations as its calling convention: ints, floats, arrays, and named groups of them.

A NamedTuple travels as its fields, and suits a few values. A Record travels as one address, and a kernel
reads a field only where it needs it. That makes a call cheap, and lets a kernel pass on any record.
"""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any, dataclass_transform, get_type_hints

import numpy as np

from tcsde.native.language import Doubles, Integers
from tcsde.native.properties import cached_property

_ELEMENTS: dict[Any, Any] = {Doubles: np.float64, Integers: np.int64}


@dataclass_transform()
class Record:
    """Each subclass is a frozen dataclass that kernels can read.

    It must outlive the call that it is used in.
    """

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False)(cls)

    @cached_property
    def _words(self) -> Any:
        kind: Any = type(self)
        return _structure(kind)(*_flattened(kind, self, "a record"))

    @property
    def address(self) -> int:
        """The fields lie in memory from this address on, in order, with an inner group's in its place."""
        return ctypes.addressof(self._words)


def parameters(function: Callable[..., Any]) -> dict[str, Any]:
    return {name: hint for name, hint in get_type_hints(function).items() if name != "return"}


@cache
def fields(hint: Any) -> dict[str, Any]:
    """Return the types of a NamedTuple's or a Record's fields. Any other type has none."""
    return get_type_hints(hint) if issubclass(hint, tuple | Record) else {}


def size_in_words(hint: Any) -> int:
    return len(_c_types(hint))


@cache
def _c_types(hint: Any) -> list[Any]:
    if issubclass(hint, tuple | Record):
        return [kind for field in fields(hint).values() for kind in _c_types(field)]
    return [{int: ctypes.c_int64, float: ctypes.c_double}.get(hint, ctypes.c_void_p)]


@cache
def _structure(hint: Any) -> Any:
    named = [(f"word{k}", kind) for k, kind in enumerate(_c_types(hint))]
    return type(hint.__name__, (ctypes.Structure,), {"_fields_": named})


def c_values(hints: Mapping[str, Any], values: Sequence[Any], owner: str) -> Iterator[Any]:
    """Yield a call's arguments as C takes them. One that misfits its annotation would crash, so it raises."""
    if len(values) != len(hints):
        raise TypeError(f"{owner} takes {len(hints)} values ({', '.join(hints)}), not {len(values)}")
    for (name, hint), value in zip(hints.items(), values, strict=True):
        if issubclass(hint, Record) and isinstance(value, hint):
            yield ctypes.c_void_p(value.address)
        else:
            own = _flattened(hint, value, name, owner)
            yield from (kind(one) for kind, one in zip(_c_types(hint), own, strict=True))


def _flattened(hint: Any, value: Any, name: str, owner: str = "a kernel") -> list[Any]:
    """Return the numbers and addresses that a value consists of, in the order of `_c_types`."""
    if not (issubclass(hint, (tuple, Record)) and isinstance(value, hint)):
        return [_word(hint, value, name, owner)]
    words = []
    for field, kind in fields(hint).items():
        part = getattr(value, field)
        if type(part) is kind is float or (type(part) is kind is int and -(2**63) <= part < 2**64):
            words.append(part)  # most fields, and every call of a solver waits for this
        elif kind in _ELEMENTS:
            words.append(_word(kind, part, field, hint.__name__))
        else:
            words += _flattened(kind, part, field, hint.__name__)
    return words


def _word(hint: Any, value: Any, name: str, owner: str) -> int | float:
    element = _ELEMENTS.get(hint)
    if element and isinstance(value, np.ndarray) and value.dtype == element and value.flags.c_contiguous:
        return value.ctypes.data
    if hint is int and isinstance(value, Integral) and -(2**63) <= int(value) < 2**64:
        return int(value)
    if hint is float and isinstance(value, Real):
        return float(value)
    wanted = f"a C-contiguous {element.__name__} array" if element else hint.__name__
    raise TypeError(f"{name} of {owner} must be {wanted}, not this {type(value).__name__}")
