"""`theory: fokker-planck`: the law's numbers beside those of the paths, and a note where they differ."""

import math
from collections.abc import Sequence

import numpy as np

from tcsde.diagnostics.censoring import LATER
from tcsde.diagnostics.notes import notes_of
from tcsde.diagnostics.record import (
    ABOVE,
    BELOW,
    DOUBT,
    EVERY,
    FEW_PATHS,
    LEEWAY,
    Columns,
    Diagnostic,
    Estimate,
    as_remarks,
    of_kind,
    spans_of,
    subjects,
    unused,
)
from tcsde.messages.notation import with_error
from tcsde.methods.fokker_planck.refinement import solve
from tcsde.statistics.bias import Biased, threshold
from tcsde.studies.laws.base import Tabulation
from tcsde.validation.arguments import Floats

_FALSE_ALARMS = 1e-3  # the share of the runs that agree, and are still said to differ
_UNDERSTATED = 0.5  # of a bias: so much more may be allowed for
_ROUNDING = 1e-12  # of a value

_DIFFER = "the paths differ from the Fokker-Planck solution by more than their standard error and bias allow"
_REMEDY = "Use a smaller step, or more paths if rare ones carry the value."
_BORNE_OUT = "The Fokker-Planck values differ there."


class SolvedTheory:
    """This adds the law's columns to a table with these `columns`."""

    quantities: Sequence[str] = ()  # it makes no other doubt worth a note

    def __init__(self, tabulation: Tabulation, columns: Sequence[str], axes: Sequence[str]) -> None:
        self._tabulation, self._axes, self.columns = tabulation, axes, list(columns)
        self._names: dict[str, tuple[str, str]] = {}
        for name, se in tabulation.columns.items():
            column = unused(f"{name}_theory", self.columns)
            self._names[name] = column, unused(f"{column}_se", self.columns)
            after = self.columns.index(name) + 1 + (columns[columns.index(name) + 1] == se)
            self.columns[after:after] = self._names[name]

    def added_to(self, found: Estimate) -> Estimate:
        tabulation, table, summary = self._tabulation, dict(found.table), dict(found.summary)
        law = tabulation.estimate({name: solve(question) for name, question in tabulation.questions.items()})
        names = self._names | {name: (f"{name}_theory", f"{name}_theory_se") for name in tabulation.numbers}
        for name, se in tabulation.columns.items():
            table |= zip(names[name], (law.table[name], law.table[se]), strict=True)
        for name in tabulation.numbers:
            summary |= zip(names[name], (law.summary[name], law.summary[f"{name}_se"]), strict=True)
        summary["theory"] = {name: {"column": column} for name, (column, _) in self._names.items()}
        summary["numerical"] = dict(names.values())
        if "companions" in summary:
            summary["companions"] = summary["companions"] | {
                own: {"se": se} for own, se in self._names.values()
            }
        doubts = [one._replace(quantity=names[one.quantity][0]) for one in of_kind(DOUBT, law.diagnostics)]
        own = [one for one in doubts if LATER not in one.remedy]  # the paths have the same last time
        notes = as_remarks(notes_of(own, [column for column, _ in names.values()], "t"))
        added = [*(one._replace(quiet=True) for one in doubts), *notes]
        diagnostics = [*self._with_differences(found, law), *added]
        return Estimate({name: table[name] for name in self.columns}, summary, diagnostics)

    def _with_differences(self, found: Estimate, law: Estimate) -> list[Diagnostic]:
        """Return the paths' diagnostics, a quiet doubt on each quantity that differs, and one note for all.

        A difference that a note on too few paths has foretold adds a sentence to that note instead.
        """
        tabulation, worst, named, diagnostics = self._tabulation, (0.0, ""), [], list(found.diagnostics)
        tests = len(tabulation.columns) * len(found.table["t"]) + len(tabulation.numbers)
        sigmas = threshold(_FALSE_ALARMS / tests, max(3, int(found.summary["paths"])))
        for name in (*tabulation.columns, *tabulation.numbers):
            is_column = name in tabulation.columns
            labels = found.table if is_column else {}
            own, exact = (Biased.of(one, name, found.summary.get("companions", {})) for one in (found, law))
            with np.errstate(all="ignore"):
                gap = exact.value - (own.value - own.bias)
                allowed = (
                    sigmas * np.hypot(own.se, own.bias_se) + 3 * exact.se + _ROUNDING * np.abs(own.value)
                )
                allowed += _UNDERSTATED * np.abs(own.bias) + _known(
                    name, [*found.diagnostics, *law.diagnostics], labels, own.se
                )
                excess = np.nan_to_num(np.abs(gap) / allowed) * (
                    np.abs(exact.value - own.value) > sigmas * own.se
                )
            for side in (ABOVE, BELOW):
                if (rows := (excess > 1) & (side * gap > 0)).any():
                    spans = spans_of(labels["t"], rows) if is_column else ()
                    within = float(np.abs(gap[rows]).max())
                    own_doubt = Diagnostic(_DIFFER, _REMEDY, name, spans, side, within=within, quiet=True)
                    if is_column and _bear_out(diagnostics, own_doubt, labels["t"][rows]):
                        excess[rows] = 0
                    else:
                        named.append((name, spans))
                    diagnostics.append(own_doubt)
            k = int(excess.argmax())
            where = ", ".join(f"{axis} = {labels[axis][k]:g}" for axis in self._axes if is_column)
            text = (
                f"{name}{f' at {where}' * is_column} is {with_error(own.value[k], own.se[k])} with a bias of "
                f"{with_error(own.bias[k], own.bias_se[k])}, against {exact.value[k]:.7g}"
            )
            worst = max(worst, (float(excess[k]), text))
        note = f"For {subjects(named, 't')}, {_DIFFER}. At worst, {worst[1]}. {_REMEDY}"
        return diagnostics + as_remarks([note] if named else [])


def _bear_out(diagnostics: list[Diagnostic], difference: Diagnostic, times: Floats) -> bool:
    """Add a difference to the noted doubt that foretold it at all these times. Tell whether there is one."""
    for k, one in enumerate(diagnostics):
        is_noted = (
            one.kind == DOUBT and one.cause == FEW_PATHS and not (one.quiet or one.withheld or one.along)
        )
        is_alike = (one.quantity, one.side) == (difference.quantity, difference.side)
        if is_noted and is_alike and one.covers(times).all():
            diagnostics[k] = one._replace(advice=f"{one.advice} {_BORNE_OUT}".strip())
            return True
    return False


def _known(name: str, diagnostics: Sequence[Diagnostic], table: Columns, se: Floats) -> Floats:
    """Return how much further off a quantity is already known to be, in each row."""
    total = np.zeros(len(se))
    for one in diagnostics:
        is_known = one.within is not None or one.quiet
        if one.quantity in (name, EVERY) and one.kind in (DOUBT, LEEWAY) and is_known:
            rows = one.covers(table[one.along or "t"]) if table else True
            total += np.where(
                rows, math.inf if one.within is None else one.within + one.standard_errors * se, 0
            )
    return total
