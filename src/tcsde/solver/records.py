"""What a walk is told, and where it leaves its results. Its kernels take these records."""

from typing import NamedTuple

from tcsde.native.language import LANES, Doubles, Integers
from tcsde.solver.advance import Method

NEVER = 1 << 62  # as the number of a step

# Where a path ends: on the grid; after a partial step, for which B is drawn; or the same with B given.
ON_GRID, DRAW_END, GIVEN_END = range(3)
# Rows of the ledger. For each lane: its path's place in the batch, its next stop, and that stop's step.
PLACE, STOP, DUE = 0, LANES, 2 * LANES
LEDGER_SIZE = 3 * LANES


class Batch(NamedTuple):
    paths: int
    numbers: Integers  # of the paths, and LANES more as padding
    start: Doubles  # (paths, d)
    seed: int
    ledger: Integers
    control: Integers


class Stops(NamedTuple):
    """Path p's stop n lies in its increment number step[p, n], at rest[p, n] in s from its start."""

    number: int
    step: Integers
    rest: Doubles
    ending: int
    brownian: Doubles  # (paths, number, m): B at the stops, unless they are ON_GRID


class Tracks(NamedTuple):
    """The state of the lanes."""

    w: Doubles
    size: int  # of a workspace
    step: float
    side: Doubles  # a workspace for partial steps, so that the path on the grid goes on unchanged
    side_dB: Doubles


class Output(NamedTuple):
    x: Doubles  # (paths, stops, d)
    watched: Doubles  # (paths, WATCHED)


class Walk(NamedTuple):
    method: Method
    batch: Batch
    stops: Stops
    tracks: Tracks
    out: Output
