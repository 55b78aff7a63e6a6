"""The search of a table in a kernel. It has no loop and no branch, so it takes all lanes at once.

A table is known by its place, which is its address in units of 8 bytes, as a float. There stand the numbers
of its head, and then the guide. The guide cuts the range of the knots into equal cells, and has for each the
place of the first piece that reaches into it. A fixed number of bisections then finds the piece.
"""

from collections.abc import Callable

from tcsde.native.language import expanded, fetch, floor, select
from tcsde.native.vecmath import least, most

FIRST_KNOT, CELLS_PER_UNIT, LAST_CELL, PIECE_SIZE, LAST_PIECE, GUIDE = range(6)
BISECTIONS = (1, 4, 10, 24)  # only so few counts, since each needs kernels of its own


def _search(bisections: int) -> Callable[[float, float], float]:
    def piece(table: float, u: float) -> float:
        """Return the place of the piece that holds u. Whatever u is, even NaN, that lies within the table."""
        cell = (u - fetch(table + FIRST_KNOT)) * fetch(table + CELLS_PER_UNIT)
        place = fetch((table + GUIDE) + floor(most(least(cell, fetch(table + LAST_CELL)), 0.0)))
        size, last = fetch(table + PIECE_SIZE), fetch(table + LAST_PIECE)
        for k in reversed(range(bisections)):
            trial = least(place + size * 2.0**k, last)
            place = select(fetch(trial) <= u, trial, place)
        return place

    return expanded(piece)


SEARCHES = {bisections: _search(bisections) for bisections in BISECTIONS}


@expanded
def entry(piece: float, k: float) -> float:
    """Return number k of a piece: its knot, or from 1 on the coefficients of its polynomial."""
    return fetch(piece + k)
