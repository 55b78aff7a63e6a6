"""The inverse tempered stable clock at one time after another, exactly.

Up to a stopping time u, a tempered D is a stable one with the weight exp(-lam D(u) + lam^a u) (Esscher's
tilt). So follow a stable D until it passes t or the time cap = 1 / (2 lam^a) is over, and accept that piece
with the probability exp(-lam D(u) - lam^a (cap - u)). On average that is e^(-1/2).

A piece begins with a draw of D(cap), and is that if it stays below t. Otherwise it is a first passage that
takes no longer than `cap`, which is drawn only if it could be accepted. So far from t, none is.
"""

import math

import numpy as np

from tcsde.clocks.sampling import unit_passage, variates
from tcsde.clocks.sampling.grid import REJECTED, Source
from tcsde.clocks.sampling.quick_math import bounded_exp, log
from tcsde.clocks.sampling.running import ENDED, Running, exactly
from tcsde.native.batches import carry_on
from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    from_bits,
    inline,
    interleaved,
    offset,
    on_stack,
    select,
    to_bits,
)
from tcsde.native.random import CLOCK, uniform_pair

STEPS_PER_PIECE = 8  # what one costs

_ALPHA, _TEMPERING, _RATE, _LOG_SCALE = range(4)  # the constants: the last two are lam^a, and that of D(cap)
# Rows of the memory, for each lane: D, E, the draws so far, and the most that its piece may weigh against it.
_D, _E, _DRAWN, _BUDGET, _SIZE = range(0, 5 * LANES, LANES)
# Rows of scratch: the lanes that begin a piece, and those that seek its passage; then numbers for those.
_BEGINNING, _PASSING, _FIRST, _SECOND, _SCRATCH_SIZE = range(0, 5 * LANES, LANES)


@inline
def _offer(clock: Running, j: int, time: float, rise: float, end: float) -> None:
    """Accept or reject, for lane j, a piece that lasts `time` and raises D by `rise` to `end`."""
    memory, constants = clock.memory, clock.source.constants
    accepted = constants[_TEMPERING] * rise + (0.5 - constants[_RATE] * time) < memory[_BUDGET + j]
    memory[_D + j] = select(accepted, end, memory[_D + j])
    memory[_E + j] += select(accepted, time, 0.0)


@inline
def _begin(
    clock: Running, paths: Integers, t: float, own: Doubles, count: int, passing: int
) -> tuple[int, int]:
    """Begin a piece in `count` lanes. Return how many lanes begin another, and how many seek a passage."""
    memory, (_, constants, seed, _, _), again = clock.memory, clock.source, 0
    for c in range(count):
        j = to_bits(own[_BEGINNING + c])
        own[_FIRST + c], own[_SECOND + c] = from_bits(paths[j]), from_bits(int(memory[_DRAWN + j]))
        memory[_DRAWN + j] += 1.0
    for c in range(unit_passage.width(count)):
        path, counter = to_bits(own[_FIRST + c]), to_bits(own[_SECOND + c])
        own[_FIRST + c] = variates.stable(constants[_ALPHA], constants[_LOG_SCALE], seed, path, counter)
        own[_SECOND + c] = -log(uniform_pair(seed, CLOCK + 1, path, counter)[0])
    for c in range(count):
        j, rise = to_bits(own[_BEGINNING + c]), own[_FIRST + c]
        memory[_BUDGET + j] = own[_SECOND + c]
        level = t - memory[_D + j]
        is_hopeless = constants[_TEMPERING] * level >= memory[_BUDGET + j]  # for any piece that passes t
        if rise < level or is_hopeless:
            _offer(clock, j, 0.5 / constants[_RATE], rise, memory[_D + j] + rise)
            own[_BEGINNING + again] = from_bits(j)
            again += memory[_D + j] < t
        else:
            own[_PASSING + passing], passing = from_bits(j), passing + 1
    return again, passing


@inline
def _pass(
    clock: Running, paths: Integers, t: float, own: Doubles, beginning: int, count: int
) -> tuple[int, int]:
    """Try a passage in `count` lanes. Return how many lanes begin a piece, and how many try again."""
    memory, (_, constants, seed, _, _), again = clock.memory, clock.source, 0
    work, width = offset(own, _SCRATCH_SIZE), unit_passage.width(count)
    for c in range(count):
        j = to_bits(own[_PASSING + c])
        unit_passage.order(work, c, paths[j], int(memory[_DRAWN + j]))
        own[_FIRST + c], memory[_DRAWN + j] = t - memory[_D + j], memory[_DRAWN + j] + 1.0
    unit_passage.draw_thriftily(constants[_ALPHA], seed, work, width)
    for c in range(width):
        own[_SECOND + c] = bounded_exp(constants[_ALPHA] * log(max(own[_FIRST + c], 1e-300)))
    for c in range(count):
        j, level, unit = to_bits(own[_PASSING + c]), own[_FIRST + c], work[unit_passage.TIME + c]
        time, beyond = unit * own[_SECOND + c], level * work[unit_passage.OVERSHOOT + c]
        if unit != REJECTED and constants[_RATE] * time <= 0.5:
            _offer(clock, j, time, level + beyond, t + beyond)
            own[_BEGINNING + beginning] = from_bits(j)
            beginning += memory[_D + j] < t
        else:
            own[_PASSING + again], again = from_bits(j), again + 1
    return beginning, again


@interleaved(2)
def read(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    """Write each lane's E(t) to `out`. In this kernel, lanes that are trapped beyond t cost nothing."""
    own, beginning, passing, rounds = on_stack(_SCRATCH_SIZE + unit_passage.WORK_SIZE), 0, 0, 0
    for j in range(lanes):
        own[_BEGINNING + beginning] = from_bits(j)
        beginning += (clock.memory[_D + j] < t) & (paths[j] != ENDED)
    while beginning or passing:
        if beginning:
            beginning, passing = _begin(clock, paths, t, own, beginning, passing)
        if passing:
            beginning, passing = _pass(clock, paths, t, own, beginning, passing)
        rounds += 1
        if rounds % 64 == 0 and not carry_on(control, 64 * STEPS_PER_PIECE * (beginning + passing)):
            break
    for j in range(lanes):
        out[j] = clock.memory[_E + j]
    return 1


def running(alpha: float, tempering: float, seed: int) -> Running:
    constants = np.array([alpha, tempering, tempering**alpha, math.log(0.5) / alpha - math.log(tempering)])
    return exactly(read, Source(0, constants, seed, 1, 0.0), _SIZE)
