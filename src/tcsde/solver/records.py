"""What a walk is told, and where it leaves its results. Its kernels take these records."""

from tcsde.native.language import LANES, Doubles, Integers
from tcsde.native.signatures import Record
from tcsde.solver.advance import Stepper

NEVER = 1 << 62  # as the number of a step

# Rows of the ledger. For each lane: its path's place in the order of the walk and in the batch's arrays, its
# next stop, that stop's step, and a number for the driver. Then two lists of lanes: those at a stop, and
# those that have branched off to the side workspace. Then one number: the least of the steps.
PLACE, OWNER, STOP, DUE, CURSOR, STOPPED, BRANCHED, SOONEST = range(0, 8 * LANES, LANES)
LEDGER_SIZE = SOONEST + 1


class Batch(Record):
    paths: int
    first: int  # the number of the first path in the arrays
    numbers: Integers  # of the paths in the order of the walk, and LANES more as padding
    start: Doubles  # (paths, d), or (1, d) for all
    start_stride: int  # d, or 0
    seed: int
    ledger: Integers
    control: Integers


class Stops(Record):
    """Path p's stop n lies in its increment number step[p, n], at rest[p, n] in s from its start."""

    number: int
    times: Doubles  # (number,), in t
    step: Integers
    rest: Doubles
    is_exact: int  # whether there are partial steps in s. If not, `rest` is empty


class Levels(Record):
    """Solutions along the same increments. The first leads, and takes each as it comes. The others follow."""

    number: int
    first: int  # 1 if the finest is not solved, and only hands on the driver's increments
    size: int  # of a workspace
    w: Doubles  # a workspace for each
    dB: Doubles  # for the driver
    side: Doubles  # a workspace for partial steps, so that the path on the grid goes on unchanged
    side_dB: Doubles
    # The addresses of the kernels in `followers`, or 0 where they are not wanted, and so not compiled.
    follow: int
    compare: int
    unit: float  # a size of the state, in which `compare` takes squares
    # For each track, the fields of `drivers.base.Track`.
    step: Doubles
    nominal: Doubles
    ratio: Doubles
    physical_ratio: Doubles
    ends_in_s: Doubles
    ends_in_t: Doubles
    steps_in_t: Doubles
    traps_lead: Doubles
    is_mirrored: Doubles


class Output(Record):
    s: Doubles  # (tracks, paths, stops)
    x: Doubles  # (tracks, paths, stops, d)
    watched: Doubles  # (tracks, paths, WATCHED)


class Walls(Record):
    """The first three are the addresses of kernels, or 0 for an equation without walls."""

    confine: int
    prepare: int
    at_stop: int
    d: int
    own_increments: int
    has_dt_term: int
    moves_in_t: Integers  # (d,): whether each variable has a dt term
    steady: int  # whether D has no jumps
    at: Doubles  # (d, 2): the lower and the upper wall of each variable
    absorbs: Integers  # likewise
    seed: int
    may_leave: int  # whether a block may end once all its paths are absorbed


class Walk(Record):
    stepper: Stepper
    batch: Batch
    stops: Stops
    levels: Levels
    walls: Walls
    out: Output
