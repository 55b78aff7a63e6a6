"""Sample paths. A single path's longest traps are shaded alike in D, E and X."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.plots.style import PLAIN, TIME, Entry, Panel, Series, colour, legend
from tcsde.validation.limits import DRAWN_PATHS

_BEFORE_CLOCKS, _TRAPS = 10, 3


def split(table: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The first few paths of a long table, each in order of time, with gaps where it has diverged."""
    paths = []
    for number in np.unique(table["path"])[:DRAWN_PATHS]:
        rows = np.flatnonzero(table["path"] == number)
        rows = rows[np.argsort(table["t"][rows])]
        paths.append(
            {k: np.where(np.isinf(v[rows]), np.nan, v[rows]) for k, v in table.items() if k != "path"}
        )
    return paths


def variables(table: Mapping[str, Any]) -> list[str]:
    return [name for name in table if name not in ("path", "t", "s")]


def _curves(ax: Axes, series: Sequence[Series], across: str, up: Sequence[str]) -> list[Entry]:
    """One colour for each series; or else for each variable; or else for each path."""
    entries, calm = [], []
    for one in series:
        for p, path in enumerate(split(one.tables["paths"])):
            for v, name in enumerate(up):
                shade = one.colour or colour(v if len(up) > 1 else p)
                dots = "." if len(path["t"]) < 30 else ""
                (line,) = ax.plot(path[across], path[name], color=shade, linewidth=0.8, marker=dots)
                calm += [*path[name][: 1 if np.isnan(path[name]).any() else None]]
                entries.append((line, one.entry(name if len(up) > 1 else "")))
    if any(one.summary["diverged"] for one in series) and (reach := np.nanmax(np.abs(calm), initial=0)):
        ax.set_ylim(-2 * reach, 2 * reach)  # or a path on its way to inf would flatten the others
    return entries


def alone(ax: Axes, series: Sequence[Series]) -> None:
    """All variables, for a single pair of axes."""
    names = variables(series[0].tables["paths"])
    legend(ax, _curves(ax, series, "t", names))
    ax.set_xlabel(TIME)
    ax.set_ylabel(f"{names[0]}(t)" if len(names) == 1 else "X(t)", **PLAIN)


def _traps(path: Mapping[str, Any]) -> list[tuple[float, float, float]]:
    """(from, to, s) of the longest stretches in which s stands still, in order of time."""
    t, s = path["t"], path["s"]
    first = np.flatnonzero(np.diff(s, prepend=-1.0))
    last = np.append(first[1:], len(s)) - 1
    lengths = t[last] - t[first]
    longest = [k for k in np.argsort(-lengths)[:_TRAPS] if lengths[k] > 0.004 * np.ptp(t)]
    return [(t[first[k]], t[last[k]], s[first[k]]) for k in sorted(longest)]


def _shaded(series: Sequence[Series]) -> Iterator[tuple[str, tuple[float, float, float], dict[str, Any]]]:
    """The letter, the trap and its look, if there is just one path."""
    table = series[0].tables["paths"]
    for k, trap in enumerate(_traps(split(table)[0]) if len(series) == 1 and not table["path"].any() else ()):
        yield "abc"[k], trap, {"color": colour(k + 1), "alpha": 0.3, "linewidth": 0}


def _in_time(name: str, ax: Axes, series: Sequence[Series]) -> None:
    entries = _curves(ax, series, "t", [name])
    ax.set(xlabel=TIME, ymargin=0.12)
    if name == "s":
        ax.set_ylabel("clock $E(t)$")
    else:
        ax.set_ylabel(f"solution {name}(t)", **PLAIN)
        legend(ax, entries)
    for letter, (start, stop, _), look in _shaded(series):
        ax.axvspan(start, stop, **look)
        ax.text((start + stop) / 2, 0.98, letter, transform=ax.get_xaxis_transform(), ha="center", va="top")


def _subordinator(ax: Axes, series: Sequence[Series]) -> None:
    _curves(ax, series, "s", ["t"])
    ax.set(xlabel="operational time $s$", ylabel="subordinator $D(s)$")
    for letter, (start, stop, s), look in _shaded(series):
        ax.axhspan(start, stop, **look)
        ax.annotate(
            letter, (s, (start + stop) / 2), (-8, 0), textcoords="offset points", va="center", ha="right"
        )
        ax.set_title("Each shaded jump of $D$ is a trap for $E$ and $X$", loc="left")


def panels(series: Sequence[Series]) -> list[Panel]:
    states = [Panel(name, partial(_in_time, name)) for name in variables(series[0].tables["paths"])]
    clocks = [Panel("clock", partial(_in_time, "s")), Panel("subordinator", _subordinator, is_tall=True)]
    return [*states[:_BEFORE_CLOCKS], *clocks, *states[_BEFORE_CLOCKS:]]
