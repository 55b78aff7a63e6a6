"""The inverse stable clock at one time after another, exactly. Each lane keeps a stock of passages."""

import numpy as np

from tcsde.clocks.sampling.grid import REJECTED, Source
from tcsde.clocks.sampling.quick_math import bounded_exp, log
from tcsde.clocks.sampling.running import ENDED, Running, exactly
from tcsde.clocks.sampling.unit_passage import OVERSHOOT, TIME, WORK_SIZE, draw_thriftily, order
from tcsde.native.language import LANES, Doubles, Integers, inline, interleaved, offset, on_stack

_AT_ONCE = 32  # candidates
# Rows of the memory: D and E for each lane, and how many candidates it has drawn and passages it has left;
# then scratch; then the lanes' stocks of (time, overshoot).
_D, _E, _DRAWN, _LEFT, _WHICH, _LEVEL, _TIME, _STOCKS = range(0, 8 * LANES, LANES)
_STOCK_SIZE = 2 * _AT_ONCE + 8  # the 8 keep the lanes off one another's cache sets


@inline
def _restock(clock: Running, work: Doubles, path: int, j: int) -> None:
    memory, first = clock.memory, int(clock.memory[_DRAWN + j])
    stock, kept = offset(memory, _STOCKS + j * _STOCK_SIZE), 0
    for k in range(_AT_ONCE):
        order(work, k, path, first + k)
    draw_thriftily(clock.source.constants[0], clock.source.seed, work, _AT_ONCE)
    for k in range(_AT_ONCE):
        stock[2 * kept], stock[2 * kept + 1] = work[TIME + k], work[OVERSHOOT + k]
        kept += work[TIME + k] != REJECTED
    memory[_DRAWN + j], memory[_LEFT + j] = first + _AT_ONCE, kept


@interleaved(2)
def read(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    """Write each lane's E(t) to `out`. In this kernel, lanes that are trapped beyond t cost nothing."""
    memory, a, work, count = clock.memory, clock.source.constants[0], on_stack(WORK_SIZE), 0
    for j in range(lanes):
        memory[_WHICH + count] = j
        count += (memory[_D + j] < t) & (paths[j] != ENDED)
    for k in range(count):
        j = int(memory[_WHICH + k])
        while memory[_LEFT + j] == 0.0:
            _restock(clock, work, paths[j], j)
        memory[_LEFT + j] -= 1.0
        passage = offset(memory, _STOCKS + j * _STOCK_SIZE + 2 * int(memory[_LEFT + j]))
        level = t - memory[_D + j]
        memory[_LEVEL + k], memory[_TIME + k] = max(level, 1e-300), passage[0]
        memory[_D + j] = t + level * passage[1]
    for k in range((count + 7) & -8):
        memory[_TIME + k] *= bounded_exp(a * log(memory[_LEVEL + k]))
    for k in range(count):
        memory[_E + int(memory[_WHICH + k])] += memory[_TIME + k]
    for j in range(lanes):
        out[j] = memory[_E + j]
    return 1


def running(alpha: float, seed: int) -> Running:
    return exactly(read, Source(0, np.array([alpha]), seed, 1, 0.0), _STOCKS + LANES * _STOCK_SIZE)
