"""Which panels a figure has, and where they stand."""

import math
from collections.abc import Sequence
from itertools import pairwise
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tcsde.messages.errors import InputError
from tcsde.messages.notation import listed
from tcsde.plots.style import PLAIN, Panel, Series
from tcsde.plots.sweeps import Facet
from tcsde.plots.words import shortened, wrapped
from tcsde.validation import arguments

_MOST_PANELS, _MOST_AXES, _MOST_ACROSS, _MOST_REMARKS = 12, 24, 4, 3
_SIZES = {1: (3.5, 2.7), 2: (2.9, 2.4), 3: (2.2, 2.1)}  # of a panel in inches, by the number in a row
_ASPECT = 1.25  # of a panel, where the figure's size is given
_SMALLEST = 1.0  # inches, for a panel
_LETTERS, _LINE = 14, 0.17  # how many go into an inch, and the inches of a line of them


class Cell(NamedTuple):
    panel: Panel
    facet: Facet


class Choice(NamedTuple):
    cells: list[Cell]
    across: int  # the number of columns
    left_out: list[str]


def named(panels: Sequence[Panel], names: Sequence[str]) -> list[Panel]:
    """Return the panels with these names, in that order. A variable's name stands for its mean."""
    known = list(dict.fromkeys(panel.name for panel in panels))
    full = [f"{name}_mean" if name not in known and f"{name}_mean" in known else name for name in names]
    return [one for name in full for one in panels if one.name == arguments.choice(name, "panels", known)]


def choose(
    panels: Sequence[Panel], facets: Sequence[Facet], everything: Sequence[Series], asked: bool
) -> Choice:
    """Choose the cells: each panel for each facet, as far as there is room, then the sweep's overviews."""
    plain = [panel for panel in panels if not panel.is_overview]
    most = _MOST_AXES if asked else _MOST_PANELS
    kept = _some(plain, max(1, min(most, _MOST_AXES // len(facets))), len({p.name for p in plain}) == 1)
    shown = _some(facets, _MOST_AXES, evenly=True)
    cells = [Cell(panel, facet) for panel in kept for facet in shown]
    cells += [Cell(panel, Facet("", list(everything))) for panel in panels if panel.is_overview]
    left_out = [panel.caption or panel.name for panel in plain if panel not in kept]
    left_out += [facet.caption for facet in facets if all(facet is not other for other in shown)]
    across = min(_MOST_ACROSS, math.ceil(len(cells) ** 0.5))
    if len(shown) > 1:  # no row has two quantities
        across = min(range(min(len(shown), _MOST_ACROSS), 1, -1), key=lambda count: -len(shown) % count)
    return Choice(cells, len(cells) if len(cells) == 3 else across, left_out)


def _some(items: Sequence[Any], most: int, evenly: bool) -> list[Any]:
    if len(items) <= most or not evenly:
        return list(items[:most])
    return [items[k] for k in np.linspace(len(items) - 1, 0, most).round().astype(int)[::-1]]


def add_axes(figure: Figure, choice: Choice, size: Sequence[float] | None, zoom: float) -> list[Axes]:
    """Add a pair of axes for each cell. Without a `size`, the figure is sized to fit them, times `zoom`."""
    count, across = len(choice.cells), choice.across
    if size and not any(cell.facet.caption for cell in choice.cells):
        shapes = {n: size[0] / n / (size[1] / math.ceil(count / n)) for n in range(1, count + 1)}
        across = min(shapes, key=lambda n: abs(math.log(shapes[n] / _ASPECT)) + (-count % n) / count)
    places = [0]
    for before, cell in pairwise(choice.cells):
        begins_row = before.panel is not cell.panel and before.facet.caption and cell.facet.caption
        places.append(places[-1] + 1 + (-(places[-1] + 1) % across if begins_row else 0))
    down, (width, height) = places[-1] // across + 1, _SIZES[min(across, 3)]
    if size and min(size[0] / across, size[1] / down) < _SMALLEST:
        problem = f"leaves under {_SMALLEST} inches for each of {count} panels."
        raise InputError(f"{problem} Enlarge it, or choose fewer with `panels`.", "figure.size")
    figure.set_size_inches((size[0], size[1]) if size else (zoom * width * across, zoom * height * down))
    return [figure.add_subplot(down, across, place + 1) for place in places]


def align(axes: Sequence[Axes], cells: Sequence[Cell]) -> None:
    """Give a panel's facets the same vertical scale and range, so that they can be compared by eye."""
    alike: dict[int, list[Axes]] = {}
    for ax, cell in zip(axes, cells, strict=True):
        if not cell.panel.takes_one_run:
            alike.setdefault(id(cell.panel), []).append(ax)
    for group in (group for group in alike.values() if len(group) > 1):
        if len({ax.get_yscale() for ax in group}) > 1:
            is_positive = not any(
                (np.asarray(line.get_ydata()) <= 0).any() for ax in group for line in ax.lines
            )
            for ax in group:
                ax.set_yscale("log" if is_positive else "linear")
                ax.autoscale(axis="y")
        ends = [end for ax in group for end in ax.get_ylim()]
        for ax in group:
            ax.set_ylim(min(ends), max(ends))


def hide_the_way_from_zero(ax: Axes) -> None:
    """Start a logarithmic x axis at the first positive point. A line to it from 0 has a false slope."""
    data = ax.dataLim
    if ax.get_xscale() == "log" and data.x0 <= 0 and ax.get_xlim()[0] < data.minposx < data.x1:
        ax.set_xlim(left=data.minposx, auto=None)


def plain_ticks(ax: Axes) -> None:
    """Give a short logarithmic axis ticks such as 0.01, 0.02, 0.05, in place of crowded powers of ten."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        is_decimal = (
            isinstance(axis.get_major_locator(), LogLocator)
            and getattr(axis.get_transform(), "base", 0) == 10
        )
        if is_decimal and 1e-4 < low < high / 4 and high < min(1e5, 50 * low):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def fit_labels(axes: Sequence[Axes]) -> None:
    """Shrink the type of a label that is longer than its axis, down to six tenths of its size."""
    for ax in axes:
        for label, room in ((ax.xaxis.label, ax.bbox.width), (ax.yaxis.label, ax.bbox.height)):
            length = max(label.get_window_extent().size)
            if length > 1.15 * room:
                label.set_fontsize(label.get_fontproperties().get_size() * max(0.6, 1.15 * room / length))


def add_heading(ax: Axes, cell: Cell, number: int | None, remarks: Sequence[str]) -> None:
    """Write a panel's letter and caption, and below them `remarks`: findings that curves cannot show."""
    if len(remarks) > _MOST_REMARKS:
        remarks = [
            *remarks[: _MOST_REMARKS - 1],
            f"and {len(remarks) - _MOST_REMARKS + 1} more: see the notes",
        ]
    caption = shortened("; ".join(filter(None, [cell.facet.caption, cell.panel.caption])), 150)
    lines = [line for line in (caption, *remarks) if line] or [""]
    lines[0] = lines[0] if number is None else f"({ascii_lowercase[number % 26]}) {lines[0]}".strip()
    width = max(24, int(_LETTERS * ax.bbox.width / ax.figure.dpi)) + 6 * bool(remarks)
    look = PLAIN | {"fontsize": "small"} if remarks else PLAIN
    if lines[0]:
        lines = [*filter(None, [ax.get_title("left")]), *(wrapped(line, width) for line in lines)]
        ax.set_title("\n".join(lines), loc="left", linespacing=1.15, **look)


def add_texts(figure: Figure, title: str, left_out: Sequence[str]) -> tuple[float, float]:
    """Write the title above all panels and a footnote below. Return the inches that each needs."""
    width, names = int(_LETTERS * figure.get_figwidth()), left_out
    names = [*names[:6], f"{len(names) - 6} more"] if len(names) > 7 else names
    footnote = (
        f"Left out for lack of room: {listed(names)}. The table has all, and `panels` chooses."
        if names
        else ""
    )
    title, footnote = wrapped(title, width), wrapped(footnote, width)
    if title:
        figure.suptitle(title, **PLAIN)
    if footnote:
        figure.supxlabel(footnote, fontsize="small", color="0.35", **PLAIN)
    return _LINE * len(title.splitlines()), _LINE * len(footnote.splitlines())
