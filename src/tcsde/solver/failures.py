"""Why a step could not be taken, in the user's terms."""

from typing import NamedTuple

import numpy as np

from tcsde.equations.cancellation import REWRITE, cancelled_coefficient
from tcsde.equations.sde import SDE
from tcsde.equations.singular_times import singular_time_near
from tcsde.solver import advance
from tcsde.solver.records import PLACE, Batch
from tcsde.solver.workspace import Increment
from tcsde.validation.arguments import Floats

_ADVICE = {
    advance.NO_ROOT: "the implicit step has no root that continues the path. Try a smaller step: the root "
    "is unique only for h < 1/K1, which tcsde.check estimates. If the drift attracts to a pole here, smooth "
    "it, as x/(x^2 + 0.01) does 1/x. If its domain ends here, extend it, as in sqrt(max(x, 0)).",
    advance.NOT_FINITE: "a coefficient is not finite there, or the state overflows. If the state has left "
    "the domain of a root or a logarithm, extend the formula, as in sqrt(max(x, 0)), or try a smaller step.",
}


class Failure(NamedTuple):
    outcome: int  # of the walk
    path: int
    step: Increment
    state: Floats

    @classmethod
    def of(cls, outcome: int, method: advance.Method, batch: Batch) -> "Failure":
        kept = method.failure
        path = batch.numbers[batch.ledger[PLACE + int(kept[advance.FAILED_LANE])]]
        step = Increment(*kept[advance.FAILED_INCREMENT : advance.FAILED_STATE])
        return cls(outcome, path, step, kept[advance.FAILED_STATE :])


def explain(sde: SDE, failure: Failure) -> str:
    if failure.outcome == advance.RAISED:
        return "a coefficient's function raised an exception. Make it return NaN outside its domain."
    outcome, path, (_, _, s_old, s_new, _), state = failure
    named = ", ".join(f"{name} = {x:.9g}" for name, x in zip(sde.variables, state, strict=True))
    where = f"Path {path} cannot take the step of {s_new - s_old:g} from operational time s = {s_old:.9g}"
    cause = _cause_in_coefficients(sde, failure) if np.isfinite(state).all() else None
    return f"{where} and state {named}: {cause or _ADVICE[outcome]}"


def _cause_in_coefficients(sde: SDE, failure: Failure) -> str | None:
    singular = singular_time_near(sde, failure.step.s_old, failure.step.s_new, failure.state)
    if singular:
        return f"{singular.problem}. {singular.remedy}"
    step = failure.step.s_new - failure.step.s_old
    cancelled = cancelled_coefficient(sde, failure.state, step, step)
    return cancelled and f"rounding leaves the {cancelled} no digits there. {REWRITE}"
