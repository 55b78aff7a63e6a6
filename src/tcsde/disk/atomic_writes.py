"""Writing files so that a reader finds all of one or none of it."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def _new_name(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f".{uuid.uuid4().hex}.partial"


@contextmanager
def replacing(path: str | Path) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the name `path` only once it is complete and on disk."""
    partial = _new_name(Path(path).parent)
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as stream:
        stream.write(text.encode())


@contextmanager
def drafts_for(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder of the same name, hidden in `folder`, so that files can move by renaming."""
    drafts = _new_name(folder) / folder.name
    try:
        drafts.mkdir(parents=True)
        yield drafts
    finally:
        shutil.rmtree(drafts.parent, ignore_errors=True)


def remove_drafts(folder: Path) -> None:
    """Remove the temporary files and folders that killed processes left anywhere below `folder`."""
    for draft in list(folder.rglob(".*.partial")):
        if re.fullmatch(r"\.[0-9a-f]{32}\.partial", draft.name):
            with suppress(OSError):
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
