"""The inverse stable clock at given times, exactly, in O(1) for each: one passage leads to the next."""

from typing import NamedTuple

import numpy as np

from tcsde.clocks.sampling.grid import REJECTED
from tcsde.clocks.sampling.quick_math import bounded_exp, log
from tcsde.clocks.sampling.traps import Traps
from tcsde.clocks.sampling.unit_passage import GAP, OVERSHOOT, TIME, WORK_SIZE, draw, order
from tcsde.native import kernels
from tcsde.native.batches import carry_on, raise_if_cancelled
from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    from_bits,
    inline,
    interleaved,
    offset,
    on_stack,
    to_bits,
)
from tcsde.native.vecmath import least, most
from tcsde.validation.arguments import Floats, Ints


class _Wanted(NamedTuple):
    first_path: int
    paths: int
    number: int
    times: Doubles
    out: Doubles  # (paths, number)
    has_traps: int  # whether those are wanted too
    traps: Traps


# Rows, for each path in hand: its number, its next candidate and time, and the level to pass for that.
_PATH, _COUNTER, _STOP, _LEVEL, _SCRATCH_SIZE = range(0, 5 * LANES, LANES)


@inline
def _note_trap(wanted: _Wanted, at: int, k: int, age: float, left: float, is_new: bool) -> None:
    if not is_new:
        age = wanted.traps.age[at - 1] + (wanted.times[k] - wanted.times[k - 1]) if k else 0.0
    wanted.traps.age[at], wanted.traps.left[at] = age, abs(left)


@inline
def _use_candidates(wanted: _Wanted, levels: Doubles, path: Integers, drawn: Doubles, depth: int) -> None:
    """Take one path as far as its `depth` candidates go. It keeps unit times in `out`, to be scaled later."""
    k, level, used, first = path[_STOP], from_bits(path[_LEVEL]), 0, path[_PATH] * wanted.number
    while k < wanted.number:
        duration, ahead = 0.0, -level  # how far D is beyond the time
        if level > 0.0:
            if used == depth:
                break
            duration, ahead, used = drawn[TIME + used], level * drawn[OVERSHOOT + used], used + 1
        if duration != REJECTED:
            levels[first + k], wanted.out[first + k] = most(level, 1e-300), duration
            if wanted.has_traps:
                _note_trap(
                    wanted,
                    first + k,
                    k,
                    level * bounded_exp(drawn[GAP + most(used - 1, 0)]),
                    ahead,
                    level > 0.0,
                )
            k += 1
            level = wanted.times[least(k, wanted.number - 1)] - wanted.times[k - 1] - ahead
    path[_COUNTER], path[_STOP], path[_LEVEL] = path[_COUNTER] + depth, k, to_bits(level)


@interleaved(2)
def passages(
    a: float, seed: int, wanted: _Wanted, levels: Doubles, paths: Integers, control: Integers
) -> int:
    """Write E(t) for every path and time to `wanted.out`. This is a kernel.

    A round draws LANES candidates, shared among the paths in hand, so few of them are wasted.
    For one time, that is four times as fast as drawing a vector of them for each path.
    """
    count, out, drawn = wanted.number, wanted.out, on_stack(WORK_SIZE)
    in_hand, begun, room = 0, 0, most(1, LANES * 2 // (count + 1))
    while in_hand or begun < wanted.paths:
        while in_hand < room and begun < wanted.paths:
            path = offset(paths, in_hand)
            path[_PATH], path[_COUNTER], path[_STOP], path[_LEVEL] = begun, 0, 0, to_bits(wanted.times[0])
            in_hand, begun = in_hand + 1, begun + 1
        depth = least(LANES // in_hand, 2 * count)
        for p in range(in_hand):
            for j in range(depth):
                order(drawn, p * depth + j, wanted.first_path + paths[_PATH + p], paths[_COUNTER + p] + j)
        draw(a, seed, drawn, in_hand * depth, count + wanted.has_traps > 1)
        going = 0
        for p in range(in_hand):
            _use_candidates(wanted, levels, offset(paths, p), offset(drawn, p * depth), depth)
            for at in (_PATH, _COUNTER, _STOP, _LEVEL):
                paths[at + going] = paths[at + p]
            going += paths[_STOP + p] < count
        if not carry_on(control, (in_hand - going) * count):
            return 0
        in_hand = going
    for k in range(wanted.paths * count):
        out[k] *= bounded_exp(a * log(levels[k]))
    for p in range(wanted.paths):
        for k in range(p * count + 1, (p + 1) * count):
            out[k] += out[k - 1]
    return 0


def sample(alpha: float, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
    return _drawn(alpha, seed, times, paths, control, has_traps=False).out


def traps(alpha: float, seed: int, times: Floats, paths: range, control: Ints) -> Traps:
    """Return the traps of the paths that `sample` draws."""
    return _drawn(alpha, seed, times, paths, control, has_traps=True).traps


def _drawn(alpha: float, seed: int, times: Floats, paths: range, control: Ints, has_traps: bool) -> _Wanted:
    out = np.empty((len(paths), len(times)))
    found = Traps(*np.empty((2, len(paths) * has_traps, len(times))))
    wanted = _Wanted(paths.start, len(paths), len(times), times, out, has_traps, found)
    kernels.kernel(passages)(
        alpha, seed, wanted, np.empty_like(out), kernels.scratch(_SCRATCH_SIZE, np.int64), control
    )
    raise_if_cancelled(control)
    return wanted
