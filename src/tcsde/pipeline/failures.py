"""How a job fails."""

import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

from tcsde.messages.errors import InputError, SolverError
from tcsde.pipeline import garbage, leash

MARK = "tcsde"  # starts the message in a log


class Mismatch(Exception):
    """What `verify` raises."""


def logged(task: Callable[..., None]) -> Callable[..., None]:
    """Make `task` a job. Its log gets the reason of a failure, after the traceback of an unforeseen one."""

    @wraps(task)
    def run(job: Any, *arguments: Any) -> None:
        garbage.collect_seldom()
        leash.end_with_the_run()
        log = Path(job.log[0])
        try:
            log.write_bytes(b"")
            task(job, *arguments)
        except Exception as error:
            details, problem = _explained(error, log)
            message = ": ".join(filter(None, [MARK, job.wildcards.get("experiment"), problem]))
            with suppress(OSError):
                log.write_text(f"{details}{message}\n", encoding="utf-8")
            sys.exit(message)

    return run


def _explained(error: Exception, log: Path) -> tuple[str, str]:
    """The details, and the cause with its remedy."""
    where = "".join(f"{note}\n" for note in getattr(error, "__notes__", ()))
    if isinstance(error, InputError | SolverError | Mismatch):
        return where, str(error)
    if isinstance(error, OSError):
        return where, f"{error}. Free some space or mend the folder, and run again."
    if isinstance(error, MemoryError):
        return where, "the memory ran out. Use fewer --cores, or a smaller shard_paths."
    return traceback.format_exc(), f"{type(error).__name__}: {error}. Please report this, with {log}."
