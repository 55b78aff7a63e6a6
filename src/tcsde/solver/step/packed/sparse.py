"""Gaussian elimination that touches only the entries which a matrix has, and those that it fills in.

The order of the pivots is fixed beforehand and they lie on the diagonal, so all lanes do the same. That is
safe where the symmetric part is positive definite, as that of 1 - h f' is for h < 1/K1, and `least` tells
where it is not. The entries are packs: this runs at compile time, and leaves straight-line code.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from tcsde.native.language import fma, select

Entry = tuple[int, int]
Products = list[tuple[Any, Any]]

RIGHT = -1  # the column of the right side


class Plan(NamedTuple):
    order: list[int]
    work: int  # about how many multiplications a solve takes


def plan(d: int, pattern: Iterable[Entry]) -> Plan:
    """Return an order of pivots and its cost, always taking the one that fills in least (Markowitz 1957).

    Among equals, take one whose entries have been ready longest. A chain is then eliminated from both ends,
    and the processor overlaps their divisions.
    """
    rows: dict[int, set[int]] = {i: set() for i in range(d)}
    columns: dict[int, set[int]] = {k: set() for k in range(d)}
    for i, k in pattern:
        if i != k:
            rows[i].add(k)
            columns[k].add(i)
    order, work, ready = [], 0, [0] * d
    while rows:
        p = min(rows, key=lambda p: (len(rows[p]) * len(columns[p]), ready[p], p))
        right, below = rows.pop(p), columns.pop(p)
        for i in below:
            rows[i] = (rows[i] | right) - {p, i}
            ready[i] = max(ready[i], ready[p] + 1)
        for k in right:
            columns[k] = (columns[k] | below) - {p, k}
        order.append(p)
        work += (len(below) + 2) * (len(right) + 1)
    return Plan(order, work)


class Elimination:
    """This solves the system whose entries `value(i, k)` gives: in `pattern`, on the diagonal and at RIGHT.

    It asks for each as late as it can, and adds up its updates at once, so that few leave the registers.
    `least` is the smallest of the diagonal and the pivots.
    """

    def __init__(
        self, pattern: Iterable[Entry], order: Sequence[int], value: Callable[[int, int], Any]
    ) -> None:
        given = {*pattern, *((i, k) for i in order for k in (i, RIGHT))}
        updates: dict[int, dict[int, Products]] = {i: {} for i in order}
        for i, k in sorted(given):
            updates[i][k] = []

        def entry(i: int, k: int) -> Any:
            return _less(value(i, k) if (i, k) in given else -0.0, updates[i].pop(k))

        self._upper: dict[int, dict[int, Any]] = {}
        self.least: Any = math.inf
        for p in order:
            diagonal = value(p, p)
            pivot = _less(diagonal, updates[p].pop(p))
            inverse, smaller = 1.0 / pivot, select(pivot < diagonal, pivot, diagonal)
            self.least = select(smaller < self.least, smaller, self.least)
            self._upper[p] = upper = {k: entry(p, k) * inverse for k in list(updates[p])}
            for i in (i for i in order if p in updates[i]):
                factor = entry(i, p)
                for k in upper:
                    updates[i].setdefault(k, []).append((factor, upper[k]))

    def solution(self) -> Iterator[tuple[int, Any]]:
        """Yield each unknown's number and value, by back substitution."""
        found: dict[int, Any] = {}
        for p, upper in reversed(self._upper.items()):
            found[p] = _less(upper[RIGHT], [(upper[k], found[k]) for k in found if k in upper])
            yield p, found[p]


def _less(value: Any, products: Products) -> Any:
    for a, b in products:
        value = fma(-a, b, value)
    return value
