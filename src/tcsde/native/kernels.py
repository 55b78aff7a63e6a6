"""Compiled kernels, and their cache on disk.

The cache holds object code behind a checksum, keyed on the source, the formulas and the processor. Unlike
numba's own, it cannot go stale when a callee changes, it survives damage, and a hit imports neither numba
nor sympy, which would cost a second in every job.
"""

import ctypes
import gc
import logging  # noqa: F401
import mmap
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from tcsde.disk import cache as disk_cache
from tcsde.disk.package_files import changed_since_import, digest, fingerprint
from tcsde.messages.errors import SolverError
from tcsde.messages.notation import listed
from tcsde.native import signatures, target
from tcsde.native.properties import cached_property

Source = Callable[..., int]

_ENTRY = "tcsde_kernel"
_MAPPED = 2**17  # numbers
_SOURCES = ("kernels", "toolchain")
_loaded: dict[str, "Kernel"] = {}
_loading = threading.RLock()

# A fork waits until no thread is compiling, since the child would inherit the compiler's locks closed. The
# compiler needs the lock of `logging`, which takes its own at a fork. Imported first, it does so after us.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )


class Kernel:
    """Machine code that runs without the GIL. A call is checked against the annotations of its source."""

    def __init__(self, code: bytes, source: Callable[[], Source]) -> None:
        llvm = target.llvm_library()
        self._engine = llvm.create_mcjit_compiler(
            llvm.parse_assembly(""), target.machine()
        )  # it owns the code
        if missing := [name for name in target.symbols_needed(code) if not llvm.address_of_symbol(name)]:
            raise SolverError(
                f"The compiled code calls {listed(missing)}, which this Python's libraries do not provide. "
                "Try NUMBA_CPU_NAME=generic in the environment, or another build of Python and numba."
            )
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(_ENTRY)
        self._source = source

    @cached_property
    def _signature(self) -> tuple[str, dict[str, Any]]:
        function = self._source()
        return function.__name__, signatures.parameters(function)

    def __call__(self, *arguments: Any) -> int:
        name, hints = self._signature
        values = list(signatures.c_values(hints, arguments, name))
        return ctypes.CFUNCTYPE(ctypes.c_int64, *map(type, values))(self.address)(*values)


def scratch(size: int, dtype: Any = np.float64) -> Any:
    """Zeros on cache lines of their own, which no other thread's writes disturb."""
    if size > _MAPPED:  # mostly never touched, as a large system's matrices. Clearing it took milliseconds
        return np.frombuffer(mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY), dtype)
    memory = np.zeros(size + 32, dtype)
    start = -(memory.ctypes.data // 8) % 16
    return memory[start : start + size]


def kernel(function: Callable[..., Any], around: Callable[..., Source] = lambda function: function) -> Kernel:
    """The compiled form of `around(function)`. Only our own are cached on disk: no digest covers others."""
    name = f"{function.__module__}.{function.__qualname__}"
    return cached(name, lambda: around(function)) if name.startswith("tcsde.") else _foreign(function, around)


def uncached(function: Source) -> Kernel:
    with _loading:
        return Kernel(_object_code(function), lambda: function)


@cache
def _foreign(function: Callable[..., Any], around: Callable[..., Source]) -> Kernel:
    return uncached(around(function))


def cached(name: str, source: Callable[[], Source]) -> Kernel:
    """The kernel called `name`. `source` is called only if no process has compiled it yet."""
    with _loading:
        if name not in _loaded:
            entry = _entry(name)
            if changed_since_import(*_SOURCES):
                _loaded[name] = uncached(source())
            else:
                _loaded[name] = Kernel(disk_cache.read(entry) or _build(entry, source), source)
        return _loaded[name]


def is_compiled(name: str) -> bool:
    return name in _loaded or disk_cache.has(_entry(name))


def _entry(name: str) -> str:
    toolchain = target.processor(), target.llvm_library().llvm_version_info
    return f"{fingerprint(name, *map(digest, _SOURCES), *toolchain)}.kernel"


def _build(entry: str, source: Callable[[], Source]) -> bytes:
    with disk_cache.claimed(entry, wait=True):
        code = disk_cache.read(entry)
        if code is None:
            code = _object_code(source())
            if not changed_since_import(*_SOURCES):
                disk_cache.write(entry, code)
        return code


def _object_code(function: Source) -> bytes:
    from tcsde.native.compiler import object_code

    was_collecting = gc.isenabled()
    gc.disable()  # numba keeps nearly all that it makes, and searching that for garbage took 7% of the time
    try:
        return object_code(function, _ENTRY, target.machine())
    finally:
        if was_collecting:
            gc.enable()
