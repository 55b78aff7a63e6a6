"""What an estimator returns."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]


class Estimate(NamedTuple):
    table: Columns
    summary: dict[str, Any]
    notes: list[str]
