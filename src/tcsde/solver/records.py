"""What a walk is told, and where it leaves its results. Its kernels read these records."""

from tcsde.native.language import LANES, Doubles, Integers, call, from_bits, inline, offset, routine
from tcsde.native.signatures import Record
from tcsde.noises.base import Request
from tcsde.solver.state import S_NEW, X_NEW, Increment, increment_of, row

NEVER = 1 << 62  # as the number of a step

# How a kernel of the walk ends. FINISHED lets the walk go on, and BLOCK_DONE takes it to the next block. The
# next two ask for a kernel that is compiled only when it is first needed, and the rest are failures.
FINISHED, BLOCK_DONE, NEEDS_FALLBACK, NEEDS_SAFEGUARD, NO_ROOT, NOT_FINITE, RAISED, OFF_THE_WALLS = range(8)
BAD_RATE, BAD_JUMP, TOO_MANY_JUMPS, BAD_INDEX, IN_A_GAP = range(8, 13)
# What is kept of a step that fails: the bits of its lane, its Increment, the number of the jump at fault, the
# value at fault, the bits of the address of the stage's kernel, and the state.
FAILED_LANE, FAILED_INCREMENT, FAILED_JUMP, FAILED_VALUE, FAILED_KERNEL, FAILED_STATE = 0, 1, 6, 7, 8, 9

# The ledger holds the walk's integers, in rows of LANES. These have an entry for each lane:
PLACE = 0  # its path's place in the order of the walk
OWNER = LANES  # and in the batch's arrays
STOP = 2 * LANES  # the number of its next stop
DUE = 3 * LANES  # the step in which that stop lies
PATH = 4 * LANES  # its path's number
CURSOR = 5 * LANES  # a number for the driver's own use
# These are lists of lanes:
AT_STOP = 6 * LANES  # those that are at a stop
BRANCHED = 7 * LANES  # those that have branched off for a partial step
SOONEST = 8 * LANES  # a single number: the least step that is due
LEDGER_SIZE = SOONEST + 1

# The moments at which hooks are called. A glance is a partial step whose end is not recorded.
AT_START, BEFORE_STEP, AFTER_STEP, AFTER_PARTIAL_STEP, AFTER_GLANCE = range(5)
AFTER_JUMP = 3  # added to one of the last three, this gives the moment after each jump in such a step
MOMENTS, CALL_SIZE = 8, 4
PARKED = 8 * LANES  # paths at most


class Stepper(Record):
    """A stepper holds the kernels and the numbers with which its schemes take one step of an equation."""

    kernels: Integers  # for each scheme, the addresses of the kernels of its stages, and then a 0
    weights: Doubles  # beside each of those, the weight of the implicit drift
    fallback: int  # those of `implicit.fallback`'s two kernels, or 0 until they are needed
    safeguard: int
    scalars: Doubles
    d: int
    diverged: float  # the size from which a state counts as that, or inf if no scheme may diverge
    own_increments: int  # 1 if each lane has its own increment, and DRIFT is the drifts' whole move. Else 0
    trial: Doubles  # a workspace in which the fallback tries things out
    failure: Doubles


class Batch(Record):
    paths: int
    first: int  # the number of the first path in the arrays
    numbers: Integers  # of the paths, in the order of the walk
    start: Doubles  # (levels, paths, d), with 1 for the levels or the paths where all are alike
    start_stride: int  # from one path's to the next, or 0
    level_stride: int  # the same for the levels
    seed: int
    ledger: Integers
    control: Integers


class Noises(Record):
    """This record draws the processes of the m columns of g, with the kernels of `noises.base`."""

    m: int
    draw: Integers  # (m,): addresses
    bridge: Integers  # (m,): the same, or 0 where there is no bridge, or no use for one
    redraws: int  # whether a stop may have some noise draw its step anew
    constants: Doubles  # (m, constants_size)
    constants_size: int
    memory: Doubles  # NOISE_STRIDE numbers for each
    paths: Integers  # scratch, for the numbers of the paths in a request
    rows: int  # where their table lies in a workspace
    steps: Request  # for the driver's increments
    parts: Request  # for the parts of those


class Stops(Record):
    """Path p's stop n lies in its increment number step[p, n], at rest[p, n] in s from its start."""

    number: int
    times: Doubles  # (number,), in t
    step: Integers
    rest: Doubles
    is_exact: int  # whether there are partial steps in s. If not, `rest` is empty
    record: int  # the address of the kernel that records the lanes at a stop


class Rows(Record):
    """This record lists some rows by their places in a workspace."""

    number: int
    places: Integers


class Levels(Record):
    """Levels are solutions along the same increments. The finest takes each, and the others add them up."""

    number: int
    first: int  # 1 if the finest is not solved, and only hands on the driver's increments. Else 0
    size: int  # of a workspace
    w: Doubles  # a workspace for each
    branch: Doubles  # one more for partial steps, so that the path on the grid goes on unchanged
    dB: Doubles  # the noise of a coarse or a partial step
    follow: int  # the address of `levels.follow_together` or `follow_apart`, or 0 for a single level
    carried: Rows  # that stay with a path
    branched: Rows  # of those, the ones that a partial step gets a copy of
    reported: Rows
    tracked: Rows  # that are recorded at each stop, as the state is
    first_stage: Integers  # for each level, where its scheme begins in the stepper's `kernels`
    # For each level, the fields of `drivers.base.Level`.
    step: Doubles
    nominal: Doubles
    ratio: Doubles
    physical_ratio: Doubles
    ends_in_s: Doubles
    ends_in_t: Doubles
    steps_in_t: Doubles
    traps_lead: Doubles
    is_mirrored: Doubles
    scheme: Doubles


class Output(Record):
    s: Doubles  # (levels, paths, stops)
    x: Doubles  # (levels, paths, stops, d)
    reported: Doubles  # (levels, paths, rows)
    tracked: Doubles  # (levels, paths, stops, rows)


class Parking(Record):
    """Here the last paths of thinned blocks wait for one another: see `parking`."""

    park: int  # the addresses of its two kernels, or 0 if no path waits
    resume: int
    count: Integers  # (2,): how many wait, and at which step the last ones were resumed
    size: int  # of one path's numbers
    rows: Doubles  # (PARKED, size)
    ledger: Integers  # the rows from PLACE to CURSOR, each of PARKED numbers. CURSOR has the step


class Walk(Record):
    stepper: Stepper
    batch: Batch
    noises: Noises
    stops: Stops
    levels: Levels
    out: Output
    parking: Parking
    drive: int  # the address of the driver's kernel
    route: int  # and of its own record
    # For each level and moment, a list of calls that ends with a 0. A call is the addresses of a hook's
    # kernel, its settings and its Place, and then its period less 1.
    hooks: Integers
    hooks_size: int  # of one such list
    # Those periods less 1, joined by `&`, before and after a step. They show the steps that call no hook.
    idle_before: int
    idle_after: int


class Place(Record):
    """A place tells a hook which level and which workspace it is called on."""

    level: int
    w: Doubles  # the level's workspace, or the branch after a partial step
    own: Doubles  # the hook's table in that workspace
    rows: int  # where that table lies in any workspace
    moment: int  # after a jump, that of its step
    is_glance: int  # whether the partial step is one whose end is not recorded
    programs: Integers  # the addresses of the hook's generated kernels


@inline
def workspace(walk: Walk, level: int) -> Doubles:
    return offset(walk.levels.w, level * walk.levels.size)


@inline
def increment_in(walk: Walk, w: Doubles, j: int) -> Increment:
    """Return lane j's increment in this workspace, whether or not the lanes share theirs."""
    return increment_of(w, j * walk.stepper.own_increments)


@inline
def run_program(
    walk: Walk, at: Place, first: int, numbers: Doubles, lanes: int, weight: float, which: int
) -> None:
    """Run one of the hook's programs in so many lanes from the `first` on, with the numbers of `Lane`."""
    call(
        at.programs[which],
        offset(at.w, first),
        walk.stepper.scalars,
        numbers,
        lanes,
        at.w[row(S_NEW, 0)],
        weight,
    )


@inline
def has_diverged(walk: Walk, w: Doubles) -> bool:
    """Tell whether lane 0's state is not finite, or is so large that an explicit scheme must have failed."""
    size = 0.0
    for i in range(walk.stepper.d):
        size += abs(w[row(X_NEW, i)])
    return not size < walk.stepper.diverged


@routine
def fail(walk: Walk, at: Place, j: int, state: Doubles, outcome: int, jump: int, value: float) -> int:
    """Keep what a message needs of a hook's failure in lane j or lane 0 of `state`. Return `outcome`."""
    failure = walk.stepper.failure
    failure[FAILED_LANE] = from_bits(walk.batch.ledger[BRANCHED + j] if at.moment > AFTER_STEP else j)
    for k, part in enumerate(increment_in(walk, at.w, j)):
        failure[FAILED_INCREMENT + k] = part
    failure[FAILED_JUMP], failure[FAILED_VALUE], failure[FAILED_KERNEL] = jump, value, 0.0
    for i in range(walk.stepper.d):
        failure[FAILED_STATE + i] = state[row(0, i)]
    return outcome


@inline
def run_hooks(walk: Walk, moment: int, level: int, dB: Doubles, step: int, lanes: int) -> int:
    calls, outcome = offset(walk.hooks, (level * MOMENTS + moment) * walk.hooks_size), FINISHED
    while calls[0] != 0 and outcome == FINISHED:
        if (step + 1) & calls[3] == 0:
            outcome = call(calls[0], calls[1], walk, calls[2], dB, step, lanes)
        calls = offset(calls, CALL_SIZE)
    return outcome
