"""The trap that a path is in at a time t, for a subordinator on a grid.

What D gains in a cell besides its drift is taken for one jump, in the middle of the cell. A path is moving
while D creeps by its drift, before and after that jump.
"""

from typing import NamedTuple

import numpy as np

from tcsde.clocks.sampling.grid import CHUNK, Increments, Position, Source, moved, source_of, value_at
from tcsde.native import kernels
from tcsde.native.batches import raise_if_cancelled
from tcsde.native.language import Doubles, Integers, scalar
from tcsde.validation.arguments import Floats, Ints


class Traps(NamedTuple):
    """Both have the shape (paths, times), and are 0 where the path is moving."""

    age: Doubles  # t - D(E(t)-)
    left: Doubles  # D(E(t)) - t


@scalar
def _locate(
    source: Source, pieces: int, first: int, paths: int, times: Doubles, count: int, out: Traps,
    chunk: Doubles, control: Integers,
) -> int:  # fmt: skip
    """Kernel: write the traps of each path at increasing times, for cells of so many `pieces`."""
    for p in range(paths):
        before = after = Position(0.0, 0, 0)
        for k in range(count):
            while not value_at(source, after) > times[k]:
                before = after
                after = moved(source, first + p, chunk, before, before.pieces + pieces, np.inf, control)
            age = times[k] - value_at(source, before) - 0.5 * pieces * source.drift
            left = (after.jumps - before.jumps) - age
            is_trapped = age >= 0.0 and left > 0.0
            out.age[p * count + k], out.left[p * count + k] = (age, left) if is_trapped else (0.0, 0.0)
    return 0


def on_a_grid(law: Increments, cells: int, seed: int, times: Floats, paths: range, control: Ints) -> Traps:
    """Return the traps of the paths that `GridSampler` draws, seen on a grid of so many of its `cells`."""
    out, chunk = Traps(*np.empty((2, len(paths), len(times)))), kernels.scratch(CHUNK)
    source, pieces = source_of(law, seed), law.pieces * cells
    kernels.kernel(_locate)(source, pieces, paths.start, len(paths), times, len(times), out, chunk, control)
    raise_if_cancelled(control)
    return out
