"""A clock that runs beside the solver: a block of paths, read at one physical time after another."""

from collections.abc import Callable
from typing import NamedTuple

from tcsde.clocks.sampling.grid import CHUNK, Increments, Source, load, moved, source_of, store, value_at
from tcsde.native import kernels
from tcsde.native.language import LANES, Doubles, Integers, offset

_HEAD = 8  # numbers before a lane's chunk, which also keep the lanes off one another's cache sets
_NEVER = 1 << 62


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
    return Running(
        kernels.kernel(_read_grid).address, source_of(law, seed), step, kernels.scratch(size), size
    )


def exactly(read: Callable[..., int], source: Source, size: int) -> Running:
    return Running(kernels.kernel(read).address, source, 0.0, kernels.scratch(size), size)


def _read_grid(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    for j in range(lanes):
        memory = offset(clock.memory, j * (_HEAD + CHUNK))
        at = load(memory)
        if not value_at(clock.source, at) > t:
            at = moved(clock.source, paths[j], offset(memory, _HEAD), at, _NEVER, t, control)
            store(memory, at)
        out[j] = (at.pieces - 1) // clock.source.pieces * clock.step
    return 1
