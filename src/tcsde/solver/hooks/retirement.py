"""Paths that have stopped at every level. They are recorded for their later stops, and leave their lanes."""

from tcsde.native.language import Doubles, inline, offset, scalar
from tcsde.native.signatures import Record
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.records import DUE, FINISHED, NEVER, OWNER, PATH, SOONEST, STOP, Place, Walk, workspace
from tcsde.solver.state import STOPPED, row
from tcsde.solver.stops import keep, last_point

_LOOK_EVERY = 8  # steps


class _Settings(Record):
    followed: int  # paths with lower numbers stay, since their clock is wanted and is drawn with their steps
    goes_on_in_t: int  # whether a hook's rows change with t, so that each later stop takes a partial step


@scalar
def _retire(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    levels, ledger = walk.levels, walk.batch.ledger
    if at.level != levels.first:
        return FINISHED
    for j in range(lanes):
        if at.w[row(STOPPED, 0) + j] and ledger[PATH + j] >= settings.followed and _has_stopped(walk, j):
            ledger[SOONEST] = step
            if settings.goes_on_in_t:
                _bring_stops_forward(walk, j, step)
            else:
                _record_as_it_is(walk, j)
    return FINISHED


@inline
def _has_stopped(walk: Walk, j: int) -> bool:
    everywhere = True
    for level in range(walk.levels.first, walk.levels.number):
        everywhere &= workspace(walk, level)[row(STOPPED, 0) + j] > 0.0
    return everywhere


@inline
def _bring_stops_forward(walk: Walk, j: int, step: int) -> None:
    stops, ledger = walk.stops, walk.batch.ledger
    for n in range(ledger[STOP + j], stops.number):
        stops.step[ledger[OWNER + j] * stops.number + n] = step
    ledger[DUE + j] = step


@inline
def _record_as_it_is(walk: Walk, j: int) -> None:
    stops, ledger = walk.stops, walk.batch.ledger
    for level in range(walk.levels.first, walk.levels.number):
        path, s = level * walk.batch.paths + ledger[OWNER + j], last_point(walk, level, j)[1]
        for n in range(ledger[STOP + j], stops.number):
            walk.out.s[path * stops.number + n] = s
            keep(walk, level, j, n, offset(workspace(walk, level), j))
    ledger[STOP + j], ledger[DUE + j] = stops.number, NEVER


class Retirement(Hook):
    def __init__(self, goes_on_in_t: bool) -> None:
        self._goes_on_in_t = goes_on_in_t

    def kernels(self, run: Run) -> Kernels:
        return Kernels(before_step=_retire, every=_LOOK_EVERY)

    def settings(self, run: Run) -> Record:
        return _Settings(run.followed * run.driver.steps_to_follow, self._goes_on_in_t)
