"""A partial step: a branch from a track's last point on its grid to a point inside the coming increment."""

from tcsde.native.language import Doubles, inline, offset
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
    set_increment,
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
def branch_state(walk: Walk, w: Doubles, side: Doubles, lanes: int) -> None:
    """Copy the states of the first `lanes` lanes."""
    for i in range(walk.method.d):
        for j in range(lanes):
            side[row(X, i) + j] = w[row(X, i) + j]
    for j in range(lanes if walk.walls.confine else 0):
        side[row(ABSORBED, 0) + j] = w[row(ABSORBED, 0) + j]
        side[row(CHECKED, 0) + j] = w[row(CHECKED, 0) + j]


@inline
def branch_lane(walk: Walk, track: int, j: int, place: int, step: Increment) -> None:
    """Make that place in the side workspace ready to take lane j to the stop for which B has been bridged."""
    tracks, d = walk.tracks, walk.method.d
    w, side = offset(tracks.w, track * tracks.size + j), offset(tracks.side, place)
    set_increment(side, 0, step)
    branch_state(walk, w, side, 1)
    for k in range(WATCHED):
        side[watch(d, k)] = w[watch(d, k)]
    for k in range(walk.method.m):
        behind = w[noise_row(d, SUM, k)] if track else 0.0
        tracks.side_dB[k * STRIDE + place] = behind + tracks.w[noise_row(d, PART, k) + j]
