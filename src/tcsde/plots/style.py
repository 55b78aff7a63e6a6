"""What all figures share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from tcsde.messages.notation import counted

SIZE = (6.0, 4.2)
RC: dict[Any, Any] = {
    "font.size": 10,
    "figure.titlesize": 11,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for any text that a user may have written
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}
ALERT = "#D55E00"

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")  # Okabe and Ito
_MARKERS = "osD^vP"


class Series(NamedTuple):
    """One result. `label` tells it from the others of a sweep."""

    label: str
    tables: Mapping[str, Mapping[str, Any]]
    summary: Mapping[str, Any]

    def named(self, what: str) -> str:
        return ": ".join(filter(None, [self.label, what]))


def colour(k: int) -> str:
    return _COLOURS[k % len(_COLOURS)]


def marker(k: int) -> str:
    return _MARKERS[k % len(_MARKERS)]


def legend(ax: Axes, entries: list[tuple[Any, str]], below: bool = False) -> None:
    """A legend whose labels stay text. They are set afterwards, or a leading underscore would hide one."""
    entries = [entry for entry in entries if entry[1]]
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16)} if below else {}
    if entries:
        box = ax.legend([handle for handle, _ in entries], ["-"] * len(entries), fontsize="small", **place)
        box.get_frame().set(linewidth=0, alpha=0.7)
        for text, (_, label) in zip(box.get_texts(), entries, strict=True):
            text.set(text=label, **PLAIN)


def remark(ax: Axes, lines: list[str]) -> None:
    """Findings that the curves cannot show, above the axes."""
    if lines:
        ax.set_title("\n".join(lines), loc="left", fontsize="small", color=ALERT, **PLAIN)


def divergence(series: Series) -> list[str]:
    count = series.summary["diverged"]
    return [series.named(f"{counted(count, 'path')} diverged")] if count else []
