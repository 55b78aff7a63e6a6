"""A Diagnostic, which is what a reader should know of a result, and the Estimate that carries it.

A reader meets it as a note. A doubt is also kept in the summary, where verdicts and figures look it up.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcsde.messages.notation import listed
from tcsde.validation.arguments import Floats, Mask

BELOW, EITHER, ABOVE = -1, 0, 1
# Causes that several doubts may have, which then share a note.
FEW_PATHS, LONG_STEP, DRIFTING = "paths", "step", "drift"
EVERY = ""  # as a quantity: all that a run measured

Spans = Sequence[Sequence[float]]

_MOST_SPANS = 4  # in a note

Columns = dict[str, NDArray[Any]]


class Doubt(NamedTuple):
    reason: str
    remedy: str
    quantity: str = EVERY  # a column, or a number of the summary
    spans: Spans = ()  # the first and last time or step of each run of rows. Without any, all rows
    side: int = EITHER  # where the truth may lie, far from the measured value
    paths: int = 0  # how many the remedy asks for
    advice: str = ""  # another remedy, which may be the better one
    within: float | None = None  # how far off the truth may be, if that is known
    of_reference: bool = False  # whether it is only about the error that a reference solution hides
    withheld: bool = False  # whether the quantity has no value for this reason, which another note gives
    quiet: bool = False  # whether it needs no note, and matters only to a claim
    along: str = ""  # the column that the spans are in, if that is not the time or the step
    cause: str = ""  # one of those above. Without it, the reason is a cause of its own
    of_bias: bool = False  # whether it reports a bias, which a verdict allows for by the bias's own columns
    excess: float = 0.0  # that bias, in standard errors, if it is surely there

    def covers(self, at: Floats) -> Mask:
        if not self.spans:
            return np.full(np.shape(at), True)
        first, last = np.transpose(self.spans)
        span = np.searchsorted(first, at, side="right") - 1
        return (span >= 0) & (at <= last[span])


class Leeway(NamedTuple):
    """How much further than three standard errors the truth may lie, though nothing shows that it does.

    It needs no note. It keeps a claim from being refuted, or shown, by a hair.
    """

    quantity: str
    side: int
    reason: str
    remedy: str
    within: float = 0.0
    standard_errors: float = 0.0  # so many are added to `within`
    cause: str = ""

    def as_doubt(self, se: float) -> Doubt:
        within = self.within + self.standard_errors * se
        return Doubt(
            self.reason, self.remedy, self.quantity, side=self.side, within=within, cause=self.cause,
            of_reference=self.cause == DRIFTING,
        )  # fmt: skip


def spans_of(abscissa: Floats, chosen: Mask) -> Spans:
    """The runs of neighbouring times, or steps, at which `chosen` is true in some row."""
    at = np.unique(abscissa)
    edges = np.flatnonzero(np.diff(np.isin(at, abscissa[chosen]), prepend=False, append=False))
    return tuple(zip(at[edges[::2]].tolist(), at[edges[1::2] - 1].tolist(), strict=True))


def subjects(quantities: Iterable[tuple[str, Spans]], across: str) -> str:
    """Such as "a and b at t = 0.1, 2 to 10; c at t = 5"."""
    by_name: dict[str, list[Sequence[float]]] = {}
    for name, spans in quantities:
        by_name.setdefault(name, []).extend(spans)
    by_rows: dict[str, list[str]] = {}
    for name, spans in by_name.items():
        by_rows.setdefault(_where(sorted(set(map(tuple, spans))), across), []).append(name)
    return "; ".join(f"{listed(names)} {rows}".strip() for rows, names in by_rows.items())


def _where(spans: Spans, across: str) -> str:
    parts = [f"{first:g}" if first == last else f"{first:g} to {last:g}" for first, last in spans]
    if len(parts) > _MOST_SPANS:
        hidden = len(parts) - _MOST_SPANS + 1
        parts = [*parts[: _MOST_SPANS - 1], f"and {hidden} more stretches up to {spans[-1][1]:g}"]
    return f"at {across} = {', '.join(parts)}" if parts else ""


def doubts_on(quantity: str, summary: Mapping[str, Any]) -> list[Doubt]:
    """A count of diverged paths is a fact about the run, which no doubt on the whole of it touches."""
    names = (quantity,) if quantity == "diverged" else (quantity, EVERY)
    found = [Doubt(**doubt) for doubt in summary.get("doubts", ()) if doubt["quantity"] in names]
    return [doubt for doubt in found if not doubt.of_bias]


class Estimate(NamedTuple):
    table: Columns
    summary: dict[str, Any]
    notes: Sequence[str] = ()  # on what is missing from the results
    doubts: Sequence[Doubt] = ()
    remarks: Sequence[str] = ()  # notes that put no number in doubt
    leeway: Sequence[Leeway] = ()

    def beside(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.table | other.table,
            self.summary | other.summary,
            [*self.notes, *other.notes],
            [*self.doubts, *other.doubts],
            [*self.remarks, *other.remarks],
            [*self.leeway, *other.leeway],
        )


def unused(name: str, taken: Container[str]) -> str:
    """A column of ours yields to the user's: it gets underscores at its end until it is free."""
    while name in taken:
        name += "_"
    return name
