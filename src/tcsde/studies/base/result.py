"""What a study returns, and how a notebook shows it. Whatever a user wrote stays text there."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray

from tcsde.diagnostics.record import Columns
from tcsde.messages.errors import InputError, TcsdeWarning, shown
from tcsde.messages.notation import with_error
from tcsde.native.properties import cached_property
from tcsde.studies.base.figure import check_label, checked_figure

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_Noted = TypeVar("_Noted", bound=Any)  # a result, or those of a sweep

_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset what stands between two $


class Result:
    """A result has a study's `table` as a DataFrame, its fitted numbers in `summary`, and its `notes`.

    The notes say what a reader should know. `claims` has a record with the verdict for each claim of an
    experiment file, as claims.json does.
    """

    study: ClassVar[str]
    title = ""  # these two are an experiment file's, if the result comes from one
    figure_keys: Mapping[str, Any] = {}

    def __init__(
        self, tables: Mapping[str, Columns], summary: Mapping[str, Any], notes: Sequence[str]
    ) -> None:
        self._tables, self.summary, self.notes = tables, dict(summary), tuple(notes)
        self.claims: list[dict[str, Any]] = []

    @property
    def tables(self) -> Mapping[str, Columns]:
        """This has every table by name, the main one first, as NumPy columns."""
        return self._tables

    @property
    def drawn_tables(self) -> Mapping[str, Columns]:
        """This has as much of the tables as a figure or a claim needs."""
        return self.tables

    def in_parts(self, table: str) -> Iterator[Columns]:
        """Yield a table in parts of consecutive rows, since the whole may take too much memory."""
        yield self.tables[table]

    @cached_property
    def table(self) -> "pd.DataFrame":
        return frame(next(iter(self.tables.values())))

    def plot(self, ax: "Axes | None" = None, *, label: str = "", color: Any = None, **keys: Any) -> "Axes":
        """Draw the workflow's figure on a new pyplot figure, and return the axes of its first panel.

        With `ax`, add that panel alone to what those axes hold. `label` is the result's entry in the legend,
        and `color` is any colour of matplotlib's. `keys` are those of `figure` in an experiment file.
        """
        return plot_all([({}, self)], ax, label, color, keys)

    def headline(self) -> str:
        """Return what was measured, in one line."""
        raise NotImplementedError

    def _details(self) -> str:
        return self.table.to_string(index=False, max_rows=12, float_format="{:.5g}".format)

    def _repr_html_(self) -> str:
        return card(self.title or type(self).__name__, self.headline(), self._shown, self.notes)

    @property
    def _shown(self) -> "pd.DataFrame":
        return self.table

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__}: {self.headline()}", self._details()]
        return "\n".join(lines + [f"Note: {note}" for note in self.notes])


class FittedResult(Result):
    """This is the result of a study that takes a `fit`."""

    @property
    def exponent(self) -> float | None:
        """This is the fitted power. It is None without a `fit`, or if `notes` say why there is none."""
        return self.summary.get("exponent")

    @property
    def exponent_se(self) -> float | None:
        return self.summary.get("exponent_se")

    @property
    def prefactor(self) -> float | None:
        return self.summary.get("prefactor")

    @property
    def prefactor_se(self) -> float | None:
        return self.summary.get("prefactor_se")

    def _of_fit(self) -> str:
        """Return the end of a headline."""
        if self.exponent is None:
            return ""
        exponent = with_error(self.exponent, self.exponent_se)
        prefactor = with_error(self.prefactor, self.prefactor_se)
        return f"; {self.summary['fit']['quantity']} has exponent {exponent} and prefactor {prefactor}"


def warned(result: _Noted, depth: int = 1) -> _Noted:
    """Warn of each of a result's notes, at the user's line, which lies `depth` calls above the caller."""
    for note in result.notes:
        warnings.warn(note, TcsdeWarning, stacklevel=2 + depth)
    return result


def plot_all(
    runs: Sequence[tuple[Mapping[str, Any], Result]],
    ax: "Axes | None",
    label: str | None,
    color: Any,
    keys: Mapping[str, Any],
) -> "Axes":
    """Draw several results, each paired with its swept values, and return the axes of the first panel."""
    from matplotlib.colors import is_color_like, to_rgba

    from tcsde.plots import Series, draw, panel_names

    if color is not None and not is_color_like(color):
        raise InputError(f"{shown(color)} is no colour of matplotlib's. Give one such as 'red'.", "color")
    first, label = runs[0][1], "" if label is None else label
    shade = color if color is None or isinstance(color, str) else to_rgba(color)
    series = [Series(swept, result.drawn_tables, result.summary, label, shade) for swept, result in runs]
    keys = checked_figure({**first.figure_keys, **keys}, panel_names(first.study, series))
    check_label(label, "label", keys)
    return draw(first.study, series, ax, first.title, keys)


def frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns)


def long_form(
    t: NDArray[Any], s: NDArray[Any], x: NDArray[Any], variables: Sequence[str], first: int = 0
) -> Columns:
    """Return a table with a row for each path and time. The paths are numbered from `first`."""
    columns = {"path": np.repeat(first + np.arange(len(s)), len(t)), "t": np.tile(t, len(s)), "s": s.ravel()}
    return columns | {name: x[..., i].ravel() for i, name in enumerate(variables)}


def card(heading: str, headline: str, table: "pd.DataFrame", notes: Iterable[str]) -> str:
    rows = table.to_html(index=False, max_rows=20, float_format="{:.5g}".format, escape=True, border=0)
    return "\n".join(
        [
            f'<div class="{_NO_MATHS}">',
            f"<p><strong>{escape(heading)}</strong>: {escape(headline)}</p>",
            f'<div style="overflow-x: auto">{rows}</div>',
            *(f"<p><strong>Note:</strong> {escape(note)}</p>" for note in notes),
            "</div>",
        ]
    )
