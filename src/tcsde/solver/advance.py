"""One step of a block of lanes, along whatever increments its workspace holds."""

import math
from typing import NamedTuple

from tcsde.native.language import LANES, Doubles, call, from_bits, inline, offset, on_stack, routine, to_bits
from tcsde.solver.implicit.newton import eliminate, iterate, residuals
from tcsde.solver.implicit.safeguard import HUGE, PROBE_LANES, solve_lane
from tcsde.solver.state import (
    ADVANCE,
    DS,
    FACTORS,
    IMPLICIT_H,
    KNOWN,
    OVERLONG,
    ROUGH,
    SIDE,
    SIGN,
    SIZE,
    SOLVED,
    STATUS,
    Block,
    Increment,
    X,
    Y,
    entry,
    evaluate,
    increment_of,
    padded,
    row,
    set_increment,
    watch,
)
from tcsde.solver.step.loops import LEAST_SLOPE

# Under an explicit scheme a state has diverged if it is beyond this, and also this many times the start.
DIVERGED, GROWN = 1e75, 1e60

# How a step, and so a walk, ends.
FINISHED, NO_ROOT, NOT_FINITE, RAISED = range(4)
# What is kept of a step that fails: its lane, its Increment, and the state.
FAILED_LANE, FAILED_INCREMENT, FAILED_STATE = 0, 1, 6


class Method(NamedTuple):
    """An equation and a scheme."""

    kernel: int  # the address of the equation's kernel
    settle: int  # and of `settle`
    scalars: Doubles
    d: int
    m: int
    implicitness: float
    diverged: float  # the size from which a state counts as that
    per_lane: int  # 1 if each lane has its own increment, and F is the drifts' whole move. Otherwise 0
    probe: Doubles  # a workspace for the safeguard
    failure: Doubles


@inline
def advance(method: Method, w: Doubles, dB: Doubles, lanes: int, size: float) -> int:
    """`size` is the step of the grid that the increments belong to."""
    method.scalars[SIZE] = size
    method.scalars[IMPLICIT_H] = method.implicitness * (1.0 if method.per_lane else w[row(DS, 0)])
    unsolved = call(method.kernel, w, method.scalars, dB, lanes, ADVANCE) - 1
    if unsolved <= 0:
        return RAISED if unsolved else FINISHED
    return call(method.settle, method, w, lanes)


def settle(method: Method, w: Doubles, lanes: int) -> int:
    """Kernel: solve the lanes that the equation's kernel has not. One at an edge needs the safeguard."""
    status, listed, count = offset(w, row(STATUS, 0)), on_stack(2 * LANES), 0
    for j in range(lanes):
        listed[count] = from_bits(j)
        count += to_bits(status[j]) != to_bits(SOLVED)
    restarted, left = offset(listed, LANES), 0
    for c in range(count):
        j = to_bits(listed[c])
        if status[j] == ROUGH:
            status[j] = SOLVED
        elif w[row(SIDE, 0) + j] < 0.0:
            outcome = _settle_lane(method, w, j)
            if outcome != FINISHED:
                return outcome
        else:
            restarted[left], left = listed[c], left + 1
    if left:
        _iterate_in_probe(method, w, restarted, left)
    for c in range(count):
        j = to_bits(listed[c])
        if status[j] != SOLVED:
            outcome = _settle_lane(method, w, j)
            if outcome != FINISHED:
                return outcome
        if method.per_lane and not w[watch(method.d, OVERLONG) + j]:
            w[watch(method.d, OVERLONG) + j] = _is_overlong(method, offset(w, j))
    return FINISHED


@routine
def _iterate_in_probe(method: Method, w: Doubles, listed: Doubles, count: int) -> None:
    """The lanes whose numbers are the bits of `listed` go side by side, since they are a few among many."""
    probe, d = method.probe, method.d
    for c in range(padded(count)):
        j = to_bits(listed[min(c, count - 1)])
        set_increment(probe, c, increment_of(w, j * method.per_lane))
        for i in range(d):
            probe[row(Y, i) + c], probe[row(KNOWN, i) + c] = w[row(Y, i) + j], w[row(KNOWN, i) + j]
    iterate(Block(method.kernel, probe, method.scalars, d), padded(count))
    for c in range(count):
        j = to_bits(listed[c])
        w[row(STATUS, 0) + j] = probe[row(STATUS, 0) + c]
        for i in range(d):
            w[row(X, i) + j] = probe[row(X, i) + c]


@routine
def _aim_probe(method: Method, step: Increment) -> None:
    for lane in range(PROBE_LANES):
        set_increment(method.probe, lane, step)


@routine
def _is_overlong(method: Method, w: Doubles) -> bool:
    """Whether x - IMPLICIT_H F comes near to folding over between KNOWN and the root.

    If it does not, that root is the one which a shorter step would lead to. If it does, K1 times the step is
    at least 1 - LEAST_SLOPE.
    """
    probe, scalars, d = method.probe, method.scalars, method.d
    _aim_probe(method, increment_of(w, 0))
    for i in range(d):
        for j in range(PROBE_LANES):
            x = w[row(KNOWN, i)] + j / (PROBE_LANES - 1) * (w[row(X, i)] - w[row(KNOWN, i)])
            probe[row(X, i) + j] = probe[row(Y, i) + j] = x
    block, overlong = Block(method.kernel, probe, scalars, d), False
    if not evaluate(block, PROBE_LANES):
        return False
    scalars[IMPLICIT_H] = method.implicitness / (1.0 - LEAST_SLOPE)  # a step that would fold
    residuals(block, PROBE_LANES)
    scalars[IMPLICIT_H] = method.implicitness
    for i in range(d):
        for j in range(PROBE_LANES):
            overlong |= probe[entry(d, FACTORS, i, i) + j] <= 0.0
    eliminate(probe, d, PROBE_LANES)
    for j in range(PROBE_LANES):
        overlong |= probe[row(SIGN, 0) + j] <= 0.0
    return overlong


@routine
def _settle_lane(method: Method, block: Doubles, j: int) -> int:
    kernel, scalars, d = method.kernel, method.scalars, method.d
    w, step = offset(block, j), increment_of(block, j * method.per_lane)
    set_increment(w, 0, step)
    _aim_probe(method, step)
    w[row(STATUS, 0)] = SOLVED
    method.failure[FAILED_LANE] = j
    for k in range(len(step)):
        method.failure[FAILED_INCREMENT + k] = step[k]
    size = 0.0
    for i in range(d):
        size += abs(w[row(KNOWN, i)])
        method.failure[FAILED_STATE + i] = w[row(Y, i)]
    if method.implicitness < 0.5 and not size < method.diverged:  # unstable, like an explicit scheme
        for i in range(d):
            w[row(X, i)] = math.inf
        return FINISHED
    if size < math.inf and solve_lane(Block(kernel, w, scalars, d), Block(kernel, method.probe, scalars, d)):
        return FINISHED
    return NO_ROOT if size < HUGE else NOT_FINITE
