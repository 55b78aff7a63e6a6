"""A copy of a run's experiments, for its cluster jobs, which each parse the Snakefile again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tcsde.disk.atomic_writes import write_text
from tcsde.disk.package_files import fingerprint
from tcsde.messages.errors import InputError
from tcsde.pipeline.heartbeat import FOLDER


def _file(name: str) -> Path:
    return FOLDER / f"input-{name}.json"


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else str(value)


def keep(content: Any) -> str:
    """Write a JSON copy of the experiments, and return the name under which `read` finds it."""
    text = json.dumps(content, default=_plain)
    write_text(_file(fingerprint(text)), text)
    return fingerprint(text)


def read(name: str) -> Any:
    try:
        return json.loads(_file(name).read_bytes())
    except (OSError, ValueError):
        problem = "this job cannot read the run's experiments. Run in a folder that all nodes share."
        raise InputError(problem, str(_file(name))) from None
