"""The survival and the first-passage density against time, and in a sweep the numbers at the exit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from tcsde.diagnostics.record import unused
from tcsde.plots import bands, theory
from tcsde.plots.doubts import Marks
from tcsde.plots.legends import legend
from tcsde.plots.style import GUIDE, TIME, Panel, Series, colour, divergence, is_geometric
from tcsde.plots.sweeps import overview
from tcsde.validation.arguments import Floats


def _columns(series: Sequence[Series], name: str) -> Floats:
    return np.concatenate([one.tables["passage"][name] for one in series])


def _scale(ax: Axes, series: Sequence[Series], name: str) -> None:
    """Show a tail on logarithmic axes, if the times are spread so, and end them where the paths do."""
    t, values = _columns(series, "t"), _columns(series, name)
    positive = values[values > 0]
    ax.set_xscale("log" if is_geometric(t) else "linear")
    if is_geometric(t) and len(positive) and 30 * positive.min() < positive.max():
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(positive.min() / 2, positive.max() * 2)
    else:
        ax.set_yscale("linear")
        ax.set_ylim(0, 1.1 * positive.max() if len(positive) else 1)


def _survival(ax: Axes, series: Sequence[Series]) -> None:
    median, beside = series[0].summary[unused("median", series[0].summary["observables"])], []
    if len(series) == 1 and not series[0].colour and median:
        beside.append((ax.axvline(median, **GUIDE), f"median {median:.3g}"))
    bands.draw(ax, series, "passage", "survival", beside, lambda: _scale(ax, series, "survival"))
    ax.set(xlabel=TIME, ylabel="survival")


def _density(ax: Axes, series: Sequence[Series]) -> None:
    """Draw each mean as a step, over the times that it is taken over."""
    drawn, theories, marks = [], [], Marks(ax)
    for one in series:
        table, shade = one.tables["passage"], one.colour or colour(0)
        t, rows = np.unique(table["t"], return_index=True)
        shown = slice(2 if t[0] == 0 or is_geometric(t) else 0, None)  # a logarithmic axis has no 0
        x = np.repeat(np.append(0, t), 2)[1:-1][shown]
        parts = (
            *bands.interval(one, "density", table),
            table["density"],
            marks.rows(one, "density", table["t"]),
        )
        low, high, middle, doubted = (np.repeat(part[rows], 2)[shown] for part in parts)
        line = marks.curve(x, middle, doubted, color=shade, linewidth=0.9)
        drawn.append((one, ax.fill_between(x, low, high, color=shade, **bands.SHADED), line))
        theories += theory.curve(ax, one, "density", "t", t)
    _scale(ax, series, "density")
    ax.set(xlabel=TIME, ylabel="first-passage density")
    legend(ax, [*bands.with_bands(drawn, "density"), *theories, *marks.legend])


def remarks(series: Sequence[Series]) -> list[str]:
    return [line for one in series for line in divergence(one)]


def panels(series: Sequence[Series]) -> list[Panel]:
    users = series[0].summary["observables"]
    names = [*(unused(name, users) for name in ("median", "mean_time")), *users]
    overviews = [panel for name in names for panel in overview(name, series, {name: ""}, is_fitted=False)]
    return [Panel("survival", _survival), Panel("density", _density), *overviews]
