"""The memory that kernels share while they advance a block of paths.

Time runs in the outer loop and the block's paths, its lanes, in the inner one, so each quantity is a row
of LANES numbers. All rows hang off one pointer at fixed distances, which lets LLVM see that they do not
overlap, and makes that pointer plus j a workspace whose lane 0 is lane j.
"""

from typing import NamedTuple

from tcsde.native.language import LANES, Doubles, call, inline

VECTOR = 8  # lanes are run in multiples of this, so that no loop ends in scalar code

# The scalars, which lie apart: what multiplies F in the implicit equation, and the step of the grid; then the
# parameters.
IMPLICIT_H, SIZE, PARAMETERS = range(3)

# Rows with an entry for each variable: the old state, the new one, the known part of the scheme, the drift
# at X, the residual or Newton's correction, and a saved copy of X.
X_OLD, X_NEW, KNOWN, DRIFT, RESIDUAL, SAVED = range(6)
# Rows with one entry: the lane's STATUS, SIDE >= 0 if no edge of the drift's domain lies between Y and X,
# the sign of the determinant, and scratch.
STATUS, SIDE, SIGN, LAST, TEMP = range(6, 11)
# Rows with one entry that hold the Increment. Lanes that share theirs keep it in lane 0.
T_OLD, T_NEW, S_OLD, S_NEW, DS = range(11, 16)
# The operational time at which the lane was last observed: the start of that step, and how far into it.
SEEN_FROM, SEEN_AFTER = 16, 17
# How many steps of the grid, and of the dt term's grid, lie behind the increment's end.
STEPS, PHYSICAL_STEPS = 18, 19
# For a driver: the next value of D, and the next time of observation.
TAU, NEXT_TIME = 20, 21
# For walls. With one entry: the bits of the path's number; 1 once it is absorbed; and how much of the coming
# step in s has been checked already, for a stop inside it. With an entry for each variable: the state at
# which the unchecked part begins, the step's exponential number, and two rows of random bits for those.
NUMBER, ABSORBED, CHECKED, ANCHOR, DRAW, BITS = range(22, 28)
FLOWED = BITS + 2  # with one entry: how many steps the dt term has taken alone since the last in s
# For an exit. With an entry for each variable: the state before those steps of the dt term. With one entry: 1
# if the track takes such steps, ahead of the step in s whose gain of D they cover.
BEFORE_TRAP, TRAPS_LEAD = FLOWED + 1, FLOWED + 2
ROWS = 33  # odd, so that the variables' rows fall into different cache sets
# The rows from T_OLD on, and from `watch(d, 0)` on, last from step to step, as X does.
# Matrices: the drift's Jacobian at X; a copy to factorise; and for walls, the noise's covariance in the step.
JACOBIAN, FACTORS, COVARIANCE = range(3)
# Rows that watch a lane, and only grow: the steps that were turned back at an edge of unknown kind; the
# largest and the sum of the shares of the drift that the scheme dropped in a step; the steps that were too
# long for the implicit equation; the largest distance from the leading track; and 1 more than the number of
# a variable that was seen to underflow.
TURNED_BACK, MOST_DROPPED, TOTAL_DROPPED, OVERLONG, FARTHEST, UNDERFLOWED = range(6)
WATCHED = 6
# Rows with an entry for each Brownian motion: the sum of its increments, and its part up to an observation.
SUM, PART = range(2)

# Values of STATUS. ROUGH is solved, but with such trouble that the step may be overlong.
SOLVED, PENDING, LOST, ROUGH = 0.0, 1.0, 2.0, 3.0
ADVANCE, EVALUATE = 0, 1  # what an equation's kernel can be asked to do


@inline
def row(quantity: int, i: int) -> int:
    return (i * ROWS + quantity) * LANES


@inline
def entry(d: int, matrix: int, i: int, k: int) -> int:
    return (d * ROWS + (matrix * d + i) * d + k) * LANES


@inline
def watch(d: int, quantity: int) -> int:
    return entry(d, COVARIANCE + 1, 0, 0) + quantity * LANES


@inline
def noise_row(d: int, quantity: int, k: int) -> int:
    return watch(d, WATCHED + 2 * k + quantity)


@inline
def padded(lanes: int) -> int:
    return min(LANES, (lanes + VECTOR - 1) & -VECTOR) if lanes > 1 else 1


class Increment(NamedTuple):
    """A step in both times. It comes with a dB, which counts only if ds > 0."""

    t_old: float
    t_new: float
    s_old: float
    s_new: float
    ds: float


@inline
def increment_of(w: Doubles, j: int) -> Increment:
    return Increment(
        w[row(T_OLD, 0) + j],
        w[row(T_NEW, 0) + j],
        w[row(S_OLD, 0) + j],
        w[row(S_NEW, 0) + j],
        w[row(DS, 0) + j],
    )


@inline
def set_increment(w: Doubles, j: int, step: Increment) -> None:
    w[row(T_OLD, 0) + j], w[row(T_NEW, 0) + j] = step.t_old, step.t_new
    w[row(S_OLD, 0) + j], w[row(S_NEW, 0) + j], w[row(DS, 0) + j] = step.s_old, step.s_new, step.ds


class Block(NamedTuple):
    kernel: int  # the address of the equation's kernel
    w: Doubles
    scalars: Doubles
    d: int


@inline
def evaluate(block: Block, lanes: int) -> bool:
    """Fill F, JACOBIAN and SIDE for the state X. False if a user's function raised."""
    return call(block.kernel, block.w, block.scalars, block.scalars, lanes, EVALUATE) > 0


def workspace_size(d: int, m: int) -> int:
    return noise_row(d, SUM, m)
