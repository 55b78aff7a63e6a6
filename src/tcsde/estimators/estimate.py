"""What an estimator returns."""

from collections.abc import Container, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from tcsde.estimators.doubts import Doubt, Leeway

Columns = dict[str, NDArray[Any]]


class Estimate(NamedTuple):
    table: Columns
    summary: dict[str, Any]
    notes: Sequence[str] = ()  # on what is missing from the results
    doubts: Sequence[Doubt] = ()
    remarks: Sequence[str] = ()  # notes that put no number in doubt
    leeway: Sequence[Leeway] = ()

    def beside(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.table | other.table,
            self.summary | other.summary,
            [*self.notes, *other.notes],
            [*self.doubts, *other.doubts],
            [*self.remarks, *other.remarks],
            [*self.leeway, *other.leeway],
        )


def unused(name: str, taken: Container[str]) -> str:
    """A column of ours yields to the user's: it gets underscores at its end until it is free."""
    while name in taken:
        name += "_"
    return name
