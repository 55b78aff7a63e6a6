"""A column against the time or the lag, in a band of 95% confidence."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from tcsde.messages.notation import with_error
from tcsde.plots import theory
from tcsde.plots.doubts import Marks
from tcsde.plots.style import Entry, Series, colour, is_geometric, legend

SIGMAS = 1.96
BAND = "with 95% confidence"


def draw(
    ax: Axes, series: Sequence[Series], table_name: str, name: str, beside: Sequence[Entry] = ()
) -> None:
    """`beside` are the entries for what the axes hold already, which then keep their linear scale."""
    entries: list[Entry] = []
    curves, sizes, marks = [], [], Marks(ax)
    for one in series:
        table, shade = one.tables[table_name], one.colour or ("black" if beside else colour(0))
        across = next(iter(table))
        at, rows = np.unique(table[across], return_index=True)
        se = one.summary.get("companions", {}).get(name, {}).get("se", f"{name}_se")
        mean, margin = table[name][rows], SIGMAS * table[se][rows]
        mean = np.where(np.isfinite(mean), mean, np.nan)
        (line,) = ax.plot(at, mean, color=shade, linewidth=1.2, marker="." if len(at) < 30 else "")
        band = ax.fill_between(at, mean - margin, mean + margin, color=shade, alpha=0.25, linewidth=0)
        marks.add(one, name, at, mean)
        if len(at) == 1:
            ax.vlines(at, mean - margin, mean + margin, color=shade)
        if table["diverged"].any():
            first = table[across][table["diverged"] > 0].min()
            ax.axvspan(first, at[-1], facecolor="none", edgecolor=shade, hatch="//", alpha=0.4)
        entries.append(((band, line), _words(one, name)))
        curves += _power_law(ax, one, name, shade) + theory.curve(ax, one, name, across, at)
        calm = mean[: 1 if table["diverged"].any() else None]  # the way to inf would flatten the other curves
        sizes += [*calm[np.isfinite(calm)]]
    is_fitted = any(_is_fitted(one, name) for one in series)
    places = np.concatenate([one.tables[table_name][across] for one in series])
    ax.set_xscale("log" if is_fitted or is_geometric(places) else "linear")
    if not beside:
        _scale(ax, np.array(sizes), is_fitted, any(one.summary["diverged"] for one in series))
    if series[0].label and series[0].is_listed:
        entries.append((Patch(color="0.8"), "95% confidence"))
    legend(ax, [*entries, *curves, *beside, *marks.legend])


def _words(series: Series, name: str) -> str:
    if not (series.label and series.is_listed):
        return f"measured, {BAND}"
    return series.named(_exponent(series) if _is_fitted(series, name) else "")


def _exponent(series: Series) -> str:
    return f"exponent {with_error(series.summary['exponent'], series.summary['exponent_se'])}"


def _is_fitted(series: Series, name: str) -> bool:
    return series.summary.get("exponent") is not None and series.summary["fit"]["quantity"] == name


def _power_law(ax: Axes, series: Series, name: str, shade: Any) -> list[Entry]:
    if not _is_fitted(series, name):
        return []
    summary = series.summary
    t = np.geomspace(summary["fit"]["start"], summary["fit"]["stop"], 50)
    with np.errstate(all="ignore"):
        values = float(summary["prefactor"]) * t ** summary["exponent"]
    (line,) = ax.plot(t, values, ":", color=shade if series.label else colour(1), linewidth=2.2, zorder=2.4)
    return [(line, "fit" if series.label else f"fit, {_exponent(series)}")]


def _scale(ax: Axes, sizes: Any, is_fitted: bool, has_diverged: bool) -> None:
    positive = sizes[sizes > 0]
    is_wide = len(positive) == len(sizes) > 0 and 100 * sizes.min() < sizes.max()
    if is_wide or (is_fitted and len(positive) and sizes.min() >= 0):
        ax.set_yscale("log")
        ax.set_ylim(positive.min() / 2, positive.max() * 2)
    elif sizes.any() and has_diverged:
        ax.set_ylim(3 * min(0, sizes.min()), 3 * max(0, sizes.max()))
