"""The symbols that an object file needs from the process. LLVM links a missing one as a call to address 0."""

import struct
from collections.abc import Iterator

_ELF, _MACH_O = b"\x7fELF\x02\x01", b"\xcf\xfa\xed\xfe"  # both of 64 bits, little-endian
_SYMBOL_TABLE = 2  # as the type of an ELF section, and of a Mach-O command


def needed(code: bytes) -> list[str]:
    """By their names in C. Nothing is known of another format."""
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
