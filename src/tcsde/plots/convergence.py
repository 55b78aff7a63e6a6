"""Strong and weak errors against the step."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tcsde.messages.notation import with_error
from tcsde.plots.doubts import Marks, on_the_whole
from tcsde.plots.style import GUIDE, Series, colour, legend, marker, remark

_DASHES: tuple[Any, ...] = ("--", "-.")
_NORMS = {"l1": ("L1", "order"), "l2": ("root mean square", "order_l2")}


def _drawable(table: Mapping[str, Any]) -> Any:
    return np.isfinite(table["l2"]) & (table["l1"] > 0)


def _guides(ax: Axes, series: Sequence[Series]) -> list[tuple[Any, str]]:
    """For each order that a scheme declares, a line of that slope below its errors."""
    entries = []
    for slope, dashes in zip(
        sorted({one.summary["scheme_order"] for one in series} - {None}), cycle(_DASHES)
    ):
        tables = [one.tables["errors"] for one in series if one.summary["scheme_order"] == slope]
        step, l1 = (np.concatenate([table[k][_drawable(table)] for table in tables]) for k in ("step", "l1"))
        if len(step) > 1:
            ends = np.array([step.min(), step.max()])
            (line,) = ax.plot(ends, 0.6 * (l1 / step**slope).min() * ends**slope, **GUIDE)
            line.set_linestyle(dashes)
            entries.append((line, "slope 1/2" if slope == 0.5 else f"slope {slope:g}"))
    return entries


def draw(ax: Axes, series: Sequence[Series]) -> None:
    entries: list[tuple[Any, str]] = []
    remarks, marks = [], Marks(ax)
    for k, one in enumerate(series):
        order = np.argsort(one.tables["errors"]["step"])
        table = {name: column[order] for name, column in one.tables["errors"].items()}
        step, shown = table["step"], _drawable(table)
        for n, (norm, (name, key)) in enumerate(_NORMS.items()):
            look = k if len(series) > 1 else n
            bars = ax.errorbar(
                step[shown], table[norm][shown], np.nan_to_num(table[f"{norm}_se"][shown]),
                color=colour(look), marker=marker(look), markerfacecolor=(colour(look), "white")[n],
                linestyle=("-", ":")[n], markersize=4, linewidth=1.2, capsize=2,
            )  # fmt: skip
            marks.add(one, norm, step[shown], table[norm][shown])
            fit = one.summary[key]
            fitted = "" if fit is None else f", order {with_error(fit, one.summary[f'{key}_se'])}"
            entries.append((bars, one.named(name + fitted)))
        remarks += on_the_whole(one)
        for h, count in zip(step[~shown], table["diverged"][~shown], strict=True):
            ax.plot(h, 0.97 if count else 0.03, "x", color=colour(k), transform=ax.get_xaxis_transform())
            remarks.append(one.named(f"× {f'{count} diverged' if count else 'no error'} at h = {h:g}"))
    if not any(_drawable(one.tables["errors"]).any() for one in series):
        ax.set_ylim(0.1, 1)
    ax.set(xscale="log", yscale="log", xlabel="step $h$", ylabel="strong error, ± 1 standard error")
    steps = np.unique(np.concatenate([one.tables["errors"]["step"] for one in series]))
    ticks = steps[:: 1 + len(steps) // 7]
    ax.set_xticks(ticks, [f"{h:.3g}" for h in ticks])
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    legend(ax, entries + _guides(ax, series) + marks.legend, below=len(series) > 1)
    remark(ax, remarks)
