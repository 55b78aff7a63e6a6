"""Reflection and absorption, after each step of any scheme. `confinement` checks one stretch of a path.

A stop inside a step cuts its bridge in two. The walls act on the first part at once, and leave only the rest
for later. So no stretch of a path is checked twice, and an absorbed path stays absorbed.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.equations.walls import ROUNDING
from tcsde.formulas.tree import Node
from tcsde.native import kernels
from tcsde.native.language import (
    Doubles,
    call,
    disjoint,
    inline,
    offset,
    routine,
    scalar,
    select,
    to_bits,
)
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least, most
from tcsde.solver.hooks import chart, landing
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.hooks.confinement import (
    ANCHOR,
    BEFORE_TRAP,
    CHECKED,
    COVARIANCE,
    END,
    EXIT_MOMENT,
    EXIT_WALL,
    FREE_END,
    LEAP,
    ROWS,
    SEEN_S,
    SEEN_T,
    Box,
    clipped,
    confine,
    reflecting,
    share_of_trap,
)
from tcsde.solver.hooks.extremes import variable_of
from tcsde.solver.records import (
    AFTER_PARTIAL_STEP,
    BRANCHED,
    FINISHED,
    OFF_THE_WALLS,
    STOP,
    Place,
    Walk,
    increment_in,
    workspace,
)
from tcsde.solver.state import (
    DS,
    JUMP_S,
    JUMP_T,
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

    cuts_steps = True

    def __init__(self, sde: SDE) -> None:
        walls = sde.walls
        self.rows, self.programs = _table(len(walls.formulas)), int(bool(walls.formulas))
        self.stops_paths = walls.absorb
        self._flags = walls.flags
        self._variables = [*range(sde.dim), *(variable_of(sde, formula) for formula in walls.formulas)]
        self.draws = {k: self._variables[k] for k in walls.walled}

    def kernels(self, run: Run) -> Kernels:
        return Kernels(
            at_start=_begin,
            after_step=_after_step,
            after_partial_step=_after_partial_step,
            after_jump=_after_jump,
        )

    def helpers(self, run: Run) -> list[Callable[..., int]]:
        own: list[Callable[..., int]] = [confine, chart.chart, chart.settle, landing.land]
        return own[: 1 if not self.programs else 4 if run.sde.leaps.any() else 3]

    def tracked(self, start: int) -> Mapping[Node, int]:
        return dict.fromkeys(self._flags, row(STOPPED, 0))

    def settings(self, run: Run) -> Record:
        sde, walls = run.sde, run.sde.walls
        addresses = [kernels.kernel(helper).address for helper in self.helpers(run)] + [0, 0, 0]
        return Box(
            confine=addresses[0],
            chart=addresses[1],
            settle=addresses[2],
            land=addresses[3],
            d=len(walls.coordinates),
            at=walls.places,
            absorbs=walls.stops.astype(np.int64),
            bounds=np.empty(walls.places.shape),
            draws=np.array(self._variables, np.int64),
            in_formulas=np.array([walls.use(name) for name in sde.variables], np.int64),
            acts_in_traps=sde.acts_in_traps,
            moves_in_t=sde.moves_in_t.astype(np.int64),
            is_steady=run.driver.clock.is_steady,
            drift=run.driver.drift if walls.absorb else 0.0,
            steps_in_t=not run.driver.steps_in_s,
            seed=run.seed,
        )

    def formulas(self, step: Any, start: int) -> Mapping[int, Any]:
        """Return each walled coordinate's variance, its leap, and if it absorbs its covariances."""
        from tcsde.formulas.expressions import Where

        sde, unchecked = step.sde, step.ds - step.read(start + row(CHECKED, 0))
        walls, d, found = sde.walls, len(sde.x), {row(CHECKED, 0): Where(unchecked, 0, -unchecked)}
        noises = [sde.bridged[i, :] for i in range(d)]
        noises += [sde.gradient(sde.expression(formula)).T @ sde.bridged for formula in walls.formulas]
        landed = dict(zip(sde.x, sde.x + sde.leaps(step.draws), strict=True))
        for i in map(int, self.draws):
            coordinate = sde.expression(walls.coordinates[i])
            if (leap := coordinate.xreplace(landed) - coordinate) != 0:
                found[row(LEAP, i)] = Where(unchecked, leap, 0)
            for k in sorted({i, *range(d)}) if walls.stops[i].any() else [i]:
                rate = noises[k].dot(noises[i])
                rate = sde.held_inside(rate, sde.x) if walls.enclose else rate
                if rate != 0:
                    variance = step.unless_stopped(Where(unchecked, rate * unchecked, 0))
                    found[entry(len(noises), COVARIANCE, k, i)] = variance
        return found

    def program(self, lane: Any, start: int) -> Mapping[int, Any]:
        return chart.program(lane, start)


_table = cache(ROWS.widened)


@inline
def _ends(walls: Box, at: Place, j: int) -> Doubles:
    """Return the rows of the coordinates at a stretch's end, with lane j as their lane 0."""
    return offset(at.w, j + (at.rows + row(END, 0) if walls.chart else row(X_NEW, 0)))


@scalar
def _begin(walls: Box, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    if walls.chart:
        call(walls.chart, walls, walk, at, 0, lanes, chart.RENEW)
    for i in range(walls.d):
        is_formula = i >= walk.stepper.d
        for j in range(padded(lanes)):
            x = _ends(walls, at, j)[row(0, i)]
            x = clipped(x, walls.at[2 * i], walls.at[2 * i + 1]) if is_formula else x
            at.own[row(ANCHOR, i) + j] = at.own[row(BEFORE_TRAP, i) + j] = x
            for k in range(2 * i, 2 * i + 2):
                inside = walls.at[k] - x if k & 1 else x - walls.at[k]
                if walls.absorbs[k] and inside <= is_formula * ROUNDING * abs(x) < math.inf:
                    at.w[row(STOPPED, 0) + j] = 1.0
    return FINISHED


def _after_step(walls: Box, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    w, own, ends, width, outcome = at.w, at.own, _ends(walls, at, 0), padded(lanes), FINISHED
    if walls.chart:
        call(walls.chart, walls, walk, at, 0, lanes, chart.HOLD)
    if call(walls.confine, walls, w, own, ends, width, 2 * step):
        for j in range(width):
            if own[row(EXIT_MOMENT, 0) + j] < math.inf:
                _date_exit(walls, walk, at, j, 2 * step)
    if walls.chart:
        outcome = call(walls.settle, walls, walk, at, 0, lanes)
    _move_anchors(walls, own, ends, width, walk.stepper.own_increments)
    if walk.levels.traps_lead[at.level]:
        for j in range(width):
            seen = select(w[row(DS, 0) + j] > 0.0, w[row(T_NEW, 0) + j], 0.0)
            own[row(SEEN_T, 0) + j] = most(own[row(SEEN_T, 0) + j], seen)
    if walls.acts_in_traps:
        _follow_dt_term(walls, w, own, ends, width, walk.levels.traps_lead[at.level] > 0.0)
    return outcome


@routine
def _date_exit(walls: Box, walk: Walk, at: Place, j: int, counter: int) -> None:
    """Write down the s and the t at which lane j has just been absorbed.

    Under steps in s, the clock's gain in a step is its drift and mostly one trap, which lies before the exit
    or after it. In a partial step, which has an odd `counter`, it is the trap that holds the stop.
    """
    w, own, step = offset(at.w, j), offset(at.own, j), increment_in(walk, at.w, j)
    when, i = own[row(EXIT_MOMENT, 0)], int(own[row(EXIT_WALL, 0)]) // 2
    s, t, share = most(step.s_old, own[row(SEEN_S, 0)]), most(step.t_old, own[row(SEEN_T, 0)]), when
    if not (walls.is_steady or walls.moves_in_t[i] or walls.steps_in_t or walk.levels.steps_in_t[at.level]):
        share = 0.0 if counter & 1 else share_of_trap(walls, to_bits(w[row(NUMBER, 0)]), i, when, counter)
        t = own[row(SEEN_T, 0)] if walk.levels.traps_lead[at.level] else t
    ds, gain = most(step.s_new - s, 0.0), step.t_new - t
    w[row(STOPPED_S, 0)] = s + when * ds
    w[row(STOPPED_T, 0)] = t + share * gain + (when - share) * least(walls.drift * ds, gain)


@disjoint
def _move_anchors(walls: Box, own: Doubles, ends: Doubles, width: int, own_increments: int) -> None:
    for i in range(walls.d):
        if own_increments:  # a lane may not yet have got past its last stop
            for j in range(width):  # as a sum, since a choice between old and new becomes a slow masked store
                x, is_checked = ends[row(0, i) + j], own[row(CHECKED, 0) + j] > 0.0
                own[row(ANCHOR, i) + j] = x + select(is_checked, own[row(ANCHOR, i) + j] - x, 0.0)
        else:
            for j in range(width):
                own[row(ANCHOR, i) + j] = ends[row(0, i) + j]


@disjoint
def _follow_dt_term(
    walls: Box, w: Doubles, own: Doubles, ends: Doubles, width: int, traps_lead: bool
) -> None:
    """Keep what an exit needs: where each coordinate stood before the trap that it is now crossing.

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
                    own[row(ANCHOR, i) + j] = ends[row(0, i) + j]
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
        w = offset(at.w, c)
        own = offset(at.own, c)
        ends = _ends(walls, at, c)
        j = walk.batch.ledger[BRANCHED + c]
        if walls.chart:
            call(walls.chart, walls, walk, at, c, 1, chart.HOLD)
        for i in range(walls.d):
            own[row(FREE_END, i)], own[row(BEFORE_TRAP, i)] = ends[row(0, i)], own[row(ANCHOR, i)]
            if at.is_glance and not w[row(STOPPED, 0)]:
                ends[row(0, i)] = clipped(ends[row(0, i)], walls.at[2 * i], walls.at[2 * i + 1])
        counter = 2 * walk.batch.ledger[STOP + j] + 1
        may_have_left = not at.is_glance and call(walls.confine, walls, w, own, ends, 1, counter) != 0
        if may_have_left and own[row(EXIT_MOMENT, 0)] < math.inf:
            _date_exit(walls, walk, at, c, counter)
        if walls.chart and call(walls.settle, walls, walk, at, c, 1) != FINISHED:
            return OFF_THE_WALLS
        if not at.is_glance:
            _pass_on(walls, walk, at, c, offset(workspace(walk, at.level), j))
    return FINISHED


@scalar
def _after_jump(walls: Box, walk: Walk, at: Place, dB: Doubles, step: int, j: int) -> int:
    """Kernel: stop lane j where it is if it has landed on or beyond an absorbing wall. Else put it inside.

    A partial step's jumps will be taken again on the grid, so only an exit is passed on.
    """
    w, own, ends, outcome = offset(at.w, j), offset(at.own, j), _ends(walls, at, j), FINISHED
    if walls.chart:
        call(walls.chart, walls, walk, at, j, 1, chart.RENEW)
    for i in range(walls.d):
        x, (low, high) = ends[row(0, i)], reflecting(walls, i)
        ends[row(0, i)] = clipped(x, low, high)
        if (walls.absorbs[2 * i] and x <= walls.at[2 * i]) or (
            walls.absorbs[2 * i + 1] and x >= walls.at[2 * i + 1]
        ):
            w[row(STOPPED, 0)], w[row(STOPPED_S, 0)], w[row(STOPPED_T, 0)] = (
                1.0,
                w[row(JUMP_S, 0)],
                w[row(JUMP_T, 0)],
            )
    if walls.chart and not w[row(STOPPED, 0)]:
        outcome = call(walls.land, walls, walk, at, j)
    for i in range(walls.d):
        own[row(ANCHOR, i)] = own[row(BEFORE_TRAP, i)] = ends[row(0, i)]
    own[row(SEEN_T, 0)] = most(own[row(SEEN_T, 0)], w[row(T_NEW, 0)])
    if at.moment == AFTER_PARTIAL_STEP and w[row(STOPPED, 0)]:
        _pass_on(walls, walk, at, j, offset(workspace(walk, at.level), walk.batch.ledger[BRANCHED + j]))
    return outcome


@inline
def _pass_on(walls: Box, walk: Walk, at: Place, c: int, on_grid: Doubles) -> None:
    """Give the path on the grid what the walls have done to its partial step, which is in lane c."""
    w, own, kept = offset(at.w, c), offset(at.own, c), offset(on_grid, at.rows)
    is_stopped, ds = w[row(STOPPED, 0)], w[row(DS, 0)]
    for place in (row(STOPPED, 0), row(STOPPED_S, 0), row(STOPPED_T, 0)):
        on_grid[place] = w[place]
    kept[row(SEEN_S, 0)], kept[row(SEEN_T, 0)] = w[row(S_NEW, 0)], w[row(T_NEW, 0)]
    kept[row(CHECKED, 0)] = max(kept[row(CHECKED, 0)], ds)
    for i in range(walk.stepper.d):
        x = w[row(X_NEW, i)]
        on_grid[row(X_NEW, i)] = x if is_stopped else on_grid[row(X_NEW, i)] + (x - own[row(FREE_END, i)])
    for i in range(walls.d):
        kept[row(ANCHOR, i)] = _ends(walls, at, c)[row(0, i)]
        if ds > 0.0 or not walk.levels.traps_lead[at.level]:
            kept[row(BEFORE_TRAP, i)] = kept[row(ANCHOR, i)]
