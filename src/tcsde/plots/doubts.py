"""Marks on the points whose standard error cannot be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.estimators.doubts import EVERY, doubts_on
from tcsde.plots.style import ALERT, Series
from tcsde.validation.arguments import Floats

_LABEL = "standard error not to be trusted"
_ALL = "all points are in doubt: see the notes"


class Marks:
    """Of one pair of axes."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self.legend: list[tuple[Any, str]] = []

    def add(self, series: Series, column: str, at: Floats, values: Floats) -> None:
        doubted = np.full(len(at), False)
        for doubt in doubts_on(column, series.summary):
            if doubt.quantity != EVERY:
                doubted |= doubt.covers(at)
        if doubted.any():
            look: dict[str, Any] = (
                {"markersize": 8, "fillstyle": "none"} if len(at) < 60 else {"markersize": 2}
            )
            (line,) = self._ax.plot(at[doubted], values[doubted], "o", color=ALERT, label=_LABEL, **look)
            self.legend = [(line, _LABEL)]


def on_the_whole(series: Sequence[Series]) -> list[str]:
    """A remark for each series that has every point in doubt, or one for all."""
    doubted = [one for one in series if doubts_on(EVERY, one.summary)]
    if len(doubted) == len(series):
        return [_ALL]
    return [one.named(_ALL) for one in doubted]
