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
    """Return a colour that no curve on the axes has yet, or None for empty axes."""
    used = {to_hex(line.get_color()) for line in ax.lines}
    used |= {_LIKE_OURS.get(one, one).lower() for one in used}
    return next((one for one in COLOURS if one.lower() not in used), COLOURS[0]) if ax.has_data() else None


@contextmanager
def keeping(ax: Axes) -> Iterator[None]:
    """Keep the labels, and any scales, ticks and limits that the user set. Other limits only widen."""
    with _keeping(ax, "x"), _keeping(ax, "y"):
        yield


@contextmanager
def _keeping(ax: Axes, name: Literal["x", "y"]) -> Iterator[None]:
    axis, get_limits = getattr(ax, f"{name}axis"), getattr(ax, f"get_{name}lim")
    label, is_math, scale = axis.label.get_text(), axis.label.get_parse_math(), axis.get_scale()
    limits, are_free = get_limits(), getattr(ax, f"get_autoscale{name}_on")()
    data = np.clip(getattr(ax.dataLim, f"interval{name}"), *sorted(limits)).tolist() if ax.has_data() else []
    ticks = None if axis.isDefault_majloc else (axis.get_major_locator(), axis.get_major_formatter())
    yield
    if label:
        axis.label.set(text=label, parse_math=is_math)
    needs_zero = min(data if are_free else limits, default=1) <= 0  # which our logarithmic scale would hide
    if axis.get_scale() != scale and (scale != "linear" or needs_zero):
        getattr(ax, f"set_{name}scale")(scale)
        ax.autoscale(axis=name)
    if ticks and axis.get_scale() == scale:
        axis.set(major_locator=ticks[0], major_formatter=ticks[1])
    elif data and not axis.isDefault_majloc:  # ours, at the steps, would leave the earlier data without any
        getattr(ax, f"set_{name}scale")(axis.get_scale())
    if are_free:
        earlier = limits if data and axis.get_scale() == scale else data
        ends = sorted([*get_limits(), *earlier], reverse=bool(limits[0] > limits[1]))
        limits, extent = (ends[0], ends[-1]), getattr(ax.dataLim, f"interval{name}")
        if np.isfinite(extent).all():  # a path on its way to inf would flatten whatever is added later
            setattr(ax.dataLim, f"interval{name}", np.clip(extent, *sorted(limits)))
    getattr(ax, f"set_{name}lim")(*limits, auto=are_free)
