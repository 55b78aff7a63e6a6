"""Which files of a folder tcsde wrote, and from what. No other file is ever overwritten.

A job writes its files as drafts, and they take their names only when all are complete. So a job that fails,
or is stopped, leaves the earlier files as they were.
"""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tcsde.disk.atomic_writes import drafts_for, write_text
from tcsde.messages.errors import InputError

_RECEIPT = ".receipt.json"
_READ_BACK = (".json", ".parquet")
_MOST_CHECKED = 2**23  # bytes. Of a larger file, each run compares only the size
_SIGNS = {  # what shows, where there is no receipt, that tcsde wrote a file
    "claims.md": rb"Made by tcsde \S+, from code",
    ".claims.html": rb"Made by tcsde \S+, from code",
    "claims.json": rb'\A\{\s+"claims": \[(\],\s+"results"|\s+\{\s+"experiment")',
    "summary.json": rb'(?s)\A\{\s+"study": "(?P<study>\w+)",.*"format_version": \d.*"digest": "',
}
_REMEDY = "so it is left as it is. Move it or delete it, or give the run its own --directory."


class Origin(NamedTuple):
    """This says what the files of one product are made from."""

    product: str  # tables, figure or claims
    key: str  # a fingerprint of the settings and the code
    stamp: str  # the name of the run's stamp


class Receipt:
    """A folder's receipt has each file's size and checksum, and each product's key and stamp."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._exists = folder, False
        self._files: dict[str, tuple[int, str]] = {}
        self._made: dict[str, tuple[str, str]] = {}
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            content = json.loads((folder / _RECEIPT).read_bytes())
            files = {name: (int(size), str(own)) for name, (size, own) in content["files"].items()}
            made = {name: (str(key), str(int(stamp))) for name, (key, stamp) in content["made"].items()}
            self._files, self._made, self._exists = files, made, True

    @property
    def stamps(self) -> list[str]:
        return [stamp for _, stamp in self._made.values()]

    def stamp_if_current(self, product: str, key: str, names: Iterable[str]) -> str | None:
        """Return a product's stamp, or None if it has another key or a missing or damaged file."""
        made_from, stamp = self._made.get(product, ("", None))
        return stamp if made_from == key and all(map(self._is_sound, names)) else None

    def _is_sound(self, name: str) -> bool:
        """Tell whether a file exists and, if later jobs read it, is unchanged. Users may edit the others."""
        file = self._folder / name
        if not (file.is_file() and file.suffix in _READ_BACK and name in self._files):
            return file.is_file()
        size, _ = self._files[name]
        return file.stat().st_size == size and (size > _MOST_CHECKED or _entry(file) == self._files[name])

    def refuse_strangers(self, names: Iterable[str]) -> None:
        """Raise if one of these names belongs to a file that tcsde never wrote."""
        known = self._files if self._exists else _recognised(self._folder)
        for file in (self._folder / name for name in names if name not in known):
            if file.exists() and file.stat().st_size:
                raise InputError(f"was not written by tcsde, {_REMEDY}", str(file))

    @contextmanager
    def publishing(self, origin: Origin) -> Iterator[Path]:
        """Yield a folder for drafts, named as this one is, and afterwards move them into place."""
        with drafts_for(self._folder) as place:
            yield place
            if not self._exists:
                self._files = {name: _entry(self._folder / name) for name in _recognised(self._folder)}
            drafts = sorted(place.iterdir())
            for draft in drafts:
                self._require_own(self._folder / draft.name, draft)
            self._files |= {draft.name: _entry(draft) for draft in drafts}
            self._made[origin.product] = origin.key, origin.stamp
            write_text(place / _RECEIPT, json.dumps({"files": self._files, "made": self._made}))
            for draft in [*drafts, place / _RECEIPT]:
                draft.replace(self._folder / draft.name)

    def _require_own(self, file: Path, draft: Path) -> None:
        """Raise unless the file is absent, is as tcsde wrote it, or equals its draft or the start of it."""
        if not file.exists() or (found := _entry(file)) == self._files.get(file.name):
            return
        if found != _entry(draft, found[0]):
            what = (
                "has changed since tcsde wrote it" if file.name in self._files else "was not written by tcsde"
            )
            raise InputError(f"{what}, {_REMEDY}", str(file))


def _entry(file: Path, most: float = float("inf")) -> tuple[int, str]:
    """Return the size and the checksum of a file, or of its first `most` bytes."""
    size, checksum = 0, hashlib.sha256()
    with file.open("rb") as stream:
        while block := stream.read(int(min(2**20, most - size))):
            size += len(block)
            checksum.update(block)
    return size, checksum.hexdigest()


def _recognised(folder: Path) -> list[str]:
    """List the files that tcsde wrote in a folder that has no receipt, such as a copied one."""
    from tcsde.outputs.folder import all_files, figure_files
    from tcsde.studies import STUDIES

    names = []
    for name, sign in _SIGNS.items():
        if (folder / name).is_file() and (found := re.search(sign, (folder / name).read_bytes())):
            names += all_files(found["study"].decode()) if found.groupdict() else [name]
    if (folder.parent / ".stamps" / f"{folder.name}.figure").is_dir():  # as releases 1.0.0 and 1.1.0 left
        names += [name for study in STUDIES for name in figure_files(study)]
    return [name for name in names if (folder / name).is_file()]


def refuse_strange_report(file: Path) -> None:
    marks = (b"Snakemake Report", b"Time-changed stochastic differential equations")
    if file.exists() and not (file.is_file() and all(map(file.read_bytes().__contains__, marks))):
        raise InputError(f"was not written by tcsde, {_REMEDY}", str(file))
