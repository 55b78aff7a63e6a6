"""Figures. They draw tables and know nothing else.

Each study has a file of its name, with `panels(series)`. It may have `remarks(series)` for the first panel,
and `alone(ax, series)` for a single pair of axes, if that should show more than the first panel.
"""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from tcsde.disk.atomic_writes import replacing
from tcsde.messages.errors import InputError, shown
from tcsde.plots.composition import compose, on_axes
from tcsde.plots.style import RC, Series

__all__ = ["Series", "draw", "panel_names", "save"]

_ON_A_SCREEN = 1.4  # times the size in print
_UNDATED = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": "tcsde", "Producer": None}}


def panel_names(study: str, series: Sequence[Series]) -> list[str]:
    return [panel.name for panel in import_module(f"{__name__}.{study}").panels(series)]


def draw(
    study: str, series: Sequence[Series], ax: Axes | None, title: str = "", keys: Mapping[str, Any] = {}
) -> Axes:
    """Draw with the user's matplotlib settings, left as they are. `keys` are those under `figure`."""
    module = import_module(f"{__name__}.{study}")
    if not isinstance(ax, Axes | None):
        raise InputError(
            f"must be one matplotlib Axes, not {shown(ax)}. To choose panels, use `panels`.", "ax"
        )
    if ax is not None:
        return on_axes(ax, module, series, keys)
    from matplotlib import pyplot

    return compose(pyplot.figure(layout="constrained"), module, series, title, keys, _ON_A_SCREEN)


def save(
    study: str, series: Sequence[Series], title: str, files: Sequence[Path], keys: Mapping[str, Any] = {}
) -> None:
    """Write the study's whole figure, in the shared style whatever the user's matplotlibrc says."""
    module = import_module(f"{__name__}.{study}")
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(RC)
        figure = Figure(layout="constrained", dpi=RC["savefig.dpi"])
        FigureCanvasAgg(figure)  # one renderer then measures every text
        compose(figure, module, series, title, keys)
        figure.set_layout_engine(None)  # or each file would be laid out anew, and drawn twice
        for file in files:
            with replacing(file) as stream:
                figure.savefig(stream, format=file.suffix[1:], metadata=_UNDATED[file.suffix[1:]])
