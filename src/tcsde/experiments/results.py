"""What a swept experiment returns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from tcsde.experiments.sweep import Point, cell, drawn, packed, spoken
from tcsde.messages.notation import counted
from tcsde.messages.shared_notes import named, sorted_out
from tcsde.studies.base.result import Result, card, plot_all

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Results(dict[Any, Result]):
    """This maps each swept value, or tuple of them, to its result. `notes` gives shared notes once."""

    def __init__(self, runs: Sequence[tuple[Point, Result]] = ()) -> None:
        super().__init__((packed(map(cell, point.values())), result) for point, result in runs)
        self._runs = runs

    @property
    def notes(self) -> list[str]:
        values = [spoken(point) for point, _ in self._runs]
        own, shared = sorted_out(
            [(one, result.notes) for one, (_, result) in zip(values, self._runs, strict=True)]
        )
        return shared + [
            f"{note} (For {named([one])}.)" for one, notes in zip(values, own, strict=True) for note in notes
        ]

    @property
    def claims(self) -> list[dict[str, Any]]:
        return [claim for _, result in self._runs for claim in result.claims]

    @property
    def table(self) -> "pd.DataFrame":
        """This has all runs' rows, with a first column for each swept key, as the workflow writes them."""
        import pandas as pd

        parts = [
            {key: cell(value) for key, value in point.items()} | dict(result.table)
            for point, result in self._runs
        ]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    def plot(self, ax: "Axes | None" = None, *, label: str = "", color: Any = None, **keys: Any) -> "Axes":
        """Draw all runs in one figure. The arguments are those of `Result.plot`."""
        return plot_all([(drawn(point), result) for point, result in self._runs], ax, label, color, keys)

    def _repr_html_(self) -> str:
        import pandas as pd

        rows = pd.DataFrame([spoken(point) | {"found": result.headline()} for point, result in self._runs])
        with pd.option_context("display.max_colwidth", None):
            return card(self._runs[0][1].title, counted(len(rows), "run"), rows, self.notes)
