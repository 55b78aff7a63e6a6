"""Integrals over physical time, and extremes, each of which is brought up to date after every step.

A stretch runs from the last point of the path that the hook has seen, the anchor, to the new one. As at a
wall, a stop inside a step cuts it in two, so no integral of a positive formula falls, and no extreme recedes.

The stretch's physical time is spent at the anchor with some weight, and otherwise at the new point. Where the
steps in t are short, the weight is 1/2, which is the trapezoidal rule. Elsewhere that time is mostly one
trap, which must be spent at one point: the anchor after a whole step, and the new point after a partial one.

Likewise, `trap_age` is here the time since the last whole step in s, less what D gains by its drift in a
step.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.functionals import Functionals
from tcsde.equations.sde import SDE
from tcsde.formulas.parameters import special_constants
from tcsde.formulas.tree import Node
from tcsde.native.language import LANES, Doubles, inline, offset, scalar
from tcsde.native.signatures import Record
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.hooks.extremes import variable_of
from tcsde.solver.records import AFTER_PARTIAL_STEP, BRANCHED, FINISHED, Place, Walk, run_program, workspace
from tcsde.solver.state import X_NEW, Table, row

# The table's rows are these three, then the anchor and the start of each variable, and then the values.
LAST_MOVE, SEEN_T, SEEN_S, ANCHOR = range(4)
# The program's numbers are these two, and then the bounds of each formula between the walls.
IS_WHOLE, CREEP, BOUNDS = range(3)


@cache
def _table(d: int, count: int) -> Table:
    table = Table()
    states = [f"{name}{i}" for name in ("anchor", "start") for i in range(d)]
    for name in ("last_move", "seen_t", "seen_s", *states, *(f"running{k}" for k in range(count))):
        table.persistent(name)
    return table


class _Settings(Record):
    count: int
    before_start: Doubles  # (count,): the value of each over no time at all
    numbers: Doubles
    drift: float  # of D, for each unit of s
    weight: float  # of the anchor, after a whole step


@inline
def _run(settings: _Settings, walk: Walk, at: Place, first: int, lanes: int, is_whole: bool) -> None:
    numbers = settings.numbers
    numbers[IS_WHOLE], numbers[CREEP] = is_whole, settings.drift * walk.levels.step[at.level]
    run_program(walk, at, first, numbers, lanes, settings.weight if is_whole else 1.0 - settings.weight, 0)


@scalar
def _begin(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    d = walk.stepper.d
    for j in range(LANES):
        for i in range(d):
            at.own[row(ANCHOR + i, 0) + j] = at.own[row(ANCHOR + d + i, 0) + j] = at.w[row(X_NEW, i) + j]
        for k in range(settings.count):
            at.own[row(ANCHOR + 2 * d + k, 0) + j] = settings.before_start[k]
    _run(settings, walk, at, 0, lanes, False)
    return FINISHED


def _after_step(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    _run(settings, walk, at, 0, lanes, True)
    return FINISHED


@scalar
def _after_partial_step(
    settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int
) -> int:
    if not at.is_glance:
        _run(settings, walk, at, 0, lanes, False)
        _pass_on(settings, walk, at, 0, lanes)
    return FINISHED


@scalar
def _after_jump(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, j: int) -> int:
    """Kernel: take a stretch of no length to where lane j has landed."""
    if not at.is_glance:
        _run(settings, walk, at, j, 1, False)
    if at.moment == AFTER_PARTIAL_STEP:
        _pass_on(settings, walk, at, j, 1)
    return FINISHED


@inline
def _pass_on(settings: _Settings, walk: Walk, at: Place, first: int, lanes: int) -> None:
    """Copy the rows of some partial steps to their paths on the grid."""
    on_grid = offset(workspace(walk, at.level), at.rows)
    for place in range(0, row(ANCHOR + 2 * walk.stepper.d + settings.count, 0), LANES):
        for c in range(first, first + lanes):
            on_grid[place + walk.batch.ledger[BRANCHED + c]] = at.own[place + c]


class Running(Hook):
    """This hook keeps the `running` functionals. If a path `ends_at_exit`, they stand still from then on."""

    cuts_steps, programs = True, 1

    def __init__(self, sde: SDE, functionals: Functionals, ends_at_exit: bool) -> None:
        self.calls, self.ends_at_exit, self._first = functionals.running, ends_at_exit, ANCHOR + 2 * sde.dim
        self.rows = _table(sde.dim, len(self.calls))
        self.draws = {call: variable_of(sde, call.args[0]) for call in self.calls if call.op != "integral"}
        self.ranges = np.array([range_of(sde, call.args[0]) for call in self.calls])
        self.constants = special_constants(self.calls, sde.parameters)
        self._over_traps = functionals.run_over_traps
        self.structure = repr((self.calls, ends_at_exit))
        if not ends_at_exit:
            self.changes_at_rest = functionals.run_in_t
            self.needs_every_step = functionals.run_on_the_clock or functionals.need_grid_in_t

    def kernels(self, run: Run) -> Kernels:
        return Kernels(
            at_start=_begin,
            after_step=_after_step,
            after_partial_step=_after_partial_step,
            after_jump=_after_jump,
        )

    def settings(self, run: Run) -> Record:
        empty = {"integral": 0.0, "highest": -math.inf, "lowest": math.inf}
        before_start, driver = np.array([empty[call.op] for call in self.calls]), run.driver
        drift = driver.drift if self._over_traps and not driver.clock.is_steady else math.inf
        numbers = np.append(np.zeros(BOUNDS), self.ranges)
        return _Settings(len(self.calls), before_start, numbers, drift, 0.5 if driver.is_short_in_t else 1.0)

    def tracked(self, start: int) -> Mapping[Node, int]:
        return {call: start + row(self._first + k, 0) for k, call in enumerate(self.calls)}

    def program(self, lane: Any, start: int) -> Mapping[int, Any]:
        from tcsde.solver.hooks.stretch import Stretch

        places = [start + row(number, 0) for number in range(self._first)]
        stretch = Stretch(lane, places, self.ends_at_exit)
        if self._over_traps:
            stretch.keep_trap(lane.number(IS_WHOLE), lane.number(CREEP))
        for k, (call, place) in enumerate(self.tracked(start).items()):
            if call.op == "integral":
                stretch.integrate(call, place)
            else:
                stretch.find_extreme(
                    call, place, self.draws[call], *(lane.number(BOUNDS + 2 * k + side) for side in (0, 1))
                )
        return stretch.rows
