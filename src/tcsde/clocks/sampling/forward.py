"""The subordinator itself as a clock: D at increasing times, each gap between them in one exact draw.

A table has the law of each gap that will be asked for. The gaps of a regular grid are drawn along a path. Any
other occurs once in a while, so one chunk of candidates then serves CHUNK paths with neighbouring numbers.
"""

from collections.abc import Callable

import numpy as np

from tcsde.clocks.sampling.grid import CHUNK, SAME_TIME, Increments, Position, Source, moved, source_of
from tcsde.clocks.sampling.running import ENDED, Running
from tcsde.native import kernels
from tcsde.native.batches import carry_on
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
from tcsde.validation import limits
from tcsde.validation.arguments import Floats

# A table has the number of its laws and the place of the grid's, a row for each law, and their constants.
_LAWS, _REGULAR, _ROWS = range(3)
_GAP, _FILL, _PIECES, _DRIFT, _CONSTANTS, _ROW = range(6)
# A lane's memory, which starts at 0: the last time, D there, the counters of both kinds of draw, and a chunk.
TIME, VALUE, _ALONG, _ACROSS, _CHUNK_AT = 0, 1, 2, 3, 8
LANE_SIZE = _CHUNK_AT + CHUNK

_OTHER_SEED = 0x2545F4914F6CDD1D  # so that the two kinds share no random number
_TRIES = 256  # for each piece, which the counter leaves room for
_LONGEST_RUN = 4096  # of tries, between two looks for Ctrl-C


def table_of(increments: Callable[[float], Increments], times: Floats, step: float) -> Floats:
    """Return the laws for reading a path at these increasing times, and at the multiples of a finite step."""
    marks = np.append(0.0, times)
    if step < np.inf:
        below = np.floor(times / step * (1 + SAME_TIME)) * step
        marks = np.sort(np.concatenate([marks, below, below + step]))
    gaps = np.diff(marks)
    gaps = np.append(
        gaps[(gaps > SAME_TIME * marks[1:]) & (gaps < step * (1 - 1e-9))], step if step < np.inf else []
    )
    gaps = gaps[np.unique(np.round(np.log(gaps), 8), return_index=True)[1]]
    limits.GAPS.enforce(len(gaps), "Use fewer times, or evenly spaced ones", "times")
    sources = [source_of(increments(gap), 0) for gap in gaps.tolist()]
    starts = np.cumsum([_ROWS + _ROW * len(gaps), *(len(one.constants) for one in sources)])
    rows = [
        [gap, np.int64(one.fill).view(np.float64), one.pieces, one.drift, start]
        for gap, one, start in zip(gaps, sources, starts, strict=False)
    ]
    head = [len(gaps), len(gaps) - 1 if step < np.inf else -1]
    return np.concatenate([head, np.ravel(rows), *(one.constants for one in sources)])


def running(table: Floats, seed: int) -> Running:
    size = LANES * LANE_SIZE
    return Running(
        kernels.kernel(read).address, Source(0, table, seed, 1, 0.0), 0.0, kernels.scratch(size), size
    )


@inline
def _nearest(table: Doubles, gap: float) -> int:
    low, high = 0, int(table[_LAWS]) - 1
    while low < high:
        middle = (low + high) // 2
        row = offset(table, _ROWS + _ROW * middle)
        low, high = (low, middle) if 2 * gap < row[_GAP] + row[_ROW + _GAP] else (middle + 1, high)
    return low


@routine
def advance(
    table: Doubles, seed: int, paths: Integers, lanes: int, t: float, memory: Doubles, control: Integers
) -> float:
    """Take some lanes, which were last read together, on to the time t. Return how much of that is drift.

    `memory` is the first one's. It keeps the time and the counter of them all.
    """
    gap, memory[TIME] = t - memory[TIME], t
    if not gap > SAME_TIME * t:
        return 0.0
    number = _nearest(table, gap)
    row = offset(table, _ROWS + _ROW * number)
    source = Source(
        to_bits(row[_FILL]), offset(table, int(row[_CONSTANTS])), seed, int(row[_PIECES]), row[_DRIFT]
    )
    for j in range(lanes):
        own = offset(memory, j * LANE_SIZE)
        own[VALUE] += source.pieces * source.drift
        if number == table[_REGULAR] and paths[j] != ENDED:
            at = Position(0.0, 0, int(own[_ALONG]))
            at = moved(source, paths[j], offset(own, _CHUNK_AT), at, source.pieces, np.inf, control)
            own[VALUE], own[_ALONG] = own[VALUE] + at.jumps, at.counter
    if number != table[_REGULAR]:
        _across_paths(source, paths, lanes, memory, control)
    return source.pieces * source.drift


@inline
def _across_paths(source: Source, paths: Integers, lanes: int, memory: Doubles, control: Integers) -> None:
    chunk, missing, counter, tries = on_stack(CHUNK), on_stack(LANES), to_bits(memory[_ACROSS]), 0
    memory[_ACROSS] = from_bits(counter + CHUNK * _TRIES * source.pieces)
    for j in range(lanes):
        missing[j] = source.pieces if paths[j] != ENDED else 0
    while True:
        group, tries = -1, tries + 1
        for j in range(lanes):
            if missing[j]:
                if paths[j] // CHUNK != group:
                    group = paths[j] // CHUNK
                    call(source.fill, chunk, source.constants, source.seed ^ _OTHER_SEED, group, counter)
                candidate = chunk[paths[j] & (CHUNK - 1)]
                memory[j * LANE_SIZE + VALUE] += max(candidate, 0.0)
                missing[j] -= candidate >= 0.0
        if group < 0 or (tries % _LONGEST_RUN == 0 and not carry_on(control, _LONGEST_RUN * lanes)):
            return
        counter += CHUNK


def read(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    advance(clock.source.constants, clock.source.seed, paths, lanes, t, clock.memory, control)
    for j in range(lanes):
        out[j] = clock.memory[j * LANE_SIZE + VALUE]
    return 1
