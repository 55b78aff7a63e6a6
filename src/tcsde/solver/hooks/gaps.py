"""Steps that meet a case in which a traced function raises. An explicit scheme would just go on with NaN."""

from tcsde.native.language import Doubles, offset
from tcsde.solver.hooks.base import Hook, Kernels, NoSettings, Run
from tcsde.solver.records import FINISHED, IN_A_GAP, Place, Walk, fail
from tcsde.solver.state import X_NEW, Table, padded, row

_ROWS = Table()
_BEFORE = _ROWS.persistent("before", "variable")  # the state at the step's start


def _keep(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    for i in range(walk.stepper.d):
        for j in range(padded(lanes)):
            at.own[row(_BEFORE, i) + j] = at.w[row(X_NEW, i) + j]
    return FINISHED


def _look(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    w, own, has_nan = at.w, at.own, False
    for i in range(walk.stepper.d):
        for j in range(padded(lanes)):
            has_nan |= w[row(X_NEW, i) + j] != w[row(X_NEW, i) + j]
    for j in range(lanes if has_nan else 0):
        before, is_lost = 0.0, False
        for i in range(walk.stepper.d):
            before += abs(own[row(_BEFORE, i) + j])
            is_lost |= w[row(X_NEW, i) + j] != w[row(X_NEW, i) + j]
        if is_lost and before < walk.stepper.diverged:
            return fail(walk, at, j, offset(own, row(_BEFORE, 0) + j), IN_A_GAP, 0, 0.0)
    return FINISHED


class Gaps(Hook):
    rows = _ROWS

    def kernels(self, run: Run) -> Kernels:
        return Kernels(before_step=_keep, after_step=_look) if run.stops_in_gaps else Kernels()
