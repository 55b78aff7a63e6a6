"""Which path each lane holds: at the start of a block, and as paths finish."""

from tcsde.native.language import LANES, inline, offset, routine
from tcsde.solver.brownian import STRIDE
from tcsde.solver.records import CURSOR, DUE, NEVER, OWNER, PLACE, SOONEST, STOP, Walk
from tcsde.solver.workspace import NUMBER, ROWS, SEEN_FROM, T_OLD, X, row, watch


@routine
def begin(walk: Walk, first: int, lanes: int) -> None:
    """Put the paths from the place `first` on in the lanes, at their starts."""
    batch, tracks, d = walk.batch, walk.tracks, walk.method.d
    for track in range(tracks.number):
        w = offset(tracks.w, track * tracks.size)
        for at in range(row(T_OLD, 0), row(NUMBER, 0)):
            w[at] = 0.0
        for at in range(watch(d, 0), tracks.size):
            w[at] = 0.0
        for i in range(d):
            for j in range(LANES):
                w[row(X, i) + j] = batch.start[
                    (batch.numbers[first + min(j, lanes - 1)] - batch.first) * batch.start_stride + i
                ]
    for j in range(lanes):
        batch.ledger[PLACE + j], batch.ledger[STOP + j] = first + j, 0
        batch.ledger[OWNER + j] = owner = batch.numbers[first + j] - batch.first
        batch.ledger[DUE + j] = walk.stops.step[owner * walk.stops.number]
        tracks.w[row(SEEN_FROM, 0) + j] = -1.0
    _find_soonest(walk, lanes)


@routine
def retire(walk: Walk, lanes: int) -> int:
    """Give the lane of each finished path to the last one, and return how many are left.

    Paths that are sorted with the longest first, or that all end together, never move.
    """
    for j in range(lanes - 1, -1, -1):
        if walk.batch.ledger[STOP + j] == walk.stops.number:
            lanes -= 1
            if j < lanes:
                _move(walk, lanes, j)
    _find_soonest(walk, lanes)
    return lanes


@inline
def _move(walk: Walk, source: int, target: int) -> None:
    tracks, d = walk.tracks, walk.method.d
    for at in (PLACE, OWNER, STOP, DUE, CURSOR):
        walk.batch.ledger[at + target] = walk.batch.ledger[at + source]
    for k in range(walk.method.m):
        tracks.dB[k * STRIDE + target] = tracks.dB[k * STRIDE + source]
    for track in range(tracks.number):
        w = offset(tracks.w, track * tracks.size)
        for i in range(d):
            w[row(X, i) + target] = w[row(X, i) + source]
            for at in range(row(NUMBER, i), row(ROWS if walk.walls.confine else NUMBER, i), LANES):
                w[at + target] = w[at + source]
        for at in range(row(T_OLD, 0), row(NUMBER, 0), LANES):
            w[at + target] = w[at + source]
        for at in range(watch(d, 0), tracks.size, LANES):
            w[at + target] = w[at + source]


@inline
def _find_soonest(walk: Walk, lanes: int) -> None:
    step = NEVER
    for j in range(lanes):
        step = min(step, walk.batch.ledger[DUE + j])
    walk.batch.ledger[SOONEST] = step
