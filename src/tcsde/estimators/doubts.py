"""A reason not to take a number and its standard error at face value.

A reader meets it as a note. It is also kept in the summary, where verdicts and figures look it up.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcsde.messages.notation import listed
from tcsde.validation.arguments import Floats, Mask

BELOW, EITHER, ABOVE = -1, 0, 1
EVERY = ""  # as a quantity: all that a run measured

Spans = Sequence[Sequence[float]]

_MOST_SPANS = 4  # in a note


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

    def covers(self, at: Floats) -> Mask:
        if not self.spans:
            return np.full(np.shape(at), True)
        first, last = np.transpose(self.spans)
        span = np.searchsorted(first, at, side="right") - 1
        return (span >= 0) & (at <= last[span])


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
        by_rows.setdefault(_where(sorted(spans, key=tuple), across), []).append(name)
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
    return [Doubt(**doubt) for doubt in summary.get("doubts", ()) if doubt["quantity"] in names]


def as_notes(doubts: Iterable[Doubt], across: str) -> list[str]:
    """One note for each reason, which names the quantities and the rows."""
    by_reason: dict[str, list[Doubt]] = {}
    for doubt in doubts:
        if not (doubt.withheld or doubt.quiet):
            by_reason.setdefault(doubt.reason, []).append(doubt)
    return [_note(alike, across) for alike in by_reason.values()]


def _note(alike: list[Doubt], across: str) -> str:
    worst = max(alike, key=lambda doubt: doubt.paths)
    if worst.quantity == EVERY:
        return f"{worst.reason[0].upper()}{worst.reason[1:]}. {worst.remedy}"
    named = subjects([(doubt.quantity, doubt.spans) for doubt in alike], worst.along or across)
    remedy = " ".join(dict.fromkeys([worst.remedy, *(doubt.advice for doubt in alike if doubt.advice)]))
    return f"The standard error cannot be trusted for {named}: {worst.reason}. {remedy}"
