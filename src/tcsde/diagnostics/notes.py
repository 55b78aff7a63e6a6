"""What a run tells its reader: one note for each cause, the most serious first, each with its remedy."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from tcsde.diagnostics.record import DRIFTING, EVERY, FEW_PATHS, LONG_STEP, Doubt, subjects
from tcsde.messages.notation import listed

_SERIOUSNESS = ("", LONG_STEP, DRIFTING, FEW_PATHS)  # the causes, the worst first
_MOST_NAMES = 6  # in the line on the columns that nobody asked for


def on_the_run(doubt: Doubt) -> str:
    return f"{doubt.reason[0].upper()}{doubt.reason[1:]}. {doubt.remedy}".strip()


def _is_noted(doubt: Doubt) -> bool:
    return not (doubt.withheld or doubt.quiet)


def noted_on(quantity: str, summary: Mapping[str, Any]) -> list[Doubt]:
    """The doubts on a quantity, or on the whole run, that the notes speak of. A figure marks just these."""
    doubts = [Doubt(**doubt) for doubt in summary.get("doubts", ()) if doubt["quantity"] in (quantity, EVERY)]
    return list(filter(_is_noted, doubts))


def notes_of(
    doubts: Sequence[Doubt], gaps: Sequence[str], remarks: Sequence[str], named: Collection[str], across: str
) -> list[str]:
    """In this order: doubts on the whole run, `gaps` in the results, doubts on what is `named`, `remarks`.

    The doubts on all other quantities come to one last line.
    """
    noted = list(filter(_is_noted, doubts))
    whole = [doubt for doubt in noted if doubt.quantity == EVERY]
    covered = {doubt.cause for doubt in whole if doubt.cause}
    rest = [doubt for doubt in noted if doubt.quantity != EVERY and doubt.cause not in covered]
    by_cause: dict[str, list[Doubt]] = {}
    for doubt in sorted(rest, key=lambda doubt: _SERIOUSNESS.index(doubt.cause)):
        if doubt.quantity in named:
            by_cause.setdefault(doubt.cause or doubt.reason, []).append(doubt)
    others = list(dict.fromkeys(doubt.quantity for doubt in rest if doubt.quantity not in named))
    notes = [*map(on_the_run, whole), *gaps, *(_note(alike, across) for alike in by_cause.values()), *remarks]
    return [note for note in dict.fromkeys([*notes, _on_others(others)]) if note]


def _note(alike: list[Doubt], across: str) -> str:
    """A sentence for each reason, and the remedy that asks for the most."""
    by_reason: dict[str, list[Doubt]] = {}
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
