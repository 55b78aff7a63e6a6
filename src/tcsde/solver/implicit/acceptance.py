"""The rules by which every solver of the implicit equation accepts Newton's iterate as the step's root.

They are written on `select` and `fma`, so they take single numbers and packs alike. An iterate is a root if
its residual is down to rounding, x - IMPLICIT_H DRIFT increases there, and no edge lies on the way to it.
"""

from tcsde.native.language import expanded, fma, select
from tcsde.native.vecmath import TINY, least

# A lane's STATUS, whose row holds the bits of an integer. Those of several lanes can be joined by `|`.
# None is 1, since LLVM makes slower code of a choice between 0 and 1.
SOLVED = 0
PENDING = 2  # the iteration goes on
LOST = 4  # it is left to a more careful method
ROUGH = 8  # it is solved, but with such trouble that the step may be overlong
CLOSING = 16  # the next correction is the last

ROUNDS_FROM_KNOWN, ROUNDS_FROM_OLD = 6, 12  # the most iterations from the scheme's known part, and from X_OLD
# Where lanes have their own increments, nothing bounds a step beforehand. One on which x - IMPLICIT_H DRIFT
# has a slope below this is left to the fallback, which reports it.
LEAST_SLOPE = 0.5

_TOLERANCE = 1e-14
_LARGEST = 1e308  # a size that had overflowed would let every residual pass
# A residual that is below _CLOSE times the state, and has just fallen to QUICK times the last, is in Newton's
# quadratic range: the next correction leaves _CLOSE QUICK^2 = _TOLERANCE, and is not tested. At h = 1e-3 that
# saves one evaluation in three.
_CLOSE, QUICK = 1e-6, 1e-4


@expanded
def is_rounding(residual: float, size: float) -> bool:
    """Tell whether a residual is down to the rounding of numbers of this size."""
    return abs(residual) < fma(_TOLERANCE, size, TINY)


@expanded
def size_of_states(new: float, old: float) -> float:
    return least(abs(new) + abs(old), _LARGEST)


@expanded
def size_of_terms(x: float, known: float, sensitivity: float) -> float:
    """Return the size of the implicit equation's terms, against which `is_rounding` judges a residual.

    `sensitivity` is the size of IMPLICIT_H f'(x) x. A stiff drift magnifies the rounding of x, so it is
    allowed more; but only so much, since next to a pole the slope is huge however far the root is.
    """
    size = abs(x) + abs(known)
    return least(size + least(sensitivity, 1e4 * size), _LARGEST)


@expanded
def is_close(residual: float, size: float) -> bool:
    """Tell whether one more correction will do, provided that the residual has just fallen quickly."""
    return abs(residual) < fma(_CLOSE, size, TINY)


@expanded
def verdict(is_sound: bool, is_root: bool, closes_in: bool) -> int:
    """Return an iterate's status. It `is_sound` if the left side increases there, with no edge passed."""
    return select(is_sound, select(is_root, SOLVED, select(closes_in, PENDING, LOST)), LOST)


@expanded
def if_pending(status: int, new: int) -> int:
    """Return the new status of a lane that was pending, and else the old.

    It is written with bits, since LLVM turns a choice between old and new into a slow masked store.
    """
    return status ^ ((new ^ PENDING) & (0 - (status & PENDING)))
