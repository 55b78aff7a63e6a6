"""How a job words its failure."""

import traceback
from pathlib import Path

from tcsde.messages.errors import InputError, SolverError

MARK = "tcsde"  # starts the message in a log


class Mismatch(Exception):
    """`verify` raises this when it finds a problem, such as a failed claim or a changed number."""


def of_the_disk(error: object) -> str:
    return f"{error}. Free some space or mend the folder, and run again."


def explained(error: BaseException, log: Path) -> tuple[str, str]:
    """Return the traceback, which is empty for a foreseen error, and the cause with its remedy."""
    if isinstance(error, InputError | SolverError | Mismatch):
        return "", str(error)
    if isinstance(error, OSError):
        return "", of_the_disk(error)
    if isinstance(error, MemoryError):
        return "", "the memory ran out. Use fewer --cores, or a smaller shard_paths."
    details = "".join(traceback.format_exception(error))
    return details, f"{type(error).__name__}: {error}. Please report this, with {log}."
