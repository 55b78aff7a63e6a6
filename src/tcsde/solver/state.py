"""The state of a block of paths, as named rows.

Time runs in the outer loop and the block's paths, its lanes, in the inner one, so each quantity is a row of
LANES numbers. A Table declares some rows. The solver has one, and each hook and driver may have its own. A
level's workspace holds those tables one after another. Within a table the distances are constants, which lets
LLVM see that two rows do not overlap. A pointer to a table plus j is that table with lane j as its lane 0.
"""

from collections.abc import Sequence
from copy import copy, deepcopy
from functools import lru_cache
from itertools import accumulate, product
from typing import Literal, NamedTuple

from tcsde.native.language import LANES, Doubles, call, expanded, inline, select

VECTOR = 8  # lanes are run in multiples of this, so that no loop ends in scalar code
_MOST_ROWS = 37  # in a table. It is odd, so that the variables' rows fall into different sets of the cache

Each = Literal["path", "variable", "noise"]
Kind = Literal["scratch", "unbranched", "persistent", "reported"]


class Table:
    """A table declares named rows. Each method adds one and returns its number, for `row`.

    A row has one value for `each` path, or for each variable or each noise of each path.
    """

    def __init__(self) -> None:
        self.rows: list[tuple[str, Kind, Each]] = []
        self.matrices: list[str] = []
        self.more_variables = 0  # than the equation has

    def widened(self, more_variables: int) -> "Table":
        """Return this table with room for so many more variables than the equation has."""
        wide = copy(self)
        wide.more_variables = more_variables
        return wide

    def continued(self) -> "Table":
        """Return a new table that begins with the rows of this one."""
        return deepcopy(self)

    def _add(self, name: str, kind: Kind, each: Each) -> int:
        is_flat = each == "path" and not self.matrices and all(own == "path" for *_, own in self.rows)
        if len(self.rows) >= _MOST_ROWS and not is_flat:
            raise ValueError(f"a table has room for {_MOST_ROWS} rows. Split the hook in two.")
        self.rows.append((name, kind, each))
        return len(self.rows) - 1

    def scratch(self, name: str, each: Each = "path") -> int:
        """Add a row that keeps nothing from one step to the next."""
        return self._add(name, "scratch", each)

    def persistent(self, name: str, each: Each = "path", branches: bool = True) -> int:
        """Add a row that starts at 0 and stays with its path.

        If it `branches`, a partial step gets a copy.
        """
        return self._add(name, "persistent" if branches else "unbranched", each)

    def reported(self, name: str) -> int:
        """Add a persistent row whose largest value at the path's stops, or 0, is returned in the Sample."""
        return self._add(name, "reported", "path")

    def matrix(self, name: str) -> int:
        """Add a d x d matrix of scratch, and return its number for `entry`."""
        self.matrices.append(name)
        return len(self.matrices) - 1


@expanded
def row(number: int, i: int) -> int:
    """Return where a row starts within its table. `i` is the variable or the noise, and otherwise 0."""
    return (i * _MOST_ROWS + number) * LANES


@expanded
def entry(d: int, matrix: int, i: int, k: int) -> int:
    """Return where entry (i, k) of a matrix starts in its table. Matrices follow the last variable's rows."""
    return (d * _MOST_ROWS + (matrix * d + i) * d + k) * LANES


class Layout:
    """A layout says where these tables lie in a workspace, for d variables and m noises."""

    def __init__(self, tables: Sequence[Table], d: int, m: int) -> None:
        self._tables, self._d, self._m = tables, d, m
        *self.starts, self.size = accumulate(map(self._size, tables), initial=0)
        self._rows = [
            (name if each == "path" else f"{name}[{i}]", kind, start + row(number, i))
            for start, table in zip(self.starts, tables, strict=True)
            for number, (name, kind, each) in enumerate(table.rows)
            for i in range(self._count(table, each))
        ]

    def _count(self, table: Table, each: Each) -> int:
        return {"path": 1, "variable": self._d + table.more_variables, "noise": self._m}[each]

    def _size(self, table: Table) -> int:
        ends = [row(number + 1, self._count(table, each) - 1) for number, (*_, each) in enumerate(table.rows)]
        after_matrices = (
            entry(self._count(table, "variable"), len(table.matrices), 0, 0) if table.matrices else 0
        )
        return max([*ends, after_matrices])

    def places(self, *kinds: Kind) -> list[tuple[str, int]]:
        """Return the name and the place in a workspace of each row of these kinds."""
        return [(name, place) for name, kind, place in self._rows if kind in kinds]

    def names(self) -> dict[int, str]:
        """Return the name of the row or the entry at each place."""
        names = {place: name for name, _, place in self._rows}
        for start, table in zip(self.starts, self._tables, strict=True):
            d = self._count(table, "variable")
            for (number, name), i, k in product(enumerate(table.matrices), range(d), range(d)):
                names[start + entry(d, number, i, k)] = f"{name}[{i}, {k}]"
        return names


layout_of = lru_cache(Layout)

CORE = Table()  # it comes first in a workspace

X_OLD = CORE.scratch("x_old", "variable")  # the state before the step, while its root is sought
X_NEW = CORE.persistent("x_new", "variable")  # the state

# The implicit equation X_NEW - IMPLICIT_H DRIFT = KNOWN.
KNOWN = CORE.scratch("known", "variable")
DRIFT = CORE.scratch("drift", "variable")  # at X_NEW
JACOBIAN = CORE.matrix("jacobian")  # of that drift
SIDE = CORE.scratch("side")  # negative if an edge of the drift's domain lies between X_OLD and X_NEW
STATUS = CORE.scratch("status")  # of Newton's iteration
LAST_ERROR = CORE.scratch("last_error")  # its size in the iteration before

NUMBER = CORE.persistent("number")  # the bits of the path's number
STOPPED = CORE.reported("stopped")  # a hook sets this to 1, and the path keeps its state from then on
STOPPED_S, STOPPED_T = CORE.reported("stopped_s"), CORE.reported("stopped_t")  # when, if the hook says so
PINNED = CORE.persistent("pinned")  # while a hook keeps this above 0, partial steps leave out their noise
EXTREME = CORE.scratch("extreme", "variable")  # the exponential number that fixes a bridge's extreme
JUMP_T, JUMP_S = CORE.scratch("jump_t"), CORE.scratch("jump_s")  # the moment of the jump that is being taken

# The Increment. Lanes that share theirs keep it in lane 0.
T_OLD, T_NEW, S_OLD, S_NEW, DS = (
    CORE.persistent(name, branches=False) for name in ("t_old", "t_new", "s_old", "s_new", "ds")
)
# How many steps of the finest grid, and of the dt term's grid, lie behind the increment's end.
STEPS = CORE.persistent("steps", branches=False)
PHYSICAL_STEPS = CORE.persistent("physical_steps", branches=False)

# The implicit equation in the fallback.
RESIDUAL = CORE.scratch("residual", "variable")  # which the elimination turns into Newton's correction
ITERATE = CORE.scratch("iterate", "variable")  # X_NEW before a damped correction
FACTORS = CORE.matrix("factors")
IS_ROOT = CORE.scratch("is_root")  # 1 where the residual is down to rounding
SIGN = CORE.scratch("sign")  # positive where the left side increases
SWAPS = CORE.scratch("swaps")  # -1 where a pivot is exchanged
ERROR = CORE.scratch("error")  # the size of the correction

TURNED_BACK = CORE.reported("turned_back")  # the steps that were, at an edge of unknown kind
OVERLONG = CORE.reported("overlong")  # 1 once a step was too long for the implicit equation
MOST_DROPPED = CORE.reported("most_dropped")  # the largest share of the drift that the scheme dropped
TOTAL_DROPPED = CORE.reported("total_dropped")  # the sum of those shares

# The scalars, which lie apart: what multiplies DRIFT, the nominal step, and from there on the parameters.
IMPLICIT_H, SIZE, PARAMETERS = range(3)
# The step's noise lies apart too, with its rows this far from one another.
NOISE_STRIDE = 15 * LANES

ADVANCE, EVALUATE = 0, 1  # what an equation's kernel can be asked to do


@expanded
def padded(lanes: int) -> int:
    """Return the width that 1 to LANES lanes are run in: 1 for a single lane, or else a multiple of VECTOR.

    The mask shows LLVM that no loop leaves its row. With a minimum in its place, LLVM takes one vector at a
    time on some processors, which costs up to 60%.
    """
    return (((lanes - 1) | select(lanes == 1, 0, VECTOR - 1)) & (LANES - 1)) + 1


class Increment(NamedTuple):
    """An increment is a step in both t and s. It comes with a dB, which counts only if ds > 0."""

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
    """A block is a workspace, together with what it takes to evaluate the equation there."""

    kernel: int  # the address of the equation's kernel
    w: Doubles
    scalars: Doubles
    d: int


@inline
def evaluate(block: Block, lanes: int) -> bool:
    """Fill DRIFT, JACOBIAN and SIDE for the state X_NEW. Return False if a user's function raised."""
    return call(block.kernel, block.w, block.scalars, block.scalars, lanes, EVALUATE) > 0
