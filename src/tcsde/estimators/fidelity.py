"""Whether the paths follow the equation that was asked for, judged from the solver's incidents."""

import math
from typing import NamedTuple

from tcsde.equations.cancellation import REWRITE, cancelled_coefficient
from tcsde.equations.sde import SDE
from tcsde.equations.singular_times import singular_time_passed
from tcsde.equations.singular_walls import singular_walls
from tcsde.estimators.doubts import Doubt
from tcsde.schemes.base import Scheme
from tcsde.solver.incidents import Incidents
from tcsde.validation.arguments import Floats

_TURNED_BACK = (
    "the implicit step turned the path back at a singularity of the drift that may be no true pole",
    "If paths should cross it, smooth the drift there, as x/(x^2 + 1e-4) does 1/x.",
)
_ESCAPED = (
    "an explicit step leapt over a pole of the drift, which no solution crosses",
    "Use a semi-implicit scheme, which keeps to its side.",
)
_OVERLONG = (
    "a step was too long for the implicit equation, whose root may then be far from the solution, or one of "
    "several",
    "Use a smaller step. Under physical stepping a step in E has no bound; operational stepping has one.",
)


class Lapse(NamedTuple):
    doubt: Doubt
    widespread: bool  # enough paths had it to move a mean by a part of its standard error


def lapses(
    sde: SDE,
    start: Floats,
    unit: float,
    scheme: Scheme,
    step: float,
    horizon: float,
    paths: int,
    incidents: Incidents,
) -> list[Lapse]:
    """`horizon` is the latest physical time."""
    found = []
    for count, (what, remedy) in (
        (incidents.turned_back, _TURNED_BACK),
        (incidents.escaped, _ESCAPED),
        (incidents.overlong, _OVERLONG),
        (incidents.drift_dropped, scheme.dropped_warning(step)),
    ):
        if count:
            reason = f"on {count:.0f} of {paths} paths at step {step:g}, {what}"
            found.append(Lapse(Doubt(reason, remedy), count > math.sqrt(paths) / 2))
    singular = singular_time_passed(sde, horizon, incidents.latest)
    if singular:
        reason = f"{singular.problem}, and paths stepped over that time, beyond which there is no solution"
        found.append(Lapse(Doubt(reason, singular.remedy), True))
    for wall in singular_walls(sde, start, unit, 0.37 * horizon, 0.37 * incidents.latest):
        reason = (
            f"{wall}, so the error shrinks very slowly with the step, and may far exceed the measured bias"
        )
        remedy = "Move the wall a little inwards, or remove it if no path can get there."
        found.append(Lapse(Doubt(reason, remedy), True))
    cancelled = cancelled_coefficient(sde, start, step, incidents.latest)
    if cancelled:
        reason = f"rounding leaves the {cancelled} no digits at the start, so paths may stay there"
        found.append(Lapse(Doubt(reason, REWRITE), True))
    return found
