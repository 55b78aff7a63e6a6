"""Strong errors, and those of an observable's mean, at several steps, and the orders that they show."""

from typing import Any

import numpy as np

from tcsde.diagnostics.record import Columns, Diagnostic, Estimate, as_gaps, spans_of, subjects
from tcsde.messages.notation import round_up
from tcsde.statistics.fits import mean_and_se, power_law
from tcsde.statistics.trust import Trust
from tcsde.validation.arguments import Floats, Mask

CLEAR = 3  # standard errors from 0, for an error to have a sign and a logarithm
_WANTED = 6  # standard errors, for which a remedy aims


def strong_errors(h: Floats, errors: Floats, rounding: float) -> Estimate:
    """Return the L1 and root-mean-square errors at each step, and the orders that are fitted to them.

    `errors`, of shape (paths, steps), is inf where a path diverged. A mean error up to `rounding` is 0.
    """
    table = _norms(h, errors)
    summary: dict[str, Any] = dict.fromkeys(("order", "order_se", "order_l2", "order_l2_se"))
    with np.errstate(all="ignore"):
        real = np.where(table["l1"] > rounding, errors, 0.0)
        squares = (real / real.max(axis=0)) ** 2
    rows, whole = Trust(len(errors), h), Trust(len(errors))
    doubts = [*whole.of_run(), *rows.of_samples("l1", real), *rows.of_samples("l2", squares)]
    obstacle = _why_no_order(table, rounding)
    if obstacle:
        notes = [] if table["diverged"].any() else [f"No order is fitted: {obstacle}"]  # those have their own
        return Estimate(table, summary, as_gaps(notes) + doubts)
    summary["order"], summary["order_se"] = power_law(h, errors)
    twice, twice_se = power_law(h, (errors / errors.max()) ** 2)
    summary["order_l2"] = twice / 2
    summary["order_l2_se"] = None if twice_se is None else twice_se / 2
    doubts += [*whole.of_fit("order", errors), *whole.of_fit("order_l2", squares)]
    return Estimate(table, summary, doubts)


def _norms(h: Floats, errors: Floats) -> Columns:
    diverged = np.isinf(errors)
    with np.errstate(all="ignore"):
        unit = np.where(errors.any(axis=0) & ~diverged.any(axis=0), errors.max(axis=0), 1.0)  # no overflow
        l1, l1_se = mean_and_se(errors / unit)
        square, square_se = mean_and_se((errors / unit) ** 2)
        l2 = np.sqrt(square)
        l2_se = square_se / np.where(l2 > 0, 2 * l2, 1.0)
    return {
        "step": h,
        "l1": unit * l1,
        "l1_se": unit * l1_se,
        "l2": unit * l2,
        "l2_se": unit * l2_se,
        "diverged": diverged.sum(axis=0),
    }


def _why_no_order(table: Columns, rounding: float) -> str | None:
    """Return why no line can be fitted through the errors, or None if one can."""
    for wrong, reason in (
        (table["diverged"] > 0, "paths diverged."),
        (table["l1"] == 0, "the error at step {:g} is exactly zero, which has no logarithm."),
        (table["l1"] <= rounding, "the error at step {:g} is zero but for rounding."),
    ):
        if wrong.any():
            return reason.format(table["step"][wrong][0])
    return "that takes at least two steps." if len(table["step"]) < 2 else None


def weak_errors(
    name: str, h: Floats, coarse: Floats, reference: Floats, differs: Mask, rounding: float
) -> Estimate:
    """Return the error of an observable's mean at each step, and the weak order that is fitted to it.

    `coarse`, of shape (paths, steps), and `reference`, of shape (paths,), have the observable on each path.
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
    obstacle = _why_no_weak_order(name, h, error, se, len(gaps))
    if obstacle:
        note = f"No weak order is fitted for {name}: {obstacle.reason}. {obstacle.remedy}".strip()
        return Estimate(
            table, summary, as_gaps([note]) + ([*doubts, obstacle] if obstacle.withheld else doubts)
        )
    signed = gaps * np.sign(error)
    summary[f"{name}_order"], summary[f"{name}_order_se"] = power_law(h, signed)
    return Estimate(table, summary, doubts + whole.of_fit(f"{name}_order", signed))


def _why_no_weak_order(name: str, h: Floats, error: Floats, se: Floats, paths: int) -> Diagnostic | None:
    """Return why no order is fitted, or None. It is `withheld` only if a larger or finer run may show one."""

    def errors_at(rows: Mask) -> str:
        return subjects([("the error", spans_of(h, rows))], "step")

    if np.isnan(error).any():
        why = "since a path diverged or the formula has no value"
        return Diagnostic(f"{errors_at(np.isnan(error))} is unknown, {why}", "")
    if (error == 0).any():
        return Diagnostic(f"{errors_at(error == 0)} is zero, which has no logarithm", "")
    noisy = ~(np.abs(error) > CLEAR * se)
    if noisy.any():
        least = paths * (_WANTED / CLEAR) ** 2  # a smaller error than that seen may need far more
        remedy = f"Use at least {round_up(least):,} paths, or larger steps."
        return Diagnostic(f"{errors_at(noisy)} is within its noise", remedy, f"{name}_order", withheld=True)
    if len(set(np.sign(error))) > 1:
        reason = "the error changes its sign between the steps"
        return Diagnostic(reason, "Use smaller steps.", f"{name}_order", withheld=True)
    return Diagnostic("that takes at least two steps", "") if len(h) < 2 else None
