"""One quantity over two swept keys, in colour and with a contour: a stability region, for one."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D

from tcsde.messages.errors import InputError, under
from tcsde.messages.notation import are_powers_of_two
from tcsde.plots import words
from tcsde.plots.doubts import Marks
from tcsde.plots.legends import fill, legend
from tcsde.plots.style import PLAIN, Entry, Panel, Series, is_geometric
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats
from tcsde.validation.maps import axes_of_map

_SIGMAS = 3
_EITHER_SIDE = ListedColormap(colormaps["RdBu_r"](np.linspace(0.12, 0.88, 256)))  # black shows on all of it
_WIDEST = 1e4  # the colours tell values apart up to this many times the contour's, or that share of it
_LOOKS: dict[str, dict[str, Any]] = {
    "contour": {"colors": "black", "linewidths": 1.2, "linestyles": ["-"]},
    "error": {"colors": "black", "linewidths": 0.4, "linestyles": ["-"]},
    "theory": {"colors": "#E69F00", "linewidths": 1.2, "linestyles": [(0, (2.5, 2.5))]},
}


class _Reading(NamedTuple):
    """This is the quantity of one run. What the run does not have is NaN."""

    value: float
    se: float
    theory: float
    row: Mapping[str, Any]  # a table of one row, which is empty for a number of the summary


def panels(series: Sequence[Series], figure: Mapping[str, Any]) -> list[Panel]:
    """Return a map for each value of the keys that are not its axes. All have the same colours."""
    keys = figure["map"]
    swept = {key: list(dict.fromkeys(one.swept[key] for one in series)) for key in series[0].swept}
    with under("map"):
        axes = axes_of_map(swept, figure)
        readings = [_reading(one, keys["quantity"], keys["at"]) for one in series]
    names = {key: words.settings_of(key, own, swept) for key, own in swept.items() if key not in axes}
    groups: dict[str, list[tuple[Series, _Reading]]] = {}
    for one, reading in zip(series, readings, strict=True):
        groups.setdefault(", ".join(own[one.swept[key]] for key, own in names.items()), []).append(
            (one, reading)
        )
    norm = _norm(np.array([one.value for one in readings]), keys["contour"])
    return [
        Panel("map", partial(_draw, runs, axes, keys, norm), caption, is_overview=True, abscissa="map")
        for caption, runs in groups.items()
    ]


def is_map(panel: Panel) -> bool:
    return panel.abscissa == "map"  # its name will not do, since an observable may have that


def add_bar(axes: Sequence[Axes], series: Sequence[Series], keys: Mapping[str, Any]) -> None:
    """Add one colour bar for the maps on these axes. It names the row, if all runs have the same."""
    rows = [_reading(one, keys["quantity"], keys["at"]).row for one in series]
    names = list(keys["at"]) if isinstance(keys["at"], Mapping) else list(rows[0])[:1]
    places = {" at " + ", ".join(f"{name} = {row[name][0]:g}" for name in names) for row in rows if row}
    mesh = [one for one in axes[0].collections if isinstance(one, QuadMesh)][-1]
    bar = axes[0].figure.colorbar(mesh, ax=axes, aspect=30, pad=0.02)
    bar.set_label(keys["quantity"] + (places.pop() if len(places) == 1 else ""), **PLAIN)


def _reading(series: Series, quantity: str, at: Any) -> _Reading:
    summary, table = series.summary, next(iter(series.tables.values()))
    numbers = [name for name in summary if f"{name}_se" in summary or name == "diverged"]
    arguments.choice(quantity, "quantity", dict.fromkeys([*table, *numbers]))
    if quantity not in table or (at is None and quantity == "diverged"):
        value, se = np.array([summary.get(quantity + part) for part in ("", "_se")], float)
        return _Reading(value, se, np.nan, {})
    across = next(iter(table))
    place = at if isinstance(at, Mapping) else {across: table[across].max() if at is None else at}
    rows = np.all(
        [np.isclose(table[arguments.choice(k, "at", table)], v, 1e-9, 0) for k, v in place.items()], 0
    )
    if not rows.any():
        raise InputError("no row of the table lies there. Choose one that does.", "at")
    row = {name: column[rows][:1] for name, column in table.items()}
    theory = summary.get("theory", {}).get(quantity, {}).get("column", "")
    value, se, wanted = (row.get(name, [np.nan])[0] for name in (quantity, f"{quantity}_se", theory))
    return _Reading(value, se, wanted, row)


def _norm(values: Floats, contour: float | None) -> Normalize:
    """Return the scale of the colours, which has the contour in its middle."""
    finite = values[np.isfinite(values)]
    finite = finite if len(finite) else np.array([contour or 1.0])
    if finite.min() < 0 or not (finite > 0).any() or (contour is not None and contour <= 0):
        return Normalize(*_around(finite, (finite.min() + finite.max()) / 2 if contour is None else contour))
    if contour is None:
        return (LogNorm if is_geometric(finite) else Normalize)(finite.min(), finite.max())
    ratio = float(np.clip(max(finite.max() / contour, contour / finite[finite > 0].min()), 1.001, _WIDEST))
    return LogNorm(contour / ratio, contour * ratio) if ratio > 3 else Normalize(*_around(finite, contour))


def _around(values: Floats, middle: float) -> tuple[float, float]:
    reach = float(np.abs(values - middle).max()) or 1.0
    return middle - reach, middle + reach


def _edges(centres: Floats) -> Floats:
    """Return the edges of the cells, halfway between the values on the scale that their axis gets."""
    places = np.log(np.abs(centres)) if _is_logarithmic(centres) else centres
    padded = np.concatenate([[2 * places[0] - places[1]], places, [2 * places[-1] - places[-2]]])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.sign(centres[0]) * np.exp(edges) if _is_logarithmic(centres) else edges


def _is_logarithmic(values: Floats) -> bool:
    return is_geometric(values, 8) or is_geometric(-values, 8)


def _draw(
    runs: Sequence[tuple[Series, _Reading]],
    axes: Sequence[str],
    keys: Mapping[str, Any],
    norm: Normalize,
    ax: Axes,
    _: Sequence[Series],
) -> None:
    points = np.array([[one.swept[key] for key in axes] for one, _ in runs], float)
    (x, columns), (y, rows) = (np.unique(own, return_inverse=True) for own in points.T)
    value, se, theory = grids = np.full((3, len(y), len(x)), np.nan)
    grids[:, rows, columns] = np.transpose([reading[:3] for _, reading in runs])
    level, first = keys["contour"], runs[0][0]
    shades = np.clip(value, norm.vmin, norm.vmax)
    colours = colormaps["viridis"] if level is None else _EITHER_SIDE
    ax.pcolormesh(_edges(x), _edges(y), shades, norm=norm, cmap=colours, rasterized=True)
    entries: list[Entry] = []
    if level is not None:
        for kind, grid, text in (
            ("contour", value, f"{keys['quantity']} = {level:g}"),
            *(("error", value + sign * _SIGMAS * se, f"± {_SIGMAS} s.e.") for sign in (-1, 1)),
            ("theory", theory, "theory"),
        ):
            entries += _contour(ax, x, y, grid, level, _LOOKS[kind], text)
    for cells, shape, text in ((np.isinf(value), "x", "diverged"), (np.isnan(value), "_", "no value")):
        if cells.any():
            row, column = np.nonzero(cells)
            entries.append((ax.plot(x[column], y[row], shape, color="black", markersize=4, mew=0.7)[0], text))
    marks = Marks(ax)
    doubted = np.array([_is_doubted(marks, one, keys["quantity"], own) for one, own in runs])
    marks.curve(
        points[doubted, 0],
        points[doubted, 1],
        doubted[doubted],
        color="0.25",
        marker="o",
        markersize=1.8,
        linestyle="none",
    )
    for axis, key, values in (("x", axes[0], x), ("y", axes[1], y)):
        getattr(ax, f"set_{axis}label")(words.key_name(key, first.swept), **PLAIN)
        if is_geometric(values, 8):
            getattr(ax, f"set_{axis}scale")("log", base=2 if are_powers_of_two(values) else 10)
        elif _is_logarithmic(values):
            getattr(ax, f"set_{axis}scale")("symlog", linthresh=-_edges(values)[-1] / 10)
        getattr(ax, f"set_{axis}lim")(*_edges(values)[[0, -1]])
    ax.set_facecolor("0.8")
    fill(ax)
    legend(ax, entries + marks.legend)


def _is_doubted(marks: Marks, series: Series, quantity: str, reading: _Reading) -> bool:
    return bool(marks.rows(series, quantity, next(iter(reading.row.values()), np.zeros(1)), reading.row)[0])


def _contour(
    ax: Axes, x: Floats, y: Floats, grid: Floats, level: float, look: Mapping[str, Any], text: str
) -> list[Entry]:
    """Draw where the grid crosses the level, if it does. A value beyond all bounds counts as a large one."""
    if not ((grid < level).any() and (grid > level).any()):
        return []
    finite = np.append(grid[np.isfinite(grid)], level)
    heights = np.nan_to_num(grid, nan=np.nan, posinf=finite.max() + 1, neginf=finite.min() - 1)
    is_steep = finite.min() > 0 and finite.max() > _WIDEST * finite.min()  # as growth over many steps is
    heights, level = (np.log(heights), np.log(level)) if is_steep else (heights, level)
    ax.contour(x, y, np.ma.masked_invalid(heights), [level], **look)
    return [
        (
            Line2D(
                [], [], color=look["colors"], linewidth=look["linewidths"], linestyle=look["linestyles"][0]
            ),
            text,
        )
    ]
