"""Drawing on axes of the user's, which may hold other results or data. What is there stays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from tcsde.plots.style import COLOURS

_LIKE_OURS = {"#1f77b4": COLOURS[0], "#ff7f0e": COLOURS[1], "#2ca02c": COLOURS[2]}  # matplotlib's first three


def free_colour(ax: Axes) -> str | None:
    """One that no curve has yet. None for empty axes."""
    used = {to_hex(line.get_color()) for line in ax.lines}
    used |= {_LIKE_OURS.get(one, one).lower() for one in used}
    return next((one for one in COLOURS if one.lower() not in used), COLOURS[0]) if ax.has_data() else None


@contextmanager
def keeping(ax: Axes) -> Iterator[None]:
    """Labels stay, and so do scales and limits that the user set. Other limits still hold what they held."""
    with _keeping(ax, "x"), _keeping(ax, "y"):
        yield


@contextmanager
def _keeping(ax: Axes, name: Literal["x", "y"]) -> Iterator[None]:
    axis, ends = getattr(ax, f"{name}axis"), getattr(ax, f"get_{name}lim")()
    label, is_math, scale = axis.label.get_text(), axis.label.get_parse_math(), axis.get_scale()
    is_free = getattr(ax, f"get_autoscale{name}_on")()
    data = np.clip(getattr(ax.dataLim, f"interval{name}"), min(ends), max(ends)).tolist() * ax.has_data()
    yield
    if label:
        axis.label.set(text=label, parse_math=is_math)
    if axis.get_scale() != scale and (scale != "linear" or min(data if is_free else ends, default=1) <= 0):
        getattr(ax, f"set_{name}scale")(scale)
        ax.autoscale(axis=name)
    held = ends if data and axis.get_scale() == scale else data
    wanted = sorted([*getattr(ax, f"get_{name}lim")(), *held], reverse=bool(ends[0] > ends[1]))
    getattr(ax, f"set_{name}lim")(*((wanted[0], wanted[-1]) if is_free else ends), auto=is_free)
