"""What a run on Slurm needs besides the plugin: a way to learn that a job has ended, and a way to stop.

sacct needs accounting. squeue forgets a job MinJobAge seconds after its end, and the plugin takes a job that
is not listed for a running one. So with the wrong one of the two it waits for ever.
"""

import math
import re
import shlex
import shutil
import subprocess
from collections.abc import Callable

from tcsde.messages.errors import InputError
from tcsde.pipeline.adapter import Slurm

_LONGEST_PAUSE = 180  # to which the plugin backs off, in seconds
_LOOKS = 3  # at a finished job, before squeue may forget it
_SHORTEST_MEMORY = 6


def prepare(executor: Slurm, on_cancelled: Callable[[str, str], None], warn: Callable[[str], None]) -> None:
    def cancel(on_all_clusters: bool) -> None:
        command = ["scancel", f"--name={executor.job_name}"]
        if on_all_clusters:
            command.append("--clusters=all")
        if _output(*command) is None:
            warn(f"Its jobs could not be cancelled. Do that with: {shlex.join(command)}")

    choose_status_command(executor)
    executor.end_promptly()
    executor.cancel_with(cancel)
    executor.notice_cancelled(on_cancelled)


def _output(*command: str) -> str | None:
    """Return a command's output, or None if it fails. Its own session shields it from a second Ctrl-C."""
    try:
        return subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=30, start_new_session=True
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return None


def _offered() -> tuple[bool, float | None]:
    """Return whether sacct works, and for how many seconds squeue remembers a job, if the cluster says."""
    config = _output("scontrol", "show", "config") or ""
    is_off = re.search(r"^AccountingStorageType\s*=\s*(\S*/none|\(null\))", config, re.M)
    accounts = not is_off and _output("sacct", "--noheader", "--allocations", "--format=JobIdRaw") is not None
    age = re.search(r"^MinJobAge\s*=\s*(\d+)", config, re.M)
    return accounts, (int(age[1]) or math.inf) if age else None


def choose_status_command(executor: Slurm) -> None:
    """Keep the plugin's choice of sacct or squeue if it works on this cluster, or else take the other."""
    accounts, memory = _offered()
    if accounts:
        if not (memory is not None and _LOOKS * _LONGEST_PAUSE <= memory < math.inf):
            executor.use_sacct()
        return
    if memory is None and not shutil.which("sacct"):  # with one, the plugin would turn to it
        memory = 60
    if memory is None or memory < _SHORTEST_MEMORY:
        age = "scontrol does not give MinJobAge" if memory is None else f"MinJobAge is only {memory} s"
        raise InputError(
            f"this cluster cannot tell when a job has ended: sacct does not work, and {age}. Ask its "
            "administrator for either, or run in one allocation: srun --cpus-per-task 16 tcsde run FILE."
        )
    executor.use_squeue(longest_pause=memory / _LOOKS)
