"""Jumps, which are taken at the end of the step in which they fall, one after another.

Each kind has its own running integral of the rate, the hazard, and jumps whenever that passes the next point
of a Poisson process of rate 1 (Anderson 2007). Those points and the draws of a jump depend only on the seed
and on the numbers of the path, the kind and the jump. So all levels and partial steps see the same.

A step takes the rates at its start, and anew after each jump.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from tcsde.equations.numbers_as_parameters import Namer
from tcsde.equations.sde import SDE
from tcsde.formulas.calls import DRAWS
from tcsde.formulas.tree import Node
from tcsde.native.batches import carry_on
from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    disjoint,
    inline,
    offset,
    routine,
    scalar,
    select,
    to_bits,
)
from tcsde.native.random import JUMP, normal_pair, philox, uniform
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least, log_normal, most
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.records import (
    AFTER_JUMP,
    AFTER_STEP,
    BAD_JUMP,
    BAD_RATE,
    BLOCK_DONE,
    FINISHED,
    TOO_MANY_JUMPS,
    Place,
    Walk,
    fail,
    has_diverged,
    increment_in,
    run_hooks,
    run_program,
)
from tcsde.solver.state import DS, JUMP_S, JUMP_T, NUMBER, PINNED, STOPPED, T_NEW, T_OLD, X_NEW, Table, row
from tcsde.validation import limits

# The table has these three rows, then the next four for each kind of jump, and then the draws of one jump.
_MARGIN, _VALIDITY, _NEXT_RESTART, _FIRST = range(4)
_RATE, _HAZARD, _THRESHOLD, _COUNT, _EACH = range(5)
_RATES, _EFFECT = range(2)  # the programs
_NORMAL, _UNIFORM = DRAWS.index("normal"), DRAWS.index("uniform")
_REPORT_EVERY = 4096  # jumps


def hazard_of(k: int) -> Node:
    """Return the part under which the hazard of the jump of this number is tracked."""
    return Node("name", value=f"(hazard{k})")


@cache
def _table(kinds: int, draws: int) -> Table:
    table = Table()
    for name in ("margin", "validity"):
        table.scratch(name)
    table.persistent("next_restart")  # the time t of it, if the rates stay as they are. A driver reads this
    for k in range(kinds):
        for name in ("rate", "hazard", "threshold", "count"):
            table.persistent(f"{name}{k}")
    for i in range(draws):
        table.scratch(f"draw{i}")
    return table


class _Settings(Record):
    kinds: int
    is_in_t: Integers  # (kinds,)
    restarts: Integers  # (kinds,)
    first_draw: Integers  # (kinds + 1,): where the draws of each begin in `laws`
    laws: Integers  # by their places in DRAWS
    rates_change: int
    pins: int  # whether some jump falls inside traps
    most: float  # jumps of one path in one step
    seed: int


@inline
def _rows_of(own: Doubles, k: int) -> Doubles:
    return offset(own, row(_FIRST + _EACH * k, 0))


@scalar
def _begin(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    for k in range(settings.kinds):
        for j in range(lanes):
            bits = philox(settings.seed, JUMP + k, to_bits(at.w[row(NUMBER, 0) + j]), 0)[0]
            _rows_of(at.own, k)[row(_THRESHOLD, 0) + j] = -log_normal(uniform(bits))
    outcome = _renew_rates(settings, walk, at, 0, lanes)
    _foresee_restarts(settings, at.w, at.own, lanes)
    return outcome


def _after_step(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    w, outcome = at.w, FINISHED
    if settings.pins:
        for j in range(lanes):
            w[row(PINNED, 0) + j] *= select(w[row(DS, 0) + j] > 0.0, 0.0, 1.0)
    if _add_hazards(settings, w, at.own, lanes, walk.stepper.own_increments):
        outcome = _take_all(settings, walk, at, dB, step, lanes)
    if outcome == FINISHED and settings.rates_change and at.moment == AFTER_STEP:
        outcome = _renew_rates(settings, walk, at, 0, lanes)
    if settings.pins:
        _foresee_restarts(settings, w, at.own, lanes)
    return outcome


@disjoint
def _foresee_restarts(settings: _Settings, w: Doubles, own: Doubles, lanes: int) -> None:
    """Fill the row of the next restart. It is rounded up, so that a step which ends there holds the jump."""
    is_first = True
    for k in range(settings.kinds):
        rows = _rows_of(own, k)
        for j in range(lanes if settings.restarts[k] else 0):
            left = most(rows[row(_THRESHOLD, 0) + j] * (1 + 1e-14) - rows[row(_HAZARD, 0) + j], 0.0)
            due = (w[row(T_NEW, 0) + j] + left / most(rows[row(_RATE, 0) + j], 1e-300)) * (1 + 1e-15)
            own[row(_NEXT_RESTART, 0) + j] = least(select(is_first, due, own[row(_NEXT_RESTART, 0) + j]), due)
        is_first &= not settings.restarts[k]


@disjoint
def _add_hazards(settings: _Settings, w: Doubles, own: Doubles, lanes: int, own_increments: int) -> bool:
    """Add the whole step to each hazard. Make the margin negative where one passes its threshold."""
    signs, shared = 0, w[row(DS, 0)]
    for k in range(settings.kinds):
        rows, is_in_t = _rows_of(own, k), settings.is_in_t[k] != 0
        for j in range(lanes):
            ds = select(own_increments != 0, w[row(DS, 0) + j], shared)
            length = select(is_in_t, w[row(T_NEW, 0) + j] - w[row(T_OLD, 0) + j], ds)
            rate = select(w[row(STOPPED, 0) + j] > 0.0, 0.0, rows[row(_RATE, 0) + j])
            rows[row(_HAZARD, 0) + j] = hazard = rows[row(_HAZARD, 0) + j] + rate * length
            margin = select(rate > 0.0, rows[row(_THRESHOLD, 0) + j] - hazard, 1.0)
            own[row(_MARGIN, 0) + j] = least(select(k == 0, 1.0, own[row(_MARGIN, 0) + j]), margin)
            signs |= to_bits(margin)
    return signs < 0


@routine
def _take_all(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    j, outcome = _next_due(at.own, 0, lanes), FINISHED
    while j < lanes and outcome == FINISHED:
        outcome, j = _take_jumps(settings, walk, at, dB, step, j), _next_due(at.own, j + 1, lanes)
    return outcome


@inline
def _next_due(own: Doubles, first: int, lanes: int) -> int:
    """Return the next lane with a jump, or `lanes`. Vectors through all are faster than a scan that stops."""
    for j in range(LANES):
        lanes = least(lanes, select((own[row(_MARGIN, 0) + j] < 0.0) & (j >= first), j, LANES))
    return lanes


@routine
def _take_jumps(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, j: int) -> int:
    """Take all of lane j's jumps in this step. `left` is the share of the step that follows the last one."""
    w, own, now = offset(at.w, j), offset(at.own, j), increment_in(walk, at.w, j)
    dt, left, taken = now.t_new - now.t_old, 1.0, 0
    while not (w[row(STOPPED, 0)] or has_diverged(walk, w)):
        kind, share = _earliest(settings, own, dt, now.ds)
        if kind < 0:
            break
        left, taken = least(left, share), taken + 1
        if taken > settings.most:
            return fail(walk, at, j, offset(w, row(X_NEW, 0)), TOO_MANY_JUMPS, kind, settings.most)
        if taken % _REPORT_EVERY == 0 and not carry_on(walk.batch.control, _REPORT_EVERY):
            return BLOCK_DONE
        w[row(JUMP_T, 0)], w[row(JUMP_S, 0)] = now.t_new - left * dt, now.s_new - left * now.ds
        _draw(settings, own, kind, to_bits(w[row(NUMBER, 0)]))
        run_program(walk, at, j, dB, 1, float(kind), _EFFECT)
        if not own[row(_VALIDITY, 0)] > 0.0:
            return fail(walk, at, j, offset(w, row(X_NEW, 0)), BAD_JUMP, kind, 0.0)
        if now.ds == 0.0 and walk.levels.traps_lead[at.level]:  # a partial step's noise came before this jump
            w[row(PINNED, 0)] += 1.0
        outcome = run_hooks(walk, at.moment + AFTER_JUMP, at.level, dB, step, j)
        if outcome == FINISHED and settings.rates_change:
            _add_rest(settings, own, -left * dt, -left * now.ds)
            outcome = _renew_rates(settings, walk, at, j, 1)
            _add_rest(settings, own, left * dt, left * now.ds)
        if outcome != FINISHED:
            return outcome
    return FINISHED


@inline
def _earliest(settings: _Settings, own: Doubles, dt: float, ds: float) -> tuple[int, float]:
    """Return the kind of lane 0's next jump in this step, or -1, and the share of the step after it."""
    kind, left = -1, 0.0
    for k in range(settings.kinds):
        rows = _rows_of(own, k)
        whole = rows[row(_RATE, 0)] * (dt if settings.is_in_t[k] else ds)
        beyond = rows[row(_HAZARD, 0)] - rows[row(_THRESHOLD, 0)]
        if whole > 0.0 and beyond > left * whole:
            kind, left = k, beyond / whole
    return kind, left


@inline
def _add_rest(settings: _Settings, own: Doubles, dt: float, ds: float) -> None:
    for k in range(settings.kinds):
        rows = _rows_of(own, k)
        rows[row(_HAZARD, 0)] += rows[row(_RATE, 0)] * (dt if settings.is_in_t[k] else ds)


@inline
def _draw(settings: _Settings, own: Doubles, k: int, path: int) -> None:
    """Draw the next threshold and the standard draws of lane 0's jump, each from 64 bits of its own."""
    rows, draws, first = _rows_of(own, k), _rows_of(own, settings.kinds), settings.first_draw[k]
    rows[row(_COUNT, 0)] = count = rows[row(_COUNT, 0)] + 1.0
    bits, spare = philox(settings.seed, JUMP + k, path, int(count))
    rows[row(_THRESHOLD, 0)] -= log_normal(uniform(bits))
    for i in range(settings.first_draw[k + 1] - first):
        bits = spare
        if i & 1:
            bits, spare = philox(settings.seed, JUMP + k + (i << 16), path, int(count))
        if settings.laws[first + i] == _NORMAL:
            draws[row(i, 0)] = normal_pair(bits, 1.0)[0]
        else:
            draws[row(i, 0)] = (
                uniform(bits) if settings.laws[first + i] == _UNIFORM else -log_normal(uniform(bits))
            )


@routine
def _renew_rates(settings: _Settings, walk: Walk, at: Place, first: int, lanes: int) -> int:
    """Evaluate the rates in so many lanes from the `first` on. That of a path which has diverged is 0."""
    run_program(walk, at, first, at.own, lanes, 0.0, _RATES)
    for k in range(settings.kinds):
        rates, are_sound = offset(_rows_of(at.own, k), row(_RATE, 0) + first), True
        for j in range(lanes):
            are_sound &= (rates[j] >= 0.0) & (rates[j] < math.inf)
        for j in range(0 if are_sound else lanes):
            if not 0.0 <= rates[j] < math.inf:
                w = offset(at.w, first + j)
                if not has_diverged(walk, w):
                    return fail(walk, at, first + j, offset(w, row(X_NEW, 0)), BAD_RATE, k, rates[j])
                rates[j] = 0.0
    return FINISHED


class Jumps(Hook):
    """This hook takes the equation's jumps. After each, it calls the other hooks' `after_jump`."""

    programs = 2

    def __init__(self, sde: SDE) -> None:
        self._jumps = sde.parsed_jumps
        self.rows = _table(len(self._jumps), max(len(jump.draws.laws) for jump in self._jumps))
        self.constants: dict[Any, float] = {}
        rows = tuple((jump.rate, *jump.after, *jump.draws.conditions) for jump in self._jumps)
        self._formulas = Namer("jumps", self.constants).all(rows)
        self.structure = repr((self._formulas, [list(jump.draws.laws) for jump in self._jumps]))

    def kernels(self, run: Run) -> Kernels:
        return Kernels(at_start=_begin, after_step=_after_step)

    def settings(self, run: Run) -> Record:
        laws = [[DRAWS.index(law) for law in jump.draws.laws.values()] for jump in self._jumps]
        return _Settings(
            kinds=len(self._jumps),
            is_in_t=np.array([jump.is_in_t for jump in self._jumps], np.int64),
            restarts=np.array([jump.restarts for jump in self._jumps], np.int64),
            first_draw=np.cumsum([0, *map(len, laws)], dtype=np.int64),
            laws=np.array([law for own in laws for law in own], np.int64),
            rates_change=not run.sde.has_constant_rates,
            pins=any(jump.is_in_t for jump in self._jumps),
            most=limits.JUMPS_IN_A_STEP.value,
            seed=run.seed,
        )

    def tracked(self, start: int) -> Mapping[Node, int]:
        return {hazard_of(k): start + row(_FIRST + _EACH * k + _HAZARD, 0) for k in range(len(self._jumps))}

    def program(self, lane: Any, start: int) -> Mapping[int, Any]:
        return self._effect(lane, start) if lane.program == _EFFECT else self._rates(lane, start)

    def _rates(self, lane: Any, start: int) -> Mapping[int, Any]:
        from tcsde.formulas.expressions import Where

        stopped = lane.read(row(STOPPED, 0))
        rates = (lane.sde.expression(rate, lane.constants) for rate, *_ in self._formulas)
        return {
            start + row(_FIRST + _EACH * k + _RATE, 0): Where(stopped, 0, rate)
            for k, rate in enumerate(rates)
        }

    def _effect(self, lane: Any, start: int) -> Mapping[int, Any]:
        """Return the state after the jump whose number is the weight. An invalid one changes nothing."""
        from tcsde.formulas.expressions import Where, function

        sde, size, first_draw = lane.sde, function("abs"), _FIRST + _EACH * len(self._jumps)
        after, flaw = list(sde.x), 0
        for k, (jump, (_, *formulas)) in enumerate(zip(self._jumps, self._formulas, strict=True)):
            names = lane.constants | {
                name: lane.read(start + row(first_draw + i, 0)) for i, name in enumerate(jump.draws.laws)
            }
            names |= {"t": lane.read(row(JUMP_T, 0)), "s": lane.read(row(JUMP_S, 0))}
            is_taken = 0.5 - size(lane.weight - k)
            for i in np.flatnonzero(jump.moved):
                after[i] = Where(is_taken, sde.expression(formulas[i], names), after[i])
            flaws = (Where(-sde.expression(one, names), 1, 0) for one in formulas[len(after) :])
            flaw = Where(is_taken, sum(flaws), flaw)
        moved = {i: new for i, (old, new) in enumerate(zip(sde.x, after, strict=True)) if new != old}
        validity = Where(flaw, 0, 1e308 - sum(map(size, moved.values())))
        rows = {row(X_NEW, i): Where(validity, new, sde.x[i]) for i, new in moved.items()}
        return rows | {start + row(_VALIDITY, 0): validity}
