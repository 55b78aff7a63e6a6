"""A copy of a function, and of all that it can reach, that accepts Numbers. The originals are untouched."""

import builtins
import dis
import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from functools import cache, partial, wraps
from itertools import pairwise
from numbers import Number as AnyNumber
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace, TracebackType
from typing import Any

import numpy as np

from tcsde.equations.tracing import cases, libraries
from tcsde.equations.tracing.array_functions import entrywise, holds_symbols
from tcsde.equations.tracing.containers import SEQUENCES, Dictionary
from tcsde.equations.tracing.inspection import (
    LIBRARIES,
    are_plain_numbers,
    code_within,
    line_in_words,
    origin,
    plain_function,
)
from tcsde.equations.tracing.numbers import Array, Number, wrapped
from tcsde.equations.tracing.recording import Recorded, Untraceable, node_of
from tcsde.formulas.tree import Node

_WRITES = ("STORE_ATTR", "STORE_GLOBAL", "STORE_SUBSCR", "STORE_SLICE")
_ATOMS = (Recorded, AnyNumber, np.generic, np.dtype, str, Enum, BaseException, Array)
_NOT_THE_USERS = {*LIBRARIES, *sys.stdlib_module_names}
# A proxy passes on all special methods but those of any object, though it does compare and print as its own.
_NOT_PASSED_ON = {*vars(object), "__dict__", "__weakref__", "__del__", "__getattr__", "__call__", "__slots__"}
_NOT_PASSED_ON |= {"__array_ufunc__", "__array_function__", "__class_getitem__", "__get__", "__set__"}
_NOT_PASSED_ON -= {f"__{name}__" for name in ("eq", "ne", "hash", "lt", "le", "gt", "ge", "repr", "str")}


class _Proxy:
    """This stands for a module or an object. It copies each attribute when that is asked for."""

    def __init__(self, real: Any, copier: "Copier") -> None:
        vars(self).update(_real=real, _copier=copier)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._real)

    def __getattr__(self, name: str) -> Any:
        own = inspect.getattr_static(type(self._real), name, None)
        if isinstance(own, property) and _is_a_users(own.fget):
            return self._copier.copy(own.fget)(self)
        return self._copier.copy(getattr(self._real, name))

    def __call__(self, *args: Any, **options: Any) -> Any:
        real = self._real
        if _is_a_users(type(real).__call__):
            return self._copier.copy(real.__call__)(*args, **options)
        if isinstance(real, type) and _is_a_users(real):  # a new object is the function's own
            return real(*args, **options)
        found = libraries.call(real, *map(_real, args), **{key: _real(one) for key, one in options.items()})
        return self._copier.copy(found)


def _is_fixed(value: Any) -> bool:
    """Tell whether a helper cannot change this argument, but by an assignment in its own code."""
    if isinstance(value, tuple):
        return all(map(_is_fixed, value))
    is_atom = value is None or isinstance(value, Recorded | AnyNumber | np.generic | str | Enum)
    is_copied = isinstance(value, FunctionType) and hasattr(value, "__wrapped__")  # so its calls are seen
    return is_atom or is_copied or issubclass(type(value), _Proxy)


def _real(value: Any) -> Any:
    if type(value) in SEQUENCES.values() and not are_plain_numbers(value):
        return (tuple if isinstance(value, tuple) else list)(map(_real, value))
    return value._real if issubclass(type(value), _Proxy) else value


@cache
def _proxy_of(kind: Any) -> type:
    """Return the class of proxies for one type. Python looks for special methods on the class alone."""

    def passed_on(name: str) -> Callable[..., Any]:
        def method(self: _Proxy, *args: Any, **options: Any) -> Any:
            if name == "__array__":
                return self._real.__array__(*args, **options)
            own = getattr(kind, name)
            if _is_a_users(own):
                return self._copier.copy(own)(self, *args, **options)
            if name == "__getitem__" and origin(kind) == "pandas" and holds_symbols(args):
                return libraries.row_of(self._real, *args)
            return self._copier.copy(own(self._real, *map(_real, args), **options))

        return method

    names = [name for name in dir(kind) if name.startswith("__") and name not in _NOT_PASSED_ON]
    return type(
        kind.__name__,
        (_Proxy,),
        {name: passed_on(name) for name in names if callable(getattr(kind, name, 0))},
    )


def _is_a_users(value: Any) -> bool:
    return isinstance(value, FunctionType | type) and origin(value) not in _NOT_THE_USERS


def _needs_a_proxy(value: Any) -> bool:
    """Tell whether a function, a class or an object may lead to something that needs a stand-in."""
    if isinstance(value, type):
        is_plain = not issubclass(value, BaseException | Enum)
        return (is_plain and _is_a_users(value)) or value.__module__.startswith("scipy.interpolate")
    if isinstance(value, ModuleType | SimpleNamespace | Mapping | super) or _is_a_users(type(value)):
        return True
    return any(
        origin(one) in LIBRARIES for one in (value, type(value), type(getattr(value, "__self__", None)))
    )


class Copier:
    """This copies functions so that they accept Numbers. `literals` gathers the numbers written in them."""

    def __init__(self) -> None:
        self.literals: set[float] = set()
        self._copies: dict[int, tuple[Any, Any]] = {}  # by the id of the original, which is kept alive
        self.branches: list[Node] = []  # of the helpers whose cases are already joined
        self._writers: set[Callable[..., Any]] = set()  # the functions that may change something
        self._writes = 0  # how often those were called
        self._inseparable: set[Callable[..., Any]] = set()
        self._builtins = libraries.BUILTINS | {
            "isinstance": lambda value, kinds: libraries.is_instance(_real(value), _classes(kinds)),
            "super": self._super,
            "__import__": lambda *args, **options: self.copy(builtins.__import__(*args, **options)),
        }

    def copy(self, value: Any) -> Any:
        """Return what stands for a value that a function has from outside."""
        if issubclass(type(value), _Proxy) or isinstance(value, _ATOMS):
            return value
        if id(value) in libraries.STAND_INS:
            return libraries.STAND_INS[id(value)]
        if id(value) not in self._copies:
            self._copies[id(value)] = value, value  # for a container that holds itself
            self._copies[id(value)] = value, self._new_copy(value)
        return self._copies[id(value)][1]

    def _new_copy(self, value: Any) -> Any:
        if plain_function(value) is not value:
            return self.copy(plain_function(value))
        if isinstance(value, np.ndarray):
            return value.view(Array) if value.dtype.kind in "biuf" else value
        if type(value) in SEQUENCES:
            return SEQUENCES[type(value)](value if are_plain_numbers(value) else map(self.copy, value))
        if type(value) is dict:
            return Dictionary({key: self.copy(entry) for key, entry in value.items()})
        if isinstance(value, MethodType) and _is_a_users(value.__func__):
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if isinstance(value, partial):
            return partial(self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords))
        if value is np.vectorize:
            return lambda pyfunc, *_, **__: partial(self._vectorised, pyfunc)
        if isinstance(value, np.vectorize):
            return partial(self._vectorised, self.copy(value.pyfunc))
        if origin(type(value)) == "numba" and hasattr(value, "__wrapped__"):  # from numba.vectorize
            return partial(self._vectorised, self.copy(value.__wrapped__))
        if isinstance(value, FunctionType) and _is_a_users(value):
            return self._function(value)
        kind: Any = type(value)
        return _proxy_of(kind)(value, self) if _needs_a_proxy(value) else value

    def _function(self, function: FunctionType) -> Callable[..., Any]:
        scope, originals = {"__builtins__": self._builtins}, function.__closure__ or ()
        cells = tuple(CellType() for _ in originals)
        twin = FunctionType(function.__code__, scope, None, None, cells)
        whole = wraps(function)(lambda *args, **options: self._on_its_own(twin, *args, **options))
        self._copies[id(function)] = function, whole
        twin.__defaults__, twin.__kwdefaults__ = map(
            self.copy, (function.__defaults__, function.__kwdefaults__)
        )
        for code in code_within(function.__code__):
            for one, after in pairwise(dis.get_instructions(code)):
                if one.opname in _WRITES or (one.opname == "STORE_DEREF" and one.argval in code.co_freevars):
                    self._writers.add(twin)
                if one.opname == "PUSH_EXC_INFO" and after.opname != "WITH_EXCEPT_START":
                    line = after.positions and after.positions.lineno
                    raise Untraceable("catches exceptions", line_in_words(code, line or code.co_firstlineno))
            names = [name for name in code.co_names if name in function.__globals__]
            scope |= {name: self.copy(function.__globals__[name]) for name in names}
            for constant in code.co_consts:
                written = constant if isinstance(constant, tuple) else (constant,)
                self.literals.update(number for number in written if isinstance(number, int | float))
        for name, cell, original in zip(function.__code__.co_freevars, cells, originals, strict=True):
            with suppress(ValueError):  # it is still empty
                value = original.cell_contents
                cell.cell_contents = value if name == "__class__" else self.copy(value)
        return whole

    def _on_its_own(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        """Call a helper. If it only turns numbers into a number, its cases are joined here.

        So they multiply no others. But anything that it changed would stay as its last case left it.
        """
        if function in self._writers or not all(map(_is_fixed, (*args, *options.values()))):
            self._writes += 1
        elif function not in self._inseparable:
            writes, tree = self._writes, cases.explored(partial(function, *args, **options), self.is_its_own)
            if not isinstance(tree, cases.Raised | cases.Split):
                return tree
            results = list(cases.leaves(tree))
            are_numbers = all(isinstance(one, Number | float | int | np.number) for one in results)
            are_keys = all(isinstance(one, int) for one in results)
            if are_numbers and not are_keys and writes == self._writes:
                self.branches.append(cases.branches(tree))
                return Number.of(cases.joined(tree, node_of))
            self._inseparable.add(function)
        return function(*args, **options)

    def _vectorised(self, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        return wrapped(entrywise(partial(self._on_its_own, function, **options), *args))

    def _super(self, *args: Any) -> Any:
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        return self.copy(super(*map(_real, args)))

    def _last_of_the_users(self, error: BaseException) -> TracebackType | None:
        found, place = None, error.__traceback__
        while place:
            found, place = place if place.tb_frame.f_builtins is self._builtins else found, place.tb_next
        return found

    def is_its_own(self, error: Exception) -> bool:
        """Tell whether the function seems to raise this on plain numbers too. If not, the check will show."""
        place = self._last_of_the_users(error)
        is_last = place is not None and place.tb_next is None
        if place and is_last and dis.opname[place.tb_frame.f_code.co_code[place.tb_lasti]] == "RAISE_VARARGS":
            return True
        return isinstance(error, ArithmeticError | LookupError | UnboundLocalError | ValueError)

    def line_of(self, error: BaseException) -> str:
        """Return the words for the line of the user's code in which this was raised, or else nothing."""
        place = self._last_of_the_users(error)
        return line_in_words(place.tb_frame.f_code, place.tb_lineno) if place else ""


def _classes(kinds: Any) -> Any:
    return tuple(map(_classes, kinds)) if isinstance(kinds, tuple) else _real(kinds)
