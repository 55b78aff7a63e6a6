"""A study's panels, a sweep's colours and the user's `figure` keys, put together."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from tcsde.plots import layout, sweeps
from tcsde.plots.doubts import on_the_whole
from tcsde.plots.style import PLAIN, Panel, Series, divergence, remark

Keys = Mapping[str, Any]


def compose(
    new_figure: Callable[[], Figure], study: ModuleType, series: Sequence[Series], title: str, keys: Keys
) -> Axes:
    """Returns the first panel's axes."""
    panels = _panels(study, series, keys)
    scale = None if panels[0].takes_one_run else sweeps.scale_for(series)
    choice = layout.choose(panels, sweeps.facets(series, scale), series, bool(keys.get("panels")))
    figure, first = new_figure(), choice.cells[0].panel
    axes = layout.add_axes(figure, choice)
    for ax, cell in zip(axes, choice.cells, strict=True):
        cell.panel.draw(ax, cell.facet.series)
        if cell.panel is first:
            remark(ax, _remarks(study, cell.facet.series))
        layout.add_caption(ax, cell)
        _apply(keys, ax, cell.panel, first)
    layout.align(axes, choice.cells)
    layout.finish(figure, axes, title, choice.left_out)
    if scale is not None and not all(cell.panel.is_overview for cell in choice.cells):
        scale.add_bar(axes)
    return axes[0]


def on_axes(ax: Axes, study: ModuleType, series: Sequence[Series], keys: Keys) -> Axes:
    """The first panel, of the first facet."""
    panel = _panels(study, series, keys)[0]
    scale = None if panel.takes_one_run else sweeps.scale_for(series)
    facet = sweeps.Facet("", list(series)) if panel.is_overview else sweeps.facets(series, scale)[0]
    (panel.draw if keys.get("panels") else getattr(study, "alone", panel.draw))(ax, facet.series)
    remark(ax, _remarks(study, facet.series))
    layout.add_caption(ax, layout.Cell(panel, facet))
    _apply(keys, ax, panel, panel)
    if scale is not None and not panel.is_overview:
        scale.add_bar([ax])
    return ax


def _panels(study: ModuleType, series: Sequence[Series], keys: Keys) -> list[Panel]:
    panels = study.panels(series)
    if keys.get("panels"):
        return layout.named(panels, keys["panels"])
    return [panel for panel in panels if not panel.on_request]


def _remarks(study: ModuleType, series: Sequence[Series]) -> list[str]:
    if hasattr(study, "remarks"):
        return list(study.remarks(series))
    return [line for one in series for line in divergence(one)] + on_the_whole(series)


def _apply(keys: Keys, ax: Axes, panel: Panel, first: Panel) -> None:
    """A label or a scale that is not given by panel goes to those that it is likely meant for."""
    shares_x = panel.name == first.name or not (panel.is_overview or panel.is_tall or first.is_overview)
    meant = {"xlabel": shares_x, "xscale": shares_x, "ylabel": panel.name == first.name}
    meant["yscale"] = meant["ylabel"] or (bool(keys.get("panels")) and not panel.is_overview)
    for key, is_meant in meant.items():
        given = keys.get(key)
        if isinstance(given, Mapping):
            given = given.get(panel.name, given.get(panel.name.removesuffix("_mean")))
        elif not is_meant:
            continue
        if given is not None and key.endswith("label"):
            getattr(ax, f"set_{key}")(given, **PLAIN)
        elif given is not None and key == "yscale" and panel.takes_one_run:
            _scale_colours(ax, given)
        elif given is not None and given != getattr(ax, f"get_{key}")():
            getattr(ax, f"set_{key}")(given)
            ax.autoscale(axis="x" if key == "xscale" else "y")


def _scale_colours(ax: Axes, scale: str) -> None:
    for mesh in ax.collections[:1]:
        values = np.asarray(mesh.get_array())
        if scale != "linear" and (values > 0).any():
            mesh.set_norm(LogNorm(values[values > 0].min(), np.nanmax(values)))
