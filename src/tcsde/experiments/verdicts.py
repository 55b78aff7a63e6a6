"""Whether a measurement supports a claim, refutes it, or cannot tell."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from tcsde.diagnostics.record import ABOVE, BELOW, DRIFTING, EITHER, Diagnostic
from tcsde.experiments.measurement import Measurement
from tcsde.messages.notation import round_up, with_error
from tcsde.statistics.steps import Steps, finer_accuracy

HOLDS, FAILS, INCONCLUSIVE = "holds", "fails", "inconclusive"
SIGMAS = 3

_LEAST_MARGIN = 1e-12  # of a value, for its rounding
_EXTRAPOLATION = 1 / 6  # a bias is right to three times this share of itself, beside its standard error
_UNDERSTATED = (1.5, 2, 2.5, 3)  # the true bias over the measured one, for weak orders from 1/2 down to 1/5


Remedy = Callable[[float], str]  # for a standard error that is so many times too large


class Condition(NamedTuple):
    """The truth lies from `low` to `high`. A `strict` one must be shown, and any other only not refuted."""

    low: float
    high: float
    strict: bool = False

    @property
    def tolerance(self) -> float:
        """This is half the width of the interval. It is 0 for a bound, and for an exact value."""
        return (self.high - self.low) / 2 if math.isfinite(self.high - self.low) else 0.0

    @property
    def size(self) -> float:
        return min(abs(self.low), abs(self.high))

    def depth(self, value: float) -> float:
        """Return the distance from a value to the nearer end: positive inside, and negative outside."""
        return min(value - self.low, self.high - value)

    def side_from(self, value: float) -> int:
        """Return whether the interval lies ABOVE or BELOW a value that is outside it."""
        return ABOVE if value <= self.low else BELOW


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
    more, steps = partial(_more, found, summary), Steps.of(summary)
    ruling = _on_all(conditions, found, more)
    if not steps.is_exact and (
        ruling.outcome != INCONCLUSIVE or abs(found.bias) > se + SIGMAS * found.bias_se
    ):
        ruling = _despite_bias(conditions, found, more, steps, ruling)
        for times in _UNDERSTATED if steps.may_understate(found.quantity, found.t) else ():
            if ruling.outcome != INCONCLUSIVE:
                ruling = _despite_bias(conditions, found, more, steps, ruling, times)
    contradicted = not all(_at_face_value(condition, found) for condition in conditions)
    return Verdict(value, se or None, *ruling, contradicted)


def _more(found: Measurement, summary: Mapping[str, Any], times: float) -> str:
    """Return what makes a standard error so many times smaller."""
    if found.quantity in summary.get("numerical", ()):
        return "The Fokker-Planck route gets no nearer, so claim less."
    if "levels" in summary:
        return finer_accuracy(found.quantity, found.se / times)
    needed = summary.get("paths", 1) * times**2
    return f"Use {f'about {round_up(needed):,}' if needed < 1e12 else 'far more'} paths."


def _margin(value: float, se: float) -> float:
    return SIGMAS * se + _LEAST_MARGIN * abs(value)


def _at_face_value(condition: Condition, found: Measurement) -> bool:
    """Tell whether the number itself bears a condition out. Of its doubts, only drifting slopes count."""
    depth, margin = condition.depth(found.value), _margin(found.value, found.se)
    if condition.strict:
        return depth > margin
    drifts = [one for one in (*found.doubts, *found.leeway) if one.cause == DRIFTING]
    drift = sum(one.within or 0 for one in drifts if one.side == condition.side_from(found.value))
    return depth + drift >= min(0.0, condition.tolerance - margin)


def _on_all(conditions: Sequence[Condition], found: Measurement, more: Remedy) -> Ruling:
    rulings = [_on_one(condition, found, more) for condition in conditions]
    return min(rulings, key=lambda ruling: (FAILS, INCONCLUSIVE, HOLDS).index(ruling.outcome))


def _on_one(condition: Condition, found: Measurement, more: Remedy) -> Ruling:
    value, se = found.value, found.se
    depth, margin = condition.depth(value), _margin(value, se)
    refuted = depth <= (0.0 if se == 0 else -margin) if condition.strict else depth < -margin
    if refuted:  # unless the truth may be far off, towards the claim
        doubt = _doubt_towards([*found.doubts, *found.leeway], condition.side_from(value), -depth - margin)
        return _doubted(doubt) if doubt else Ruling(FAILS)
    allowed = -margin if condition.strict else 0.0 if condition.tolerance else margin
    for side, room in ((BELOW, value - condition.low + allowed), (ABOVE, condition.high - value + allowed)):
        leeway = found.leeway if condition.strict and room > 0 else ()
        if math.isfinite(room) and (doubt := _doubt_towards([*found.doubts, *leeway], side, room)):
            return _doubted(doubt)
    if depth > margin:
        return Ruling(HOLDS)
    if se == 0:
        return Ruling(FAILS if condition.strict else HOLDS)
    return _close_call(condition, depth, se, more)


def _close_call(condition: Condition, depth: float, se: float, more: Remedy) -> Ruling:
    """Rule on a value that is within three standard errors of the claim's edge."""

    def undecided(reason: str, wanted_se: float) -> Ruling:
        return Ruling(INCONCLUSIVE, reason, more(min(se / wanted_se, 1e6) if wanted_se > 0 else math.inf))

    if condition.strict:
        return undecided("the value is within three standard errors of the bound", abs(depth) / 4)
    if 0 < condition.tolerance < se:
        return undecided("the tolerance is finer than the standard error", condition.tolerance / SIGMAS)
    if condition.tolerance and depth < 0:
        return undecided("the value is outside the tolerance, but by under three standard errors", -depth / 4)
    if not condition.tolerance and 0 < condition.size < SIGMAS * se:
        return undecided("three standard errors are more than the claimed number itself", condition.size / 10)
    return Ruling(HOLDS)


def _doubt_towards(doubts: Sequence[Diagnostic], side: int, distance: float) -> Diagnostic | None:
    """Return the worst doubt if together they let the truth lie over `distance` away on this side."""
    own = [doubt for doubt in doubts if doubt.side in (side, EITHER)]
    sizes = [math.inf if doubt.within is None else doubt.within for doubt in own]
    if not (own and sum(sizes) > distance):
        return None
    worst = own[sizes.index(max(sizes))]
    return next(doubt for doubt in own if doubt is worst or doubt.cause == worst.cause == DRIFTING)


def _doubted(doubt: Diagnostic) -> Ruling:
    return Ruling(INCONCLUSIVE, doubt.reason, f"{doubt.remedy} {doubt.advice}".strip())


def _despite_bias(
    conditions: Sequence[Condition],
    found: Measurement,
    more: Remedy,
    steps: Steps,
    ruling: Ruling,
    times: float = 1,
) -> Ruling:
    """Keep a ruling only if the value less `times` its bias gets the same. Else it is inconclusive."""
    if not math.isfinite(found.bias + found.bias_se):
        reason = "the bias of the step is unknown, since a solve at a finer step failed"
        return Ruling(INCONCLUSIVE, reason, "Use a smaller step.")
    se = math.hypot(found.se, times * found.bias_se, _EXTRAPOLATION * found.bias)
    other = _on_all(conditions, found._replace(value=found.value - times * found.bias, se=se), more)
    if other.outcome == ruling.outcome != INCONCLUSIVE or (ruling.outcome == INCONCLUSIVE and found.doubts):
        return ruling
    if other.outcome == INCONCLUSIVE and times * math.hypot(found.bias, found.bias_se) < found.se / 3:
        return other  # it was a close call anyway
    bias = f"the bias of the step, {with_error(found.bias, found.bias_se)},"
    if abs(found.bias) < 2 * found.bias_se:
        return Ruling(INCONCLUSIVE, f"{bias} is known too roughly", "Use more paths, or a smaller step.")
    understated = " may be understated, and" * (times > 1)
    scale = max(found.se, *(condition.tolerance for condition in conditions))
    remedy = steps.remedy(found.quantity, found.bias, scale, found.t)
    return Ruling(INCONCLUSIVE, f"{bias}{understated} could change the verdict", remedy)
