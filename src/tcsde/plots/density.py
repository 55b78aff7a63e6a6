"""The density of one variable as curves, or of two as a map for each time."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tcsde.messages.notation import percent
from tcsde.plots import theory
from tcsde.plots.bands import BAND, SIGMAS
from tcsde.plots.doubts import Marks
from tcsde.plots.style import PLAIN, Entry, Panel, Series, colour, legend
from tcsde.plots.sweeps import Scale

Table = Mapping[str, Any]


def _at(series: Series, t: float) -> Table:
    """Without repeats, if the time was asked for twice."""
    table = series.tables["density"]
    rows = np.flatnonzero(table["t"] == t)
    bins = math.prod(len(np.unique(table[name][rows])) for name in series.summary["widths"])
    return {name: column[rows[:bins]] for name, column in table.items()}


def _edges(centres: Any, width: float) -> Any:
    return np.append(centres - width / 2, centres[-1] + width / 2)


def _elsewhere(tables: Sequence[Table]) -> str:
    """The mass that the curves do not show."""
    most = {
        name: max(np.nanmax(table[name], initial=0) for table in tables) for name in ("absorbed", "outside")
    }
    return ", ".join(
        f"{'up to ' * (len(tables) > 1)}{percent(share)} {name}" for name, share in most.items() if share
    )


def _curves(ax: Axes, chosen: Sequence[tuple[Series, float]]) -> None:
    """Each series at a time."""
    entries: list[Entry] = []
    marks, tables = Marks(ax), []
    for one, t in chosen:
        ((name, width),), table = one.summary["widths"].items(), _at(one, t)
        if not len(table["t"]):  # the times are swept
            continue
        x, density, margin = table[name], table["density"], SIGMAS * table["density_se"]
        edges, shade = _edges(x, width), one.colour or colour(0)
        low, middle, high = (
            np.append(part, part[-1]) for part in (density - margin, density, density + margin)
        )
        (line,) = ax.step(edges, middle, where="post", color=shade, linewidth=1)
        band = ax.fill_between(edges, low, high, step="post", color=shade, alpha=0.25, linewidth=0)
        seen = density > 0
        marks.add(one._replace(is_listed=False), "density", x[seen], density[seen], table["count"][seen])
        words = "" if one.label and one.is_listed else f"measured, {BAND}"
        entries += [
            ((band, line), one.entry(words, _elsewhere([table]))),
            *theory.curve(ax, one, "density", name, edges, t=t),
        ]
        tables.append(table)
        ax.set_xlabel(name, **PLAIN)
    if tables and not chosen[0][0].is_listed:
        entries.append((Patch(visible=False), _elsewhere(tables)))
    ax.set_ylabel("density")
    legend(ax, sorted(entries, key=lambda entry: entry[1] == "theory") + marks.legend)


def _all_times(ax: Axes, series: Sequence[Series]) -> None:
    (one,) = series
    times = np.unique(one.tables["density"]["t"]).tolist()
    scale = Scale("t", times, most_listed=6)
    shades = Scale("t", range(len(times))) if scale.is_listed else None  # by rank, so that all differ
    looks = [
        {
            "label": f"t = {t:g}",
            "colour": shades.colour(times.index(t)) if shades else scale.colour(t),
            "is_listed": scale.is_listed,
        }
        for t in times
    ]
    _curves(ax, [(one._replace(**look), t) for look, t in zip(looks, times, strict=True)])
    if not scale.is_listed:
        scale.add_bar([ax])


def _one_time(t: float, ax: Axes, series: Sequence[Series]) -> None:
    _curves(ax, [(one, t) for one in series])


def _map(t: float, ax: Axes, series: Sequence[Series]) -> None:
    """A theory is drawn as contours, whose levels the colour bar marks."""
    one, table = series[0], _at(series[0], t)
    if not len(table["t"]):
        return
    (across, x), (up, y) = ((name, np.unique(table[name])) for name in one.summary["widths"])
    edges = list(map(_edges, (x, y), one.summary["widths"].values()))
    density = table["density"].reshape(len(x), len(y)).T
    mesh = ax.pcolormesh(*edges, density, cmap="Blues", vmin=0, rasterized=True)
    bar = ax.figure.colorbar(mesh, ax=ax, label=", ".join(filter(None, ["density", _elsewhere([table])])))
    grid = np.meshgrid(*(np.linspace(ends[0], ends[-1], 121) for ends in edges))
    wanted = theory.values_of(one, "density", {"t": t, across: grid[0], up: grid[1]})
    if wanted is not None and np.nanmax(wanted, initial=0) > np.nanmin(wanted, initial=np.inf):
        bar.add_lines(ax.contour(*grid, wanted, 5, colors="black", linewidths=0.7))
        legend(ax, [(Line2D([], [], color="black", linewidth=0.7), "theory")])
    ax.set_xlabel(across, **PLAIN)
    ax.set_ylabel(up, **PLAIN)


def panels(series: Sequence[Series]) -> list[Panel]:
    is_map = len(series[0].summary["widths"]) == 2
    if len(series) == 1 and not is_map:
        return [Panel("density", _all_times)]
    times = np.unique(np.concatenate([one.tables["density"]["t"] for one in series]))
    draw = _map if is_map else _one_time
    return [Panel("density", partial(draw, t), f"t = {t:g}", takes_one_run=is_map) for t in times]
