"""A hook from outside the package: the second variable is the integral of the first over E, by left sums."""

from tcsde.native.language import Doubles
from tcsde.solver.hooks.base import Hook, Kernels, NoSettings
from tcsde.solver.records import FINISHED, Place, Walk, increment_in
from tcsde.solver.state import X_NEW, Table, row

ROWS = Table()
LAST = ROWS.persistent("last")  # the first variable at the start of the step


def _remember(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    for j in range(lanes):
        at.own[row(LAST, 0) + j] = at.w[row(X_NEW, 0) + j]
    return FINISHED


def _add(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    for j in range(lanes):
        at.w[row(X_NEW, 1) + j] += at.own[row(LAST, 0) + j] * increment_in(walk, at.w, j).ds
        at.own[row(LAST, 0) + j] = at.w[row(X_NEW, 0) + j]
    return FINISHED


class Area(Hook):
    rows = ROWS

    def kernels(self, run):
        return Kernels(at_start=_remember, after_step=_add)
