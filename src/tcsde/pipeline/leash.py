"""Ends a run's local jobs when the run ends, even by kill -9. Snakemake would let them go on."""

import fcntl
import os
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

VARIABLE = "TCSDE_LEASH"


class Leash:
    """A lock on a temporary file, which the jobs wait for."""

    def __init__(self) -> None:
        self._file = tempfile.NamedTemporaryFile(prefix="tcsde-")  # noqa: SIM115
        os.environ.pop(VARIABLE, None)
        with suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_EX)
            os.environ[VARIABLE] = self._file.name

    def end_jobs(self) -> None:
        """Those that start later end at once."""
        with suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_UN)


def end_with_the_run() -> None:
    """For a job. All its files are written atomically, so it can stop anywhere."""

    def wait(file: Path) -> None:
        with suppress(OSError), file.open("rb") as stream:  # a container may not see the file
            fcntl.flock(stream, fcntl.LOCK_SH)
            os._exit(1)

    if name := os.environ.get(VARIABLE):
        threading.Thread(target=wait, args=(Path(name),), daemon=True).start()
