"""Sample paths. A single path's longest traps are shaded alike in D, E and X."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcsde.plots.style import PLAIN, Series, colour, divergence, legend, remark

_MOST_PATHS, _MOST_VARIABLES, _TRAPS = 10, 4, 3
_TIME = "physical time $t$"


def split(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The first few paths of a long table, each in order of time, with gaps where it has diverged."""
    paths = []
    for number in np.unique(table["path"])[:_MOST_PATHS]:
        rows = np.flatnonzero(table["path"] == number)
        rows = rows[np.argsort(table["t"][rows])]
        paths.append(
            {k: np.where(np.isinf(v[rows]), np.nan, v[rows]) for k, v in table.items() if k != "path"}
        )
    return paths


def variables(table: Mapping[str, Any]) -> list[str]:
    return [name for name in table if name not in ("path", "t", "s")]


def curves(ax: Axes, series: Sequence[Series], table: str, across: str, up: Sequence[str]) -> list[Any]:
    """One colour for each series; or else for each variable; or else for each path. Returns the legend."""
    entries, calm = [], []
    for k, one in enumerate(series):
        for p, path in enumerate(split(one.tables[table])):
            for v, name in enumerate(up):
                shade = colour(k if len(series) > 1 else v if len(up) > 1 else p)
                dots = "." if len(path["t"]) < 30 else ""
                (line,) = ax.plot(path[across], path[name], color=shade, linewidth=0.8, marker=dots)
                calm += [*path[name][: 1 if np.isnan(path[name]).any() else None]]
                entries += [(line, one.named(name if len(up) > 1 else ""))] if p == 0 else []
    if any(one.summary["diverged"] for one in series) and (reach := np.nanmax(np.abs(calm), initial=0)):
        ax.set_ylim(-2 * reach, 2 * reach)  # or a path on its way to inf would flatten the others
    return entries


def draw(ax: Axes, series: Sequence[Series]) -> None:
    names = variables(series[0].tables["paths"])
    legend(ax, curves(ax, series, "paths", "t", names))
    ax.set_xlabel(_TIME)
    ax.set_ylabel(f"{names[0]}(t)" if len(names) == 1 else "X(t)", **PLAIN)
    remark(ax, [line for one in series for line in divergence(one)])


def _traps(path: Mapping[str, Any]) -> list[tuple[float, float, float]]:
    """(from, to, s) of the longest stretches in which s stands still, in order of time."""
    t, s = path["t"], path["s"]
    first = np.flatnonzero(np.diff(s, prepend=-1.0))
    last = np.append(first[1:], len(s)) - 1
    lengths = t[last] - t[first]
    longest = [k for k in np.argsort(-lengths)[:_TRAPS] if lengths[k] > 0.004 * np.ptp(t)]
    return [(t[first[k]], t[last[k]], s[first[k]]) for k in sorted(longest)]


def compose(figure: Figure, series: Sequence[Series]) -> None:
    table = series[0].tables["paths"]
    names = variables(table)[:_MOST_VARIABLES]
    figure.set_size_inches(10, 2.4 + 2.2 * len(names))
    grid = figure.add_gridspec(1 + len(names), 2, width_ratios=[2, 3])
    subordinator = figure.add_subplot(grid[:, 0])
    clock, *states = (figure.add_subplot(grid[k, 1]) for k in range(1 + len(names)))
    legend(subordinator, curves(subordinator, series, "paths", "s", ["t"]))
    subordinator.set(xlabel="operational time $s$", ylabel="subordinator $D(s)$")
    curves(clock, series, "paths", "t", ["s"])
    clock.set(ylabel="clock $E(t)$", ymargin=0.12)
    for ax, name in zip(states, names, strict=True):
        curves(ax, series, "paths", "t", [name])
        ax.set_ylabel(f"solution {name}(t)", **PLAIN)
        ax.sharex(clock)
        ax.set_ymargin(0.12)
    states[-1].set_xlabel(_TIME)
    remark(clock, [line for one in series for line in divergence(one)])

    if len(series) > 1 or table["path"].max() > 0:
        return
    for k, (start, stop, s) in enumerate(_traps(split(table)[0])):
        shade: dict[str, Any] = {"color": colour(k + 1), "alpha": 0.3, "linewidth": 0}
        middle, letter = (start + stop) / 2, "abc"[k]
        subordinator.axhspan(start, stop, **shade)
        subordinator.annotate(
            letter, (s, middle), (-8, 0), textcoords="offset points", va="center", ha="right"
        )
        for ax in (clock, *states):
            ax.axvspan(start, stop, **shade)
            ax.text(middle, 0.98, letter, transform=ax.get_xaxis_transform(), ha="center", va="top")
        subordinator.set_title("Each shaded jump of $D$ is a trap for $E$ and $X$", loc="left")
