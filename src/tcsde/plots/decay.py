"""The mean square at large times, with its asymptote."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.messages.notation import with_error
from tcsde.plots import theory
from tcsde.plots.doubts import Marks, on_the_whole
from tcsde.plots.style import GUIDE, TIME, Entry, Panel, Series, colour, divergence, legend
from tcsde.plots.sweeps import overview


def _mean_square(ax: Axes, series: Sequence[Series]) -> None:
    entries: list[Entry] = []
    guides: list[Entry] = []
    drawn, marks = 0, Marks(ax)
    for one in series:
        table = one.tables["decay"]
        t, rows = np.unique(table["t"], return_index=True)
        mean, se, asymptote = (table[name][rows] for name in ("mean_square", "mean_square_se", "asymptote"))
        shown = (t > 0) & np.isfinite(mean) & (mean > 0)
        look: dict[str, Any] = {"color": one.colour or colour(0), "marker": one.marker, "markersize": 4}
        bars = ax.errorbar(t[shown], mean[shown], np.nan_to_num(se[shown]), linestyle="none", **look)
        marks.add(one, "mean_square", t[shown], mean[shown])
        exponent = one.summary["exponent"]
        if exponent is None:
            entries.append((bars, one.entry("", "no power law")))
        else:
            entries.append(
                (bars, one.entry("", f"exponent {with_error(exponent, one.summary['exponent_se'])}"))
            )
            guides.append(
                (ax.plot(t[shown], asymptote[shown], ":", color=GUIDE["color"], linewidth=1)[0], "asymptote")
            )
        guides += theory.curve(ax, one, "mean_square", "t", t[t > 0])
        drawn += shown.sum()
    if not drawn:
        ax.set(xlim=(1, 10), ylim=(0.1, 1))
    ax.set(xscale="log", yscale="log", xlabel=TIME)
    ax.set_ylabel(r"mean square $\mathbb{E}\,|X(t)|^2$, ± 1 standard error")
    legend(ax, entries + guides + marks.legend, below=len(series) > 1 and series[0].is_listed)


def remarks(series: Sequence[Series]) -> list[str]:
    lines = []
    for one in series:
        lost = np.isnan(one.tables["decay"]["mean_square"])
        lines += divergence(one)
        lines += [one.named(f"no reliable value at {lost.sum()} of {len(lost)} times")] if lost.any() else []
    return lines + on_the_whole(series)


def panels(series: Sequence[Series]) -> list[Panel]:
    return [Panel("mean_square", _mean_square), *overview("exponent", series, {"exponent": ""})]
