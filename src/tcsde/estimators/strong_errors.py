"""Strong errors at several steps, and the order that they show."""

from typing import Any

import numpy as np

from tcsde.estimators.estimate import Columns, Estimate
from tcsde.estimators.fitting import mean_and_se, power_law
from tcsde.estimators.trust import Trust
from tcsde.validation.arguments import Floats


def strong_errors(h: Floats, errors: Floats, rounding: float) -> Estimate:
    """`errors`, of shape (paths, steps), is inf where a path diverged. Up to `rounding`, one counts as 0."""
    table = _norms(h, errors)
    summary: dict[str, Any] = dict.fromkeys(("order", "order_se", "order_l2", "order_l2_se"))
    with np.errstate(all="ignore"):
        real = np.where(table["l1"] > rounding, errors, 0.0)
        squares = (real / real.max(axis=0)) ** 2
    rows, whole = Trust(len(errors), h), Trust(len(errors))
    doubts = [*whole.of_run(), *rows.of_samples("l1", real), *rows.of_samples("l2", squares)]
    obstacle = _obstacle(table, rounding)
    if obstacle:
        notes = [] if table["diverged"].any() else [f"No order is fitted: {obstacle}"]  # those have their own
        return Estimate(table, summary, notes, doubts)
    summary["order"], summary["order_se"] = power_law(h, errors)
    twice, twice_se = power_law(h, (errors / errors.max()) ** 2)
    summary["order_l2"] = twice / 2
    summary["order_l2_se"] = None if twice_se is None else twice_se / 2
    doubts += [*whole.of_fit("order", errors), *whole.of_fit("order_l2", squares)]
    return Estimate(table, summary, [], doubts)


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


def _obstacle(table: Columns, rounding: float) -> str | None:
    """Why no line can be fitted through the errors."""
    for wrong, reason in (
        (table["diverged"] > 0, "paths diverged."),
        (table["l1"] == 0, "the error at step {:g} is exactly zero, which has no logarithm."),
        (table["l1"] <= rounding, "the error at step {:g} is zero but for rounding."),
    ):
        if wrong.any():
            return reason.format(table["step"][wrong][0])
    return "that takes at least two steps." if len(table["step"]) < 2 else None
