"""The loop over time. It steps along what a driver gives it, and is compiled once for each driver."""

from collections.abc import Callable
from typing import Any

from tcsde.native import signatures
from tcsde.native.batches import carry_on
from tcsde.native.language import LANES, Doubles, call, inline, offset, select
from tcsde.native.vecmath import TINY
from tcsde.solver.advance import FINISHED, advance
from tcsde.solver.followers import add_up
from tcsde.solver.lanes import begin, retire
from tcsde.solver.observation import observe
from tcsde.solver.records import ON_GRID, SOONEST, Walk
from tcsde.solver.walls.keeping import LEFT, after_step
from tcsde.solver.workspace import UNDERFLOWED, X, padded, row, watch

# (its own record, the walk, the number of the increment, lanes) -> dB, as rows STRIDE apart
Drive = Callable[[Any, Walk, int, int], Doubles]

_REPORT_EVERY = 128  # steps
_LOOK_EVERY = 32  # steps, for underflow. A path that sticks there does so for longer


def along(drive: Drive) -> Callable[..., int]:
    """The kernel that walks a batch. `drive` puts each increment in the workspace, and is marked @inline."""

    @inline
    def walk_block(route: Any, walk: Walk, lanes: int) -> int:
        step = unreported = 0
        while True:
            if walk.walls.prepare and call(walk.walls.prepare, walk, step, lanes) == LEFT:
                return FINISHED
            dB = drive(route, walk, step, lanes)
            outcome = call(walk.tracks.compare, walk, lanes) if walk.tracks.compare else FINISHED
            if outcome == FINISHED and step == walk.batch.ledger[SOONEST]:
                outcome = observe(walk, dB, step, lanes)
                lanes = retire(walk, lanes) if outcome == FINISHED else lanes
            if outcome == FINISHED and lanes:
                outcome = _take_step(walk, dB, step, lanes)
            step, unreported = step + 1, unreported + lanes
            ended = outcome != FINISHED or not lanes
            if ended or step % _REPORT_EVERY == 0:
                if not carry_on(walk.batch.control, unreported) or ended:
                    return outcome
                unreported = 0

    def walk_batch(route: Any, walk: Walk) -> int:
        for first in range(0, walk.batch.paths, LANES):
            lanes = min(LANES, walk.batch.paths - first)
            begin(walk, first, lanes)
            outcome = walk_block(route, walk, lanes)
            if outcome != FINISHED or not carry_on(walk.batch.control, 0):
                return outcome
        return FINISHED

    walk_batch.__annotations__["route"] = signatures.parameters(drive)["route"]
    return walk_batch


@inline
def _take_step(walk: Walk, dB: Doubles, step: int, lanes: int) -> int:
    tracks = walk.tracks
    outcome = advance(walk.method, tracks.w, dB, lanes, tracks.nominal[0])
    after_step(walk, tracks.w, step, lanes)
    if (step + 1) % _LOOK_EVERY == 0:
        _watch_for_underflow(tracks.w, walk.method.d, lanes)
    if walk.stops.ending != ON_GRID:
        add_up(walk, tracks.w, dB, lanes)
    return call(tracks.follow, walk, dB, step, lanes) if tracks.follow and outcome == FINISHED else outcome


@inline
def _watch_for_underflow(w: Doubles, d: int, lanes: int) -> None:
    seen = offset(w, watch(d, UNDERFLOWED))
    for i in range(d):
        for j in range(padded(lanes)):
            size = abs(w[row(X, i) + j])
            seen[j] = max(seen[j], select((size > 0.0) & (size < TINY), i + 1.0, 0.0))
