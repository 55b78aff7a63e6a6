"""The search of a table in a kernel. It has no loop and no branch, so it takes all lanes at once.

A table is known by its place, which is its address in units of 8 bytes, as a float. There stand the numbers
of its head. They cut the range of the knots into equal cells, and each cell has a first piece that may reach
into it. Among even knots that is the piece of the same number, and otherwise the table's guide has its place.
A fixed number of bisections then finds the right piece.
"""

from collections.abc import Callable
from typing import NamedTuple

from tcsde.native.language import Doubles, expanded, fetch, floor, select
from tcsde.native.vecmath import least, most

ORIGIN, CELLS_PER_UNIT, LAST_CELL, PIECE_SIZE, FIRST_PIECE, LAST_PIECE, GUIDE = range(7)


class Search(NamedTuple):
    has_guide: bool
    bisections: int

    @property
    def name(self) -> str:
        return f"piece_{'guided' if self.has_guide else 'even'}_{self.bisections}"


# There are only so few, since each needs kernels of its own.
BY_INDEX, EVEN = Search(False, 0), Search(False, 1)
GUIDED = [Search(True, bisections) for bisections in (1, 4, 10, 24)]


def place_of(numbers: Doubles) -> float:
    return numbers.ctypes.data / numbers.itemsize


def _finding(search: Search) -> Callable[[float, float], float]:
    def piece(table: float, u: float) -> float:
        """Return the place of the piece that holds u. Whatever u is, even NaN, that lies within the table."""
        cell = (u - fetch(table + ORIGIN)) * fetch(table + CELLS_PER_UNIT)
        cell = floor(most(least(cell, fetch(table + LAST_CELL)), 0.0))
        size, last = fetch(table + PIECE_SIZE), fetch(table + LAST_PIECE)
        place = fetch(table + GUIDE + cell) if search.has_guide else fetch(table + FIRST_PIECE) + size * cell
        for k in reversed(range(search.bisections)):
            trial = least(place + size * 2.0**k, last)
            place = select(fetch(trial) <= u, trial, place)
        return place

    return expanded(piece)


SEARCHES = {search.name: _finding(search) for search in (BY_INDEX, EVEN, *GUIDED)}


@expanded
def entry(piece: float, k: float) -> float:
    """Return number k of a piece: its knot, or from 1 on the coefficients of its polynomial."""
    return fetch(piece + k)
