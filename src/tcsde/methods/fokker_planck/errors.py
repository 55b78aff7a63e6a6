"""From an answer to the values of formulas, with their errors, and the doubts on errors that stayed large."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import Diagnostic, spans_of
from tcsde.formulas.calls import STATISTICS
from tcsde.formulas.tree import Node, evaluate, outermost
from tcsde.methods.fokker_planck.questions import VARIANCE
from tcsde.methods.fokker_planck.refinement import ALIASING, DOMAIN, MESH, TERMS, Answer
from tcsde.validation.arguments import Floats

# An error beyond this share of a value's size shows that it has not settled, and so may be understated.
_UNSETTLED, _UNSETTLED_MESH = 1e-5, 1e-3
_OF_THE_NOISE, _UNDERSTATED = 30, 10

_PATHS = "Compare with paths."
_REASONS = {
    MESH: (
        "the finest mesh is too coarse, as it is where the noise is weak beside the drift, or where a "
        "formula has many fine features",
        "Use paths, with an `accuracy`.",
    ),
    DOMAIN: (
        "it changes with the ends of the domain, or with a random start's quadrature, so it may not exist",
        "Use a bounded observable, or a quantile.",
    ),
    ALIASING: ("it changes too fast in t for the Laplace inversion", "Use an earlier time."),
    TERMS: ("the Laplace inversion does not settle, as at a time where the law jumps or has a kink", _PATHS),
}
_ROUNDED = ("rounding in the Laplace inversion leaves it no digits", "Use earlier times.")


class Solved(NamedTuple):
    value: Floats
    error: Floats
    doubts: list[Diagnostic]


def calls_in(formulas: Sequence[Node]) -> list[Node]:
    """Return the distinct means, quantiles and variances that these are formulas of."""
    return list(
        dict.fromkeys(call for one in formulas for call in outermost(one, (*STATISTICS, VARIANCE.op)))
    )


def solved(
    name: str,
    formula: Node,
    calls: Sequence[Node],
    answer: Answer,
    numbers: Mapping[str, float],
    t: Floats | None,
) -> Solved:
    """Return a formula of some of the `calls` that an answer is for. A single number has no times `t`."""
    rows = {call: calls.index(call) for call in calls_in([formula])}
    if formula in rows:
        value, error = answer.value[rows[formula]], answer.error[rows[formula]]
    else:

        def moved(own: Node | None = None, sign: float = 0.0) -> Floats:
            values = {
                call: answer.value[k] + (sign * answer.error[k] if call == own else 0)
                for call, k in rows.items()
            }
            return evaluate(formula, {"t": 0.0 if t is None else t, **numbers}, values.__getitem__)

        with np.errstate(all="ignore"):
            value = moved()
            error = sum(np.maximum(*(abs(moved(call, sign) - value) for sign in (1, -1))) for call in rows)
    return Solved(
        value,
        np.where(np.isfinite(value), error, np.nan),
        [*doubts(name, answer, [*rows.values()], error, t)],
    )


def doubts(
    name: str, answer: Answer, rows: Sequence[int], error: Floats, t: Floats | None
) -> Iterator[Diagnostic]:
    """Yield the doubts on a quantity that rests on these rows of an answer, and has this `error`."""
    for cause, (reason, remedy) in _REASONS.items():
        share = np.where((cause == MESH) & (answer.unresolved[rows] == 0), _UNSETTLED_MESH, _UNSETTLED)
        own, largest = answer.errors[cause, rows], answer.errors[:, rows].max(axis=0)
        is_large = (own > share * answer.size[rows] + _OF_THE_NOISE * answer.noise[rows]) & (
            own >= largest / 10
        )
        if not (where := is_large.any(axis=0)).any():
            continue
        if cause == DOMAIN and np.isfinite(leak := answer.leaks[rows][is_large][0]):
            reason = (
                f"some of the mass gets to {leak:.3g}, beyond which the equation has no solution, or several"
            )
            remedy = "Put a wall there, or extend or smooth the formulas."
        is_bounded = cause in (MESH, TERMS) and (_UNDERSTATED * own < answer.size[rows])[is_large].all()
        within = _UNDERSTATED * float(error[where].max()) if is_bounded else None
        yield Diagnostic(reason, remedy, name, () if t is None else spans_of(t, where), within=within)
    is_noise = answer.noise[rows] > answer.size[rows] / _UNDERSTATED
    if (where := np.asarray(is_noise.any(axis=0))).any():
        spans, within = () if t is None else spans_of(t, where), _UNDERSTATED * float(error[where].max())
        yield Diagnostic(*_ROUNDED, name, spans, within=within if np.isfinite(within) else None)
