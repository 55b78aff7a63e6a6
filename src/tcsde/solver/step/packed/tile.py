"""A pack's own copy of the rows that Newton's iteration works on, small enough for the first cache."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from tcsde.formulas.expressions import COSTLY, IN_KERNELS
from tcsde.native.packs import PACK, Memory, Pack
from tcsde.solver.state import (
    DRIFT,
    IMPLICIT_H,
    JACOBIAN,
    KNOWN,
    RESIDUAL,
    SIDE,
    STATUS,
    X_NEW,
    X_OLD,
    entry,
    row,
)
from tcsde.solver.step.packed.sparse import plan
from tcsde.solver.step.program import Program, Rows, fill_function

# An elimination is written out up to the larger work, or if the matrix is nearly full, up to the smaller.
_MOST_WORK, _SMALL_WORK = 20_000, 2000
# Rows that only a tile has: the 1-norms of X_OLD and of the residual, and 1 where that is small enough.
SCALE, ERROR, SMALL = -1, -2, -3


class TileLayout:
    """A layout says which workspace rows a tile holds and where, and how the Jacobian is eliminated."""

    def __init__(self, program: Program) -> None:
        self.program, d = program, program.d
        everywhere = {(i, k): entry(d, JACOBIAN, i, k) for i, k in product(range(d), repeat=2)}
        self.slopes = {place: at for place, at in everywhere.items() if at in program.drift}
        # A slope that is the same in every state costs less to compute again than to store.
        slopes = {at: program.drift[at] for at in self.slopes.values()}
        self.steady = {
            at: value for at, value in slopes.items() if value.free_symbols.isdisjoint(program.state)
        }
        self.varying = {at: value for at, value in program.drift.items() if at not in self.steady}
        rows = [row(quantity, i) for i in range(d) for quantity in (X_OLD, X_NEW, KNOWN, DRIFT, RESIDUAL)]
        singles = [row(quantity, 0) for quantity in (STATUS, SIDE)]
        kept = dict.fromkeys([*rows, *singles, SCALE, ERROR, SMALL, *self.varying])
        self.slots = {at: k * PACK for k, at in enumerate(kept)}
        self.size = len(kept) * PACK
        self.order, work = plan(d, self.slopes)
        self.in_blocks = work > min(_MOST_WORK, max(_SMALL_WORK, d**3 / 8))


class _Repeated:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory

    def __getitem__(self, k: int) -> Pack:
        return self._memory.repeated(k)


class Tile:
    """A tile acts as the workspace `w` in an unrolled function, but keeps the layout's rows in `memory`."""

    def __init__(
        self, layout: TileLayout, memory: Memory, w: Memory, scalars: Memory, s: Pack, h: Pack
    ) -> None:
        self.layout, self._memory, self._scalars, self._times = layout, memory, scalars, (s, h)
        self.program, self.variables = layout.program, range(layout.program.d)
        self._steady: dict[int, Any] = {}
        self.after: dict[int, Callable[[Pack], None]] = {}  # what is done with a row as soon as it is set
        self.w: Any = w
        self.wh = scalars.repeated(IMPLICIT_H)

    def __getitem__(self, at: int) -> Any:
        slots = self.layout.slots
        return (
            self._steady[at] if at in self._steady else self._memory[slots[at]] if at in slots else self.w[at]
        )

    def __setitem__(self, at: int, value: Any) -> None:
        if at in self.layout.steady:
            self._steady[at] = self.wh.like(value)
        elif at in self.layout.slots:
            self._memory[self.layout.slots[at]] = value
        else:
            self.w[at] = value
        if at in self.after:
            self.after[at](self.wh.like(value))

    def beyond(self) -> Memory:
        """Return the memory that follows the layout's rows."""
        return self._memory.offset(self.layout.size)

    def fill(self, rows: Rows, dB: Memory | None = None) -> None:
        """Compute these rows: at the step's start if they need `dB`, and otherwise at its end."""
        calls = {name: partial(self.wh.call, IN_KERNELS[name]) for name in COSTLY}
        function = fill_function(self.program.lines(rows, at_end=dB is None), (IN_KERNELS | calls).items())
        function(self, _Repeated(self._scalars), dB, 0, *self._times)

    def slope(self, i: int, k: int) -> Any:
        """Return entry (i, k) of the drift's Jacobian, as it was last evaluated."""
        if len(self._steady) < len(self.layout.steady):
            self.fill(self.layout.steady)
        return self[self.layout.slopes[i, k]] if (i, k) in self.layout.slopes else 0.0
