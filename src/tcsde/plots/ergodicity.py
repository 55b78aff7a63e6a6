"""Time averages, and their scatter between the paths, against the lag."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from tcsde.plots import bands
from tcsde.plots.style import Panel, Series
from tcsde.plots.sweeps import overview

_WORDS = {"tamsd": "time-averaged MSD", "ergodicity_breaking": "ergodicity breaking"}


def _column(name: str, ax: Axes, series: Sequence[Series]) -> None:
    bands.draw(ax, series, "ergodicity", name)
    ax.set(xlabel="lag", ylabel=_WORDS[name])
    values = np.concatenate([one.tables["ergodicity"][name] for one in series])
    if name == "tamsd" and ax.get_xscale() == "log" and (values > 0).all():
        ax.set_yscale("log")
    elif ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)


def panels(series: Sequence[Series]) -> list[Panel]:
    return [Panel(name, partial(_column, name)) for name in _WORDS] + overview(
        "exponent", series, {"exponent": ""}
    )
