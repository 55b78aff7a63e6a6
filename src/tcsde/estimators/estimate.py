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

    def beside(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.table | other.table,
            self.summary | other.summary,
            [*self.notes, *other.notes],
            [*self.doubts, *other.doubts],
        )
