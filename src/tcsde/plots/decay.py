"""The mean square at large times, with its asymptote."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from tcsde.plots import theory
from tcsde.plots.doubts import Marks, fitted
from tcsde.plots.legends import legend
from tcsde.plots.style import GUIDE, MEAN_SQUARE, TIME, Entry, Panel, Series, colour, divergence
from tcsde.plots.sweeps import overview


def _mean_square(ax: Axes, series: Sequence[Series]) -> None:
    entries: list[Entry] = []
    guides: list[Entry] = []
    drawn, marks = 0, Marks(ax)
    for one in series:
        table, shade = one.tables["decay"], one.colour or colour(0)
        times, rows = np.unique(table["t"], return_index=True)
        rows = rows[(times > 0) & np.isfinite(table["mean_square"][rows]) & (table["mean_square"][rows] > 0)]
        t, mean, se, asymptote = (
            table[name][rows] for name in ("t", "mean_square", "mean_square_se", "asymptote")
        )
        ax.errorbar(t, mean, np.nan_to_num(se), fmt="none", color=shade, elinewidth=0.8, zorder=1.9)
        doubted = marks.rows(one, "mean_square", t)
        line = marks.curve(t, mean, doubted, color=shade, marker=one.marker, linestyle="none")
        entries.append((line, one.entry if one.label else "simulation ± 1 s.e."))
        if one.summary["exponent"] is not None:
            words = "asymptote" if one.label else fitted(one, "exponent", "asymptote, exponent")
            guides.append((ax.plot(t, asymptote, **GUIDE)[0], words))
        guides += theory.curve(ax, one, "mean_square", "t", times[times > 0])
        drawn += len(t)
    if not drawn:
        ax.set(xlim=(1, 10), ylim=(0.1, 1))
    ax.set(xscale="log", yscale="log", xlabel=TIME, ylabel=MEAN_SQUARE)
    legend(ax, entries + guides + marks.legend)


def remarks(series: Sequence[Series]) -> list[str]:
    lines = []
    for one in series:
        lost = np.isnan(one.tables["decay"]["mean_square"])
        lines += divergence(one)
        lines += [one.named(f"no reliable value at {lost.sum()} of {len(lost)} times")] if lost.any() else []
    return lines


def panels(series: Sequence[Series]) -> list[Panel]:
    return [Panel("mean_square", _mean_square), *overview("exponent", series, {"exponent": ""})]
