"""Recording a path at its stops, the times of observation, which mostly lie inside a step."""

from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    call,
    from_bits,
    inline,
    offset,
    on_stack,
    routine,
    to_bits,
)
from tcsde.native.random import BRIDGE, normal_pair, philox
from tcsde.solver.advance import FAILED_LANE, FINISHED, advance
from tcsde.solver.increments import STRIDE
from tcsde.solver.records import (
    BRANCHED,
    DUE,
    NEVER,
    OWNER,
    PLACE,
    SOONEST,
    STOP,
    STOPPED,
    Walk,
)
from tcsde.solver.state import (
    ABSORBED,
    CHECKED,
    PART,
    SEEN_AFTER,
    SEEN_FROM,
    SUM,
    WATCHED,
    X_NEW,
    Increment,
    increment_of,
    noise_row,
    padded,
    row,
    set_increment,
    watch,
)
from tcsde.solver.walls.keeping import is_in_trap

_FRESH, _SHARE, _VARIANCE, _PATH, _COUNTER, _SPREAD = range(0, 6 * LANES, LANES)  # rows for `_bridge`

_ROUNDING = 1e-12


@routine
def observe(walk: Walk, dB: Doubles, step: int, lanes: int) -> int:
    """In rounds, each of which takes one stop of every lane that has one left in this step."""
    stops, ledger, count = walk.stops, walk.batch.ledger, 0
    for j in range(lanes):
        ledger[STOPPED + count] = j
        count += ledger[DUE + j] == step
    while count:
        if stops.is_exact:
            _bridge(walk, dB, count)
        for level in range(walk.levels.first, walk.levels.number):
            outcome = _record(walk, level, count)
            if outcome != FINISHED:
                return outcome
        stopped, count = count, 0
        for c in range(stopped):
            ledger[STOPPED + count] = j = ledger[STOPPED + c]
            ledger[STOP + j] += 1
            ledger[DUE + j] = stops.step[_stop_of(walk, j)] if ledger[STOP + j] < stops.number else NEVER
            count += ledger[DUE + j] == step
    return FINISHED


@inline
def _stop_of(walk: Walk, j: int) -> int:
    """Where lane j's next stop stands in the arrays of all paths' stops."""
    return walk.batch.ledger[OWNER + j] * walk.stops.number + walk.batch.ledger[STOP + j]


@inline
def _bridge(walk: Walk, dB: Doubles, count: int) -> None:
    """Put B(stop) - B(start of the step) in the PART rows of the stopped lanes.

    It is drawn from a Brownian bridge, given the whole step's dB and any earlier stop in the same step. The
    draws have a loop of their own, which vectorises.
    """
    stops, batch, d, m = walk.stops, walk.batch, walk.stepper.d, walk.stepper.m
    own, drawn = on_stack(_SPREAD + LANES), padded(count)
    for c in range(count):
        j = batch.ledger[STOPPED + c]
        w, now = offset(walk.levels.w, j), increment_of(walk.levels.w, j * walk.stepper.own_increments)
        whole = now.ds if now.ds > 0.0 else walk.levels.step[0]  # in a trap, dB is that of the step to come
        own[_FRESH + c] = fresh = w[row(SEEN_FROM, 0)] != now.s_old
        length, reached = stops.rest[_stop_of(walk, j)], 0.0 if fresh else w[row(SEEN_AFTER, 0)]
        w[row(SEEN_FROM, 0)], w[row(SEEN_AFTER, 0)] = now.s_old, length
        own[_SHARE + c] = share = (
            min(1.0, (length - reached) / (whole - reached)) if length > reached else 0.0
        )
        own[_VARIANCE + c] = (length - reached) * (1.0 - share)
        own[_PATH + c] = from_bits(batch.numbers[batch.ledger[PLACE + j]])
        own[_COUNTER + c] = from_bits(batch.ledger[STOP + j])
    for k in range(m):
        for c in range(drawn):
            bits = philox(batch.seed, BRIDGE + k, to_bits(own[_PATH + c]), to_bits(own[_COUNTER + c]))[0]
            own[_SPREAD + c] = from_bits(bits)
        for c in range(drawn):
            own[_SPREAD + c] = normal_pair(to_bits(own[_SPREAD + c]), own[_VARIANCE + c])[0]
        part = offset(walk.levels.w, noise_row(d, PART, k))
        for c in range(count):
            j = batch.ledger[STOPPED + c]
            before = 0.0 if own[_FRESH + c] else part[j]
            part[j] = before + own[_SHARE + c] * (dB[k * STRIDE + j] - before) + own[_SPREAD + c]


@inline
def _is_trapped(walk: Walk, level: int, at: int, n: int) -> bool:
    """Whether a partial step to this stop would be the one to the last."""
    stops = walk.stops
    if n == 0 or not stops.is_exact or walk.levels.ends_in_t[level]:
        return False
    return stops.step[at] == stops.step[at - 1] and stops.rest[at] == stops.rest[at - 1]


@inline
def _repeat(walk: Walk, at: int) -> None:
    d = walk.stepper.d
    walk.out.s[at] = walk.out.s[at - 1]
    for i in range(at * d, (at + 1) * d):
        walk.out.x[i] = walk.out.x[i - d]


@inline
def _record(walk: Walk, level: int, count: int) -> int:
    """The partial steps are taken together where each lane has its own increment."""
    levels, stops, ledger, branched = walk.levels, walk.stops, walk.batch.ledger, 0
    room = LANES if walk.stepper.own_increments else 1
    for c in range(count):
        j = ledger[STOPPED + c]
        n, at = ledger[STOP + j], _stop_of(walk, j)
        kept = level * walk.batch.paths * stops.number + at
        if _is_trapped(walk, level, at, n):
            _repeat(walk, kept)
        else:
            rest = stops.rest[at] if stops.is_exact else 0.0
            step = partial_increment(walk, level, j, stops.times[n], rest)
            walk.out.s[kept] = step.s_new
            if walk.walls.confine and is_in_trap(walk, level, j):
                step = Increment(step.t_old, step.t_new, step.s_old, step.s_old, 0.0)
            if step.ds > 0.0 or step.t_new > step.t_old:
                set_increment(levels.side, branched, step)
                ledger[BRANCHED + branched], branched = j, branched + 1
            else:
                _keep(walk, level, j, offset(levels.w, level * levels.size + j), True)
        if branched == room or (branched and c == count - 1):
            outcome, branched = _follow_branches(walk, level, branched), 0
            if outcome != FINISHED:
                return outcome
    return FINISHED


@inline
def _follow_branches(walk: Walk, level: int, count: int) -> int:
    stepper, levels, lanes = walk.stepper, walk.levels, offset(walk.batch.ledger, BRANCHED)
    for c in range(count, padded(count)):  # what was left there might make a Python function raise
        lanes[c] = lanes[0]
        set_increment(levels.side, c, increment_of(levels.side, 0))
    branch_lanes(walk, level, lanes, padded(count))
    outcome = advance(stepper, levels.side, levels.side_dB, count, levels.nominal[level])
    if outcome != FINISHED:
        stepper.failure[FAILED_LANE] = lanes[int(stepper.failure[FAILED_LANE])]
        return outcome
    for c in range(count if walk.walls.at_stop else 0):
        call(
            walk.walls.at_stop,
            walk,
            level,
            lanes[c],
            walk.batch.ledger[STOP + lanes[c]],
            offset(levels.side, c),
        )
    watched = 0
    for at in range(watch(stepper.d, 0), watch(stepper.d, WATCHED), LANES):
        for c in range(count):
            watched |= to_bits(levels.side[at + c])
    for c in range(count):
        _keep(walk, level, lanes[c], offset(levels.side, c), watched != 0)
    return FINISHED


@inline
def _keep(walk: Walk, level: int, j: int, state: Doubles, is_watched: bool) -> None:
    """Lane 0 of `state`, as lane j's at its stop. The rows that watch it are mostly 0, and then not kept."""
    d, path = walk.stepper.d, level * walk.batch.paths + walk.batch.ledger[OWNER + j]
    at, watched = (
        path * walk.stops.number + walk.batch.ledger[STOP + j],
        offset(walk.out.watched, path * WATCHED),
    )
    for i in range(d):
        walk.out.x[at * d + i] = state[row(X_NEW, i)]
    for k in range(WATCHED if is_watched else 0):
        if state[watch(d, k)] > 0.0:
            watched[k] = max(watched[k], state[watch(d, k)])


@inline
def mark(walk: Walk, j: int, n: int, step: int) -> None:
    """For a driver that finds the stops as it goes: lane j's stop n lies in this increment."""
    ledger = walk.batch.ledger
    walk.stops.step[ledger[OWNER + j] * walk.stops.number + n] = step
    ledger[DUE + j] = ledger[SOONEST] = step


@inline
def partial_increment(walk: Walk, level: int, j: int, t: float, rest: float) -> Increment:
    """To the time t, and to `rest` beyond the leader's s, as far as the track's endpoint goes at all."""
    levels, lane = walk.levels, j * walk.stepper.own_increments
    leader, own = increment_of(levels.w, lane), increment_of(offset(levels.w, level * levels.size), lane)
    t_old, s_old = (own.t_new, own.s_new) if level else (leader.t_old, leader.s_old)
    behind = leader.s_old - s_old
    ds = ((behind if behind > _ROUNDING * s_old else 0.0) + rest) * levels.ends_in_s[level]
    t_new = t if (levels.ends_in_t[level] > 0.0) & (t - t_old > _ROUNDING * t) else t_old
    return Increment(t_old, t_new, s_old, s_old + ds, ds)


@inline
def _gather(source: Doubles, target: Doubles, lanes: Integers, count: int) -> None:
    for c in range(count):
        target[c] = source[lanes[c]]


@inline
def branch_states(walk: Walk, level: int, lanes: Integers, count: int) -> None:
    """Copy the states of the listed lanes to the side workspace. Row by row, which spares the cache."""
    w, side = offset(walk.levels.w, level * walk.levels.size), walk.levels.side
    for i in range(walk.stepper.d):
        _gather(offset(w, row(X_NEW, i)), offset(side, row(X_NEW, i)), lanes, count)
    for at in range(row(ABSORBED, 0), row(CHECKED + 1 if walk.walls.confine else ABSORBED, 0), LANES):
        _gather(offset(w, at), offset(side, at), lanes, count)


@inline
def branch_lanes(walk: Walk, level: int, lanes: Integers, count: int) -> None:
    """Make the side workspace ready to take those lanes to the stops for which B has been bridged."""
    levels, d = walk.levels, walk.stepper.d
    w = offset(levels.w, level * levels.size)
    branch_states(walk, level, lanes, count)
    for at in range(watch(d, 0), watch(d, WATCHED), LANES):
        _gather(offset(w, at), offset(levels.side, at), lanes, count)
    for k in range(walk.stepper.m):
        dB, behind = offset(levels.side_dB, k * STRIDE), offset(w, noise_row(d, SUM, k))
        _gather(offset(levels.w, noise_row(d, PART, k)), dB, lanes, count)
        for c in range(count if level else 0):
            dB[c] = (dB[c] + behind[lanes[c]]) * (1.0 - 2.0 * levels.is_mirrored[level])
