"""How the runs of a sweep are told apart: one key by colour, and the others by panels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D

from tcsde.estimators.doubts import doubts_on
from tcsde.messages.notation import are_powers_of_two
from tcsde.plots.doubts import ring
from tcsde.plots.style import PLAIN, Panel, Series, colour, is_geometric, legend, marker, shortened, ticks_at

_MAP = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))  # its yellow end is faint on white
_FEWEST_ON_A_BAR, _MOST_LISTED, _MOST_NAMED = 3, 3, 7


class Scale:
    """Colours for the values of one key. A few names get distinct colours, and all else a colour map."""

    def __init__(self, key: str, values: Sequence[Any], most_listed: int = _MOST_LISTED) -> None:
        self.key, self.values = key, list(dict.fromkeys(values))
        self.is_numeric = all(isinstance(value, int | float) for value in values)
        self.has_bar = len(self.values) >= (_FEWEST_ON_A_BAR if self.is_numeric else _MOST_NAMED + 1)
        self.is_listed = not self.has_bar or len(self.values) <= most_listed
        self._norm: Normalize = BoundaryNorm(
            np.arange(len(self.values) + 1) - 0.5, max(256, len(self.values))
        )
        if self.is_numeric and self.has_bar:
            numbers = np.array(self.values, float)
            self._norm = (LogNorm if is_geometric(numbers, 8) else Normalize)(numbers.min(), numbers.max())

    def colour(self, value: Any) -> Any:
        if not self.has_bar:
            return colour(self.values.index(value))
        return _MAP(self._norm(float(value) if self.is_numeric else self.values.index(value)))

    def add_bar(self, axes: Sequence[Axes]) -> None:
        if not self.has_bar:
            return
        bar = axes[0].figure.colorbar(
            ScalarMappable(self._norm, _MAP), ax=axes, aspect=30, pad=0.02, shrink=min(1, 4 / len(axes))
        )
        bar.set_label(self.key, **PLAIN)
        if not self.is_numeric:
            places = range(0, len(self.values), 1 + len(self.values) // 20)
            bar.set_ticks(places, labels=[shortened(str(self.values[k]), 30) for k in places], **PLAIN)
        elif len(self.values) < 10 or are_powers_of_two(self.values):
            ticks, labels = ticks_at(self.values, 10)
            bar.set_ticks(ticks, labels=labels)
        else:
            return
        bar.minorticks_off()


class Facet(NamedTuple):
    caption: str
    series: list[Series]


def label_of(series: Series, keys: Sequence[str]) -> str:
    values = {key: series.swept[key] for key in keys}
    return ", ".join(
        f"{key} = {v:.6g}" if isinstance(v, float) else f"{key} = {v}" for key, v in values.items()
    )


def scale_for(series: Sequence[Series]) -> Scale | None:
    """Of the numeric key with the most values, or else of the key with the most."""
    scales = [Scale(key, [one.swept[key] for one in series]) for key in series[0].swept]
    varied = [scale for scale in scales if len(scale.values) > 1]
    return max(varied, key=lambda scale: (scale.is_numeric, len(scale.values)), default=None)


def facets(series: Sequence[Series], scale: Scale | None) -> list[Facet]:
    """The series that differ only in the scale's key share their axes."""
    found: dict[str, list[Series]] = {}
    for one in series:
        if scale is not None:
            value = one.swept[scale.key]
            look = {"colour": scale.colour(value), "is_listed": scale.is_listed}
            shape = marker(scale.values.index(value) * scale.is_listed)
            one = one._replace(label=label_of(one, [scale.key]), marker=shape, **look)
        others = [key for key in one.swept if scale is None or key != scale.key]
        found.setdefault(label_of(one, others), []).append(one)
    return [Facet(*item) for item in found.items()]


def overview(name: str, series: Sequence[Series], numbers: dict[str, str]) -> list[Panel]:
    """A panel of some `numbers` of the summary against the swept value, each with the words for it."""
    scale = scale_for(series)
    if scale is None or not scale.is_numeric or name not in series[0].summary:
        return []

    def draw(ax: Axes, series: Sequence[Series]) -> None:
        entries, kinds, groups = [], [], facets(series, scale)
        for k, (caption, own) in enumerate(groups):
            own = sorted(own, key=lambda one: one.swept[scale.key])
            at = np.array([one.swept[scale.key] for one in own], float)
            for n, (number, words) in enumerate(numbers.items()):
                value, se = (
                    np.array([one.summary.get(number + p) for one in own], float) for p in ("", "_se")
                )
                shade, fill = colour(k) if len(groups) > 1 else "black", "white" if n else None
                look: dict[str, Any] = {"linestyle": ("-", ":", "--")[n], "marker": ("o", "s", "")[n]}
                bars = ax.errorbar(
                    at, value, np.nan_to_num(se), color=shade, markersize=3.5, linewidth=0.8, capsize=2,
                    markerfacecolor=fill, **look,
                )  # fmt: skip
                if np.isfinite(value).any():
                    kinds.append((Line2D([], [], color="black", markerfacecolor=fill, **look), words))
                    entries += [(bars, caption)] * (n == 0 and k < _MOST_NAMED)
                doubted = np.array([bool(doubts_on(number, one.summary)) for one in own]) & (se > 0)
                kinds += ring(ax, at[doubted], value[doubted])
        if is_geometric(at, 8):
            ax.set_xscale("log", base=2 if are_powers_of_two(at) else 10)
        ax.set_xlabel(scale.key, **PLAIN)
        ax.set_ylabel(f"fitted {name}, ± 1 standard error")
        legend(ax, entries + kinds)

    return [
        Panel(
            name,
            draw,
            is_overview=True,
            on_request=not scale.has_bar or all(one.summary[name] is None for one in series),
        )
    ]
