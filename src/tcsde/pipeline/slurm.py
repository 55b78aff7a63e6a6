"""Chooses how the Slurm plugin asks for the state of its jobs. With a wrong choice it waits for ever.

sacct needs accounting. squeue forgets a job MinJobAge seconds after its end, and the plugin takes a job that
is not listed for a running one.
"""

import asyncio
import math
import re
import shutil
import subprocess
from typing import Any

from tcsde.messages.errors import InputError

_LONGEST_PAUSE = 180  # to which the plugin backs off, in seconds
_LOOKS = 3  # at a finished job, before squeue may forget it
_SHORTEST_MEMORY = 6


def _output(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=30).stdout
    except (OSError, subprocess.SubprocessError):
        return None


def _offered() -> tuple[bool, float | None]:
    """Whether sacct works, and for how many seconds squeue remembers a job, if the cluster says."""
    config = _output("scontrol", "show", "config") or ""
    is_off = re.search(r"^AccountingStorageType\s*=\s*(\S*/none|\(null\))", config, re.M)
    accounts = not is_off and _output("sacct", "--noheader", "--allocations", "--format=JobIdRaw") is not None
    age = re.search(r"^MinJobAge\s*=\s*(\d+)", config, re.M)
    return accounts, (int(age[1]) or math.inf) if age else None


def choose_status_command(settings: Any, executor: Any) -> None:
    """Keep the one in the plugin's `settings` if it works here, and else take the other."""
    accounts, memory = _offered()
    is_squeue_safe = memory is not None and _LOOKS * _LONGEST_PAUSE <= memory < math.inf
    if accounts:
        settings.status_command = settings.status_command if is_squeue_safe else "sacct"
        return
    if memory is None and not shutil.which("sacct"):  # with one, the plugin would turn to it
        memory = 60
    if memory is None or memory < _SHORTEST_MEMORY:
        age = "scontrol does not give MinJobAge" if memory is None else f"MinJobAge is only {memory} s"
        raise InputError(
            f"this cluster cannot tell when a job has ended: sacct does not work, and {age}. Ask its "
            "administrator for either, or run in one allocation: srun --cpus-per-task 16 tcsde run FILE."
        )
    pause = min(settings.init_seconds_before_status_checks, memory / _LOOKS)
    settings.status_command = "squeue"
    settings.init_seconds_before_status_checks = 0  # or the plugin may turn to sacct after all

    async def sleep() -> None:
        await asyncio.sleep(min(max(pause, executor.next_seconds_between_status_checks), memory / _LOOKS))

    executor.sleep = sleep
