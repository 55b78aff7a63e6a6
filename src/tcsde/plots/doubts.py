"""Curves that show what the notes doubt: dashed and hollow, in their own colour, with one legend entry."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tcsde.diagnostics.notes import noted_on
from tcsde.diagnostics.record import FEW_PATHS, LONG_STEP, Diagnostic
from tcsde.plots.style import Entry, Series
from tcsde.plots.words import briefly
from tcsde.validation.arguments import Floats, Mask

IN_DOUBT = "in doubt"
FOR_ANY_CAUSE = f"{IN_DOUBT}: see the notes"
_BY_CAUSE = {FEW_PATHS: f"{IN_DOUBT}: too few paths", LONG_STEP: f"{IN_DOUBT}: step too long"}
_CURVE: dict[str, Any] = {"linewidth": 1.2, "markersize": 3.5, "markeredgewidth": 0.8, "linestyle": "-"}
_DASHED = (0, (2.6, 1.6))


def fitted(series: Series, number: str, words: str, with_error: bool = True) -> str:
    """Format a number of the summary for a legend, after `words`. One that is in doubt is marked so."""
    value = series.summary.get(number)
    if value is None:
        return ""
    is_doubted = bool(noted_on(number, series.summary))
    if is_doubted or not with_error:
        return f"{words} {value:.2f}".replace("-", "−") + f" ({IN_DOUBT})" * is_doubted
    return f"{words} {briefly(value, series.summary[f'{number}_se'])}"


def is_bare(handle: Any) -> bool:
    """Tell whether this is the legend's handle for doubts that no curve shows."""
    return isinstance(handle, Line2D) and handle.get_linestyle() == handle.get_marker() == "None"


class Marks:
    """This draws curves on one pair of axes, marks their doubted points, and makes one legend entry."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax
        self._doubts: list[Diagnostic] = []
        self._look: dict[str, Any] = {"linestyle": "none"}  # of the legend's entry

    def rows(self, series: Series, quantity: str, at: Floats, table: Any = None) -> Mask:
        """Return a mask of the times or steps `at` in doubt. A doubt may go by a column of their `table`."""
        doubted = np.full(len(at), False)
        for doubt in noted_on(quantity, series.summary):
            covered = doubt.covers(table[doubt.along] if doubt.along and table else at)
            self._doubts += [doubt] * bool(covered.any())
            doubted |= covered
        return doubted

    def curve(self, x: Floats, y: Floats, doubted: Mask, **look: Any) -> Line2D:
        """Draw a curve, dashed and hollow where `doubted`, and return the line of the other points."""
        look = _CURVE | look
        if doubted.any():
            has_line = look["linestyle"] != "none"
            own: dict[str, Any] = look | {
                "markerfacecolor": "white",
                "linestyle": _DASHED if has_line else "none",
            }
            self._ax.plot(x, y, **own)
            is_shared = self._look.get("color", own["color"]) != own["color"]
            self._look = own | {"color": "0.4"} if is_shared else own
        return self._ax.plot(x, np.where(doubted, np.nan, y), **look)[0]

    @property
    def legend(self) -> list[Entry]:
        if not self._doubts:
            return []
        words = {_BY_CAUSE.get(doubt.cause, FOR_ANY_CAUSE) for doubt in self._doubts}
        return [(Line2D([], [], **self._look), words.pop() if len(words) == 1 else FOR_ANY_CAUSE)]
