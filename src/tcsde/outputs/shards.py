"""What one stage made of one range of paths, as a NumPy archive, whose checksums expose damage."""

from pathlib import Path
from typing import Any

import numpy as np

from tcsde.disk.atomic_writes import replacing
from tcsde.messages.errors import InputError
from tcsde.studies.base import Arrays

_LABEL = "_label"


def _label(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def write(path: Path, arrays: Arrays) -> None:
    content: dict[str, Any] = {_LABEL: np.array(_label(path)), **arrays}
    with replacing(path) as stream:
        np.savez(stream, **content)


def read(paths: list[Path]) -> Arrays:
    """The arrays of several stages for the same range."""
    arrays: Arrays = {}
    for path in paths:
        try:
            with path.open("rb") as stream, np.load(stream) as archive:
                arrays |= {name: archive[name] for name in archive.files}
            intact = str(arrays.pop(_LABEL)) == _label(path)
        except MemoryError:
            raise
        except Exception:  # damage shows as any of a dozen errors from zipfile and NumPy
            intact = False
        if not intact:
            raise InputError("this shard is truncated or damaged. Delete it and run again.", str(path))
    return arrays
