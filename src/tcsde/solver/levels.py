"""Coarser tracks, which add up the leader's increments, and so see the same paths of E and B."""

import math

from tcsde.native.language import Doubles, inline, offset, select
from tcsde.solver.advance import FINISHED, advance
from tcsde.solver.increments import STRIDE
from tcsde.solver.records import BRANCHED, Walk
from tcsde.solver.state import (
    DS,
    FARTHEST,
    FLOWS,
    S_NEW,
    STEPS,
    SUM,
    T_NEW,
    T_OLD,
    TEMP,
    Increment,
    X,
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
    tracks = walk.tracks
    for track in range(1, tracks.number):
        w = offset(tracks.w, track * tracks.size)
        add_up(walk, w, dB, lanes)
        if _any_due(walk, track, lanes):
            _take_increments(walk, track, padded(lanes))
            outcome = advance(walk.method, w, tracks.side_dB, lanes, tracks.nominal[track])
            if outcome != FINISHED:
                return outcome
            after_step(walk, w, step, lanes)
    return FINISHED


@inline
def add_up(walk: Walk, w: Doubles, dB: Doubles, lanes: int) -> None:
    """Add the leader's dB to the SUM rows of `w`."""
    ds, shared = offset(walk.tracks.w, row(DS, 0)), not walk.method.per_lane
    for k in range(walk.method.m):
        total, change = offset(w, noise_row(walk.method.d, SUM, k)), offset(dB, k * STRIDE)
        for j in range(padded(lanes)):
            total[j] += select(shared | (ds[j] > 0.0), change[j], 0.0)


@inline
def _reached(leader: Doubles, w: Doubles, count: int, j: int, ratio: float) -> bool:
    return leader[row(count, 0) + j] >= w[row(count, 0) + j] + ratio


@inline
def _counted(walk: Walk, track: int) -> int:
    """The row that counts the steps of the grid which this track thins out."""
    return FLOWS if walk.tracks.steps_in_t[track] else STEPS


@inline
def _any_due(walk: Walk, track: int, lanes: int) -> bool:
    tracks, leader, count, due = walk.tracks, walk.tracks.w, _counted(walk, track), False
    w, ratio, flow_ratio = offset(leader, track * tracks.size), tracks.ratio[track], tracks.flow_ratio[track]
    for j in range(lanes):
        due |= _reached(leader, w, count, j, ratio) | _reached(leader, w, FLOWS, j, flow_ratio)
    return due


@inline
def _take_increments(walk: Walk, track: int, width: int) -> None:
    """On its grid a follower takes all that it has gathered. On the dt term's grid it takes the dt alone."""
    tracks, leader, count = walk.tracks, walk.tracks.w, _counted(walk, track)
    w, ratio, flow_ratio = offset(leader, track * tracks.size), tracks.ratio[track], tracks.flow_ratio[track]
    for k in range(walk.method.m):
        total = offset(w, noise_row(walk.method.d, SUM, k))
        for j in range(width):
            tracks.side_dB[k * STRIDE + j] = total[j]
            total[j] = select(_reached(leader, w, count, j, ratio), 0.0, total[j])
    for j in range(width):
        steps, flows = _reached(leader, w, count, j, ratio), _reached(leader, w, FLOWS, j, flow_ratio)
        t_old, s_old = w[row(T_NEW, 0) + j], w[row(S_NEW, 0) + j]
        t_new = select(steps | flows, leader[row(T_NEW, 0) + j], t_old)
        s_new = select(steps, leader[row(S_NEW, 0) + j], s_old)
        set_increment(w, j, Increment(t_old, t_new, s_old, s_new, s_new - s_old))
        w[row(STEPS, 0) + j] += select(steps, ratio, 0.0)
        w[row(FLOWS, 0) + j] += select(flows, flow_ratio, 0.0)


def compare(walk: Walk, lanes: int) -> int:
    """Kernel, before the leader's step: how far from it each follower would be, if it were observed."""
    tracks, d, width = walk.tracks, walk.method.d, padded(lanes)
    for track in range(1, tracks.number):
        w = state = offset(tracks.w, track * tracks.size)
        if tracks.ends_in_s[track] or tracks.ends_in_t[track]:
            outcome = _catch_up(walk, track, lanes)
            if outcome != FINISHED:
                return outcome
            state = tracks.side
        squares, farthest = offset(w, row(TEMP, 0)), offset(w, watch(d, FARTHEST))
        inverse = 1.0 / tracks.unit
        for i in range(d):
            for j in range(width):
                gap = (state[row(X, i) + j] - tracks.w[row(X, i) + j]) * inverse
                squares[j] = select(i == 0, 0.0, squares[j]) + gap * gap
        for j in range(width):
            distance = select(squares[j] < math.inf, tracks.unit * math.sqrt(squares[j]), math.inf)
            farthest[j] = select(distance > farthest[j], distance, farthest[j])
    return FINISHED


@inline
def _catch_up(walk: Walk, track: int, lanes: int) -> int:
    """Put in the side workspace what partial steps make of a follower, where the leader stands."""
    tracks, width = walk.tracks, padded(lanes)
    everyone = offset(walk.batch.ledger, BRANCHED)
    for j in range(width):
        everyone[j] = j
    branch_states(walk, track, everyone, width)
    for j in range(width):
        set_increment(tracks.side, j, partial_increment(walk, track, j, tracks.w[row(T_OLD, 0) + j], 0.0))
    for k in range(walk.method.m):
        total = offset(tracks.w, track * tracks.size + noise_row(walk.method.d, SUM, k))
        for j in range(width):
            tracks.side_dB[k * STRIDE + j] = total[j]
    outcome = advance(walk.method, tracks.side, tracks.side_dB, lanes, tracks.nominal[track])
    project(walk.walls, tracks.side, width)
    return outcome
