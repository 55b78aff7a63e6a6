"""The inverse stable clock at one time after another, exactly. Each lane keeps a stock of passages."""

import numpy as np

from tcsde.clocks.sampling.grid import REJECTED, Source
from tcsde.clocks.sampling.running import Running, exactly
from tcsde.clocks.sampling.stable_passage import candidate, overshoot_of
from tcsde.clocks.sampling.variates import bounded_exp
from tcsde.native.language import LANES, Doubles, Integers, inline, interleaved, offset, select
from tcsde.native.vecmath import log_normal

_AT_ONCE = 32  # candidates
# Rows of the memory: D and E for each lane, and how many candidates it has drawn and passages it has left;
# then scratch; then the lanes' stocks of (time, overshoot).
_D, _E, _DRAWN, _LEFT, _WHICH, _LEVEL, _TIME, _FRESH, _STOCKS = range(0, 9 * LANES, LANES)
_STOCK_SIZE = 2 * _AT_ONCE + 8  # the 8 keep the lanes off one another's cache sets


@inline
def _unit_passage(a: float, seed: int, path: int, counter: int) -> tuple[float, float]:
    """The time to pass the level 1, or REJECTED; and the overshoot.

    Jöhnk's x + y is uniform and independent of b, so it serves as the test, and what is left of it as the
    jump. That saves a fifth of the work.
    """
    drawn = candidate(a, seed, path, counter)
    left = drawn.log_chance - drawn.log_sum
    return select(left > 0.0, drawn.time, REJECTED), overshoot_of(drawn, left / a)


@inline
def _restock(clock: Running, path: int, j: int) -> None:
    memory, a, first = clock.memory, clock.source.constants[0], int(clock.memory[_DRAWN + j])
    fresh, stock, kept = offset(memory, _FRESH), offset(memory, _STOCKS + j * _STOCK_SIZE), 0
    for k in range(_AT_ONCE):
        fresh[k], fresh[_AT_ONCE + k] = _unit_passage(a, clock.source.seed, path, first + k)
    for k in range(_AT_ONCE):
        stock[2 * kept], stock[2 * kept + 1] = fresh[k], fresh[_AT_ONCE + k]
        kept += fresh[k] != REJECTED
    memory[_DRAWN + j], memory[_LEFT + j] = first + _AT_ONCE, kept


@interleaved(2)
def _read(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    """Kernel. Only the lanes that are not trapped beyond t cost anything."""
    memory, a, count = clock.memory, clock.source.constants[0], 0
    for j in range(lanes):
        memory[_WHICH + count] = j
        count += memory[_D + j] < t
    for k in range(count):
        j = int(memory[_WHICH + k])
        while memory[_LEFT + j] == 0.0:
            _restock(clock, paths[j], j)
        memory[_LEFT + j] -= 1.0
        passage = offset(memory, _STOCKS + j * _STOCK_SIZE + 2 * int(memory[_LEFT + j]))
        level = t - memory[_D + j]
        memory[_LEVEL + k], memory[_TIME + k] = max(level, 1e-300), passage[0]
        memory[_D + j] = t + level * passage[1]
    for k in range((count + 7) & -8):
        memory[_TIME + k] *= bounded_exp(a * log_normal(memory[_LEVEL + k]))
    for k in range(count):
        memory[_E + int(memory[_WHICH + k])] += memory[_TIME + k]
    for j in range(lanes):
        out[j] = memory[_E + j]
    return 1


def running(alpha: float, seed: int) -> Running:
    return exactly(_read, Source(0, np.array([alpha]), seed, 1, 0.0), _STOCKS + LANES * _STOCK_SIZE)
