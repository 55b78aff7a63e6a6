"""A partial step: a branch from a track's last point on its grid to a point inside the coming increment."""

from tcsde.native.language import LANES, Doubles, Integers, inline, offset
from tcsde.solver.brownian import STRIDE
from tcsde.solver.records import Walk
from tcsde.solver.workspace import (
    ABSORBED,
    CHECKED,
    PART,
    SUM,
    WATCHED,
    Increment,
    X,
    increment_of,
    noise_row,
    row,
    watch,
)

_ROUNDING = 1e-12


@inline
def partial_increment(walk: Walk, track: int, j: int, t: float, rest: float) -> Increment:
    """To the time t, and to `rest` beyond the leader's s, as far as the track's endpoint goes at all."""
    tracks, lane = walk.tracks, j * walk.method.per_lane
    leader, own = increment_of(tracks.w, lane), increment_of(offset(tracks.w, track * tracks.size), lane)
    t_old, s_old = (own.t_new, own.s_new) if track else (leader.t_old, leader.s_old)
    ds = (leader.s_old - s_old + rest) * tracks.ends_in_s[track]
    t_new = t if (tracks.ends_in_t[track] > 0.0) & (t - t_old > _ROUNDING * t) else t_old
    return Increment(t_old, t_new, s_old, s_old + ds, ds)


@inline
def _gather(source: Doubles, target: Doubles, lanes: Integers, count: int) -> None:
    for c in range(count):
        target[c] = source[lanes[c]]


@inline
def branch_states(walk: Walk, track: int, lanes: Integers, count: int) -> None:
    """Copy the states of the listed lanes to the side workspace. Row by row, which spares the cache."""
    w, side = offset(walk.tracks.w, track * walk.tracks.size), walk.tracks.side
    for i in range(walk.method.d):
        _gather(offset(w, row(X, i)), offset(side, row(X, i)), lanes, count)
    for at in range(row(ABSORBED, 0), row(CHECKED + 1 if walk.walls.confine else ABSORBED, 0), LANES):
        _gather(offset(w, at), offset(side, at), lanes, count)


@inline
def branch_lanes(walk: Walk, track: int, lanes: Integers, count: int) -> None:
    """Make the side workspace ready to take those lanes to the stops for which B has been bridged."""
    tracks, d = walk.tracks, walk.method.d
    w = offset(tracks.w, track * tracks.size)
    branch_states(walk, track, lanes, count)
    for at in range(watch(d, 0), watch(d, WATCHED), LANES):
        _gather(offset(w, at), offset(tracks.side, at), lanes, count)
    for k in range(walk.method.m):
        dB, behind = offset(tracks.side_dB, k * STRIDE), offset(w, noise_row(d, SUM, k))
        _gather(offset(tracks.w, noise_row(d, PART, k)), dB, lanes, count)
        for c in range(count if track else 0):
            dB[c] += behind[lanes[c]]
