"""Means and variances against time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from tcsde.diagnostics.record import unused
from tcsde.plots import bands
from tcsde.plots.paths import in_time, split, variables
from tcsde.plots.style import MEAN_SQUARE, PLAIN, TIME, Entry, Panel, Series, divergence
from tcsde.plots.sweeps import overview


def _column(name: str, words: str, ax: Axes, series: Sequence[Series], beside: Sequence[Entry] = ()) -> None:
    bands.draw(ax, series, "moments", name, beside)
    ax.set_xlabel(TIME)
    ax.set_ylabel(words, **PLAIN)


def _mean_square(ax: Axes, series: Sequence[Series]) -> None:
    bands.draw(ax, series, "moments", "mean_square")
    ax.set(xlabel=TIME, ylabel=MEAN_SQUARE)


def _variable(name: str, ax: Axes, series: Sequence[Series]) -> None:
    """Draw a variable's mean. A single run has sample paths behind it, unless it has a fit or a theory."""
    one, column, samples = series[0], f"{name}_mean", []
    if len(series) == 1 and column not in _compared(one) and not one.summary["diverged"]:
        has_room = not one.colour and len(np.unique(one.tables["samples"]["t"])) > 1
        for path in split(one.tables["samples"]) if has_room else ():
            samples += ax.plot(path["t"], path[name], color="0.7", linewidth=0.5, zorder=0.5)
    _column(column, f"mean of {name}", ax, series, [(line, "sample paths") for line in samples])


def _compared(series: Series) -> list[str]:
    formulas = [name for name, theory in series.summary.get("theory", {}).items() if "formula" in theory]
    return [*filter(None, [series.summary.get("fit", {}).get("quantity")]), *formulas]


def remarks(series: Sequence[Series]) -> list[str]:
    return [f"{line}, from the × on" for one in series for line in divergence(one)]


def panels(series: Sequence[Series]) -> list[Panel]:
    """Return the study's panels, with those first whose quantity is fitted or has a theory."""
    names, summary = variables(series[0].tables["samples"]), series[0].summary
    compared = list(dict.fromkeys(name for one in series for name in _compared(one)))
    found = [Panel("mean_square", _mean_square)]
    for name in summary["observables"]:
        found.append(Panel(name, partial(_column, name, name if name == "survival" else f"mean of {name}")))
    found += [Panel(name, partial(_column, name, name)) for name in summary.get("statistics", ())]
    found += [Panel(f"{name}_mean", partial(_variable, name)) for name in names]
    for name in names:
        draw = partial(_column, f"{name}_variance", f"variance of {name}")
        found.append(Panel(f"{name}_variance", draw, on_request=f"{name}_variance" not in compared))
    samples = unused("samples", [*names, *summary["observables"], *summary.get("statistics", ())])
    found += [Panel(samples, partial(in_time, "samples", name), on_request=True) for name in names]
    found.sort(key=lambda panel: [*compared, panel.name].index(panel.name))
    return found + overview("exponent", series, {"exponent": ""})
