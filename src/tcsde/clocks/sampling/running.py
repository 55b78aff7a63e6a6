"""A clock that runs beside the solver: a block of paths, read at one physical time after another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tcsde.clocks.sampling.grid import CHUNK, Increments, Source, load, moved, source_of, store, value_at
from tcsde.native import kernels
from tcsde.native.batches import carry_on, raise_if_cancelled
from tcsde.native.language import LANES, Doubles, Integers, call, offset, on_stack
from tcsde.validation.arguments import Floats, Ints

_HEAD = 8  # numbers before a lane's chunk, which also keep the lanes off one another's cache sets
_NEVER = 1 << 62

ENDED = -1  # in place of a path's number: its lane need not be read


class Running(NamedTuple):
    """`read` is a kernel (running, paths, lanes, t, out, control), which writes E(t) for each lane.

    The memory is its own. It is all 0 at the start of a block, and t only grows from there.
    """

    read: int
    source: Source
    step: float  # of the grid on which it locates E(t), or 0
    memory: Doubles
    size: int  # of the memory


def on_a_grid(law: Increments, step: float, seed: int) -> Running:
    size = LANES * (_HEAD + CHUNK)
    return Running(kernels.kernel(read_grid).address, source_of(law, seed), step, kernels.scratch(size), size)


def exactly(read: Callable[..., int], source: Source, size: int) -> Running:
    return Running(kernels.kernel(read).address, source, 0.0, kernels.scratch(size), size)


def read_grid(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    for j in range(lanes):
        memory = offset(clock.memory, j * (_HEAD + CHUNK))
        at = load(memory)
        if paths[j] != ENDED and not value_at(clock.source, at) > t:
            at = moved(clock.source, paths[j], offset(memory, _HEAD), at, _NEVER, t, control)
            store(memory, at)
        out[j] = (at.pieces - 1) // clock.source.pieces * clock.step
    return 1


def read_all(
    clock: Running, paths: Integers, count: int, times: Doubles, number: int, out: Doubles, control: Integers
) -> int:
    reached = on_stack(LANES)
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for at in range(clock.size):
            clock.memory[at] = 0.0
        for k in range(number):
            call(clock.read, clock, offset(paths, first), lanes, times[k], reached, control)
            for j in range(lanes):
                out[(first + j) * number + k] = reached[j]
            if not carry_on(control, lanes):
                return 0
    return 0


def at_times(clock: Running, times: Floats, paths: range, control: Ints) -> Floats:
    """Read a running clock at increasing times, and return E(t), of shape (paths, times)."""
    out, numbers = np.empty((len(paths), len(times))), np.arange(paths.start, paths.stop, dtype=np.int64)
    kernels.kernel(read_all)(clock, numbers, len(paths), times, len(times), out, control)
    raise_if_cancelled(control)
    return out
