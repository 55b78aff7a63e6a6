"""The memory that kernels share while they advance a block of paths.

Time runs in the outer loop and the block's paths, its lanes, in the inner one, so each quantity is a row
of LANES numbers. All rows hang off one pointer at fixed distances, which lets LLVM see that they do not
overlap, and makes that pointer plus j a workspace whose lane 0 is lane j.
"""

from typing import NamedTuple

from tcsde.native.kernels import scratch
from tcsde.native.language import Doubles, call, inline
from tcsde.validation.arguments import Floats

LANES = 128
VECTOR = 8  # lanes are run in multiples of this, so that no loop ends in scalar code

# The scalars, which lie apart: the step's old and new time, its length, that times the implicitness;
# then the parameters.
S_OLD, S_NEW, H, IMPLICIT_H, PARAMETERS = range(5)

# Rows with an entry for each variable: the old state, the new one, the known part of the scheme, the drift
# at X, the residual or Newton's correction, and a saved copy of X.
Y, X, KNOWN, F, R, SAVED = range(6)
# Rows with one entry: the lane's STATUS, SIDE >= 0 if no edge of the drift's domain lies between Y and X,
# the sign of the determinant, and scratch.
STATUS, SIDE, SIGN, LAST, TEMP = range(6, 11)
_ROWS = 11
# Matrices: the drift's Jacobian at X, and a copy to factorise.
JACOBIAN, FACTORS = 0, 1
# Rows that watch a lane, and only grow: the steps that were turned back at an edge of unknown kind, and the
# largest and the sum of the shares of the drift that the scheme dropped in a step.
TURNED_BACK, MOST_DROPPED, TOTAL_DROPPED = range(3)
WATCHED = 3

SOLVED, PENDING, LOST = 0.0, 1.0, 2.0  # values of STATUS
ADVANCE, EVALUATE = 0, 1  # what an equation's kernel can be asked to do


@inline
def row(quantity: int, i: int) -> int:
    return (i * _ROWS + quantity) * LANES


@inline
def entry(d: int, matrix: int, i: int, k: int) -> int:
    return (d * _ROWS + (matrix * d + i) * d + k) * LANES


@inline
def watch(d: int, quantity: int) -> int:
    return entry(d, FACTORS + 1, 0, 0) + quantity * LANES


@inline
def padded(lanes: int) -> int:
    return min(LANES, (lanes + VECTOR - 1) & -VECTOR) if lanes > 1 else 1


class Block(NamedTuple):
    kernel: int  # the address of the equation's kernel
    w: Doubles
    scalars: Doubles
    d: int


@inline
def evaluate(block: Block, lanes: int) -> bool:
    """Fill F, JACOBIAN and SIDE for the state X. False if a user's function raised."""
    return call(block.kernel, block.w, block.scalars, block.scalars, lanes, EVALUATE) > 0


def new_workspace(d: int) -> Floats:
    return scratch(watch(d, WATCHED))
