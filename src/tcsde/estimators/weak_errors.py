"""The errors of an observable's mean at several steps, and the order that they show."""

from typing import Any

import numpy as np

from tcsde.estimators.doubts import Doubt, spans_of, subjects
from tcsde.estimators.estimate import Estimate
from tcsde.estimators.fitting import mean_and_se, power_law
from tcsde.estimators.trust import Trust
from tcsde.messages.notation import round_up
from tcsde.validation.arguments import Floats, Mask

CLEAR = 3  # standard errors from 0, for an error to have a sign and a logarithm
_WANTED = 6  # standard errors, for which a remedy aims


def weak_errors(
    name: str, h: Floats, coarse: Floats, reference: Floats, differs: Mask, rounding: float
) -> Estimate:
    """From the observable on each path: `coarse` is (paths, steps), and `reference` (paths,).

    `differs` is true for the steps whose paths differ from the reference's by a random amount, and `rounding`
    is the share of a value that may be rounding error.
    """
    with np.errstate(all="ignore"):
        gaps = coarse - reference[:, None]
        gaps = np.where(np.abs(gaps) <= rounding * np.abs(reference).mean(), 0.0, gaps)
    gaps = np.where(np.isfinite(gaps), gaps, np.nan)
    error, se = mean_and_se(gaps)
    value, value_se = (float(part) if np.isfinite(part) else None for part in mean_and_se(reference))
    table = {f"{name}_error": error, f"{name}_error_se": se}
    summary: dict[str, Any] = {f"{name}_reference": value, f"{name}_reference_se": value_se}
    summary |= dict.fromkeys((f"{name}_order", f"{name}_order_se"))
    whole = Trust(len(gaps))
    doubts = Trust(len(gaps), h).of_samples(f"{name}_error", gaps, differs)
    doubts += whole.of_samples(f"{name}_reference", reference, differs.any())
    obstacle = _obstacle(name, h, error, se, len(gaps))
    if obstacle:
        note = f"No weak order is fitted for {name}: {obstacle.reason}. {obstacle.remedy}".strip()
        return Estimate(table, summary, [note], [*doubts, obstacle] if obstacle.withheld else doubts)
    signed = gaps * np.sign(error)
    summary[f"{name}_order"], summary[f"{name}_order_se"] = power_law(h, signed)
    return Estimate(table, summary, [], doubts + whole.of_fit(f"{name}_order", signed))


def _obstacle(name: str, h: Floats, error: Floats, se: Floats, paths: int) -> Doubt | None:
    """The order is only `withheld` where a larger or finer run may show it."""

    def errors_at(rows: Mask) -> str:
        return subjects([("the error", spans_of(h, rows))], "step")

    if np.isnan(error).any():
        why = "since a path diverged or the formula has no value"
        return Doubt(f"{errors_at(np.isnan(error))} is unknown, {why}", "")
    if (error == 0).any():
        return Doubt(f"{errors_at(error == 0)} is zero, which has no logarithm", "")
    noisy = ~(np.abs(error) > CLEAR * se)
    if noisy.any():
        least = paths * (_WANTED / CLEAR) ** 2  # a smaller error than that seen may need far more
        remedy = f"Use at least {round_up(least):,} paths, or larger steps."
        return Doubt(f"{errors_at(noisy)} is within its noise", remedy, f"{name}_order", withheld=True)
    if len(set(np.sign(error))) > 1:
        reason = "the error changes its sign between the steps"
        return Doubt(reason, "Use smaller steps.", f"{name}_order", withheld=True)
    return Doubt("that takes at least two steps", "") if len(h) < 2 else None
