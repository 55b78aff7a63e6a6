"""The processor that kernels are compiled for, and what their object code needs from the process."""

import os
import struct
from collections.abc import Iterator
from functools import cache
from typing import Any

_ELF, _MACH_O = b"\x7fELF\x02\x01", b"\xcf\xfa\xed\xfe"  # both of 64 bits, little-endian
_SYMBOL_TABLE = 2  # as the type of an ELF section, and of a Mach-O command


@cache
def llvm_library() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def processor() -> tuple[str, str, str]:
    """Return the triple, name and features to compile for, which numba's environment variables may set."""
    llvm = llvm_library()
    name = os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name()
    host = "" if name == "generic" else llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), name, os.environ.get("NUMBA_CPU_FEATURES", host)


def machine() -> Any:
    triple, name, features = processor()
    target = llvm_library().Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True)


def symbols_needed(code: bytes) -> list[str]:
    """Return the C names of the symbols that an object file leaves open, or none for an unknown format.

    LLVM would link a missing one as a call to address 0.
    """
    read = _of_elf if code.startswith(_ELF) else _of_mach_o if code.startswith(_MACH_O) else None
    return sorted(set(read(code)) - {"", "_GLOBAL_OFFSET_TABLE_"}) if read else []


def _name(code: bytes, start: int) -> str:
    return code[start : code.index(0, start)].decode()


def _of_elf(code: bytes) -> Iterator[str]:
    first, size, count = struct.unpack_from("<40xQ10xHH", code)
    sections = [struct.unpack_from("<4xI16xQQI", code, first + k * size) for k in range(count)]
    for kind, start, length, strings in sections:
        if kind == _SYMBOL_TABLE:
            for name, section in struct.iter_unpack("<I2xH16x", code[start : start + length]):
                if not section:
                    yield _name(code, sections[strings][1] + name)


def _of_mach_o(code: bytes) -> Iterator[str]:
    (commands,), at = struct.unpack_from("<16xI", code), 32
    for _ in range(commands):
        kind, size = struct.unpack_from("<II", code, at)
        if kind == _SYMBOL_TABLE:
            start, count, strings = struct.unpack_from("<III", code, at + 8)
            for name, section in struct.iter_unpack("<IxB10x", code[start : start + 16 * count]):
                if not section:
                    yield _name(code, strings + name).removeprefix("_")
        at += size
