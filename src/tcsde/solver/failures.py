"""Why a step could not be taken, in the user's terms."""

from typing import NamedTuple

import numpy as np

from tcsde.equations.checks.cancellation import REWRITE, cancelled_coefficient
from tcsde.equations.checks.singular_times import singular_time_near, with_stand_in
from tcsde.equations.lines import Line
from tcsde.equations.sde import SDE
from tcsde.messages.errors import SolverError
from tcsde.messages.notation import state_in_words
from tcsde.solver import records
from tcsde.solver.drivers.base import Driver
from tcsde.solver.raising import Raising, along, first_raising, in_workspaces
from tcsde.solver.records import PATH, Walk
from tcsde.solver.state import Increment
from tcsde.validation import limits
from tcsde.validation.arguments import Floats

_ADVICE = {
    records.NO_ROOT: "the implicit step has no root that continues the path. Try a smaller step: the root "
    "is unique only for h < 1/K1, which tcsde.check estimates. If the drift attracts to a pole here, smooth "
    "it, as x/(x^2 + 0.01) does 1/x. If its domain ends here, extend it, as in sqrt(max(x, 0)).",
    records.NOT_FINITE: "a coefficient is not finite there, or the state overflows. If the state has left "
    "the domain of a root or a logarithm, extend the formula, as in sqrt(max(x, 0)), or try a smaller step.",
    records.OFF_THE_WALLS: "no way leads from there along the gradients to the right side of the walls. "
    "Their formulas must have a value and a slope a little beyond them, as x has and log(x) may not. They "
    "must not overflow, as x*exp(t) does and x - exp(-t) does not, and reflecting walls must leave room "
    "between them. Rewrite them, or try a smaller step.",
}
_OF_A_STATE = {
    records.BAD_INDEX: "There the clock's alpha is {value:.9g}, but it must lie between 0 and 1, or be 1. "
    "Bound the formula, as with tanh or with min and max.",
    records.BAD_RATE: "There jumps.{jump}.rate is {value:g}, but a rate must be finite, and 0 or more. "
    "Extend or bound the formula, as in max(x, 0) or max(t, 1e-3)^-0.5.",
    records.BAD_JUMP: "From there jumps.{jump} leads to no finite state: its formula overflows or has no "
    "value, or a draw has no law, as with a negative standard deviation. Correct it.",
    records.TOO_MANY_JUMPS: "It has jumped {value:g} times in this step, which is the limit, and last by "
    "jumps.{jump}. Its rate may grow without bound. If it does not, use a smaller step, or raise the limit "
    f"with {limits.JUMPS_IN_A_STEP.variable} in the environment.",
}
_GIVE_A_VALUE = (
    "Make the function return a value there, as sqrt(max(x, 0)) does below 0 and a longer table does later. "
    "Or keep the paths away, with an earlier end, a wall or a smaller step."
)
_TOO_LONG = (
    "the implicit step has no root that continues the path, so this step is too long for it. Use a smaller "
    "`step` or `physical_step`, or an explicit scheme. Under physical stepping a step in E has no bound, and "
    "`stepping: operational` gives it one. If the path has met a pole or the end of the drift's domain, "
    "smooth or extend the formula."
)


class Failure(NamedTuple):
    outcome: int  # of the walk
    path: int
    step: Increment
    jump: int
    value: float
    state: Floats
    kernel: int  # the address of the stage at fault, or 0 for a hook

    @classmethod
    def of(cls, outcome: int, walk: Walk) -> "Failure":
        kept, batch = walk.stepper.failure, walk.batch
        path = batch.ledger[PATH + kept.view(np.int64)[records.FAILED_LANE]]
        step = Increment(*kept[records.FAILED_INCREMENT : records.FAILED_JUMP])
        return cls(
            outcome,
            path,
            step,
            int(kept[records.FAILED_JUMP]),
            kept[records.FAILED_VALUE],
            kept[records.FAILED_STATE :],
            int(kept.view(np.int64)[records.FAILED_KERNEL]),
        )


def raising_in(sde: SDE, failure: Failure) -> Raising | None:
    is_of_a_step = failure.outcome in (records.NO_ROOT, records.NOT_FINITE, records.IN_A_GAP)
    return first_raising(sde, along(sde, failure.step, failure.state)) if is_of_a_step else None


def error_of(sde: SDE, failure: Failure, walk: Walk, driver: Driver) -> SolverError:
    """Return the error for a walk that failed. An exception of the user's own is its cause."""
    if failure.outcome == records.RAISED:
        raising = first_raising(sde, in_workspaces(walk))
        problem = raising.words if raising else "a function raises an exception in numba, and none in Python."
        error = SolverError(f"The paths cannot go on: {problem} {_GIVE_A_VALUE}")
    else:
        raising = raising_in(sde, failure)
        error = SolverError(_explain(sde, failure, driver, raising))
    error.__cause__ = raising.error if raising else None
    return error


def _explain(sde: SDE, failure: Failure, driver: Driver, raising: Raising | None) -> str:
    outcome, path, step, jump, value, state, _ = failure
    named = state_in_words(sde.variables, state)
    if outcome in _OF_A_STATE:
        when = f"t = {step.t_new:.9g}, s = {step.s_new:.9g}" if step.t_new > 0 else f"s = {step.s_new:.9g}"
        return f"Path {path} has the state {named} at {when}. " + _OF_A_STATE[outcome].format(
            jump=jump, value=value
        )
    where = f"the step of {step.ds:g} from operational time s = {step.s_old:.9g}"
    advice = _ADVICE.get(outcome)
    if step.t_new > 0:
        where = f"the step of {step.t_new - step.t_old:g} in t and {step.ds:g} in E from t = {step.t_old:.9g}"
        where += f", s = {step.s_old:.9g}"
        advice = _TOO_LONG if outcome == records.NO_ROOT else advice
    if raising:
        return f"Path {path} cannot take {where} and state {named}: {raising.words} {_GIVE_A_VALUE}"
    is_in_scheme = np.isfinite(state).all() and outcome != records.OFF_THE_WALLS
    cause = _cause_in_coefficients(sde, step, state, driver) if is_in_scheme else None
    return f"Path {path} cannot take {where} and state {named}: {cause or advice}"


def _cause_in_coefficients(sde: SDE, step: Increment, state: Floats, driver: Driver) -> str | None:
    at_start, singular = Line(sde, "t", step.t_old, step.s_old, state), None
    if sde.uses_physical_time:
        singular = singular_time_near(sde, at_start, step.t_old, step.t_new)
    singular = singular or singular_time_near(sde, at_start._replace(name="s"), step.s_old, step.s_new)
    if singular and singular.at == 0:
        at_end, in_t = Line(sde, singular.time, step.t_new, step.s_new, state), singular.time == "t"
        if in_t and driver.steps_in_s and singular.coefficient != "physical_drift":
            singular = with_stand_in(sde, singular, at_end, driver.step, driver.clock.typical_t)
        else:
            singular = with_stand_in(
                sde, singular, at_end, step.t_new - step.t_old if in_t else step.ds, float
            )
    if singular:
        return f"{singular.problem}. {singular.remedy}"
    length = max(step.ds, step.t_new - step.t_old)
    cancelled = cancelled_coefficient(sde, state, length, length)
    return cancelled and f"rounding leaves the {cancelled} no digits there. {REWRITE}"
