"""Which runs are alive in a working folder, so that the jobs and the locks of a killed one can be cleared.

Snakemake's locks alone decide who may run. They do not say whose they are, so each run also keeps a record.
The system locks it until the run ends, in any way. Some shared file systems show such a lock to one host
only, so the run also renews the record's date. A local job watches the record of its run, and ends with it.
"""

import atexit
import fcntl
import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from tcsde.disk.package_files import fingerprint
from tcsde.studies import STUDIES

FOLDER = Path(".snakemake/tcsde")
VARIABLE = "TCSDE_RUN"  # names the record, for the local jobs
_BEAT, _SILENCE = 2.0, 20.0  # seconds between renewals; without any, until a run counts as dead
_OF_AN_EXPERIMENT = "|".join(["shards/", r"summary\.json", *(rf"{study}\.pdf" for study in STUDIES)])
_OURS = re.compile(rf"results/(\.stamps/|\.claims\.html|[^/\n]+/({_OF_AN_EXPERIMENT}))")  # each job has one
_this_run: list["RunHeartbeat"] = []


class RunHeartbeat:
    """This keeps the run's record locked and renewed. `others` describes the live runs that came first."""

    def __init__(self) -> None:
        FOLDER.mkdir(parents=True, exist_ok=True)
        self._host = fingerprint(socket.gethostname())
        self._file = (FOLDER / f"{self._host}-{uuid.uuid4().hex}.run").absolute()
        draft = self._file.with_suffix(".draft")  # under its name it must never be seen unlocked
        self._stream = draft.open("w", buffering=1, encoding="utf-8")
        self._stream.write(f"process {os.getpid()} on {socket.gethostname()}\n")
        with suppress(OSError):
            fcntl.flock(self._stream, fcntl.LOCK_EX)
        draft.replace(self._file)
        os.environ[VARIABLE] = str(self._file)
        atexit.register(self.close)
        threading.Thread(target=self._beat, daemon=True).start()
        self.others = self._clear_up()

    def end_jobs(self) -> None:
        """Empty the record, which tells the local jobs to end. Those that start later end at once."""
        with suppress(OSError, ValueError):
            self._stream.truncate(0)

    def close(self) -> None:
        self._file.unlink(missing_ok=True)
        self._stream.close()

    def _beat(self) -> None:
        while not self._stream.closed:
            time.sleep(_BEAT)
            with suppress(OSError):
                os.utime(self._file)

    def _clear_up(self) -> list[str]:
        """Return the other live runs. If there are none, delete the records and locks of dead ones.

        A run that starts meanwhile finds this one's record, and so clears nothing.
        """
        records = [file for file in self._file.parent.glob("*.run") if file != self._file]
        owners = {file: self._owner(file) for file in records}
        if alive := [owner for owner in owners.values() if owner]:
            return alive
        if any(file.exists() for file in records):
            for lock in FOLDER.with_name("locks").glob("*.lock"):
                with suppress(OSError):
                    if _OURS.search(lock.read_text(errors="replace")):
                        lock.unlink()
        for file in records:
            file.unlink(missing_ok=True)
        return []

    def _owner(self, record: Path) -> str | None:
        """Describe the run that owns a record, or return None if that run has ended."""
        try:
            with record.open(encoding="utf-8", errors="replace") as stream:
                owner, is_certain = stream.read(200).strip() or "a run", record.name.startswith(self._host)
                if is_locked := _is_locked(stream):
                    return owner
            is_certain &= is_locked is not None
            return owner if not is_certain and self._is_renewed(record) else None
        except FileNotFoundError:
            return None
        except OSError:
            return "another user's run"

    def _is_renewed(self, record: Path) -> bool:
        """Wait to see whether another run still renews the date of its record.

        The record's age is taken against this run's own, so that both dates are the file server's.
        """
        first = _date(record)
        deadline = time.monotonic() + min(_SILENCE, _SILENCE - (_date(self._file) - first))
        while time.monotonic() < deadline:
            time.sleep(_BEAT / 8)
            if _date(record) != first:
                return True
        return False


def of_this_run() -> RunHeartbeat:
    """Return the one heartbeat of this process, since a workflow may use ours as several modules."""
    if not _this_run:
        _this_run.append(RunHeartbeat())
    return _this_run[0]


def leave() -> None:
    while _this_run:
        _this_run.pop().close()


def end_with_the_run() -> None:
    """Make a local job exit when its run ends, where Snakemake would let it go on.

    A job writes atomically, so it can stop anywhere.
    """

    def watch(record: Path) -> None:
        with suppress(OSError), record.open(encoding="utf-8") as stream:  # a container may not see it
            while os.fstat(stream.fileno()).st_size and _is_locked(stream) is not False:
                time.sleep(0.1)
            os._exit(1)

    if name := os.environ.get(VARIABLE):
        threading.Thread(target=watch, args=(Path(name),), daemon=True).start()


def _is_locked(stream: TextIO) -> bool | None:
    """Tell whether a run holds the lock on this file. Return None on a file system without locks."""
    try:
        fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError) or None
    return False


def _date(file: Path) -> float:
    with file.open("rb") as stream:  # NFS caches dates, but asks the server when a file is opened
        return os.fstat(stream.fileno()).st_mtime
