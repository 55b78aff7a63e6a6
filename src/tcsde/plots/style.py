"""What all figures share."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from tcsde.messages.notation import are_powers_of_two, counted

SIZE = (6.0, 4.2)
RC: dict[Any, Any] = {
    "font.size": 10,
    "figure.titlesize": 11,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that a user may have written
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}
TIME = "physical time $t$"
ALERT = "#D55E00"

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")  # Okabe and Ito
_MARKERS = "osD^vP"
_LINE, _MOST_REMARKS, _MOST_INSIDE = 60, 3, 5
_MANY_LINES = 20

Entry = tuple[Any, str]  # of a legend


class Series(NamedTuple):
    """One result. `swept` has its value for each swept key, and the last four tell it from the others."""

    swept: Mapping[str, Any]
    tables: Mapping[str, Mapping[str, Any]]
    summary: Mapping[str, Any]
    label: str = ""
    colour: Any = None  # None for a series on its own, whose curves may then differ in colour
    marker: str = "o"
    is_listed: bool = True  # whether a legend names it, or a colour bar alone

    def named(self, what: str) -> str:
        return ": ".join(filter(None, [self.label, what]))

    def entry(self, what: str, found: str = "") -> str:
        """For a legend. What was `found` differs between the series."""
        return self.named(", ".join(filter(None, [what, found]))) if self.is_listed else what


class Panel(NamedTuple):
    """What one pair of axes shows. Several may share a name."""

    name: str
    draw: Callable[[Axes, Sequence[Series]], None]
    caption: str = ""
    on_request: bool = False  # whether it is drawn only if `panels` names it
    is_tall: bool = False  # whether it stands beside all the others
    takes_one_run: bool = False
    is_overview: bool = False  # whether its abscissa is the swept value


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def marker(k: int) -> str:
    return _MARKERS[k % len(_MARKERS)]


def legend(ax: Axes, entries: Sequence[Entry], below: bool = False) -> None:
    """A legend whose labels stay text. They are set afterwards, or a leading underscore would hide one."""
    handles: dict[str, Any] = {}
    for handle, label in (entry for entry in entries if entry[1]):
        handles.setdefault(label, handle)
    below = below or len(handles) > _MOST_INSIDE or any(len(label) > _LINE - 12 for label in handles)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18)} if below else {}
    if handles:
        box = ax.legend(list(handles.values()), ["-"] * len(handles), fontsize="small", **place)
        box.set_in_layout(below or len(ax.lines) < _MANY_LINES)  # among many, its place is slow to find
        box.get_frame().set(linewidth=0, alpha=0.7)
        for text, label in zip(box.get_texts(), handles, strict=True):
            text.set(text=textwrap.fill(shortened(label, 3 * _LINE), _LINE + 5), **PLAIN)


def settle_legend(ax: Axes) -> None:
    """Once the axes are final, a legend among many lines keeps its place, and is not placed at each draw."""
    if (box := ax.get_legend()) and not box.get_in_layout():
        x, y = ax.transAxes.inverted().transform(box.get_window_extent().min)
        box.set_loc((x, y))


def shortened(text: str, most: int = _LINE) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def remark(ax: Axes, lines: list[str]) -> None:
    """Findings that the curves cannot show, above the axes."""
    if len(lines) > _MOST_REMARKS:
        lines = [*lines[: _MOST_REMARKS - 1], f"and {len(lines) - _MOST_REMARKS + 1} more: see the notes"]
    if lines:
        text = "\n".join(textwrap.fill(line, _LINE) for line in lines)
        ax.set_title(text, loc="left", fontsize="small", color=ALERT, **PLAIN)


def divergence(series: Series) -> list[str]:
    count = series.summary["diverged"]
    return [series.named(f"{counted(count, 'path')} diverged")] if count else []


def is_geometric(values: Any, span: float = 100) -> bool:
    """Whether they call for a logarithmic axis."""
    return bool(0 < span * values.min() <= values.max() and np.median(values) < values.max() / 3)


def ticks_at(values: Any, most: int = 7) -> tuple[Any, list[str]]:
    """At most that many of the values, with their labels."""
    values = np.unique(values)
    ticks, powers = values[:: math.ceil(len(values) / most)], are_powers_of_two(values)
    return ticks, [f"$2^{{{math.log2(v):.0f}}}$" if powers else f"{v:.4g}" for v in ticks]
