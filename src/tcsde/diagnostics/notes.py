"""What a run tells its reader: one note for each cause, the most serious first, each with its remedy."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from tcsde.diagnostics.record import (
    DOUBT,
    DRIFTING,
    EVERY,
    FEW_PATHS,
    GAP,
    LONG_STEP,
    REMARK,
    Columns,
    Diagnostic,
    of_kind,
    stored,
    subjects,
)
from tcsde.messages.notation import listed

_SERIOUSNESS = ("", LONG_STEP, DRIFTING, FEW_PATHS)  # the causes, the worst first
_MOST_NAMES = 6  # in the line on the columns that nobody asked for


class Report(NamedTuple):
    """This is an estimate whose diagnostics have been put into words."""

    table: Columns
    summary: dict[str, Any]
    notes: list[str]


def on_the_run(doubt: Diagnostic) -> str:
    return f"{doubt.reason[0].upper()}{doubt.reason[1:]}. {doubt.remedy}".strip()


def _is_noted(doubt: Diagnostic) -> bool:
    return not (doubt.withheld or doubt.quiet)


def noted_on(quantity: str, summary: Mapping[str, Any]) -> list[Diagnostic]:
    """Return the doubts on a quantity, or on the whole run, that the notes speak of. A figure marks these."""
    return list(filter(_is_noted, stored(DOUBT, quantity, summary)))


def notes_of(diagnostics: Sequence[Diagnostic], named: Collection[str], across: str) -> list[str]:
    """Return the doubts on the whole run, the gaps, the doubts on what is `named` and the remarks, in turn.

    The doubts on all other quantities come to one last line.
    """
    noted = list(filter(_is_noted, of_kind(DOUBT, diagnostics)))
    gaps, remarks = ([one.reason for one in of_kind(kind, diagnostics)] for kind in (GAP, REMARK))
    whole = [doubt for doubt in noted if doubt.quantity == EVERY]
    covered = {doubt.cause for doubt in whole if doubt.cause}
    rest = [doubt for doubt in noted if doubt.quantity != EVERY and doubt.cause not in covered]
    by_cause: dict[str, list[Diagnostic]] = {}
    for doubt in sorted(rest, key=lambda doubt: _SERIOUSNESS.index(doubt.cause)):
        if doubt.quantity in named:
            by_cause.setdefault(doubt.cause or doubt.reason, []).append(doubt)
    others = list(dict.fromkeys(doubt.quantity for doubt in rest if doubt.quantity not in named))
    notes = [*map(on_the_run, whole), *gaps, *(_note(alike, across) for alike in by_cause.values()), *remarks]
    return [note for note in dict.fromkeys([*notes, _on_others(others)]) if note]


def _note(alike: list[Diagnostic], across: str) -> str:
    """Return one note for doubts of one cause: a sentence for each reason, and the most demanding remedy."""
    by_reason: dict[str, list[Diagnostic]] = {}
    for doubt in alike:
        by_reason.setdefault(doubt.reason, []).append(doubt)
    sentences = []
    for reason, own in by_reason.items():
        named = subjects([(doubt.quantity, doubt.spans) for doubt in own], own[0].along or across)
        if own[0].of_bias:
            sentences.append(f"{reason[0].upper()}{reason[1:]} for {named}.")
        else:
            lead = "Nor can it" if sentences and "trusted" in sentences[-1] else "The standard error cannot"
            sentences.append(f"{lead} be trusted for {named}: {reason}.")
    worst = max(alike, key=lambda doubt: (doubt.paths, not doubt.of_bias, doubt.excess))
    return " ".join(dict.fromkeys([*sentences, worst.remedy, *(one.advice for one in alike if one.advice)]))


def _on_others(names: list[str]) -> str:
    if not names:
        return ""
    more = [f"{len(names) - _MOST_NAMES + 1} more"] if len(names) > _MOST_NAMES else []
    shown = listed(names[: _MOST_NAMES - len(more)] + more)
    return (
        f"The standard error cannot be trusted for {shown}, which nothing here asks for. See "
        "`doubts` in the summary."
    )
