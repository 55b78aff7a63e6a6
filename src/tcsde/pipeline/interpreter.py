"""Settings of the Python that runs Snakemake or a job."""

import atexit
import gc
import shlex
import sys
from contextlib import suppress
from pathlib import Path

from tcsde.disk.package_files import fingerprint


def name_it_safely() -> None:
    """Point `sys.executable` at a link in the working folder, if the path of Python needs quoting.

    Snakemake puts that path into shell commands without quotes, so a space in it would fail every job.
    """
    python = Path(sys.executable)
    if shlex.quote(sys.executable) != sys.executable:
        link = Path(".snakemake", f"environment-{fingerprint(sys.executable)}")
        link.parent.mkdir(exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(python.parents[1])
        sys.executable = str(link / python.parent.name / python.name)


def collect_garbage_seldom() -> None:
    """Make garbage collection rare. It takes a sixth of a short process, which keeps what it imports."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # nor need the last search, at the exit, look at anything
