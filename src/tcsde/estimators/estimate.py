"""What an estimator returns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from tcsde.estimators.doubts import Doubt

Columns = dict[str, NDArray[Any]]


class Estimate(NamedTuple):
    table: Columns
    summary: dict[str, Any]
    notes: Sequence[str] = ()
    doubts: Sequence[Doubt] = ()
