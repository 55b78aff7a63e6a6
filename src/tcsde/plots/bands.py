"""A column against the time or the lag, in a band of 95% confidence."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from tcsde.diagnostics.notes import noted_on
from tcsde.plots import theory
from tcsde.plots.doubts import Marks, fitted
from tcsde.plots.legends import legend
from tcsde.plots.style import FEW_POINTS, Entry, Series, colour, is_geometric
from tcsde.validation.arguments import Floats

SHADED: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}

_FIT: dict[str, Any] = {"linewidth": 5, "alpha": 0.35, "solid_capstyle": "butt", "zorder": 1.5}
_SIGMAS = 1.96


def interval(series: Series, name: str, table: Mapping[str, Any]) -> tuple[Floats, Floats]:
    """Return the lower and upper ends of a column's 95% interval, for each row.

    Where a note reports a bias, it is widened to cover the interval around the value less that bias.
    """
    own = series.summary.get("companions", {}).get(name, {})
    value, margin = table[name], _SIGMAS * table[own.get("se", f"{name}_se")]
    bias = np.zeros(len(value))
    for doubt in (doubt for doubt in noted_on(name, series.summary) if doubt.excess):
        rows = doubt.covers(next(iter(table.values())))
        bias = np.where(rows, np.nan_to_num(table[own.get("bias", f"{name}_bias")]), bias)
    with np.errstate(invalid="ignore"):
        return value - margin - np.maximum(bias, 0), value + margin - np.minimum(bias, 0)


def of_the_bands(series: Sequence[Series], name: str) -> str:
    is_widened = any(doubt.excess for one in series for doubt in noted_on(name, one.summary))
    return "95% band and bias" if is_widened else "95% band"


def with_bands(drawn: Sequence[tuple[Series, Any, Any]], name: str) -> list[Entry]:
    """Return the legend's entries for series that were drawn, each given with its band and its line."""
    words = of_the_bands([one for one, _, _ in drawn], name)
    if all(one.summary.get("method") for one, _, _ in drawn):  # its band is too narrow to see
        return [
            (line, one.entry if len(drawn) > 1 or one.label else "Fokker-Planck") for one, _, line in drawn
        ]
    if all(one.summary["paths"] == 1 for one, _, _ in drawn):  # which gives no standard error
        return [(line, one.entry) for one, _, line in drawn]
    if len(drawn) == 1 and not drawn[0][0].label:
        return [(drawn[0][1:], f"simulation, {words}")]
    return [*((line, one.entry) for one, _, line in drawn), (Patch(color="0.4", **SHADED), words)]


def draw(
    ax: Axes,
    series: Sequence[Series],
    table_name: str,
    name: str,
    beside: Sequence[Entry] = (),
    scale: Callable[[], None] | None = None,
) -> None:
    """Draw the column `name` of each series in its band, with any fit and theory.

    `beside` are the legend's entries for what the axes hold already, which then keep their linear scale.
    `scale` sets the scales instead, before the legend looks for room.
    """
    drawn, curves, sizes, marks = [], [], [], Marks(ax)
    for one in series:
        table, shade = one.tables[table_name], one.colour or colour(0)
        across = next(iter(table))
        at, rows = np.unique(table[across], return_index=True)
        mean, low, high = (part[rows] for part in (table[name], *interval(one, name, table)))
        mean = np.where(np.isfinite(mean), mean, np.nan)
        shape = {"marker": one.marker, "markersize": 3} if len(at) < FEW_POINTS else {}
        line = marks.curve(at, mean, marks.rows(one, name, at), color=shade, **shape)
        drawn.append((one, ax.fill_between(at, low, high, color=shade, **SHADED), line))
        if len(at) == 1:
            ax.vlines(at, low, high, color=shade)
        if table["diverged"].any():
            first = table[across][table["diverged"] > 0].min()
            ax.plot(first, 0.97, "x", color=shade, transform=ax.get_xaxis_transform())
        curves += _power_law(ax, one, name) + theory.curve(ax, one, name, across, at)
        calm = mean[: 1 if table["diverged"].any() else None]  # the way to inf would flatten the other curves
        sizes += [*calm[np.isfinite(calm)]]
    is_fitted = any(_is_fitted(one, name) for one in series)
    places = np.concatenate([one.tables[table_name][across] for one in series])
    ax.set_xscale("log" if is_fitted or is_geometric(places) else "linear")
    if scale:
        scale()
    elif not beside:
        _scale(ax, np.array(sizes), is_fitted, any(one.summary["diverged"] for one in series))
    legend(ax, [*with_bands(drawn, name), *curves, *beside, *marks.legend])


def _is_fitted(series: Series, name: str) -> bool:
    return series.summary.get("exponent") is not None and series.summary["fit"]["quantity"] == name


def _power_law(ax: Axes, series: Series, name: str) -> list[Entry]:
    """Draw the fit as a broad pale line. In a sweep, the panel `exponent` has the fits instead."""
    if not _is_fitted(series, name) or series.swept:
        return []
    summary = series.summary
    t = np.geomspace(summary["fit"]["start"], summary["fit"]["stop"], 50)
    with np.errstate(all="ignore"):
        values = float(summary["prefactor"]) * t ** summary["exponent"]
    (line,) = ax.plot(t, values, color=series.colour or colour(1), **_FIT)
    return [(line, fitted(series, "exponent", "fit, exponent"))]


def _scale(ax: Axes, sizes: Any, is_fitted: bool, has_diverged: bool) -> None:
    positive = sizes[sizes > 0]
    is_wide = len(positive) == len(sizes) > 0 and 100 * sizes.min() < sizes.max()
    if is_wide or (is_fitted and len(positive) and sizes.min() >= 0):
        ax.set_yscale("log")
        ax.set_ylim(positive.min() / 2, positive.max() * 2)
    elif sizes.any() and has_diverged:
        ax.set_ylim(3 * min(0, sizes.min()), 3 * max(0, sizes.max()))
