"""Means and variances over paths, in little memory, and to the bit the same however the paths are split.

Paths are merged in pairs (Chan, Golub and LeVeque 1979) along one fixed binary tree over their numbers. A
range of paths is kept as the few whole subtrees that it covers.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcsde.arguments import Floats


class _Subtree(NamedTuple):
    first: int
    size: int
    mean: Floats
    squares: Any  # the sum of squared deviations from the mean


def _merged(a: _Subtree, b: _Subtree) -> _Subtree:
    size = a.size + b.size
    with np.errstate(all="ignore"):
        gap = b.mean - a.mean
        squares = a.squares + b.squares + gap * gap * (a.size * b.size / size)
        return _Subtree(a.first, size, a.mean + gap * (b.size / size), squares)


def _reduced(first: int, values: Floats) -> _Subtree:
    """A power of two of paths, one level of the tree at a time."""
    level = _Subtree(first, 1, values, np.zeros((len(values), *[1] * (values.ndim - 1))))
    while len(level.mean) > 1:
        level = _merged(*(level._replace(mean=level.mean[k::2], squares=level.squares[k::2]) for k in (0, 1)))
    return level._replace(mean=level.mean[0].copy(), squares=level.squares[0] + np.zeros(values.shape[1:]))


class Tally:
    def __init__(self) -> None:
        self._subtrees: list[_Subtree] = []

    @classmethod
    def of(cls, paths: range, values: Floats) -> "Tally":
        """`values` has a row, of any shape, for each of `paths`."""
        tally, first = cls(), paths.start
        while first < paths.stop:
            size = 1 << (paths.stop - first).bit_length() - 1
            size = min(size, first & -first or size)
            tally._push(_reduced(first, values[first - paths.start :][:size]))
            first += size
        return tally

    def _push(self, tree: _Subtree) -> None:
        trees = self._subtrees
        while trees and trees[-1].size == tree.size and trees[-1].first % (2 * tree.size) == 0:
            tree = _merged(trees.pop(), tree)
        trees.append(tree)

    def add(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take in the `arrays()` of the next range of paths."""
        for (first, size), mean, squares in zip(
            *(arrays[k] for k in ("spans", "means", "squares")), strict=True
        ):
            self._push(_Subtree(int(first), int(size), mean.copy(), squares.copy()))

    def arrays(self) -> dict[str, NDArray[Any]]:
        first, size, means, squares = zip(*self._subtrees, strict=True)
        return {"spans": np.array([first, size]).T, "means": np.array(means), "squares": np.array(squares)}

    def result(self) -> tuple[Floats, Floats, Floats]:
        """The mean, its standard error and the unbiased variance. One path leaves the last two NaN."""
        total = self._subtrees[0]
        for tree in self._subtrees[1:]:
            total = _merged(total, tree)
        variance = total.squares / (total.size - 1 or np.nan)
        return total.mean, np.sqrt(variance / total.size), variance
