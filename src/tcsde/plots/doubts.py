"""Marks on the points whose standard error cannot be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.estimators.doubts import EVERY, doubts_on
from tcsde.plots.style import ALERT, Entry, Series
from tcsde.validation.arguments import Floats

_LABEL = "standard error not to be trusted"
_ALL = "all points are in doubt: see the notes"


def ring(ax: Axes, at: Floats, values: Floats, is_dense: bool = False) -> list[Entry]:
    if not len(at):
        return []
    look: dict[str, Any] = {"markersize": 2} if is_dense else {"markersize": 8, "fillstyle": "none"}
    return [(ax.plot(at, values, "o", color=ALERT, label=_LABEL, **look)[0], _LABEL)]


class Marks:
    """Of one pair of axes."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self.legend: list[Entry] = []

    def add(self, series: Series, column: str, at: Floats, values: Floats, along: Any = None) -> None:
        """`along` has the points' values in the column that the doubts go by, if that is not `at`."""
        doubted = np.full(len(at), False)
        for doubt in doubts_on(column, series.summary):
            if doubt.quantity != EVERY:
                doubted |= doubt.covers(at if along is None else along)
        self.legend += ring(self._ax, at[doubted], values[doubted], len(at) >= 50 or not series.is_listed)


def on_the_whole(series: Sequence[Series]) -> list[str]:
    """A remark for each series that has every point in doubt, or one for all."""
    doubted = [one for one in series if doubts_on(EVERY, one.summary)]
    if len(doubted) == len(series):
        return [_ALL]
    return [one.named(_ALL) for one in doubted]
