"""Marks on the points whose standard error cannot be trusted."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.estimators.doubts import EVERY, doubts_on
from tcsde.plots.style import ALERT, Series
from tcsde.validation.arguments import Floats

_LABEL = "standard error not to be trusted"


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


def on_the_whole(series: Series) -> list[str]:
    """A remark, if something puts every point in doubt."""
    doubted = doubts_on(EVERY, series.summary)
    return [series.named("all points are in doubt: see the notes")] if doubted else []
