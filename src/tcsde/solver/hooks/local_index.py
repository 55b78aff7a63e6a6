"""The index of a stable clock where each path stands, which `drivers.following` draws D with."""

from collections.abc import Mapping
from typing import Any

from tcsde.equations.sde import SDE
from tcsde.formulas.parameters import special_constants
from tcsde.formulas.tree import Node
from tcsde.native.language import Doubles, inline, offset, scalar
from tcsde.solver.hooks.base import Hook, Kernels, NoSettings, Run
from tcsde.solver.records import BAD_INDEX, FINISHED, Place, Walk, fail, has_diverged, run_program
from tcsde.solver.state import STOPPED, X_NEW, Table, row

_ROWS = Table()
_INDEX = _ROWS.persistent("index")  # a path that is absorbed or has diverged keeps its last valid one
_VALUE = _ROWS.scratch("value")


@inline
def _renew(walk: Walk, at: Place, first: int, lanes: int) -> int:
    if at.level < walk.levels.number - 1:  # the clock follows the last level alone
        return FINISHED
    run_program(walk, at, first, at.own, lanes, 0.0, 0)
    own, are_valid = offset(at.own, first), True
    for j in range(lanes):
        are_valid &= own[row(_VALUE, 0) + j] == own[row(_INDEX, 0) + j]
    for j in range(0 if are_valid else lanes):
        w, value = offset(at.w, first + j), own[row(_VALUE, 0) + j]
        if value != own[row(_INDEX, 0) + j] and not (w[row(STOPPED, 0)] or has_diverged(walk, w)):
            return fail(walk, at, first + j, offset(w, row(X_NEW, 0)), BAD_INDEX, 0, value)
    return FINISHED


def _after_step(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    return _renew(walk, at, 0, lanes)


@scalar
def _after_jump(settings: NoSettings, walk: Walk, at: Place, dB: Doubles, step: int, j: int) -> int:
    return _renew(walk, at, j, 1)


class LocalIndex(Hook):
    rows = _ROWS
    programs = 1

    def __init__(self, formula: Node, sde: SDE) -> None:
        self._formula, self.structure = formula, repr(formula)
        self.constants = special_constants([formula], sde.parameters)

    def kernels(self, run: Run) -> Kernels:
        return Kernels(at_start=_after_step, after_step=_after_step, after_jump=_after_jump)

    def program(self, lane: Any, start: int) -> Mapping[int, Any]:
        from tcsde.formulas.expressions import Where

        value, last = lane.sde.expression(self._formula, lane.constants), lane.read(start + row(_INDEX, 0))
        last = Where(last, last, 0.5)
        return {
            start + row(_VALUE, 0): value,
            start + row(_INDEX, 0): Where(value, Where(value - 1, last, value), last),
        }
