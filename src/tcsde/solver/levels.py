"""Coarser tracks, which add up the leader's increments, and so see the same paths of E and B."""

import math

from tcsde.native.language import Doubles, inline, offset, select
from tcsde.solver.advance import FINISHED, advance
from tcsde.solver.increments import STRIDE
from tcsde.solver.records import BRANCHED, Walk
from tcsde.solver.state import (
    DS,
    FARTHEST,
    PHYSICAL_STEPS,
    S_NEW,
    STEPS,
    SUM,
    T_NEW,
    T_OLD,
    TEMP,
    X_NEW,
    Increment,
    noise_row,
    padded,
    row,
    set_increment,
    watch,
)
from tcsde.solver.stops import branch_states, partial_increment
from tcsde.solver.walls.keeping import after_step, project


def follow(walk: Walk, dB: Doubles, step: int, lanes: int) -> int:
    """Kernel, after the leader's step: each follower steps in the lanes that have reached its grid."""
    levels = walk.levels
    for level in range(1, levels.number):
        w = offset(levels.w, level * levels.size)
        add_up(walk, w, dB, lanes)
        if _any_due(walk, level, lanes):
            number = step
            if walk.stepper.own_increments:
                _take_increments(walk, level, padded(lanes))
            else:
                number = _take_shared_increment(walk, level, padded(lanes))
            outcome = advance(walk.stepper, w, levels.side_dB, lanes, levels.nominal[level])
            if outcome != FINISHED:
                return outcome
            after_step(walk, w, number, lanes, level)
    return FINISHED


@inline
def add_up(walk: Walk, w: Doubles, dB: Doubles, lanes: int) -> None:
    """Add the leader's dB to the SUM rows of `w`."""
    ds, shared = offset(walk.levels.w, row(DS, 0)), not walk.stepper.own_increments
    for k in range(walk.stepper.m):
        total, change = offset(w, noise_row(walk.stepper.d, SUM, k)), offset(dB, k * STRIDE)
        for j in range(padded(lanes)):
            total[j] += select(shared | (ds[j] > 0.0), change[j], 0.0)


@inline
def _reached(leader: Doubles, w: Doubles, count: int, j: int, ratio: float) -> bool:
    return leader[row(count, 0) + j] >= w[row(count, 0) + j] + ratio


@inline
def _counted(walk: Walk, level: int) -> int:
    """The row that counts the steps of the grid which this track thins out."""
    return PHYSICAL_STEPS if walk.levels.steps_in_t[level] else STEPS


@inline
def _any_due(walk: Walk, level: int, lanes: int) -> bool:
    levels, leader, count, due = walk.levels, walk.levels.w, _counted(walk, level), False
    w, ratio, physical_ratio = (
        offset(leader, level * levels.size),
        levels.ratio[level],
        levels.physical_ratio[level],
    )
    for j in range(lanes if walk.stepper.own_increments else 1):
        due |= _reached(leader, w, count, j, ratio) | _reached(leader, w, PHYSICAL_STEPS, j, physical_ratio)
    return due


@inline
def _take_increments(walk: Walk, level: int, width: int) -> None:
    """On its grid a follower takes all that it has gathered. On the dt term's grid it takes the dt alone."""
    levels, leader, count = walk.levels, walk.levels.w, _counted(walk, level)
    w, ratio, physical_ratio = (
        offset(leader, level * levels.size),
        levels.ratio[level],
        levels.physical_ratio[level],
    )
    for k in range(walk.stepper.m):
        total = offset(w, noise_row(walk.stepper.d, SUM, k))
        for j in range(width):
            levels.side_dB[k * STRIDE + j] = total[j]
            total[j] = select(_reached(leader, w, count, j, ratio), 0.0, total[j])
    for j in range(width):
        steps, flows = (
            _reached(leader, w, count, j, ratio),
            _reached(leader, w, PHYSICAL_STEPS, j, physical_ratio),
        )
        t_old, s_old = w[row(T_NEW, 0) + j], w[row(S_NEW, 0) + j]
        t_new = select(steps | flows, leader[row(T_NEW, 0) + j], t_old)
        s_new = select(steps, leader[row(S_NEW, 0) + j], s_old)
        set_increment(w, j, Increment(t_old, t_new, s_old, s_new, s_new - s_old))
        w[row(STEPS, 0) + j] += select(steps, ratio, 0.0)
        w[row(PHYSICAL_STEPS, 0) + j] += select(flows, physical_ratio, 0.0)


@inline
def _take_shared_increment(walk: Walk, level: int, width: int) -> int:
    levels = walk.levels
    w, h = offset(levels.w, level * levels.size), levels.step[level]
    for k in range(walk.stepper.m):
        total = offset(w, noise_row(walk.stepper.d, SUM, k))
        for j in range(width):
            levels.side_dB[k * STRIDE + j], total[j] = total[j], 0.0
    number = w[row(STEPS, 0)] / levels.ratio[level]
    set_increment(w, 0, Increment(0.0, 0.0, number * h, (number + 1.0) * h, h))
    w[row(STEPS, 0)] += levels.ratio[level]
    return int(number)


def compare(walk: Walk, lanes: int) -> int:
    """Kernel, before the leader's step: how far from it each follower would be, if it were observed."""
    levels, d, width = walk.levels, walk.stepper.d, padded(lanes)
    for level in range(1, levels.number):
        w = state = offset(levels.w, level * levels.size)
        if levels.ends_in_s[level] or levels.ends_in_t[level]:
            outcome = _catch_up(walk, level, lanes)
            if outcome != FINISHED:
                return outcome
            state = levels.side
        squares, farthest = offset(w, row(TEMP, 0)), offset(w, watch(d, FARTHEST))
        inverse = 1.0 / levels.unit
        for i in range(d):
            for j in range(width):
                gap = (state[row(X_NEW, i) + j] - levels.w[row(X_NEW, i) + j]) * inverse
                squares[j] = select(i == 0, 0.0, squares[j]) + gap * gap
        for j in range(width):
            distance = select(squares[j] < math.inf, levels.unit * math.sqrt(squares[j]), math.inf)
            farthest[j] = select(distance > farthest[j], distance, farthest[j])
    return FINISHED


@inline
def _catch_up(walk: Walk, level: int, lanes: int) -> int:
    """Put in the side workspace what partial steps make of a follower, where the leader stands."""
    levels, width = walk.levels, padded(lanes)
    everyone = offset(walk.batch.ledger, BRANCHED)
    for j in range(width):
        everyone[j] = j
    branch_states(walk, level, everyone, width)
    for j in range(width):
        set_increment(levels.side, j, partial_increment(walk, level, j, levels.w[row(T_OLD, 0) + j], 0.0))
    for k in range(walk.stepper.m):
        total = offset(levels.w, level * levels.size + noise_row(walk.stepper.d, SUM, k))
        for j in range(width):
            levels.side_dB[k * STRIDE + j] = total[j]
    outcome = advance(walk.stepper, levels.side, levels.side_dB, lanes, levels.nominal[level])
    project(walk.walls, levels.side, width)
    return outcome
