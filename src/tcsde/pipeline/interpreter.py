"""Snakemake puts the path of Python into shell commands without quotes, so a space in it fails every job."""

import shlex
import sys
from contextlib import suppress
from pathlib import Path

from tcsde.disk.package_files import fingerprint


def name_it_safely() -> None:
    """If need be, refer to this same Python through a link in the working folder that needs no quotes."""
    python = Path(sys.executable)
    if shlex.quote(sys.executable) != sys.executable:
        link = Path(".snakemake", f"environment-{fingerprint(sys.executable)}")
        link.parent.mkdir(exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(python.parents[1])
        sys.executable = str(link / python.parent.name / python.name)
