"""What the reference solution's own error does to the errors that are measured against it."""

import math

import numpy as np

from tcsde.estimators.doubts import ABOVE, BELOW, Doubt, spans_of
from tcsde.estimators.estimate import Estimate
from tcsde.estimators.fitting import slope

_AS_LARGE = 0.5  # of the solution: an error this large is no longer a power of the step
_MOST_HIDDEN = 0.25  # beyond this share, what the reference hides is unknown


def doubts_on_reference(found: Estimate, reference_step: float, size: float, declared: float) -> list[Doubt]:
    """`size` is the mean of the reference's norm, and `declared` the order to assume if none was fitted."""
    table, summary, h = found.table, found.summary, found.table["step"]
    if _AS_LARGE * size < table["l1"][h.argmin()] < math.inf:
        reason = "the error at the finest step is as large as the solution, so the reference may be wrong too"
        return [Doubt(reason, "Use smaller steps and a smaller reference_step.")]
    reason = "the reference's own error hides a part of each error, which steepens their slope"
    doubt = Doubt(reason, f"Use reference_step: {min(reference_step / 10, h.min() / 100):.12g}.")
    doubts = []
    for norm, order in (("l1", "order"), ("l2", "order_l2")):
        power, ratio = declared if summary[order] is None else max(summary[order], 0.01), reference_step / h
        # Errors of order one add up. Those of order 1/2 or less are mostly noise, and add in their squares.
        hidden = np.minimum(ratio if power > 0.6 else ratio ** min(1, 2 * power) / 2, 0.5)
        known = hidden.max() <= _MOST_HIDDEN
        short = table[norm] * hidden / (1 - hidden)
        rows = short > table[f"{norm}_se"]
        if rows.any():
            within = float(short[rows].max()) if known else None
            doubts.append(doubt._replace(quantity=norm, spans=spans_of(h, rows), side=ABOVE, within=within))
        if (
            summary[f"{order}_se"] is not None
            and (excess := float(slope(h, 1 - hidden))) > summary[f"{order}_se"]
        ):
            doubts.append(doubt._replace(quantity=order, side=BELOW, within=excess if known else None))
    return doubts
