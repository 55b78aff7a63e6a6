"""Lists, tuples and dictionaries that take a Number as an index or a key."""

from contextlib import suppress
from functools import cached_property
from numbers import Number as AnyNumber
from typing import Any

import numpy as np

from tcsde.equations.tracing.numbers import Array, Number

_NO_KEY = object()


class _Indexed:
    """A list or a tuple of numbers is a table to an index that is a Number."""

    @cached_property
    def _array(self) -> Array | None:
        with suppress(ValueError):  # its rows differ in length
            if (array := np.array(self)).dtype.kind in "biuf":
                return array.view(Array)
        return None

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Number) and self._array is not None:
            return self._array[key]
        return super().__getitem__(key)  # type: ignore[misc]


SEQUENCES: dict[type, type] = {kind: type(kind.__name__, (_Indexed, kind), {}) for kind in (list, tuple)}


class Dictionary(dict[Any, Any]):
    """A Number as a key is compared with each key in turn, so each is a case."""

    def _key(self, key: Any) -> Any:
        if not isinstance(key, Number):
            return key
        return next((own for own in self if isinstance(own, AnyNumber) and key == own), _NO_KEY)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._key(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._key(key), default)
