"""Gaussian elimination of a large, full matrix of packs, in loops over blocks of 4 x 4 entries.

Written out, as in `sparse`, its code would grow with d^3. The pivots lie on the diagonal here too.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

from tcsde.native.language import Doubles, fma, inline, offset, routine, select, unrolled
from tcsde.native.packs import PACK, Memory
from tcsde.solver.step.packed.sparse import RIGHT

_SIDE = 4
_BLOCK = _SIDE * _SIDE * PACK
_EDGE = range(_SIDE)


def _at(i: int, k: int) -> int:
    return (i * _SIDE + k) * PACK


@unrolled
def _invert(block: Memory, least: Any) -> None:
    """Invert a block in place by Gauss-Jordan elimination, and keep the smallest pivot so far in `least`."""
    a: dict[tuple[int, int], Any] = {(i, k): block[_at(i, k)] for i, k in product(_EDGE, _EDGE)}
    for p in _EDGE:
        pivot, smallest = a[p, p], least[0]
        least[0], inverse, a[p, p] = select(pivot < smallest, pivot, smallest), 1.0 / pivot, 1.0
        a |= {(p, k): a[p, k] * inverse for k in _EDGE}
        for i in (i for i in _EDGE if i != p):
            factor, a[i, p] = -a[i, p], -0.0
            a |= {(i, k): fma(factor, a[p, k], a[i, k]) for k in _EDGE}
    for (i, k), value in a.items():
        block[_at(i, k)] = value


def _row_of_product(start: list[Any], factors: list[Any], b: dict[tuple[int, int], Any]) -> list[Any]:
    for j, factor in enumerate(factors):
        start = [fma(factor, b[j, k], start[k]) for k in _EDGE]
    return start


@unrolled
def _multiply(target: Memory, a: Memory) -> None:
    """Replace the block `target` by the matrix product of `a` and `target`."""
    b = {(j, k): target[_at(j, k)] for j, k in product(_EDGE, _EDGE)}
    for i in _EDGE:
        for k, value in enumerate(_row_of_product([-0.0] * _SIDE, [a[_at(i, j)] for j in _EDGE], b)):
            target[_at(i, k)] = value


@unrolled
def _subtract(target: Memory, a: Any, b: Any) -> None:
    """Subtract the matrix product of the blocks `a` and `b` from `target`."""
    for rows in (_EDGE[:2], _EDGE[2:]):  # eight sums, which fill the processor and fit its registers
        sums: dict[tuple[int, int], Any] = {(i, k): target[_at(i, k)] for i, k in product(rows, _EDGE)}
        for j in _EDGE:
            sums = {(i, k): fma(-a[_at(i, j)], b[_at(j, k)], value) for (i, k), value in sums.items()}
        for (i, k), value in sums.items():
            target[_at(i, k)] = value


@inline
def _block(memory: Doubles, n: int, i: int, k: int) -> Doubles:
    return offset(memory, PACK + (i * (n + 1) + k) * _BLOCK)


@routine
def eliminate(memory: Doubles, d: int) -> None:
    """Solve in place the system that `Dense.assemble` wrote. Its right side is the last column of blocks."""
    n = (d + _SIDE - 1) // _SIDE
    for p in range(n):
        _invert(_block(memory, n, p, p), memory)
        for k in range(p + 1, n + 1):
            _multiply(_block(memory, n, p, k), _block(memory, n, p, p))
        for i in range(p + 1, n):
            for k in range(p + 1, n + 1):
                _subtract(_block(memory, n, i, k), _block(memory, n, i, p), _block(memory, n, p, k))
    for p in range(n - 1, 0, -1):
        for i in range(p):
            _subtract(_block(memory, n, i, n), _block(memory, n, i, p), _block(memory, n, p, n))


class Dense:
    """This stands in for `sparse.Elimination` in unrolled functions. Call `eliminate` after `assemble`."""

    def __init__(self, memory: Memory, d: int) -> None:
        self._memory, self._d, self._n = memory, d, -(-d // _SIDE)

    @staticmethod
    def size(d: int) -> int:
        n = -(-d // _SIDE)
        return PACK + n * (n + 1) * _BLOCK

    def _place(self, i: int, k: int) -> int:
        return PACK + (i // _SIDE * (self._n + 1) + k // _SIDE) * _BLOCK + _at(i % _SIDE, k % _SIDE)

    def assemble(self, value: Callable[[int, int], Any]) -> None:
        """Write the system whose entries `value(i, k)` gives into the blocks.

        The last blocks are filled up with copies of the first pivot, which touch nothing else.
        """
        d, whole, least = self._d, self._n * _SIDE, value(0, 0)
        for i, k in product(range(whole), range(whole + _SIDE)):
            if i < d and (k < d or k == whole):
                self._memory[self._place(i, k)] = entry = value(i, k if k < d else RIGHT)
                least = select(entry < least, entry, least) if i == k else least
            else:
                self._memory[self._place(i, k)] = value(0, 0) if i == k else 0.0
        self._memory[0] = least

    @property
    def least(self) -> Any:
        return self._memory[0]

    def solution(self) -> Iterator[tuple[int, Any]]:
        return ((i, self._memory[self._place(i, self._n * _SIDE)]) for i in range(self._d))
