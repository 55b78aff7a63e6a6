"""The keys that say how a result is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from tcsde.messages.errors import InputError, shown
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import setting

ByPanel = str | Mapping[str, str] | None

_SCALES = ("linear", "log", "symlog")


@dataclass(frozen=True, kw_only=True)
class Figure:
    """How the figure is drawn. A label or a scale may also be a mapping from panels' names to their own."""

    panels: Sequence[str] | None = setting(
        "The panels to draw, in order. An unknown name is answered with the choices.", default=None
    )
    xlabel: ByPanel = setting("Plain text, for all panels that share the first one's abscissa.", default=None)
    ylabel: ByPanel = setting("Plain text, for the first panel.", default=None)
    xscale: ByPanel = setting("`linear`, `log` or `symlog`, for the same panels as `xlabel`.", default=None)
    yscale: ByPanel = setting("The same, for the first panel and all that `panels` names.", default=None)


def checked_figure(given: Any, known: Sequence[str]) -> dict[str, Any]:
    """The keys that are set. `known` are the names of the panels."""
    keys = {
        key: value for key, value in asdict(arguments.section(Figure, given)).items() if value is not None
    }
    known = [*known, *(name.removesuffix("_mean") for name in known)]
    if "panels" in keys:
        panels = keys["panels"]
        keys["panels"] = list(panels) if isinstance(panels, list | tuple) else [panels]
    for key, value in keys.items():
        for name in value if isinstance(value, Mapping | list) else ():
            arguments.choice(name, key, dict.fromkeys(known))
        for text in value.values() if isinstance(value, Mapping) else [value] * (key != "panels"):
            if key.endswith("scale"):
                arguments.choice(text, key, _SCALES)
            elif not isinstance(text, str):
                raise InputError(f"must be text, not {shown(text)}.", key)
            limits.LABEL.enforce(len(text), "Shorten it", key)
    return keys
