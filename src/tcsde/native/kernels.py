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
import pkgutil
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tcsde.disk import cache as disk_cache
from tcsde.disk.package_files import changed_since_import, digest, fingerprint
from tcsde.messages.errors import SolverError
from tcsde.messages.notation import listed
from tcsde.native import signatures, target
from tcsde.native.batches import thread_count
from tcsde.native.properties import cached_property

Source = Callable[..., int]

COMPILING = "tcsde is compiling its solver. That takes a few seconds, and the result is kept for later runs."

_ENTRY = "tcsde_kernel"
_MAPPED = 2**17  # numbers
_SOURCES = ("kernels", "toolchain")
_SILENT_SECONDS = 1.0
_KERNELS_PER_HELPER = 4  # a process takes as long to start as about so many take to compile
_loaded: dict[object, "Kernel"] = {}
_frames: dict[str, bytes] = {}
_has_said, _timing = threading.Event(), threading.Lock()
_loading = threading.RLock()

# A fork waits until no thread is compiling, since the child would inherit the compiler's locks closed. The
# compiler needs the lock of `logging`, which takes its own at a fork. Imported first, it does so after us.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )


class Kernel:
    """A kernel is machine code that runs without the GIL. Its source's annotations check each call."""

    def __init__(self, code: bytes, source: Callable[[], Source]) -> None:
        llvm = target.llvm_library()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target.machine())  # owns the code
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
    """Return `size` zeros on cache lines of their own, which no other thread's writes disturb."""
    if size > _MAPPED:  # mostly never touched, as a large system's matrices. Clearing it took milliseconds
        return np.frombuffer(mmap.mmap(-1, 8 * size, access=mmap.ACCESS_COPY), dtype)
    memory = np.zeros(size + 32, dtype)
    start = -(memory.ctypes.data // 8) % 16
    return memory[start : start + size]


def _itself(function: Source) -> Source:
    return function


class Named(NamedTuple):
    """This stands for the kernel `around(function)`. The cache and other processes find ours by name."""

    function: Callable[..., Any]
    around: Callable[..., Source] = _itself

    @property
    def name(self) -> str | None:
        """The kernel is cached under this name. It is None for a user's function, which no digest covers."""
        names = [f"{part.__module__}:{part.__qualname__}" for part in self]
        return ",".join(names) if names[0].startswith("tcsde.") else None

    @property
    def is_compiled(self) -> bool:
        return self.name is not None and is_compiled(self.name)

    def source(self) -> Source:
        return self.around(self.function)

    def load(self) -> Kernel:
        return kernel(*self)


@cache
def kernel(function: Callable[..., Any], around: Callable[..., Source] = _itself) -> Kernel:
    """Return the compiled form of `around(function)`."""
    named = Named(function, around)
    return cached(named.name or named, named.source)


def uncached(function: Source) -> Kernel:
    with _loading:
        return Kernel(_object_code(function), lambda: function)


def cached(name: str | Named, source: Callable[[], Source]) -> Kernel:
    """Return the kernel of this name. `source` is called only if no process has compiled it yet.

    One that is known by a `Named` alone stays off the disk.
    """
    with _loading:
        if name not in _loaded:
            if not isinstance(name, str) or changed_since_import(*_SOURCES):
                _loaded[name] = uncached(source())
            else:
                _loaded[name] = Kernel(
                    disk_cache.read(_entry(name)) or _build(name, source, wait=True), source
                )
        return _loaded[name]


def is_compiled(name: str) -> bool:
    return name in _loaded or _was_on_disk(name)


@cache
def _was_on_disk(name: str) -> bool:
    """Look only once. A stale answer does no harm, since a kernel is always read before it is compiled."""
    return disk_cache.has(_entry(name))


@cache
def _entry(name: str) -> str:
    toolchain = target.processor(), target.llvm_library().llvm_version_info
    return f"{fingerprint(name, *map(digest, _SOURCES), *toolchain)}.kernel"


def _build(name: str, source: Callable[[], Source], wait: bool) -> bytes:
    """Put a kernel in the cache and return its code.

    If another process is compiling it and `wait` is false, the code is empty.
    """
    entry = _entry(name)
    with disk_cache.claimed(entry, wait) as is_ours:
        code = disk_cache.read(entry)
        if code is None and is_ours:
            with _compiling():
                code = _object_code(source())
            if not changed_since_import(*_SOURCES):
                disk_cache.write(entry, code)
        return code or b""


@contextmanager
def side_by_side(wanted: Iterable[Named], threads: int | None) -> Iterator[None]:
    """Load these kernels after the block, which may compile others. Spare cores compile them meanwhile.

    numba holds the interpreter's lock, so that takes other processes. They share the work with us, and with
    any other job, through the cache: each takes the next kernel that nobody has claimed.
    """
    wanted = list(dict.fromkeys(wanted))
    missing = {one.name: one for one in wanted if one.name and not is_compiled(one.name)}
    with ExitStack() as stack:
        if missing and disk_cache.is_writable() and not changed_since_import(*_SOURCES):
            for _ in range(min(thread_count(threads) - 1, len(missing) // _KERNELS_PER_HELPER)):
                stack.enter_context(_helper(list(missing)))
            stack.enter_context(_compiling())
        else:
            missing = {}
        yield
        for name, one in reversed(missing.items()):
            with _loading:
                _build(name, one.source, wait=False)
        for one in wanted:
            one.load()


@contextmanager
def _helper(names: list[str]) -> Iterator[None]:
    """Have another process compile these kernels. If it fails to, we do."""
    code = "import sys; from tcsde.native.kernels import help_with; help_with(sys.argv[1:])"
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with ExitStack() as stack:
        with suppress(OSError, TypeError):  # an embedded Python may have no executable
            process = subprocess.Popen([sys.executable, "-P", "-c", code, *names], env=variables, **quiet)
            stack.callback(process.wait)
            stack.callback(process.kill)
        yield


def help_with(names: Iterable[str]) -> None:
    """Compile those of our kernels that are neither in the cache nor claimed, in this order."""
    gc.disable()
    for name in names:
        _build(name, Named(*map(pkgutil.resolve_name, name.split(","))).source, wait=False)


@contextmanager
def _compiling() -> Iterator[None]:
    """Say that we are compiling if the block takes long, but only once in a process.

    Garbage is not collected meanwhile: numba and sympy keep nearly all that they make, and the search for it
    would take a tenth of the time.
    """
    if not _timing.acquire(blocking=False):  # an outer block has seen to all this
        yield
        return

    def say() -> None:
        if not _has_said.is_set() and sys.stderr is not None:
            _has_said.set()
            print(COMPILING, file=sys.stderr, flush=True)

    timer, was_collecting = threading.Timer(_SILENT_SECONDS, say), gc.isenabled()
    try:
        timer.start()
        gc.disable()
        yield
    finally:
        timer.cancel()
        _timing.release()
        if was_collecting:
            gc.enable()


def _object_code(function: Source) -> bytes:
    with _compiling():
        from tcsde.native.compiler import object_code

        return object_code(function, _ENTRY, target.machine(), _frame)


def _frame(name: str, make: Callable[[], bytes]) -> bytes:
    """Return LLVM's code of a kernel with empty slots, which serves every equation."""
    if name not in _frames:
        entry = _entry(name).replace(".kernel", ".frame")
        _frames[name] = make() if changed_since_import(*_SOURCES) else disk_cache.remembered(entry, make)
    return _frames[name]
