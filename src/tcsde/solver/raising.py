"""Where a user's function raises. A kernel cannot say, so Python calls the function near the failure."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.equations.tracing.calling import in_words
from tcsde.messages.notation import state_in_words
from tcsde.native.language import LANES
from tcsde.solver.records import Walk
from tcsde.solver.state import S_NEW, S_OLD, T_NEW, T_OLD, X_NEW, X_OLD, Increment, row
from tcsde.validation.arguments import Floats

Point = tuple[float, float, Floats]  # t, s and the state


class Raising(NamedTuple):
    error: Exception
    words: str


def first_raising(sde: SDE, points: Iterable[Point]) -> Raising | None:
    """Return the exception at the first of these points at which one of the equation's functions raises."""
    for t, s, x in points if sde.functions else ():
        for name, function in sde.functions.items() if np.isfinite(x).all() else ():
            if error := function.given.error_at(t, s, x):
                times = {"t": t} if function.given.takes_t else {}
                point = state_in_words([*times, "s", *sde.variables], [*times.values(), s, *x])
                return Raising(error, f"the {name} raises {in_words(error)} at {point}.")
    return None


def along(sde: SDE, step: Increment, x: Floats) -> Iterator[Point]:
    """Yield the points at which a step from x may have evaluated the coefficients, the nearest first."""
    yield step.t_old, step.s_old, x
    yield step.t_new, step.s_new, x
    drifted, noises = np.zeros(sde.dim), [np.zeros(sde.dim)]
    for name, _, noise in sde.terms.values():
        length = step.t_new - step.t_old if noise.time == "t" else step.ds
        values = sde.values(name, np.array([step.s_old]), x[None], step.t_old)
        moves = np.nan_to_num(values[0]) * length**noise.exponent
        moves = moves.reshape(sde.dim, -1) if len(moves) > sde.dim or name in sde.drifts else np.diag(moves)
        if name in sde.drifts:
            drifted += moves[:, 0]
        else:
            noises += [one for one in moves.T if one.any()]
    for deviations, move in product((1, -1, 2, -2, 4, -4, 8, -8), noises):
        yield step.t_new, step.s_new, x + abs(deviations) * drifted + deviations * move


def in_workspaces(walk: Walk) -> Iterator[Point]:
    """Yield both ends of the step in every lane of a walk that an untraced function has stopped."""
    levels, d = walk.levels, walk.stepper.d
    workspaces = [*levels.w.reshape(levels.number, -1), levels.branch, walk.stepper.trial]
    for j, w, (t, s, x) in product(range(LANES), workspaces, ((T_OLD, S_OLD, X_OLD), (T_NEW, S_NEW, X_NEW))):
        own = j * walk.stepper.own_increments
        if j < walk.batch.paths and (w[row(T_NEW, 0) + own] or w[row(S_NEW, 0) + own]):
            yield w[row(t, 0) + own], w[row(s, 0) + own], w[[row(x, i) + j for i in range(d)]]
