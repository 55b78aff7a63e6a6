"""What the reference solution's own error does to the errors that are measured against it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tcsde.diagnostics.record import ABOVE, BELOW, Diagnostic, Estimate, spans_of
from tcsde.messages.notation import as_step, finer_step
from tcsde.statistics.bias import matters, richardson
from tcsde.statistics.convergence.order_limit import SETTLED
from tcsde.statistics.fits import slope
from tcsde.validation.arguments import Floats

_AS_LARGE = 0.5  # of the solution: an error this large is no longer a power of the step
_MOST_HIDDEN = 0.25  # beyond this share, what the reference hides is unknown
_CLOSE = 10  # at this ratio, the reference's own error is a third of the finest step's for order 1/2


class Reference(NamedTuple):
    h: Floats  # the steps that are compared with it
    step: float
    step_exponent: float  # the power of the step with which a step in E grows: 1, unless the steps are in t

    def too_close(self) -> Iterator[Diagnostic]:
        ratio = round(self.h.min() / self.step)
        if ratio < _CLOSE:
            yield Diagnostic(
                f"the reference step is only {ratio} times finer than the finest step, which biases that "
                "error and the order",
                f"Use reference_step: {as_step(finer_step(self.h.min(), 100))}.",
                of_reference=True,
            )

    def doubts_on_norms(self, found: Estimate, size: float, declared: float | None) -> list[Diagnostic]:
        """Return the doubts that the reference's own error casts on the strong errors and their orders.

        `size` is the mean of the reference's norm. The `declared` order serves where none was fitted.
        """
        if _AS_LARGE * size < found.table["l1"][self.h.argmin()] < math.inf:
            reason = (
                "the error at the finest step is as large as the solution, so the reference may be wrong too"
            )
            return [Diagnostic(reason, "Use smaller steps and a smaller reference_step.")]
        doubts = []
        for norm, order in (("l1", "order"), ("l2", "order_l2")):
            doubts += self._hiding(found, norm, order, self.strong_share(found.summary[order], declared))
        return doubts

    def strong_share(self, fitted: float | None, declared: float | None) -> Floats:
        """Return the share of each strong error that the reference has too, and so hides."""
        power = (declared or self.step_exponent / 2) if fitted is None else max(fitted, 0.01)
        ratio = self.step / self.h
        # Errors of order one in E add up. Those of order 1/2 or less are mostly noise: their squares do.
        return (
            ratio**self.step_exponent
            if power > 0.6 * self.step_exponent
            else ratio ** min(self.step_exponent, 2 * power) / 2
        )

    def doubts_on_weak(self, found: Estimate, name: str) -> list[Diagnostic]:
        hidden = self.weak_share(found, name)
        doubts = self._hiding(found, f"{name}_error", f"{name}_order", hidden)
        bias, bias_se = self.bias_of_mean(found, name).values()
        se = found.summary[f"{name}_reference_se"]
        if None not in (bias, bias_se, se) and matters(bias, bias_se, se):
            within = 2 * abs(bias) if hidden.max() <= _MOST_HIDDEN else None
            side = BELOW if bias > 0 else ABOVE
            doubts.append(self._doubt._replace(quantity=f"{name}_reference", side=side, within=within))
        return doubts

    def bias_of_mean(self, found: Estimate, name: str) -> dict[str, Any]:
        """Return the summary's entries for the reference's own weak error, from the finest step's."""
        row = self.h.argmin()
        factor = richardson(1 / min(self.weak_share(found, name)[row], 0.9), 1.0)
        bias = (float(found.table[f"{name}_error{part}"][row]) * factor for part in ("", "_se"))
        names = (f"{name}_reference_bias", f"{name}_reference_bias_se")
        return {key: part if math.isfinite(part) else None for key, part in zip(names, bias, strict=True)}

    def weak_share(self, found: Estimate, name: str) -> Floats:
        fitted = found.summary[f"{name}_order"]
        if fitted is None:
            return (self.step / self.h) ** self.step_exponent
        # With steps in t, a steeper fit than this is the reference's doing.
        most = self.step_exponent if self.step_exponent < 1 else math.inf
        return (self.step / self.h) ** min(max(fitted, 0.01), most)

    @property
    def _doubt(self) -> Diagnostic:
        reason = "the reference's own error hides a part of each error, which steepens their slope"
        remedy = (
            f"Use reference_step: {as_step(min(finer_step(self.step, 10), finer_step(self.h.min(), 100)))}."
        )
        return Diagnostic(reason, remedy, of_reference=True)

    def _hiding(self, found: Estimate, column: str, order: str, hidden: Floats) -> list[Diagnostic]:
        """Return doubts on a column of errors and on its order, where the reference hides a notable part.

        `hidden` is the share of each error that the reference has too.
        """
        doubt, doubts = self._doubt, []
        hidden = np.minimum(hidden, 0.5)
        known = hidden.max() <= _MOST_HIDDEN
        short = found.table[column] * richardson(1 / hidden, 1.0)
        for side in (ABOVE, BELOW):
            rows = side * short > found.table[f"{column}_se"]
            if rows.any():
                within = float(np.abs(short[rows]).max()) if known else None
                doubts.append(
                    doubt._replace(quantity=column, spans=spans_of(self.h, rows), side=side, within=within)
                )
        order_se = found.summary[f"{order}_se"]
        if order_se is not None and (excess := float(slope(self.h, 1 - hidden))) > order_se:
            within = excess if known else None
            doubts.append(
                doubt._replace(quantity=order, side=BELOW, within=within, quiet=excess < SETTLED / 2)
            )
        return doubts
