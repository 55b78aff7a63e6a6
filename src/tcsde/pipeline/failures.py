"""How a job fails."""

import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

from tcsde.messages.errors import InputError, SolverError


class Mismatch(Exception):
    """What `verify` raises."""


def logged(task: Callable[..., None]) -> Callable[..., None]:
    """A failure that the user can mend gets a short message. Any other leaves its traceback in the log."""

    @wraps(task)
    def run(job: Any, *arguments: Any) -> None:
        log = Path(job.log[0])
        try:
            log.write_bytes(b"")
            task(job, *arguments)
            return
        except (InputError, SolverError, Mismatch) as error:
            message = details = str(error)
        except OSError as error:
            message = details = f"{error}. Free some space or mend the folder, and run again."
        except Exception as error:
            message, details = f"{type(error).__name__}: {error}. See {log}.", traceback.format_exc()
        with suppress(OSError):
            log.write_text(details + "\n", encoding="utf-8")
        sys.exit(f"tcsde: {message}")

    return run
