"""A theory, as a smooth curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from tcsde.formulas.parser import parse
from tcsde.formulas.tree import evaluate
from tcsde.plots.style import Entry, Series
from tcsde.validation.arguments import Floats

LOOK: dict[str, Any] = {"color": "black", "linestyle": (0, (1, 1.2)), "linewidth": 1.1, "zorder": 2.5}

_POINTS = 301


def values_of(series: Series, name: str, row: Mapping[str, Any]) -> Floats | None:
    """Evaluate the theory of `name` at `row`, which has places by axis. Without a formula, return None."""
    theory = series.summary.get("theory", {}).get(name, {})
    if "formula" not in theory:
        return None
    names = {**theory["numbers"], **row}
    values = evaluate(parse(theory["formula"], names), names) + np.zeros(np.broadcast(*row.values()).shape)
    return np.where(np.isfinite(values), values, np.nan)


def curve(
    ax: Axes, series: Series, name: str, axis: str, at: Floats, shown: Any = np.asarray, **fixed: float
) -> list[Entry]:
    """Draw the theory between the outermost points of `at` where it has a value, and return its entry.

    `shown` is applied to the values first, and may take their absolute value.
    """
    theory = series.summary.get("theory", {}).get(name, {})
    if theory and "formula" not in theory:
        return _drawn(ax, series, *_tabulated(series, theory["column"], axis, fixed), "Fokker-Planck")
    known = values_of(series, name, {axis: at, **fixed})
    if known is None or np.isnan(known).all():
        return []
    at = at[~np.isnan(known)]
    fine = np.linspace(at.min(), at.max(), _POINTS)
    if at.min() > 0:  # for a logarithmic axis
        fine = np.append(fine, np.geomspace(at.min(), at.max(), _POINTS))
    fine = np.unique(fine)
    return _drawn(ax, series, fine, shown(values_of(series, name, {axis: fine, **fixed})), "theory")


def _tabulated(series: Series, column: str, axis: str, fixed: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Return the points of a theory that is known only in the table's rows."""
    table = next(own for own in series.tables.values() if column in own)
    rows = np.all([np.full(len(table[axis]), True), *(table[key] == at for key, at in fixed.items())], axis=0)
    places, firsts = np.unique(table[axis][rows], return_index=True)
    values = table[column][rows][firsts]
    if column == "density_theory" and "passage" in series.tables:
        return (places[1:] + places[:-1]) / 2, values[1:]  # each is the mean since the time before
    return places, values


def _drawn(ax: Axes, series: Series, x: Floats, y: Floats, label: str) -> list[Entry]:
    (line,) = ax.plot(x, y, marker="x" if len(x) == 1 else "None", **LOOK)
    if series.colour:  # darker, to show on its own run's curve
        red, green, blue = 0.5 * np.array(to_rgb(series.colour))
        line.set_color((red, green, blue))
    return [(Line2D([], [], **LOOK), label)]
