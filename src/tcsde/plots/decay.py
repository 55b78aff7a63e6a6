"""The mean square at large times, with its asymptote."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.messages.notation import with_error
from tcsde.plots.doubts import Marks, on_the_whole
from tcsde.plots.style import GUIDE, Series, colour, divergence, legend, marker, remark


def draw(ax: Axes, series: Sequence[Series]) -> None:
    entries: list[tuple[Any, str]] = []
    guides: list[Any] = []
    remarks, drawn, marks = [], 0, Marks(ax)
    for k, one in enumerate(series):
        table = one.tables["decay"]
        t, rows = np.unique(table["t"], return_index=True)
        mean, se, asymptote = (table[name][rows] for name in ("mean_square", "mean_square_se", "asymptote"))
        shown = (t > 0) & np.isfinite(mean) & (mean > 0)
        look: dict[str, Any] = {"color": colour(k), "marker": marker(k), "markersize": 4, "linestyle": "none"}
        bars = ax.errorbar(t[shown], mean[shown], np.nan_to_num(se[shown]), **look)
        marks.add(one, "mean_square", t[shown], mean[shown])
        exponent = one.summary["exponent"]
        found = (
            "no power law"
            if exponent is None
            else f"exponent {with_error(exponent, one.summary['exponent_se'])}"
        )
        entries.append((bars, one.named(found)))
        guides += ax.plot(t[shown], asymptote[shown], **GUIDE) if exponent is not None else []
        remarks += divergence(one)
        if np.isnan(mean).any():
            remarks.append(one.named(f"no reliable value at {np.isnan(mean).sum()} of {len(t)} times"))
        drawn += shown.sum()
    if not drawn:
        ax.set(xlim=(1, 10), ylim=(0.1, 1))
    ax.set(xscale="log", yscale="log", xlabel="physical time $t$")
    ax.set_ylabel(r"mean square $\mathbb{E}\,|X(t)|^2$, ± 1 standard error")
    legend(ax, entries + [(line, "asymptote") for line in guides[:1]] + marks.legend, below=len(series) > 1)
    remark(ax, remarks + on_the_whole(series))
