"""The Diagnostic, which is one thing that a reader should know of a result, and the Estimate that has them.

A reader meets diagnostics as notes. Doubts and leeway are also kept in the summary, where verdicts and
figures look them up.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcsde.messages.notation import listed
from tcsde.validation.arguments import Floats, Mask

# The kinds of diagnostic.
DOUBT = "doubt"  # the truth may be further from a number than its standard error says
LEEWAY = "leeway"  # nothing shows that it is, but a claim must not be refuted, or shown, by a hair
GAP = "gap"  # something is missing from the results
REMARK = "remark"  # advice that puts no number in doubt

BELOW, EITHER, ABOVE = -1, 0, 1
# Causes that several doubts may have, which then share a note.
FEW_PATHS, LONG_STEP, DRIFTING = "paths", "step", "drift"
EVERY = ""  # as a quantity: all that a run measured

Spans = Sequence[Sequence[float]]

_MOST_SPANS = 4  # in a note

Columns = dict[str, NDArray[Any]]


class Diagnostic(NamedTuple):
    reason: str
    remedy: str = ""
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
    standard_errors: float = 0.0  # so many of the quantity's standard errors are added to `within`
    kind: str = DOUBT

    def covers(self, at: Floats) -> Mask:
        if not self.spans:
            return np.full(np.shape(at), True)
        first, last = np.transpose(self.spans)
        span = np.searchsorted(first, at, side="right") - 1
        return (span >= 0) & (at <= last[span])


# The key of each kind in a summary, and the fields that it has there.
_STORED = {
    DOUBT: ("doubts", Diagnostic._fields[:-2]),
    LEEWAY: ("leeway", ("quantity", "side", "reason", "remedy", "within", "standard_errors", "cause")),
}


def as_gaps(notes: Iterable[str]) -> list[Diagnostic]:
    return [Diagnostic(note, kind=GAP) for note in notes]


def as_remarks(notes: Iterable[str]) -> list[Diagnostic]:
    return [Diagnostic(note, kind=REMARK) for note in notes]


def of_kind(kind: str, diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    return [one for one in diagnostics if one.kind == kind]


def in_summary(diagnostics: Sequence[Diagnostic]) -> dict[str, list[dict[str, Any]]]:
    """Return the entries of a summary that hold the doubts and the leeway."""
    return {
        key: [{field: getattr(one, field) for field in fields} for one in of_kind(kind, diagnostics)]
        for kind, (key, fields) in _STORED.items()
    }


def stored(kind: str, quantity: str, summary: Mapping[str, Any]) -> list[Diagnostic]:
    """Return the diagnostics of a summary that are on this quantity, or on the whole run.

    No doubt on the whole run touches its count of diverged paths, nor what was solved without paths.
    """
    names = (quantity,) if quantity in ("diverged", *summary.get("numerical", ())) else (quantity, EVERY)
    entries = summary.get(_STORED[kind][0], ())
    return [Diagnostic(**entry, kind=kind) for entry in entries if entry["quantity"] in names]


def spans_of(abscissa: Floats, chosen: Mask) -> Spans:
    """Return the first and last of each run of neighbouring times, or steps, where some row is `chosen`."""
    at = np.unique(abscissa)
    edges = np.flatnonzero(np.diff(np.isin(at, abscissa[chosen]), prepend=False, append=False))
    return tuple(zip(at[edges[::2]].tolist(), at[edges[1::2] - 1].tolist(), strict=True))


def subjects(quantities: Iterable[tuple[str, Spans]], across: str) -> str:
    """Return quantities and their rows in words, such as "a and b at t = 0.1, 2 to 10; c at t = 5"."""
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


def doubts_on(quantity: str, summary: Mapping[str, Any]) -> list[Diagnostic]:
    """Return the doubts that a verdict heeds. It allows for a bias by the bias's own columns."""
    return [doubt for doubt in stored(DOUBT, quantity, summary) if not doubt.of_bias]


class Estimate(NamedTuple):
    table: Columns
    summary: dict[str, Any]
    diagnostics: Sequence[Diagnostic] = ()

    def beside(self, other: "Estimate") -> "Estimate":
        both = Estimate(self.table | other.table, self.summary | other.summary, self.diagnostics)
        return both.noting(other.diagnostics)

    def noting(self, diagnostics: Iterable[Diagnostic]) -> "Estimate":
        return self._replace(diagnostics=[*self.diagnostics, *diagnostics])


def unused(name: str, taken: Container[str]) -> str:
    """Return `name` with underscores added until it is not `taken`, since the user's names come first."""
    while name in taken:
        name += "_"
    return name
