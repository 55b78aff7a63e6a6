"""Strong errors against the step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcsde.notation import with_error
from tcsde.plots.style import GUIDE, Series, colour, legend, marker, remark

_NORMS = {"l1": ("L1", "order"), "l2": ("root mean square", "order_l2")}


def draw(ax: Axes, series: Sequence[Series]) -> None:
    entries: list[tuple[Any, str]] = []
    remarks, anchors = [], {}
    for k, one in enumerate(series):
        order = np.argsort(one.tables["errors"]["step"])
        table = {name: column[order] for name, column in one.tables["errors"].items()}
        step, shown = table["step"], np.isfinite(table["l2"]) & (table["l1"] > 0)
        for n, (norm, (name, key)) in enumerate(_NORMS.items()):
            look = k if len(series) > 1 else n
            bars = ax.errorbar(
                step[shown], table[norm][shown], np.nan_to_num(table[f"{norm}_se"][shown]), color=colour(look),
                marker=marker(look), markersize=4, linewidth=1.2, capsize=2, linestyle=("-", ":")[n],
                markerfacecolor=(colour(look), "white")[n],
            )  # fmt: skip
            fit = one.summary[key]
            fitted = "" if fit is None else f", order {with_error(fit, one.summary[f'{key}_se'])}"
            entries.append((bars, one.named(name + fitted)))
        for h, count in zip(step[~shown], table["diverged"][~shown], strict=True):
            ax.plot(h, 0.97 if count else 0.03, "x", color=colour(k), transform=ax.get_xaxis_transform())
            remarks.append(one.named(f"× {f'{count} diverged' if count else 'no error'} at h = {h:g}"))
        if shown.sum() > 1:
            slope = one.summary["scheme_order"]
            height = 0.6 * (table["l1"][shown] / step[shown] ** slope).min()
            anchors[slope] = min(anchors.get(slope, (np.inf,)), (height, *step[shown][[0, -1]]))
    for (slope, (height, *ends)), dashes in zip(sorted(anchors.items()), ("--", "-."), strict=False):
        (line,) = ax.plot(ends, height * np.array(ends) ** slope, **GUIDE | {"linestyle": dashes})
        entries.append((line, "slope 1/2" if slope == 0.5 else f"slope {slope:g}"))
    if not any(
        (np.isfinite(one.tables["errors"]["l2"]) & (one.tables["errors"]["l1"] > 0)).any() for one in series
    ):
        ax.set_ylim(0.1, 1)
    ax.set(xscale="log", yscale="log", xlabel="step $h$", ylabel="strong error, ± 1 standard error")
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)}
    legend(ax, entries, **below if len(series) > 1 else {})
    remark(ax, remarks)


def compose(figure: Figure, series: Sequence[Series]) -> None:
    figure.set_figheight(figure.get_figheight() + (0.36 * len(series) + 0.2) * (len(series) > 1))
    draw(figure.add_subplot(), series)
