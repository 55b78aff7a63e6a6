"""The exponential numbers that fix how far a variable strays inside each step, at every level."""

from collections.abc import Iterable

import numpy as np

from tcsde.equations.functionals import without_parts
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in
from tcsde.native.language import (
    Doubles,
    Integers,
    disjoint,
    from_bits,
    high_bits,
    inline,
    interleaved,
    offset,
    scalar,
    to_bits,
)
from tcsde.native.random import WALL, WALL_AT_STOP, exponential, philox
from tcsde.native.signatures import Record
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.records import BRANCHED, FINISHED, STOP, Place, Walk
from tcsde.solver.state import EXTREME, NUMBER, Table, padded, row

_ROWS = Table()
_FIRST_BITS = _ROWS.persistent("first_bits", "variable", branches=False)
_SECOND_BITS = _ROWS.persistent("second_bits", "variable", branches=False)


class _Settings(Record):
    count: int
    variables: Integers  # those whose numbers a hook reads


@interleaved(2)
def _draw(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    """Kernel: fill EXTREME with an exponential number for each of these variables of each lane.

    A coarse level whose lanes step apart takes the finest level's numbers, of which it uses some.
    """
    w, own, width = at.w, at.own, padded(lanes)
    for k in range(settings.count):
        i = settings.variables[k]
        if at.level and walk.stepper.own_increments:
            for j in range(width):
                w[row(EXTREME, i) + j] = walk.levels.w[row(EXTREME, i) + j]
        else:
            _draw_row(w, own, i, walk.batch.seed, step, width)
    return FINISHED


@disjoint
def _draw_row(w: Doubles, own: Doubles, i: int, seed: int, step: int, width: int) -> None:
    """Fill variable i's row of EXTREME with this step's exponential numbers.

    One counter serves eight steps, which takes a tenth off the cost of a wall. Each number has 16 leading
    bits of its own. Its later bits, which shape only its far tail, are another's.
    """
    if step & 7 == 0:
        for j in range(width):
            first, second = philox(seed, WALL + i, to_bits(w[row(NUMBER, 0) + j]), step >> 3)
            own[row(_FIRST_BITS, i) + j], own[row(_SECOND_BITS, i) + j] = from_bits(first), from_bits(second)
    words, turn = offset(own, row(_SECOND_BITS if step & 4 else _FIRST_BITS, i)), 16 * (step & 3)
    for j in range(width):
        bits = to_bits(words[j])
        w[row(EXTREME, i) + j] = exponential(bits << turn | high_bits(bits, -turn & 63))


@inline
def _drawn_at_stop(walk: Walk, i: int, j: int) -> float:
    """Return variable i's number for the stretch that ends at lane j's next stop."""
    path = to_bits(walk.levels.w[row(NUMBER, 0) + j])
    return exponential(philox(walk.batch.seed, WALL_AT_STOP + i, path, walk.batch.ledger[STOP + j])[0])


@scalar
def _draw_at_stops(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    if not at.is_glance:
        for c in range(lanes):
            for k in range(settings.count):
                i = settings.variables[k]
                at.w[row(EXTREME, i) + c] = _drawn_at_stop(walk, i, walk.batch.ledger[BRANCHED + c])
    return FINISHED


def variable_of(sde: SDE, formula: Node) -> int:
    """Return the variable whose numbers a formula's extremes take: its first with noise, if it has one.

    So highest(x), highest(2*x) and a wall on x all see the same path.
    """
    names = names_in(without_parts(formula))
    return int(np.argmax(np.isin(sde.variables, list(names)) & sde.moved_by("diffusion")))


class Extremes(Hook):
    rows = _ROWS

    def __init__(self, variables: Iterable[int]) -> None:
        self._variables = np.array(sorted(set(variables)), np.int64)

    def kernels(self, run: Run) -> Kernels:
        return Kernels(after_step=_draw, after_partial_step=_draw_at_stops)

    def settings(self, run: Run) -> Record:
        return _Settings(len(self._variables), self._variables)
