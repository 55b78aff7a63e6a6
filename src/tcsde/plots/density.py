"""The density of one variable as curves, or of two as a map for each time."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tcsde.messages.notation import percent
from tcsde.plots import theory
from tcsde.plots.bands import SHADED, interval, with_bands
from tcsde.plots.doubts import Marks
from tcsde.plots.legends import legend
from tcsde.plots.style import PLAIN, Entry, Panel, Series, colour
from tcsde.plots.sweeps import Scale

Table = Mapping[str, Any]

_MISSED = 0.005  # a share of the mass


def _at(series: Series, t: float) -> Table:
    """Return the rows of the density at time `t`, without repeats if that time was asked for twice."""
    table = series.tables["density"]
    rows = np.flatnonzero(table["t"] == t)
    bins = math.prod(len(np.unique(table[name][rows])) for name in series.summary["widths"])
    return {name: column[rows[:bins]] for name, column in table.items()}


def _edges(centres: Any, width: float) -> Any:
    return np.append(centres - width / 2, centres[-1] + width / 2)


def _label(tables: Sequence[Table]) -> str:
    """Return the density's label, with the mass that is absorbed or outside the bins, from 0.5% on."""
    most = {
        name: max(np.nanmax(table[name], initial=0) for table in tables) for name in ("absorbed", "outside")
    }
    elsewhere = ", ".join(f"{percent(share)} {name}" for name, share in most.items() if share >= _MISSED)
    return f"density\n({'up to ' * (len(tables) > 1)}{elsewhere})" if elsewhere else "density"


def _curves(ax: Axes, chosen: Sequence[tuple[Series, float]]) -> None:
    """Draw the density of each series at the time that it is paired with, as steps in a band."""
    drawn, theories, tables, marks = [], [], [], Marks(ax)
    for one, t in chosen:
        ((name, width),), table = one.summary["widths"].items(), _at(one, t)
        if not len(table["t"]):  # the times are swept
            continue
        edges, shade = _edges(table[name], width), one.colour or colour(0)
        doubted = np.repeat(marks.rows(one, "density", table["t"], table), 2)
        low, high, middle = (
            np.repeat(part, 2) for part in (*interval(one, "density", table), table["density"])
        )
        x = np.repeat(edges, 2)[1:-1]
        line = marks.curve(x, middle, doubted, color=shade, linewidth=0.9)
        drawn.append((one, ax.fill_between(x, low, high, color=shade, **SHADED), line))
        theories += theory.curve(ax, one, "density", name, edges, t=t)
        tables.append(table)
        ax.set_xlabel(name, **PLAIN)
    if tables:
        ax.set_ylabel(_label(tables))
        legend(ax, [*with_bands(drawn, "density"), *theories, *marks.legend])


def _all_times(ax: Axes, series: Sequence[Series]) -> None:
    (one,) = series
    times = np.unique(one.tables["density"]["t"]).tolist()
    scale = Scale("t", times, base=one.colour)
    _curves(ax, [(scale.applied(one, t), t) for t in times])
    scale.add_bar([ax])


def _one_time(t: float, ax: Axes, series: Sequence[Series]) -> None:
    _curves(ax, [(one, t) for one in series])


def _map(t: float, ax: Axes, series: Sequence[Series]) -> None:
    """Draw a density of two variables as a map, and a theory as contours that the colour bar marks."""
    one, table = series[0], _at(series[0], t)
    if not len(table["t"]):
        return
    (across, x), (up, y) = ((name, np.unique(table[name])) for name in one.summary["widths"])
    edges = list(map(_edges, (x, y), one.summary["widths"].values()))
    density = table["density"].reshape(len(x), len(y)).T
    mesh = ax.pcolormesh(*edges, density, cmap="Blues", vmin=0, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=_label([table]))
    entries: list[Entry] = []
    marks = Marks(ax)
    grid = np.meshgrid(*(np.linspace(ends[0], ends[-1], 121) for ends in edges))
    wanted = theory.values_of(one, "density", {"t": t, across: grid[0], up: grid[1]})
    if wanted is not None and np.nanmax(wanted, initial=0) > np.nanmin(wanted, initial=np.inf):
        bar.add_lines(ax.contour(*grid, wanted, 5, colors="black", linewidths=0.5))
        entries.append((Line2D([], [], color="black", linewidth=0.7), "theory"))
    marks.rows(one, "density", table["t"], table)  # a map has no curve to dash, so the legend alone says it
    legend(ax, entries + marks.legend)
    ax.set_xlabel(across, **PLAIN)
    ax.set_ylabel(up, **PLAIN)


def panels(series: Sequence[Series]) -> list[Panel]:
    is_map = len(series[0].summary["widths"]) == 2
    times = np.unique(np.concatenate([one.tables["density"]["t"] for one in series]))
    if len(series) == 1 and len(times) > 1 and not is_map:
        return [Panel("density", _all_times)]
    draw = _map if is_map else _one_time
    return [Panel("density", partial(draw, t), f"t = {t:g}", takes_one_run=is_map) for t in times]
