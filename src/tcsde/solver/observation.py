"""Recording the lanes whose next stop lies inside the coming increment."""

from tcsde.native.language import Doubles, call, inline, offset, routine
from tcsde.native.random import BRIDGE, normal_pair, philox
from tcsde.solver.advance import FAILED_LANE, FINISHED, advance
from tcsde.solver.brownian import STRIDE
from tcsde.solver.partial_steps import branch_lane, partial_increment
from tcsde.solver.records import DUE, GIVEN_END, NEVER, ON_GRID, PLACE, SOONEST, STOP, Walk
from tcsde.solver.walls.keeping import is_in_trap
from tcsde.solver.workspace import (
    PART,
    SEEN_AFTER,
    SEEN_FROM,
    SUM,
    WATCHED,
    Increment,
    X,
    increment_of,
    noise_row,
    row,
    watch,
)


@routine
def observe(walk: Walk, dB: Doubles, step: int, lanes: int) -> int:
    stops, ledger = walk.stops, walk.batch.ledger
    for j in range(lanes):
        while ledger[DUE + j] == step:
            n = ledger[STOP + j]
            at = ledger[PLACE + j] * stops.number + n
            if stops.ending != ON_GRID:
                _bridge(walk, dB, j, at)
            for track in range(walk.tracks.number):
                outcome = (
                    _repeat(walk, track, j, n)
                    if _is_trapped(walk, track, at, n)
                    else _record(walk, track, j, n)
                )
                if outcome != FINISHED:
                    walk.method.failure[FAILED_LANE] = j
                    return outcome
            ledger[STOP + j] = n + 1
            ledger[DUE + j] = stops.step[at + 1] if n + 1 < stops.number else NEVER
    return FINISHED


@inline
def _bridge(walk: Walk, dB: Doubles, j: int, at: int) -> None:
    """Put B(stop) - B(start of the step) in lane j's PART rows.

    It is drawn from a Brownian bridge, given the whole step's dB and any earlier stop in the same step.
    """
    stops, batch, d, m = walk.stops, walk.batch, walk.method.d, walk.method.m
    w, now = offset(walk.tracks.w, j), increment_of(walk.tracks.w, j * walk.method.per_lane)
    whole = now.ds if now.ds > 0.0 else walk.tracks.step[0]  # inside a trap, dB is that of the step to come
    fresh = w[row(SEEN_FROM, 0)] != now.s_old
    length, reached = stops.rest[at], 0.0 if fresh else w[row(SEEN_AFTER, 0)]
    w[row(SEEN_FROM, 0)], w[row(SEEN_AFTER, 0)] = now.s_old, length
    share = min(1.0, (length - reached) / (whole - reached)) if length > reached else 0.0
    for k in range(m):
        on_grid, part = w[noise_row(d, SUM, k)], offset(w, noise_row(d, PART, k))
        if stops.ending == GIVEN_END:
            part[0] = stops.brownian[at * m + k] - on_grid
        else:
            before = 0.0 if fresh else part[0]
            bits = philox(
                batch.seed, BRIDGE + k, batch.numbers[batch.ledger[PLACE + j]], batch.ledger[STOP + j]
            )[0]
            spread = normal_pair(bits, (length - reached) * (1.0 - share))[0]
            part[0] = before + share * (dB[k * STRIDE + j] - before) + spread
            stops.brownian[at * m + k] = on_grid + part[0]


@inline
def _is_trapped(walk: Walk, track: int, at: int, n: int) -> bool:
    """Whether a partial step to this stop would be the one to the last."""
    stops = walk.stops
    if n == 0 or stops.ending == ON_GRID or walk.tracks.ends_in_t[track]:
        return False
    return stops.step[at] == stops.step[at - 1] and stops.rest[at] == stops.rest[at - 1]


@inline
def _repeat(walk: Walk, track: int, j: int, n: int) -> int:
    d, at = walk.method.d, (track * walk.batch.paths + walk.batch.ledger[PLACE + j]) * walk.stops.number + n
    walk.out.s[at] = walk.out.s[at - 1]
    for i in range(at * d, (at + 1) * d):
        walk.out.x[i] = walk.out.x[i - d]
    return FINISHED


@inline
def _record(walk: Walk, track: int, j: int, n: int) -> int:
    method, tracks, stops, d = walk.method, walk.tracks, walk.stops, walk.method.d
    place, state = walk.batch.ledger[PLACE + j], offset(tracks.w, track * tracks.size + j)
    rest = 0.0 if stops.ending == ON_GRID else stops.rest[place * stops.number + n]
    step = partial_increment(walk, track, j, stops.times[n], rest)
    reached = step.s_new
    if walk.walls.confine and is_in_trap(walk, track, j):
        step = Increment(step.t_old, step.t_new, step.s_old, step.s_old, 0.0)
    if step.ds > 0.0 or step.t_new > step.t_old:
        branch_lane(walk, track, j, step)
        for k in range(WATCHED):
            tracks.side[watch(d, k)] = state[watch(d, k)]
        outcome = advance(method, tracks.side, tracks.side_dB, 1, tracks.nominal[track])
        if outcome != FINISHED:
            return outcome
        if walk.walls.at_stop:
            call(walk.walls.at_stop, walk, track, j, n)
        state = tracks.side
    path = track * walk.batch.paths + place
    at, watched = path * stops.number + n, offset(walk.out.watched, path * WATCHED)
    walk.out.s[at] = reached
    for i in range(d):
        walk.out.x[at * d + i] = state[row(X, i)]
    for k in range(WATCHED):
        watched[k] = max(watched[k], state[watch(d, k)])
    return FINISHED


@inline
def mark(walk: Walk, j: int, n: int, step: int) -> None:
    """For a driver that finds the stops as it goes: lane j's stop n lies in this increment."""
    ledger = walk.batch.ledger
    walk.stops.step[ledger[PLACE + j] * walk.stops.number + n] = step
    ledger[DUE + j] = ledger[SOONEST] = step
