"""The loop over time for one block of paths, compiled once for all equations."""

import math
from typing import NamedTuple

from tcsde.native.batches import carry_on
from tcsde.native.language import Doubles, Integers, call, inline, offset, routine
from tcsde.native.random import BRIDGE, normal_pair, philox
from tcsde.solver.brownian import STRIDE, Noise, increments
from tcsde.solver.newton import iterate
from tcsde.solver.safeguard import HUGE, solve_lane
from tcsde.solver.workspace import (
    ADVANCE,
    IMPLICIT_H,
    KNOWN,
    LANES,
    S_NEW,
    S_OLD,
    SIDE,
    SOLVED,
    STATUS,
    WATCHED,
    Block,
    H,
    X,
    Y,
    padded,
    row,
    watch,
)

DIVERGED = 1e75  # a state beyond this has no fourth power, which the error of its mean square needs

# Where a path ends: on the grid; after a partial step, for which B is drawn; or the same with B given.
ON_GRID, DRAW_END, GIVEN_END = range(3)
# How a walk ends.
FINISHED, NO_ROOT, NOT_FINITE, RAISED = range(4)
# Rows of `tally`, laid out like the increments: B on the grid, and a partial step's increment.
_SUM, _PART = 0, LANES
_NEVER = 1 << 62


class Method(NamedTuple):
    kernel: int
    scalars: Doubles
    d: int
    implicitness: float
    failure: Doubles  # receives the lane, the old and the new time, and the state of a step that fails
    probe: Doubles  # lanes for the safeguard


class Ends(NamedTuple):
    kind: int
    rest: Doubles
    brownian: Doubles
    spare: Doubles
    tally: Doubles


@routine
def _advance(
    method: Method, w: Doubles, dB: Doubles, lanes: int, s_old: float, s_new: float, h: float
) -> int:
    kernel, scalars = method.kernel, method.scalars
    scalars[S_OLD], scalars[S_NEW], scalars[H], scalars[IMPLICIT_H] = s_old, s_new, h, method.implicitness * h
    unsolved = call(kernel, w, scalars, dB, lanes, ADVANCE) - 1
    if unsolved <= 0:
        return RAISED if unsolved else FINISHED
    return _settle(method, w, lanes)


@routine
def _settle(method: Method, w: Doubles, lanes: int) -> int:
    """Solve the lanes that the equation's kernel has not. Those that met an edge need the safeguard."""
    status, left = offset(w, row(STATUS, 0)), 0
    for j in range(lanes):
        if status[j] != SOLVED and w[row(SIDE, 0) + j] < 0.0:
            outcome = _settle_lane(method, offset(w, j), j)
            if outcome != FINISHED:
                return outcome
        left += status[j] != SOLVED
    if left:
        iterate(Block(method.kernel, w, method.scalars, method.d), padded(lanes))
    for j in range(lanes):
        if status[j] != SOLVED:
            outcome = _settle_lane(method, offset(w, j), j)
            if outcome != FINISHED:
                return outcome
    return FINISHED


@routine
def _settle_lane(method: Method, w: Doubles, j: int) -> int:
    kernel, scalars, d = method.kernel, method.scalars, method.d
    w[row(STATUS, 0)] = SOLVED
    method.failure[0], method.failure[1], method.failure[2] = j, scalars[S_OLD], scalars[S_NEW]
    size = 0.0
    for i in range(d):
        size += abs(w[row(KNOWN, i)])
        method.failure[3 + i] = w[row(Y, i)]
    if method.implicitness < 0.5 and not size < DIVERGED:  # unstable, like an explicit scheme
        for i in range(d):
            w[row(X, i)] = math.inf
        return FINISHED
    if size < math.inf and solve_lane(Block(kernel, w, scalars, d), Block(kernel, method.probe, scalars, d)):
        return FINISHED
    return NO_ROOT if size < HUGE else NOT_FINITE


@routine
def _end_increment(ends: Ends, noise: Noise, dB: Doubles, j: int, n: int, at: int, fresh: bool) -> None:
    """Put B(end) - B(last grid point) for lane j's observation n in the _PART rows of the tally.

    It is drawn from a Brownian bridge, given the whole step's dB and, unless `fresh`, the observation
    before it in the same step.
    """
    length = ends.rest[at]
    reached = 0.0 if fresh else ends.rest[at - 1]
    share = min(1.0, (length - reached) / (noise.h - reached)) if length > reached else 0.0
    for k in range(noise.m):
        on_grid, part = ends.tally[_SUM + k * STRIDE + j], offset(ends.tally, _PART + k * STRIDE + j)
        if ends.kind == GIVEN_END:
            part[0] = ends.brownian[at * noise.m + k] - on_grid
        else:
            before = 0.0 if fresh else part[0]
            bits = philox(noise.seed, BRIDGE + k, noise.paths[j], n)[0]
            spread = normal_pair(bits, (length - reached) * (1.0 - share))[0]
            part[0] = before + share * (dB[k * STRIDE + j] - before) + spread
            ends.brownian[at * noise.m + k] = on_grid + part[0]


@routine
def _partial_step(method: Method, ends: Ends, state: Doubles, j: int, s: float, h: float) -> int:
    for i in range(method.d):
        ends.spare[row(X, i)] = state[row(X, i)]
    for k in range(WATCHED):
        ends.spare[watch(method.d, k)] = state[watch(method.d, k)]
    outcome = _advance(method, ends.spare, offset(ends.tally, _PART + j), 1, s, s + h, h)
    method.failure[0] = j
    return outcome


@inline
def _record(state: Doubles, d: int, out: Doubles, watched: Doubles) -> None:
    for i in range(d):
        out[i] = state[row(X, i)]
    for k in range(WATCHED):
        watched[k] = max(watched[k], state[watch(d, k)])


def walk(
    kernel: int,
    d: int,
    m: int,
    implicitness: float,
    normals: int,
    h: float,
    refine: int,
    coarsen: int,
    seed: int,
    ending: int,
    lanes: int,
    count: int,
    paths: Integers,
    start: Doubles,
    index: Integers,
    rest: Doubles,
    out: Doubles,
    brownian: Doubles,
    watched: Doubles,
    scalars: Doubles,
    w: Doubles,
    spare: Doubles,
    scratch: Doubles,
    tally: Doubles,
    cursor: Integers,
    failure: Doubles,
    control: Integers,
) -> int:
    """Kernel: record out[lane, n] at the operational time index[lane, n] h + rest[lane, n], for n < count.

    Those times increase along each lane, and the lanes are sorted with the longest first. A partial step is
    a side branch in the `spare` workspace, so the path on the grid goes on unchanged. brownian[lane, n] is
    B at that time, and watched[lane] has the rows that watch the lane.
    `cursor` holds each lane's next n, and then that n's index.
    """
    method = Method(kernel, scalars, d, implicitness, failure, offset(spare, LANES // 2))
    noise = Noise(normals, scratch, paths, seed, m, h, refine, coarsen)
    for j in range(lanes):
        cursor[j], cursor[LANES + j] = 0, index[j * count]
        for i in range(d):
            w[row(X, i) + j] = start[j * d + i]
        for k in range(WATCHED):
            w[watch(d, k) + j] = 0.0
    for j in range(m * STRIDE):
        tally[j] = 0.0
    ends = Ends(ending, rest, brownian, spare, tally)
    step = upcoming = reported = 0
    while True:
        dB = increments(noise, step, padded(lanes))
        if step == upcoming:
            upcoming = _NEVER
            for j in range(lanes):
                first = cursor[j]
                while cursor[LANES + j] == step:
                    n = cursor[j]
                    at, state = j * count + n, offset(w, j)
                    if ending != ON_GRID:
                        _end_increment(ends, noise, dB, j, n, at, n == first)
                        if rest[at] > 0.0:
                            outcome = _partial_step(method, ends, state, j, step * h, rest[at])
                            if outcome != FINISHED:
                                return outcome
                            state = spare
                    _record(state, d, offset(out, at * d), offset(watched, j * WATCHED))
                    cursor[j] = n + 1
                    cursor[LANES + j] = index[at + 1] if n + 1 < count else _NEVER
                upcoming = min(upcoming, cursor[LANES + j])
            while lanes and cursor[lanes - 1] == count:
                lanes -= 1
        reported += lanes
        if step & 127 == 0 or not lanes:
            if not carry_on(control, reported) or not lanes:
                return FINISHED
            reported = 0
        outcome = _advance(method, w, dB, lanes, step * h, (step + 1) * h, h)
        if outcome != FINISHED:
            return outcome
        if ending != ON_GRID:
            for k in range(m):
                total, change = offset(tally, _SUM + k * STRIDE), offset(dB, k * STRIDE)
                for j in range(padded(lanes)):
                    total[j] += change[j]
        step += 1
