"""What an experiment expects, and the check that its study measures that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from tcsde.experiments.measurement import Measurement
from tcsde.experiments.verdicts import INCONCLUSIVE, SIGMAS, Condition, Verdict, verdict
from tcsde.messages.errors import InputError, shown, under
from tcsde.messages.notation import for_json, listed, with_error
from tcsde.studies.base.formulas import value_at
from tcsde.studies.base.study import Study
from tcsde.validation import arguments
from tcsde.validation.arguments import setting

# For each bound: its sign, the side on which it holds, and whether it must be cleared.
_BOUNDS = {
    "at_least": ("≥", 1, False),
    "at_most": ("≤", -1, False),
    "above": (">", 1, True),
    "below": ("<", -1, True),
}
_ROUNDED = 5  # significant digits
NUMBERS = ("value", "tolerance", *_BOUNDS)


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A statement about one number that the study measures.

    Each of its numbers may be a formula, in the same names as a `theory`.
    """

    quantity: str = setting("A number of the summary, such as `order`, or a column of the table.")
    at: float | Mapping[str, float] | None = setting(
        "For a column: the time, step or lag of the row. For a density, the time and the bin's centre, as in "
        "`{t: 1, x: 0}`.",
        default=None,
    )
    where: Any = setting(
        "In a sweep: the value that the claim is about, or some keys with their values. The default is "
        "each run.",
        default=None,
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
        "paper's table. Then neither what the reference hides nor a drift of the slopes is a ground "
        "for doubt.",
        default=False,
    )
    source: str = setting("Who claims it.", default="")

    def __post_init__(self) -> None:
        if self.value is None and not self._bounds:
            raise InputError(f"a claim needs `value` or a bound: {', '.join(_BOUNDS)}.")
        if self.tolerance is not None and (self.value is None or self.tolerance < 0):
            raise InputError("goes with `value`, and cannot be negative.", "tolerance")

    @classmethod
    def about(cls, study: Study, given: Mapping[str, Any]) -> "Claim":
        """Build a claim from a file's keys, with its formulas worked out. The study must measure it."""
        row = row_of(study, given["quantity"], given["at"])
        if given["same_reference"] and study.name != "convergence":
            raise InputError("only a convergence study has a reference. Remove it.", "same_reference")
        numbers = {}
        for key in (key for key in NUMBERS if isinstance(given[key], str)):
            with under(key):
                numbers[key] = float(value_at(given[key], study.named_numbers, row))
                if not math.isfinite(numbers[key]):
                    raise InputError(f"{shown(given[key])} has no finite value for this run. Correct it.")
        return cls(**{**given, **numbers})

    @property
    def _bounds(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in _BOUNDS if getattr(self, key) is not None}

    @property
    def statement(self) -> str:
        parts = [f"{_BOUNDS[key][0]} {bound:.7g}" for key, bound in self._bounds.items()]
        if self.value is not None:
            parts.insert(0, f"= {self.value:.7g}" + (f" within {self.tolerance:g}" if self.tolerance else ""))
        against = ", against the same reference" if self.same_reference else ""
        return f"{self.quantity}{self._place} {' and '.join(parts)}{against}"

    @property
    def _place(self) -> str:
        if isinstance(self.at, Mapping):
            return f" at ({', '.join(f'{axis} = {value:g}' for axis, value in self.at.items())})"
        return "" if self.at is None else f" at {self.at:g}"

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

    @property
    def _rounding(self) -> float:
        """This is half a unit in the last digit of a bare `value`, if it has so many that it looks rounded.

        A result without paths may be far more exact than that, and must not refute the number for it.
        """
        if self.value is None or self.tolerance is not None or self._bounds:
            return 0.0
        written = Decimal(repr(float(self.value))).normalize()
        digits = len(written.as_tuple().digits)
        return 5 * 10.0 ** (written.adjusted() - digits) if digits >= _ROUNDED else 0.0

    def judge(self, table: Mapping[str, Any], abscissa: str, summary: Mapping[str, Any]) -> Verdict:
        found = Measurement.of(self.quantity, _by_axis(self.at, abscissa), table, abscissa, summary)
        if self.same_reference:
            doubts = [doubt for doubt in found.doubts if not doubt.of_reference]
            leeway = [doubt for doubt in found.leeway if not doubt.of_reference]
            found = found._replace(doubts=doubts, leeway=leeway, bias=0.0, bias_se=0.0)
        if self.quantity in summary.get("numerical", ()) and self._rounding > SIGMAS * found.se:
            return verdict(self._conditions, found._replace(se=self._rounding / SIGMAS), summary)._replace(
                se=found.se
            )
        ruled = verdict(self._conditions, found, summary)
        if ruled.outcome == INCONCLUSIVE and _once_exact(self.quantity, summary):
            exact = verdict(self._conditions, found._replace(se=0.0), summary)
            return ruled._replace(contradicted=exact.contradicted)
        return ruled

    def record(
        self, experiment: str, table: Mapping[str, Any], abscissa: str, summary: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the claim with its verdict, as claims.json holds it."""
        ruled = self.judge(table, abscissa, summary)
        return for_json(
            {
                "experiment": experiment,
                "claim": self.statement,
                "source": self.source,
                "measured": "nothing" if ruled.measured is None else with_error(ruled.measured, ruled.se),
                "verdict": ruled.outcome,
                "value": ruled.measured,
                "se": ruled.se,
                "reason": ruled.reason,
                "remedy": ruled.remedy,
                "contradicted": ruled.contradicted,
            }
        )


def _by_axis(at: float | Mapping[str, float] | None, abscissa: str) -> dict[str, float]:
    return {} if at is None else dict(at) if isinstance(at, Mapping) else {abscissa: at}


def row_of(study: Study, quantity: str, at: float | Mapping[str, float] | None) -> dict[str, float]:
    """Check that the study measures the quantity, and return its row by axis: {} for a summary's number."""
    columns = study.columns
    numbers = study.own_numbers
    row = _by_axis(at, study.across)
    arguments.choice(quantity, "quantity", dict.fromkeys([*numbers, *columns]))
    if not row and quantity in numbers:
        study.require_number(quantity)
        return row
    if quantity not in columns:
        raise InputError(f"{quantity} is one number for the whole study. Remove `at`.", "at")
    needed = study.axes_of(quantity)
    if needed.keys() - row.keys():
        example = f", as in {{{', '.join(f'{axis}: {values[0]:g}' for axis, values in needed.items())}}}"
        how = "with `at`" + example * (len(needed) > 1)
        raise InputError(f"{quantity} is a column. Say at which {listed(list(needed))}, {how}.", "at")
    for axis, wanted in row.items():
        values = study.axes[arguments.choice(axis, "at", study.axes)]
        nearest = values[np.abs(values - wanted).argmin()]
        if not math.isclose(nearest, wanted, rel_tol=1e-9):
            raise InputError(f"no row has {axis} = {wanted:.12g}. The nearest is {nearest:.12g}.", "at")
    if "path" in columns and study.paths > 1:
        raise InputError("there is a row for each path. Use the moments study for a mean.", "quantity")
    return row


def _once_exact(quantity: str, summary: Mapping[str, Any]) -> bool:
    """Tell whether `verify` tests an inconclusive claim on this quantity as if it had no standard error.

    Release 1.0.0 gives these no error, and a file that fails `verify` there must fail it here too.
    """
    users = [*summary.get("observables", ()), *summary.get("statistics", ())]
    is_variance = quantity.endswith("_variance") and quantity not in users
    return is_variance or (quantity == "asymptote" and "constant" in summary)
