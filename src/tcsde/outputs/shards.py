"""What one stage made of one range of paths, as a NumPy archive, whose checksums expose damage."""

from pathlib import Path
from typing import Any

import numpy as np

from tcsde.disk.atomic_writes import replacing
from tcsde.statistics.totals import Arrays

_LABEL = "_label"


def _label(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def write(path: Path, arrays: Arrays) -> None:
    content: dict[str, Any] = {_LABEL: np.array(_label(path)), **arrays}
    with replacing(path) as stream:
        np.savez(stream, **content)


def read(path: Path) -> Arrays | None:
    """Return a shard's arrays, or None if the file is missing, truncated, damaged or another shard."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            arrays = {name: archive[name] for name in archive.files}
        return arrays if str(arrays.pop(_LABEL)) == _label(path) else None
    except MemoryError:
        raise
    except Exception:  # damage shows as any of a dozen errors from zipfile and NumPy
        return None
