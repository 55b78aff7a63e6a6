"""What an experiment expects, and the check that its study measures that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.experiments.measurement import Measurement
from tcsde.experiments.verdicts import INCONCLUSIVE, Condition, Verdict, verdict
from tcsde.messages.errors import InputError
from tcsde.studies.base import Study
from tcsde.validation import arguments
from tcsde.validation.arguments import setting

# For each bound: its sign, the side on which it holds, and whether it must be cleared.
_BOUNDS = {
    "at_least": ("≥", 1, False),
    "at_most": ("≤", -1, False),
    "above": (">", 1, True),
    "below": ("<", -1, True),
}


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement about one number that the study measures."""

    quantity: str = setting("A number of the summary, such as `order`, or a column of the table.")
    at: float | None = setting("For a column: the time or the step of the row.", default=None)
    where: Any = setting(
        "In a sweep: the one value that the claim is about. The default is each.", default=None
    )
    value: float | None = setting("Holds within three standard errors, or within `tolerance`.", default=None)
    tolerance: float | None = setting("For `value`: the gap allowed.", default=None)
    at_least: float | None = setting("Holds unless the result is three standard errors lower.", default=None)
    at_most: float | None = setting("Holds unless the result is three standard errors higher.", default=None)
    above: float | None = setting(
        "Holds if the result is higher by over three standard errors.", default=None
    )
    below: float | None = setting("Holds if the result is lower by over three standard errors.", default=None)
    same_reference: bool = setting(
        "In a convergence study: the claimed number was measured against the same `reference_step`, as in a "
        "paper's table. What the reference hides is then no ground for doubt.",
        default=False,
    )
    source: str = setting("Who claims it.", default="")

    def __post_init__(self) -> None:
        if self.value is None and not self._bounds:
            raise InputError(f"a claim needs `value` or a bound: {', '.join(_BOUNDS)}.")
        if self.tolerance is not None and (self.value is None or self.tolerance < 0):
            raise InputError("goes with `value`, and cannot be negative.", "tolerance")

    @property
    def _bounds(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in _BOUNDS if getattr(self, key) is not None}

    def require_measured_by(self, study: Study) -> None:
        abscissa, columns, numbers = study.across, study.columns, study.numbers(study.formulas)
        arguments.choice(self.quantity, "quantity", dict.fromkeys([*numbers, *columns]))
        if self.same_reference and study.name != "convergence":
            raise InputError("only a convergence study has a reference. Remove it.", "same_reference")
        if self.at is None and self.quantity not in numbers:
            raise InputError(f"{self.quantity} is a column. Say at which {abscissa}, with `at`.", "at")
        if self.at is not None:
            if self.quantity not in columns:
                raise InputError(f"{self.quantity} is one number for the whole study. Remove `at`.", "at")
            rows = np.unique(study.abscissa)
            nearest = rows[np.abs(rows - self.at).argmin()]
            if not math.isclose(nearest, self.at, rel_tol=1e-9):
                raise InputError(f"no row has {abscissa} = {self.at:g}. The nearest is {nearest:.12g}.", "at")
            if "path" in columns and study.paths > 1:
                raise InputError(
                    "there is a row for each path. Use the moments study for a mean.", "quantity"
                )

    @property
    def statement(self) -> str:
        parts = [f"{_BOUNDS[key][0]} {bound:.7g}" for key, bound in self._bounds.items()]
        if self.value is not None:
            parts.insert(0, f"= {self.value:.7g}" + (f" within {self.tolerance:g}" if self.tolerance else ""))
        against = ", against the same reference" if self.same_reference else ""
        return (
            f"{self.quantity}{'' if self.at is None else f' at {self.at:g}'} {' and '.join(parts)}{against}"
        )

    @property
    def _conditions(self) -> list[Condition]:
        conditions = []
        if self.value is not None:
            conditions.append(
                Condition(self.value - (self.tolerance or 0), self.value + (self.tolerance or 0))
            )
        for key, bound in self._bounds.items():
            _, side, strict = _BOUNDS[key]
            conditions.append(Condition(min(bound, side * math.inf), max(bound, side * math.inf), strict))
        return conditions

    def judge(self, table: Mapping[str, Any], abscissa: str, summary: Mapping[str, Any]) -> Verdict:
        found = Measurement.of(self.quantity, self.at, table, abscissa, summary)
        if self.same_reference:
            doubts = [doubt for doubt in found.doubts if not doubt.of_reference]
            found = found._replace(doubts=doubts, bias=0.0, bias_se=0.0)
        ruled = verdict(self._conditions, found, summary)
        if ruled.outcome == INCONCLUSIVE and _once_exact(self.quantity, summary):
            exact = verdict(self._conditions, found._replace(se=0.0), summary)
            return ruled._replace(contradicted=exact.contradicted)
        return ruled


def _once_exact(quantity: str, summary: Mapping[str, Any]) -> bool:
    """Release 1.0.0 took these to have no error. A claim that it then failed must still fail `verify`."""
    is_variance = quantity.endswith("_variance") and quantity not in summary.get("observables", ())
    return is_variance or (quantity == "asymptote" and "constant" in summary)
