"""The loop over time. It steps along what a driver gives it, and is compiled once for each driver."""

from collections.abc import Callable
from typing import Any

from tcsde.native import signatures
from tcsde.native.batches import carry_on
from tcsde.native.language import LANES, Doubles, inline, offset, routine
from tcsde.solver.advance import FINISHED, advance
from tcsde.solver.brownian import STRIDE
from tcsde.solver.observation import observe
from tcsde.solver.records import DUE, NEVER, ON_GRID, PLACE, STOP, Walk
from tcsde.solver.workspace import SEEN_FROM, SUM, X, noise_row, padded, row, watch

# (its own record, the walk, the number of the increment, lanes) -> dB, as rows STRIDE apart
Drive = Callable[[Any, Walk, int, int], Doubles]

_REPORT_EVERY = 128  # steps


def along(drive: Drive) -> Callable[..., int]:
    """The kernel that walks a batch. `drive` puts each increment in the workspace, and is marked @inline."""

    @inline
    def walk_block(route: Any, walk: Walk, lanes: int) -> int:
        step = unreported = 0
        upcoming = _soonest(walk, lanes)
        while True:
            dB = drive(route, walk, step, lanes)
            if step == upcoming:
                outcome = observe(walk, dB, step, lanes)
                if outcome != FINISHED:
                    return outcome
                lanes = _retire(walk, lanes)
                upcoming = _soonest(walk, lanes)
            unreported += lanes
            if step % _REPORT_EVERY == 0 or not lanes:
                if not carry_on(walk.batch.control, unreported) or not lanes:
                    return FINISHED
                unreported = 0
            outcome = advance(walk.method, walk.tracks.w, dB, lanes, walk.tracks.step)
            if outcome != FINISHED:
                return outcome
            if walk.stops.ending != ON_GRID:
                _add_up(walk, dB, lanes)
            step += 1

    def walk_batch(route: Any, walk: Walk) -> int:
        for first in range(0, walk.batch.paths, LANES):
            lanes = min(LANES, walk.batch.paths - first)
            _begin(walk, first, lanes)
            outcome = walk_block(route, walk, lanes)
            if outcome != FINISHED or not carry_on(walk.batch.control, 0):
                return outcome
        return FINISHED

    walk_batch.__annotations__["route"] = signatures.parameters(drive)["route"]
    return walk_batch


@routine
def _begin(walk: Walk, first: int, lanes: int) -> None:
    batch, w, d = walk.batch, walk.tracks.w, walk.method.d
    for j in range(watch(d, 0), walk.tracks.size):
        w[j] = 0.0
    for j in range(lanes):
        batch.ledger[PLACE + j], batch.ledger[STOP + j] = first + j, 0
        batch.ledger[DUE + j] = walk.stops.step[(first + j) * walk.stops.number]
        w[row(SEEN_FROM, 0) + j] = -1.0
        for i in range(d):
            w[row(X, i) + j] = batch.start[(first + j) * d + i]


@inline
def _soonest(walk: Walk, lanes: int) -> int:
    step = NEVER
    for j in range(lanes):
        step = min(step, walk.batch.ledger[DUE + j])
    return step


@inline
def _retire(walk: Walk, lanes: int) -> int:
    """The number of lanes that still have a stop. They are sorted with the longest first."""
    while lanes and walk.batch.ledger[STOP + lanes - 1] == walk.stops.number:
        lanes -= 1
    return lanes


@inline
def _add_up(walk: Walk, dB: Doubles, lanes: int) -> None:
    for k in range(walk.method.m):
        total, change = offset(walk.tracks.w, noise_row(walk.method.d, SUM, k)), offset(dB, k * STRIDE)
        for j in range(padded(lanes)):
            total[j] += change[j]
