"""The user's cache folder, which holds whatever is slow to work out and can always be worked out again.

Each entry lies behind a checksum, so a damaged one counts as missing. A folder that is full or cannot be
written only costs time.
"""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from tcsde.disk.atomic_writes import replacing

_LOCK_SECONDS = 120
_CHECKSUM_SIZE = 32


def directory() -> Path:
    return Path(os.environ.get("TCSDE_CACHE") or _default_directory())


@cache
def _default_directory() -> str:
    import platformdirs

    return platformdirs.user_cache_dir("tcsde")


def is_writable() -> bool:
    with suppress(OSError):
        directory().mkdir(parents=True, exist_ok=True)
    return directory().is_dir() and os.access(directory(), os.W_OK)


def has(name: str) -> bool:
    return os.access(directory() / name, os.R_OK)


def read(name: str) -> bytes | None:
    """Return the entry's content, or None if it is missing or damaged."""
    try:
        stored = (directory() / name).read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_SIZE:]
    return content if stored[:_CHECKSUM_SIZE] == _checksum(name, content) else None


def write(name: str, content: bytes) -> None:
    with suppress(OSError), replacing(directory() / name) as stream:
        stream.write(_checksum(name, content) + content)


def remembered(name: str, make: Callable[[], bytes]) -> bytes:
    """Return the entry's content, which `make` gives if there is none yet."""
    content = read(name)
    if content is None:
        write(name, content := make())
    return content


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@contextmanager
def claimed(name: str, wait: bool) -> Iterator[bool]:
    """Keep other processes from making the same entry. Yield False if one is at it, and we do not `wait`.

    Where files cannot be locked, the work is merely done twice.
    """
    with ExitStack() as stack:
        is_ours = True
        with suppress(OSError, ImportError):
            import fcntl

            directory().mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((directory() / name).with_suffix(".lock").open("ab"))
            deadline = time.monotonic() + _LOCK_SECONDS
            while is_ours and time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                is_ours = wait
                time.sleep(0.01)
        yield is_ours
