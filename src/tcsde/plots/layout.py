"""Which panels a figure has, and where they stand."""

import math
import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from tcsde.messages.notation import listed
from tcsde.plots.style import PLAIN, SIZE, Panel, Series, shortened
from tcsde.plots.sweeps import Facet
from tcsde.validation import arguments

_MOST_PANELS, _MOST_AXES, _MOST_ACROSS, _MOST_STACKED = 12, 24, 4, 5
_WIDTH, _HEIGHT = 4.4, 3.4  # of a panel, in inches


class Cell(NamedTuple):
    panel: Panel
    facet: Facet


class Choice(NamedTuple):
    cells: list[Cell]
    across: int  # the number of columns
    left_out: list[str]


def named(panels: Sequence[Panel], names: Sequence[str]) -> list[Panel]:
    """A variable stands for its mean."""
    known = list(dict.fromkeys(panel.name for panel in panels))
    full = [f"{name}_mean" if name not in known and f"{name}_mean" in known else name for name in names]
    return [one for name in full for one in panels if one.name == arguments.choice(name, "panels", known)]


def choose(
    panels: Sequence[Panel], facets: Sequence[Facet], everything: Sequence[Series], asked: bool
) -> Choice:
    """Each panel for each facet, as far as there is room. Then those that show the whole sweep."""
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


def add_axes(figure: Figure, choice: Choice) -> list[Axes]:
    """One for each cell, on a figure that is sized for them."""
    count, tall = len(choice.cells), [cell.panel.is_tall for cell in choice.cells]
    if sum(tall) == 1 and 2 < count <= _MOST_STACKED + 1:
        figure.set_size_inches(10, 0.2 + 2.3 * (count - 1))
        grid, rows = figure.add_gridspec(count - 1, 2, width_ratios=[2, 3]), iter(range(count))
        return [figure.add_subplot(grid[:, 0] if is_tall else grid[next(rows), 1]) for is_tall in tall]
    places = [0]
    for before, cell in pairwise(choice.cells):
        begins_row = before.panel is not cell.panel and before.facet.caption and cell.facet.caption
        places.append(places[-1] + 1 + (-(places[-1] + 1) % choice.across if begins_row else 0))
    down = places[-1] // choice.across + 1
    figure.set_size_inches(SIZE if count == 1 else (0.6 + _WIDTH * choice.across, 0.4 + _HEIGHT * down))
    return [figure.add_subplot(down, choice.across, place + 1) for place in places]


def align(axes: Sequence[Axes], cells: Sequence[Cell]) -> None:
    """A panel's facets get the same vertical scale and range, so that they can be compared by eye."""
    alike: dict[int, list[Axes]] = {}
    for ax, cell in zip(axes, cells, strict=True):
        if not cell.panel.takes_one_run:
            alike.setdefault(id(cell.panel), []).append(ax)
    for group in (group for group in alike.values() if len(group) > 1):
        if len({ax.get_yscale() for ax in group}) > 1:
            is_positive = all(np.nanmin(line.get_ydata(), initial=1) > 0 for ax in group for line in ax.lines)
            for ax in group:
                ax.set_yscale("log" if is_positive else "linear")
                ax.autoscale(axis="y")
        ends = [end for ax in group for end in ax.get_ylim()]
        for ax in group:
            ax.set_ylim(min(ends), max(ends))


def add_caption(ax: Axes, cell: Cell) -> None:
    text = "; ".join(filter(None, [cell.facet.caption, cell.panel.caption]))
    if text:
        lines = textwrap.wrap(shortened(text, 150), 50)
        ax.set_title("\n".join(lines), **PLAIN)
        if remark := ax.get_title(loc="left"):  # it moves above the caption
            next(one for one in ax.findobj(Text) if one.get_text() == remark).set_text(
                remark + "\n" * len(lines)
            )


def finish(figure: Figure, axes: Sequence[Axes], title: str, left_out: Sequence[str]) -> None:
    """Make room for the legends that stand below their axes, and add the text around all."""
    lines: dict[float, int] = {}
    for ax in axes:
        box = ax.get_legend()
        if box and box.get_bbox_to_anchor().y0 < ax.bbox.y0:
            lines[ax.bbox.y0] = max(
                lines.get(ax.bbox.y0, 0), sum(1 + text.get_text().count("\n") for text in box.get_texts())
            )
    figure.set_figheight(figure.get_figheight() + 0.18 * sum(lines.values()))
    width = int(11 * figure.get_figwidth())
    if title:
        figure.suptitle(textwrap.fill(title, width), **PLAIN)
    if left_out:
        names = [*left_out[:6], f"{len(left_out) - 6} more"] if len(left_out) > 7 else left_out
        text = f"Left out for lack of room: {listed(names)}. The table has all, and `panels` chooses."
        figure.supxlabel(textwrap.fill(text, width), fontsize="small", color="0.35", **PLAIN)
