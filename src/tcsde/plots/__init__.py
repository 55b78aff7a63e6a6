"""Figures, one file for each study and named after it. Each draws tables and knows nothing else.

A file has `draw(ax, series)` for one pair of axes, and may have `compose(figure, series)` for a whole figure.
"""

import textwrap
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tcsde.disk.atomic_writes import replacing
from tcsde.plots.style import PLAIN, RC, SIZE, Series

__all__ = ["Series", "draw", "save"]

_UNDATED = {"png": {"Software": None}, "pdf": {"CreationDate": None, "Creator": "tcsde", "Producer": None}}


def draw(study: str, series: Sequence[Series], ax: Axes | None) -> Axes:
    """Draw in the user's own matplotlib settings, and leave them as they are."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    import_module(f"{__name__}.{study}").draw(ax, series)
    return ax


def save(study: str, series: Sequence[Series], title: str, files: Sequence[Path]) -> None:
    """Write the study's whole figure, in the shared style whatever the user's matplotlibrc says."""
    module = import_module(f"{__name__}.{study}")
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(RC)
        figure = Figure(SIZE, layout="constrained")
        if hasattr(module, "compose"):
            module.compose(figure, series)
        else:
            ax = figure.add_subplot()
            module.draw(ax, series)
            legend = ax.get_legend()
            if legend and legend.get_bbox_to_anchor().y0 < ax.bbox.y0:  # it stands below the axes
                figure.set_figheight(SIZE[1] + 0.18 * len(legend.get_texts()))
        figure.suptitle("\n".join(textwrap.wrap(title, int(11 * figure.get_figwidth()))), **PLAIN)
        for file in files:
            with replacing(file) as stream:
                figure.savefig(stream, format=file.suffix[1:], metadata=_UNDATED[file.suffix[1:]])
