"""Result tables as Parquet with their provenance, and as CSV in which text stays text; summaries as JSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tcsde.diagnostics.record import Columns
from tcsde.disk.atomic_writes import replacing, write_text
from tcsde.messages.errors import InputError
from tcsde.messages.notation import for_json
from tcsde.version import FORMAT_VERSION

_KEY = b"tcsde"


def _to_arrow(column: Any) -> Any:
    """Convert a NumPy column to Arrow. pyarrow's own way imports pandas, which doubles a job's time."""
    if column.dtype.kind == "U":
        return pa.array(column.tolist(), pa.string())
    is_flag = column.dtype.kind == "b"  # Arrow keeps one in a bit, and NumPy in a byte
    buffer = pa.py_buffer(np.packbits(column, bitorder="little") if is_flag else np.ascontiguousarray(column))
    return pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), len(column), [None, buffer])


def _from_arrow(column: Any) -> Any:
    if column.null_count or not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        return np.array([np.nan if value is None else value for value in column.to_pylist()])
    return np.from_dlpack(column.combine_chunks())


def write_parquet(path: Path, parts: Iterable[Columns], provenance: Mapping[str, Any]) -> None:
    """Write a table from `parts`, its consecutive blocks of rows. Only one is in memory at a time."""
    metadata = {_KEY: json.dumps(provenance)}
    tables = (
        pa.Table.from_arrays(list(map(_to_arrow, part.values())), list(part), metadata=metadata)
        for part in parts
    )
    first = next(tables)
    with (
        replacing(path) as stream,
        pq.ParquetWriter(stream, first.schema, write_page_checksum=True) as writer,
    ):
        for table in chain([first], tables):
            writer.write_table(table)


def _groups_with_paths(file: Any, paths: int) -> list[int]:
    """Return the indices of the row groups that may hold a path with a number below `paths`."""
    column, groups = file.schema_arrow.names.index("path"), range(file.num_row_groups)
    ranges = [file.metadata.row_group(k).column(column).statistics for k in groups]
    return [k for k, own in enumerate(ranges) if not (own and own.has_min_max) or own.min < paths]


def read_parquet(path: Path, paths: int | None = None) -> tuple[Columns, dict[str, Any]]:
    """Return the columns and the provenance. With `paths`, read at least that many of the first paths."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            table = file.read() if paths is None else file.read_row_groups(_groups_with_paths(file, paths))
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"cannot be read ({error}). Delete it and make it again.", str(path)) from None
    provenance = json.loads((table.schema.metadata or {}).get(_KEY, "{}"))
    if provenance.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError("was written in a newer format. Upgrade tcsde.", str(path))
    return {name: _from_arrow(table[name]) for name in table.column_names}, provenance


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(for_json(content), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({error}). Delete it and make it again.", str(path)) from None


def _csv_cell(value: Any) -> str:
    if isinstance(value, int | float) and value != -math.inf:
        return "NaN" if value != value else repr(value)
    text = str(value)
    return "'" + text if text.lstrip()[:1] in tuple("=+-@＝＋－＠") else text  # or a spreadsheet would run it


def as_csv(columns: Columns) -> str:
    text = io.StringIO()
    rows = [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_csv_cell(value) for value in row] for row in rows)
    return text.getvalue()
