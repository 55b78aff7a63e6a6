"""Variables that pass below the smallest normal number between two stops, where no record shows it."""

from tcsde.native.language import Doubles, select
from tcsde.native.vecmath import TINY
from tcsde.solver.hooks.base import Hook, Kernels, NoSettings, Run
from tcsde.solver.records import FINISHED, Place, Walk
from tcsde.solver.state import X_NEW, Table, padded, row

_ROWS = Table()
_UNDERFLOWED = _ROWS.reported("underflowed")  # 1 more than the number of the last such variable

_LOOK_EVERY = 32  # steps. A path that sticks there does so for longer


def _look(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    w, own = at.w, at.own
    for i in range(walk.stepper.d):
        for j in range(padded(lanes)):
            size, seen = abs(w[row(X_NEW, i) + j]), own[row(_UNDERFLOWED, 0) + j]
            own[row(_UNDERFLOWED, 0) + j] = select((size > 0.0) & (size < TINY) & (seen <= i), i + 1.0, seen)
    return FINISHED


class Underflow(Hook):
    rows = _ROWS

    def kernels(self, run: Run) -> Kernels:
        return Kernels(after_step=_look, every=_LOOK_EVERY)
