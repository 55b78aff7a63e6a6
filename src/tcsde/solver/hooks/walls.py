"""Reflection and absorption, after each step of any scheme. `confinement` checks one stretch of a path.

A stop inside a step cuts its bridge in two. The walls act on the first part at once, and leave only the rest
for later. So no stretch of a path is checked twice, and an absorbed path stays absorbed.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.native import kernels
from tcsde.native.language import (
    Doubles,
    call,
    disjoint,
    offset,
    routine,
    scalar,
    select,
    to_bits,
)
from tcsde.native.signatures import Record
from tcsde.native.vecmath import most
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.hooks.confinement import (
    ANCHOR,
    BEFORE_TRAP,
    CHECKED,
    COVARIANCE,
    EXIT_MOMENT,
    EXIT_WALL,
    FREE_END,
    ROWS,
    SEEN_S,
    SEEN_T,
    Box,
    clipped,
    confine,
    share_of_trap,
)
from tcsde.solver.records import BRANCHED, FINISHED, STOP, Place, Walk, increment_in, workspace
from tcsde.solver.state import (
    DS,
    NUMBER,
    PINNED,
    S_NEW,
    STOPPED,
    STOPPED_S,
    STOPPED_T,
    T_NEW,
    X_NEW,
    entry,
    increment_of,
    padded,
    row,
)


class Walls(Hook):
    """This hook reflects or absorbs paths at the walls, with the numbers that `Extremes` draws before it."""

    rows = ROWS
    cuts_steps = True

    def __init__(self, sde: SDE) -> None:
        self.stops_paths = sde.walls.absorb
        self.draws = {i: i for i, _ in sde.walls.sides}

    def kernels(self, run: Run) -> Kernels:
        return Kernels(at_start=_begin, after_step=_after_step, after_partial_step=_after_partial_step)

    def helpers(self, run: Run) -> list[Callable[..., int]]:
        return [confine]

    def settings(self, run: Run) -> Record:
        sde = run.sde
        return Box(
            confine=kernels.kernel(confine).address,
            d=sde.dim,
            at=sde.walls.at,
            absorbs=sde.walls.absorbs.astype(np.int64),
            has_dt_term=sde.has_dt_term,
            moves_in_t=sde.moved_by("physical_drift").astype(np.int64),
            is_steady=run.driver.clock.is_steady,
            steps_in_t=not run.driver.steps_in_s,
            seed=run.seed,
        )

    def formulas(self, step: Any, start: int) -> Mapping[int, Any]:
        """Return each walled variable's variance, and its covariance with the others if the wall absorbs."""
        from tcsde.formulas.expressions import Where

        sde, unchecked = step.sde, step.ds - step.read(start + row(CHECKED, 0))
        d, found = len(sde.x), {row(CHECKED, 0): Where(unchecked, 0, -unchecked)}
        for i, side in sde.walls.sides:
            for k in range(d) if sde.walls.absorbs[i, side] else [i]:
                rate = sde.g[k, :].dot(sde.g[i, :])
                rate = sde.held_inside(rate, sde.x) if sde.walls.enclose else rate
                if rate != 0:
                    found[entry(d, COVARIANCE, k, i)] = step.unless_stopped(
                        Where(unchecked, rate * unchecked, 0)
                    )
        return found


@scalar
def _begin(walls: Box, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    for j in range(padded(lanes)):
        for i in range(walls.d):
            at.own[row(ANCHOR, i) + j] = at.own[row(BEFORE_TRAP, i) + j] = x = at.w[row(X_NEW, i) + j]
            for k in range(2 * i, 2 * i + 2):
                if walls.absorbs[k] and x == walls.at[k]:
                    at.w[row(STOPPED, 0) + j] = 1.0
    return FINISHED


def _after_step(walls: Box, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    w, own, width = at.w, at.own, padded(lanes)
    if call(walls.confine, walls, w, own, width, 2 * step):
        for j in range(width):
            if own[row(EXIT_MOMENT, 0) + j] < math.inf:
                _date_exit(walls, walk, at, j, 2 * step)
    _move_anchors(walls, w, own, width, walk.stepper.own_increments)
    if walk.levels.traps_lead[at.level]:
        for j in range(width):
            seen = select(w[row(DS, 0) + j] > 0.0, w[row(T_NEW, 0) + j], 0.0)
            own[row(SEEN_T, 0) + j] = most(own[row(SEEN_T, 0) + j], seen)
    if walls.has_dt_term:
        _follow_dt_term(walls, w, own, width, walk.levels.traps_lead[at.level] > 0.0)
    return FINISHED


@routine
def _date_exit(walls: Box, walk: Walk, at: Place, j: int, counter: int) -> None:
    """Write down the s and the t at which lane j has just been absorbed.

    Under steps in s, the clock's gain in a step is mostly one trap, which lies before the exit or after it.
    In a partial step, which has an odd `counter`, it is the trap that holds the stop.
    """
    w, own, step = offset(at.w, j), offset(at.own, j), increment_in(walk, at.w, j)
    when, i = own[row(EXIT_MOMENT, 0)], int(own[row(EXIT_WALL, 0)]) // 2
    s, t, share = most(step.s_old, own[row(SEEN_S, 0)]), most(step.t_old, own[row(SEEN_T, 0)]), when
    if not (walls.is_steady or walls.moves_in_t[i] or walls.steps_in_t or walk.levels.steps_in_t[at.level]):
        share = 0.0 if counter & 1 else share_of_trap(walls, to_bits(w[row(NUMBER, 0)]), i, when, counter)
        t = own[row(SEEN_T, 0)] if walk.levels.traps_lead[at.level] else t
    w[row(STOPPED_S, 0)] = s + when * most(step.s_new - s, 0.0)
    w[row(STOPPED_T, 0)] = t + share * (step.t_new - t)


@disjoint
def _move_anchors(walls: Box, w: Doubles, own: Doubles, width: int, own_increments: int) -> None:
    for i in range(walls.d):
        if own_increments:  # a lane may not yet have got past its last stop
            for j in range(width):  # as a sum, since a choice between old and new becomes a slow masked store
                x, is_checked = w[row(X_NEW, i) + j], own[row(CHECKED, 0) + j] > 0.0
                own[row(ANCHOR, i) + j] = x + select(is_checked, own[row(ANCHOR, i) + j] - x, 0.0)
        else:
            for j in range(width):
                own[row(ANCHOR, i) + j] = w[row(X_NEW, i) + j]


@disjoint
def _follow_dt_term(walls: Box, w: Doubles, own: Doubles, width: int, traps_lead: bool) -> None:
    """Keep what an exit needs: where each variable stood before the trap that it is now crossing.

    If a stop has checked a part of the step in s, the trap lies at that stop, and so before any later exit.

    A lane that the dt term has moved on its own is also PINNED, since the noise of a partial step came before
    that. Added now, it would lift the path off a wall that holds it, or carry it into one, which errs by the
    root of a step. Leaving it out errs by a step.
    """
    for i in range(walls.d):
        is_free = walls.at[2 * i] == -math.inf and walls.at[2 * i + 1] == math.inf
        if walls.moves_in_t[i]:
            for j in range(width):
                step = increment_of(w, j)
                if is_free and step.t_new > step.t_old:
                    own[row(ANCHOR, i) + j] = w[row(X_NEW, i) + j]
                if step.ds > 0.0 or own[row(CHECKED, 0) + j] > 0.0 or not traps_lead:
                    own[row(BEFORE_TRAP, i) + j] = own[row(ANCHOR, i) + j]
    for j in range(width):
        step = increment_of(w, j)
        pinned = w[row(PINNED, 0) + j] + select(step.t_new > step.t_old, 1.0, 0.0)
        w[row(PINNED, 0) + j] = select(step.ds > 0.0, 0.0, pinned)


@scalar
def _after_partial_step(walls: Box, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    """Kernel: apply the walls to partial steps, and pass their effect on to the path on the grid.

    A glance, whose end is not recorded, is only clipped to lie between the walls.
    """
    for c in range(lanes):
        w, own, j = offset(at.w, c), offset(at.own, c), walk.batch.ledger[BRANCHED + c]
        for i in range(walls.d):
            own[row(FREE_END, i)], own[row(BEFORE_TRAP, i)] = w[row(X_NEW, i)], own[row(ANCHOR, i)]
            if at.is_glance:
                w[row(X_NEW, i)] = clipped(w[row(X_NEW, i)], walls.at[2 * i], walls.at[2 * i + 1])
        if not at.is_glance:
            counter = 2 * walk.batch.ledger[STOP + j] + 1
            if call(walls.confine, walls, w, own, 1, counter) and own[row(EXIT_MOMENT, 0)] < math.inf:
                _date_exit(walls, walk, at, c, counter)
            on_grid = offset(workspace(walk, at.level), j)
            kept, ds = offset(on_grid, at.rows), w[row(DS, 0)]
            on_grid[row(STOPPED, 0)] = is_stopped = w[row(STOPPED, 0)]
            on_grid[row(STOPPED_S, 0)], on_grid[row(STOPPED_T, 0)] = (
                w[row(STOPPED_S, 0)],
                w[row(STOPPED_T, 0)],
            )
            kept[row(SEEN_S, 0)], kept[row(SEEN_T, 0)] = w[row(S_NEW, 0)], w[row(T_NEW, 0)]
            kept[row(CHECKED, 0)] = max(kept[row(CHECKED, 0)], ds)
            for i in range(walls.d):
                kept[row(ANCHOR, i)] = x = w[row(X_NEW, i)]
                on_grid[row(X_NEW, i)] = (
                    x if is_stopped else on_grid[row(X_NEW, i)] + (x - own[row(FREE_END, i)])
                )
                if ds > 0.0 or not walk.levels.traps_lead[at.level]:
                    kept[row(BEFORE_TRAP, i)] = x
    return FINISHED
