"""Strong and weak errors against the step."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.estimators.weak_errors import CLEAR
from tcsde.messages.notation import are_powers_of_two, with_error
from tcsde.plots import theory
from tcsde.plots.doubts import Marks, on_the_whole
from tcsde.plots.style import GUIDE, Entry, Panel, Series, colour, legend, marker, ticks_at
from tcsde.plots.sweeps import overview

Table = Mapping[str, Any]

_DASHES: tuple[Any, ...] = ("--", "-.")
_NORMS = {"l1": ("L1", "order"), "l2": ("root mean square", "order_l2")}
_WEAK_LINES: tuple[Any, ...] = ((0, (5, 1)), (0, (3, 1, 1, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (8, 3)))


def _drawable(table: Table) -> Any:
    return np.isfinite(table["l2"]) & (table["l1"] > 0)


def _in_order(series: Series) -> Table:
    order = np.argsort(series.tables["errors"]["step"])
    return {name: column[order] for name, column in series.tables["errors"].items()}


def _look(series: Series, k: int) -> dict[str, Any]:
    """For its curve number k."""
    shape = series.marker if series.colour else marker(k)
    return {
        "color": series.colour or colour(k),
        "marker": shape,
        "markersize": 4,
        "linewidth": 1.2,
        "capsize": 2,
    }


def _fitted(series: Series, key: str) -> str:
    order = series.summary[key]
    return "" if order is None else f"order {with_error(order, series.summary[f'{key}_se'])}"


def _strong(ax: Axes, series: Series, marks: Marks) -> list[Entry]:
    table, entries = _in_order(series), []
    shown = _drawable(table)
    for n, (norm, (name, key)) in enumerate(_NORMS.items()):
        step, error = table["step"][shown], table[norm][shown]
        bars = ax.errorbar(
            step, error, np.nan_to_num(table[f"{norm}_se"][shown]), linestyle=("-", ":")[n],
            markerfacecolor=(None, "white")[n], **_look(series, n),
        )  # fmt: skip
        marks.add(series, norm, step, error)
        entries.append((bars, series.entry(name, _fitted(series, key))))
        entries += theory.curve(ax, series, norm, "step", table["step"])
    return entries


def _weak(ax: Axes, series: Series, marks: Marks) -> list[Entry]:
    """The errors' sizes. One that is within its noise is drawn as a bound, with an arrow below it."""
    table, entries = _in_order(series), []
    for k, (name, line) in enumerate(zip(series.summary.get("observables", ()), cycle(_WEAK_LINES))):
        look = _look(series, len(_NORMS) + k)
        step, error, se = table["step"], table[f"{name}_error"], np.nan_to_num(table[f"{name}_error_se"])
        clear = np.abs(error) > CLEAR * se
        size, bound = np.where(clear, np.abs(error), np.nan), np.abs(error) + CLEAR * se
        bars = ax.errorbar(step, size, se, linestyle=line, **look)
        noisy = ~clear & (bound > 0)
        ax.errorbar(
            step[noisy], bound[noisy], 0.3 * bound[noisy], uplims=True, linestyle="", color=look["color"],
            marker="_", linewidth=1,
        )  # fmt: skip
        marks.add(series, f"{name}_error", step[clear], size[clear])
        words = [f"weak, {name}", *_signs(error[clear])]
        if noisy.any():
            words.append("↓ within noise")
        entries.append((bars, series.entry(", ".join(words), _fitted(series, f"{name}_order"))))
        entries += theory.curve(ax, series, f"{name}_error", "step", step, np.abs)
    return entries


def _signs(errors: Any) -> list[str]:
    if (errors > 0).any() and (errors < 0).any():
        return ["of both signs"]
    return ["negative"] if (errors < 0).any() else []


def _undrawn(series: Series) -> list[tuple[float, int]]:
    """Each step that has no point, with the number of its paths that diverged."""
    table = _in_order(series)
    missing = ~_drawable(table)
    return list(zip(table["step"][missing], table["diverged"][missing], strict=True))


def _guides(ax: Axes, series: Sequence[Series]) -> list[Entry]:
    """For each declared order, a line of that slope below its errors."""
    lines = {}
    slopes = sorted({one.summary["scheme_order"] for one in series} - {None})
    are_many = len(slopes) > len(_DASHES)
    for slope, dashes in zip(slopes, cycle(_DASHES)):
        chosen = [k for k, one in enumerate(series) if one.summary["scheme_order"] == slope]
        tables = [series[k].tables["errors"] for k in chosen]
        step, l1 = (np.concatenate([table[k][_drawable(table)] for table in tables]) for k in ("step", "l1"))
        if len(step) > 1:
            ends = np.array([step.min(), step.max()])
            look = (
                {"color": series[chosen[0]].colour, "linewidth": 0.7} if are_many else {"linestyle": dashes}
            )
            height = (0.9 if are_many else 0.6) * (l1 / step**slope).min()
            (lines[slope],) = ax.plot(ends, height * ends**slope, **GUIDE | look)
    if are_many and lines:
        return [(ax.plot([], [], **GUIDE)[0], f"declared slopes, {min(lines):g} to {max(lines):g}")]
    return [(line, "slope 1/2" if slope == 0.5 else f"slope {slope:g}") for slope, line in lines.items()]


def _label_axes(ax: Axes, series: Sequence[Series]) -> None:
    steppings = {one.summary.get("stepping") for one in series}
    errors = {one.summary.get("error") for one in series}
    kind = "uniform" if errors == {"uniform"} else "strong"
    weak = " and weak" if series[0].summary.get("observables") else ""
    ax.set(xscale="log", yscale="log", ylabel=f"{kind}{weak} error, ± 1 standard error")
    ax.set_xlabel("step in $t$" if steppings == {"physical"} else "step $h$")
    steps = np.concatenate([one.tables["errors"]["step"] for one in series])
    ax.set_xticks(*ticks_at(steps))
    ax.tick_params(axis="x", which="minor", labelbottom=False, bottom=not are_powers_of_two(steps))


def _errors(ax: Axes, series: Sequence[Series]) -> None:
    entries: list[Entry] = []
    marks = Marks(ax)
    for one in series:
        entries += _strong(ax, one, marks) + _weak(ax, one, marks)
        for h, count in _undrawn(one):
            edge = ax.get_xaxis_transform()
            ax.plot(h, 0.97 if count else 0.03, "x", color=one.colour or colour(0), transform=edge)
    if not any(_drawable(one.tables["errors"]).any() or one.summary.get("observables") for one in series):
        ax.set_ylim(0.1, 1)
    _label_axes(ax, series)
    below = len({label for _, label in entries} - {"theory"}) > len(_NORMS)
    legend(ax, entries + _guides(ax, series) + marks.legend, below)


def remarks(series: Sequence[Series]) -> list[str]:
    return on_the_whole(series) + [
        one.named(f"× {f'{count} diverged' if count else 'no error'} at h = {h:g}")
        for one in series
        for h, count in _undrawn(one)
    ]


def panels(series: Sequence[Series]) -> list[Panel]:
    orders = {"order": "L1", "order_l2": "root mean square", "scheme_order": "declared"}
    return [Panel("errors", _errors), *overview("order", series, orders)]
