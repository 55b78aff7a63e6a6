"""Means against time, each in a band of 95% confidence."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tcsde.plots.doubts import Marks, on_the_whole
from tcsde.plots.paths import curves, variables
from tcsde.plots.style import PLAIN, Series, colour, divergence, legend, remark

_MOST_PANELS = 8


def _time_axis(ax: Axes, series: Sequence[Series]) -> None:
    t = np.concatenate([one.tables["moments"]["t"] for one in series])
    geometric = 0 < 100 * t.min() <= t.max() and np.median(t) < t.max() / 5
    ax.set(xlabel="physical time $t$", xscale="log" if geometric else "linear")


def _mean(ax: Axes, series: Sequence[Series], name: str) -> None:
    entries, means, marks = [], [], Marks(ax)
    for k, one in enumerate(series):
        table = one.tables["moments"]
        t, rows = np.unique(table["t"], return_index=True)
        mean, margin = table[name][rows], 1.96 * table[f"{name}_se"][rows]
        mean = np.where(np.isfinite(mean), mean, np.nan)
        (line,) = ax.plot(t, mean, color=colour(k), linewidth=1.2, marker="." if len(t) < 30 else "")
        band = ax.fill_between(t, mean - margin, mean + margin, color=colour(k), alpha=0.25, linewidth=0)
        marks.add(one, name, t, mean)
        if len(t) == 1:
            ax.vlines(t, mean - margin, mean + margin, color=colour(k))
        if table["diverged"].any():
            first = table["t"][table["diverged"] > 0].min()
            ax.axvspan(first, t[-1], facecolor="none", edgecolor=colour(k), hatch="//", alpha=0.4)
        entries.append(((band, line), one.label or "mean, with 95% confidence"))
        calm = mean[: 1 if table["diverged"].any() else None]  # the way to inf would flatten the other curves
        means += [*calm[np.isfinite(calm)]]
    if means and 0 < 100 * min(means) < max(means):
        ax.set_yscale("log")
        ax.set_ylim(min(means) / 3, max(means) * 2)
    elif any(means) and any(one.summary["diverged"] for one in series):
        ax.set_ylim(3 * min(0, *means), 3 * max(0, *means))
    _time_axis(ax, series)
    legend(ax, entries + [(Patch(color="0.8"), "95% confidence")] * (len(series) > 1) + marks.legend)


def draw(ax: Axes, series: Sequence[Series]) -> None:
    _mean(ax, series, "mean_square")
    ax.set_ylabel(r"mean square $\mathbb{E}\,|X(t)|^2$")
    remarks = [f"{line}; no mean where hatched" for one in series for line in divergence(one)]
    remark(ax, remarks + on_the_whole(series))


def compose(figure: Figure, series: Sequence[Series]) -> None:
    samples = series[0].tables["samples"]
    names = variables(samples)[:2] if len(samples["t"]) else []
    observables = series[0].summary["observables"][: _MOST_PANELS - 1 - len(names)]
    count = 1 + len(names) + len(observables)
    rows, columns = (count + 1) // 2, min(count, 2)
    figure.set_size_inches(1 + 4.5 * columns, 0.5 + 3.3 * rows)
    first, *axes = (figure.add_subplot(rows, columns, k + 1) for k in range(count))
    draw(first, series)
    for ax, name in zip(axes, names, strict=False):
        curves(ax, series, "samples", "t", [name])
        marks = Marks(ax)
        for k, one in enumerate(series):
            t, order = np.unique(one.tables["moments"]["t"], return_index=True)
            shade = colour(k) if len(series) > 1 else "black"
            values = one.tables["moments"][f"{name}_mean"][order]
            (mean,) = ax.plot(t, values, "--", color=shade, linewidth=2)
            marks.add(one, f"{name}_mean", t, values)
        legend(ax, [(mean, "mean of all paths"), *marks.legend])
        _time_axis(ax, series)
        ax.set_ylabel(f"sample paths of {name}", **PLAIN)
    for ax, name in zip(axes[len(names) :], observables, strict=True):
        _mean(ax, series, name)
        ax.set_ylabel(f"mean of {name}", **PLAIN)
