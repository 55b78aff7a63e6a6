"""Whether a measurement supports a claim, refutes it, or cannot tell."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tcsde.estimators import bias
from tcsde.estimators.doubts import ABOVE, BELOW, Doubt
from tcsde.experiments.measurement import Measurement
from tcsde.messages.notation import round_up, with_error

HOLDS, FAILS, INCONCLUSIVE = "holds", "fails", "inconclusive"
SIGMAS = 3

_ROUNDING = 1e-12
_EXTRAPOLATION = 1 / 6  # a bias is right to three times this share of itself, beside its standard error


class Condition(NamedTuple):
    """The truth lies from `low` to `high`. A `strict` one must be shown, and any other only not refuted."""

    low: float
    high: float
    strict: bool = False

    @property
    def tolerance(self) -> float:
        """0 for a bound, and for a value that is claimed exactly."""
        return (self.high - self.low) / 2 if math.isfinite(self.high - self.low) else 0.0

    @property
    def size(self) -> float:
        return min(abs(self.low), abs(self.high))

    def depth(self, value: float) -> float:
        """How far inside a value is. It is negative outside."""
        return min(value - self.low, self.high - value)


class Ruling(NamedTuple):
    outcome: str
    reason: str = ""
    remedy: str = ""


class Verdict(NamedTuple):
    measured: float | None
    se: float | None
    outcome: str
    reason: str
    remedy: str
    contradicted: bool  # the number, taken at face value, does not bear the claim out

    @property
    def holds(self) -> bool:
        return self.outcome == HOLDS


def verdict(conditions: Sequence[Condition], found: Measurement, summary: Mapping[str, Any]) -> Verdict:
    value, se = found.value, found.se
    if math.isnan(value):
        for doubt in found.doubts:
            if doubt.withheld:
                return Verdict(None, None, *_doubted(doubt), False)
        return Verdict(None, None, FAILS, "the number could not be measured", "See the notes.", True)
    if math.isinf(value):
        reason = "the value is infinite, since paths diverged or overflowed"
        inside = all(value in (condition.low, condition.high) for condition in conditions)
        return Verdict(
            value, None, INCONCLUSIVE, reason, "Use a smaller step or an implicit scheme.", not inside
        )
    if not math.isfinite(se):
        return Verdict(value, None, INCONCLUSIVE, "there is no standard error", "Use more paths.", True)
    ruling = _on_all(conditions, found, summary.get("paths", 1))
    if ruling.outcome != INCONCLUSIVE or abs(found.bias) > se + SIGMAS * found.bias_se:
        ruling = _despite_bias(conditions, found, summary, ruling)
    contradicted = not all(_at_face_value(condition, value, se) for condition in conditions)
    return Verdict(value, se or None, *ruling, contradicted)


def _margin(value: float, se: float) -> float:
    return SIGMAS * se + _ROUNDING * abs(value)


def _at_face_value(condition: Condition, value: float, se: float) -> bool:
    depth, margin = condition.depth(value), _margin(value, se)
    return depth > margin if condition.strict else depth >= min(0.0, condition.tolerance - margin)


def _on_all(conditions: Sequence[Condition], found: Measurement, paths: int) -> Ruling:
    rulings = [_on_one(condition, found, paths) for condition in conditions]
    return min(rulings, key=lambda ruling: (FAILS, INCONCLUSIVE, HOLDS).index(ruling.outcome))


def _on_one(condition: Condition, found: Measurement, paths: int) -> Ruling:
    value, se = found.value, found.se
    depth, margin = condition.depth(value), _margin(value, se)
    refuted = depth <= (0.0 if se == 0 else -margin) if condition.strict else depth < -margin
    if refuted:  # unless the truth may be far off, towards the claim
        doubt = _doubt_towards(found, [ABOVE if value <= condition.low else BELOW], -depth - margin)
        return _doubted(doubt) if doubt else Ruling(FAILS)
    sides = [side for side, end in ((BELOW, condition.low), (ABOVE, condition.high)) if math.isfinite(end)]
    room = depth - margin if condition.strict else depth if condition.tolerance else depth + margin
    doubt = _doubt_towards(found, sides, room)
    if doubt:
        return _doubted(doubt)
    if depth > margin:
        return Ruling(HOLDS)
    if se == 0:
        return Ruling(FAILS if condition.strict else HOLDS)
    return _close_call(condition, depth, se, paths)


def _close_call(condition: Condition, depth: float, se: float, paths: int) -> Ruling:
    """The value is within three standard errors of the claim's edge."""

    def undecided(reason: str, wanted_se: float) -> Ruling:
        needed = paths * min(se / wanted_se, 1e6) ** 2 if wanted_se > 0 else math.inf
        amount = f"about {round_up(needed):,}" if needed < 1e12 else "far more"
        return Ruling(INCONCLUSIVE, reason, f"Use {amount} paths.")

    if condition.strict:
        return undecided("the value is within three standard errors of the bound", abs(depth) / 4)
    if 0 < condition.tolerance < se:
        return undecided("the tolerance is finer than the standard error", condition.tolerance / SIGMAS)
    if condition.tolerance and depth < 0:
        return undecided("the value is outside the tolerance, but by under three standard errors", -depth / 4)
    if not condition.tolerance and 0 < condition.size < SIGMAS * se:
        return undecided("three standard errors are more than the claimed number itself", condition.size / 10)
    return Ruling(HOLDS)


def _doubt_towards(found: Measurement, sides: Sequence[int], distance: float) -> Doubt | None:
    """The first doubt by which the truth may lie over `distance` away, on one of these sides."""
    for doubt in found.doubts:
        if (not doubt.side or doubt.side in sides) and (doubt.within is None or doubt.within > distance):
            return doubt
    return None


def _doubted(doubt: Doubt) -> Ruling:
    return Ruling(INCONCLUSIVE, doubt.reason, f"{doubt.remedy} {doubt.advice}".strip())


def _despite_bias(
    conditions: Sequence[Condition], found: Measurement, summary: Mapping[str, Any], ruling: Ruling
) -> Ruling:
    """A ruling stands only if the value without its bias gets the same."""
    if not math.isfinite(found.bias + found.bias_se):
        reason = "the bias of the step is unknown, since a solve at a finer step failed"
        return Ruling(INCONCLUSIVE, reason, "Use a smaller step.")
    se = math.hypot(found.se, found.bias_se, _EXTRAPOLATION * found.bias)
    corrected = found._replace(value=found.value - found.bias, se=se)
    other = _on_all(conditions, corrected, summary.get("paths", 1))
    if other.outcome == ruling.outcome != INCONCLUSIVE or (ruling.outcome == INCONCLUSIVE and found.doubts):
        return ruling
    if other.outcome == INCONCLUSIVE and abs(found.bias) < found.se / 3:  # it was a close call anyway
        return other
    if abs(found.bias) < 2 * found.bias_se:
        reason = f"the bias of the step, {with_error(found.bias, found.bias_se)}, is known too roughly"
        return Ruling(INCONCLUSIVE, reason, "Use more paths, or a smaller step.")
    scale = max(found.se, *(condition.tolerance for condition in conditions))
    return Ruling(
        INCONCLUSIVE,
        f"the bias of the step, {with_error(found.bias, found.bias_se)}, could change the verdict",
        bias.remedy(summary["step"], summary.get("also_try"), found.bias, scale, summary.get("pace", 1.0)),
    )
