"""A table as CSV, in which text stays text."""

import csv
import io
import math
from typing import Any

from tcsde.estimators.estimate import Columns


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
