"""The end of a block whose paths have all stopped. It needs their later stops to be known beforehand."""

from tcsde.native.language import Doubles, offset, scalar
from tcsde.solver.hooks.base import Hook, Kernels, NoSettings, Run
from tcsde.solver.records import BLOCK_DONE, FINISHED, STOP, Place, Walk, workspace
from tcsde.solver.state import STOPPED, row
from tcsde.solver.stops import keep

_LOOK_EVERY = 32  # steps


@scalar
def _finish(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    levels = walk.levels
    if at.level != levels.first:
        return FINISHED
    for level in range(levels.first, levels.number):
        for j in range(lanes):
            if not workspace(walk, level)[row(STOPPED, 0) + j]:
                return FINISHED
    for level in range(levels.first, levels.number):
        for j in range(lanes):
            for n in range(walk.batch.ledger[STOP + j], walk.stops.number):
                keep(walk, level, j, n, offset(workspace(walk, level), j))
    return BLOCK_DONE


class Retirement(Hook):
    def kernels(self, run: Run) -> Kernels:
        return Kernels(before_step=_finish if run.driver.reads_clock_first else None, every=_LOOK_EVERY)
