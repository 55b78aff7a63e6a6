"""Four moments over the paths, in little memory, and to the bit the same however the paths are split.

Paths are merged in pairs (Chan, Golub and LeVeque 1979; Pébay 2008) along one fixed binary tree over their
numbers. A range of paths is kept as the few whole subtrees that it covers.

A subtree measures each quantity in a power of two near its largest value. So the fourth powers have a value
over the whole range of float64, and no digit depends on the user's units.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcsde.native import kernels
from tcsde.native.language import Doubles, from_bits, inline, offset, select, to_bits
from tcsde.native.vecmath import TINY, maximum
from tcsde.validation.arguments import Floats

# The mean, and the sums of the second, third and fourth powers of the deviations from it.
Sums = tuple[Any, Any, Any, Any]
_SUMS = 4
_EXPONENT = 0x7FF << 52  # the bits of a float that hold its power of two

FEWEST_GROUPS = 256  # their scatter is then right to 4%


class Statistics(NamedTuple):
    """These are a sample's statistics. One path leaves all but the mean NaN, and no spread the last two."""

    mean: Floats
    se: Floats
    deviation: Floats  # the root of the variance, which has a value where that overflows or underflows
    variance: Floats  # unbiased
    variance_se: Floats
    skewness: Floats
    kurtosis: Floats


def jump_of(deviation: Floats, skewness: Floats) -> Floats:
    """Return how far apart the values of a law on two values lie, or 0 if that is unknown."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(deviation * np.hypot(2, skewness), posinf=0)


class Groups(NamedTuple):
    """These are the statistics of disjoint groups of paths, which lie along the first axis.

    The scatter between the groups gives the standard error of any sum of the means.
    """

    sizes: Floats
    means: Floats
    squares: Floats  # the mean square deviations from the mean of all paths

    def se(self, values: Floats) -> Floats:
        """Return the standard error of a mean over all paths, from each group's mean, a row of `values`."""
        sizes = self.sizes.reshape(-1, *[1] * (values.ndim - 1))
        with np.errstate(all="ignore"):
            unit = unit_of(values)
            deviations = values / unit - (sizes * (values / unit)).sum(axis=0) / sizes.sum()
            spread = (sizes * deviations**2).sum(axis=0) / (len(sizes) - 1 or np.nan)
            return unit * np.sqrt(spread / sizes.sum())

    def merged(self, size: int) -> "Groups":
        """Return groups of so many consecutive paths, each of which is a union of these."""
        firsts = np.unique((np.cumsum(self.sizes) - self.sizes) // size, return_index=True)[1]
        sizes = np.add.reduceat(self.sizes, firsts)
        shares = self.sizes / np.repeat(sizes, np.diff(firsts, append=len(self.sizes)))
        means, squares = (np.add.reduceat((part.T * shares).T, firsts) for part in self[1:])
        return Groups(sizes, means, squares)


class _Subtree(NamedTuple):
    first: int
    size: int
    sums: Floats  # along its first axis: Sums, and then the unit that they are measured in


@inline
def _scaled(sums: Sums, share: float) -> Sums:
    square = share * share
    return sums[0] * share, sums[1] * square, sums[2] * square * share, sums[3] * square * square


@inline
def _pooled(a: Sums, b: Sums, size_a: float, size_b: float) -> Sums:
    """Return the sums of two samples taken together."""
    size, gap = size_a + size_b, b[0] - a[0]
    p, q = size_a / size, size_b / size
    between = gap * gap * (size_a * size_b / size)
    third = between * gap * (p - q) + 3 * gap * (p * b[1] - q * a[1])
    fourth = between * (p * p - p * q + q * q) + 6 * (p * p * b[1] + q * q * a[1])
    fourth = gap * gap * fourth + 4 * gap * (p * b[2] - q * a[2])
    return a[0] + gap * q, a[1] + b[1] + between, a[2] + b[2] + third, a[3] + b[3] + fourth


@inline
def _sums_at(sums: Doubles, k: int, width: int) -> Sums:
    return sums[k], sums[width + k], sums[2 * width + k], sums[3 * width + k]


def _reduce(values: Doubles, paths: int, width: int, stack: Doubles, inverse: Doubles) -> int:
    """Kernel: leave the sums of a power of two of rows in the first entry of `stack`.

    `inverse` receives 1 over the unit that they are measured in.
    """
    for k in range(width):
        inverse[k] = TINY
    for path in range(paths):
        for k in range(width):
            size = abs(values[path * width + k])
            inverse[k] = select((size > inverse[k]) & (size < math.inf), size, inverse[k])
    for k in range(width):
        inverse[k] = 1.0 / from_bits(to_bits(inverse[k]) & _EXPONENT)
    depth = 0
    for path in range(paths):
        top = offset(stack, depth * _SUMS * width)
        for k in range(width):
            top[k] = values[path * width + k] * inverse[k]
        for k in range(width, _SUMS * width):
            top[k] = 0.0
        depth, size = depth + 1, 1
        while path & size:
            a = offset(top, -_SUMS * width)
            for k in range(width):
                both = _pooled(_sums_at(a, k, width), _sums_at(top, k, width), float(size), float(size))
                a[k], a[width + k], a[2 * width + k], a[3 * width + k] = both
            top, depth, size = a, depth - 1, 2 * size
    return 0


def _reduced(first: int, size: int, values: Floats) -> list[_Subtree]:
    """Return the subtrees of so many consecutive rows each. The kernel takes them side by side."""
    rows = np.ascontiguousarray(values.reshape(len(values) // size, size, *values.shape[1:]).swapaxes(0, 1))
    stack, inverse = np.empty((size.bit_length(), _SUMS, *rows.shape[1:])), np.empty((1, *rows.shape[1:]))
    kernels.kernel(_reduce)(rows, size, rows[0].size, stack, inverse)
    sums = np.concatenate([stack[0], 1 / inverse])
    return [_Subtree(first + k * size, size, sums[:, k].copy()) for k in range(rows.shape[1])]


def _join(sums: Doubles, sizes: Doubles, count: int, width: int) -> int:
    """Kernel: pool the sums of subtrees, one after another, into those of the first."""
    size = sizes[0]
    for n in range(1, count):
        other = offset(sums, n * (_SUMS + 1) * width)
        for k in range(width):
            units = sums[_SUMS * width + k], other[_SUMS * width + k]
            unit = sums[_SUMS * width + k] = maximum(units[0], units[1])
            a = _scaled(_sums_at(sums, k, width), units[0] / unit)
            total = _pooled(a, _scaled(_sums_at(other, k, width), units[1] / unit), size, sizes[n])
            sums[k], sums[width + k], sums[2 * width + k], sums[3 * width + k] = total
        size += sizes[n]
    return 0


def _merged(*trees: _Subtree) -> _Subtree:
    if len(trees) == 1:
        return trees[0]
    sums, sizes = np.array([tree.sums for tree in trees]), [tree.size for tree in trees]
    kernels.kernel(_join)(sums, np.array(sizes, np.float64), len(trees), sums[0, 0].size)
    return _Subtree(trees[0].first, sum(sizes), sums[0].copy())


def _group_size(paths: int) -> int:
    """Return the power of two that leaves FEWEST_GROUPS to twice as many.

    It never falls as paths are added.
    """
    return 1 << max(0, (paths // FEWEST_GROUPS).bit_length() - 1)


class Tally:
    """This holds the moments of a range of paths. If it `is_grouped`, hundreds of subtrees stay apart."""

    kernels = (kernels.Named(_reduce), kernels.Named(_join))

    def __init__(self, is_grouped: bool = False) -> None:
        self.is_grouped = is_grouped
        self._subtrees: list[_Subtree] = []
        self._total: _Subtree | None = None  # of those

    @classmethod
    def of(cls, paths: range, values: Floats, is_grouped: bool = False) -> "Tally":
        """Tally `values`, which has a row of any shape for each of `paths`."""
        tally, first = cls(is_grouped), paths.start
        largest = tally._largest(paths.stop)
        while first < paths.stop:
            size = 1 << (paths.stop - first).bit_length() - 1
            size = min(size, first & -first or size, largest)
            count = (paths.stop - first) // size if size == largest else 1
            for tree in _reduced(first, size, values[first - paths.start :][: count * size]):
                tally._push(tree, largest)
            first += count * size
        return tally

    def __len__(self) -> int:
        return sum(tree.size for tree in self._subtrees)

    def _largest(self, stop: int) -> int:
        return _group_size(stop) if self.is_grouped else 2**62

    def _push(self, tree: _Subtree, largest: int) -> None:
        trees, self._total = self._subtrees, None
        while trees and trees[-1].size == tree.size < largest and trees[-1].first % (2 * tree.size) == 0:
            tree = _merged(trees.pop(), tree)
        trees.append(tree)

    def extend(self, other: "Tally") -> None:
        """Take in the tally of the next range of paths."""
        if not other._subtrees:
            return
        trees, largest = other._subtrees, self._largest(other._stop)
        if self._subtrees and largest > self._largest(self._stop):  # its groups are now too small
            trees, self._subtrees = self._subtrees + trees, []
        for tree in trees:
            self._push(tree, largest)

    @property
    def _stop(self) -> int:
        return self._subtrees[-1].first + self._subtrees[-1].size

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "is_grouped": np.array(self.is_grouped),
            "spans": np.array([(tree.first, tree.size) for tree in self._subtrees]),
            "sums": np.array([tree.sums for tree in self._subtrees]),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Tally":
        tally, parts = cls(bool(arrays["is_grouped"])), zip(arrays["spans"], arrays["sums"], strict=True)
        tally._subtrees = [_Subtree(int(first), int(size), sums.copy()) for (first, size), sums in parts]
        return tally

    def groups(self) -> Groups:
        sizes = np.array([float(tree.size) for tree in self._subtrees])
        means, second, units = (np.array([tree.sums[k] for tree in self._subtrees]) for k in (0, 1, _SUMS))
        with np.errstate(all="ignore"):
            means, within = means * units, (second.T / sizes).T * units * units
            return Groups(sizes, means, within + (means - self.result().mean) ** 2)

    def result(self) -> Statistics:
        self._total = total = self._total or _merged(*self._subtrees)
        n, (mean, second, third, fourth, unit) = total.size, total.sums
        with np.errstate(all="ignore"):
            variance = second / (n - 1 or np.nan)
            kurtosis = n * (fourth / second) / second
            scatter = np.sqrt(np.maximum(kurtosis - (n - 3) / (n - 1 or np.nan), 0) / n)
            return Statistics(
                mean=unit * mean,
                se=unit * np.sqrt(variance / n),
                deviation=unit * np.sqrt(variance),
                variance=variance * unit * unit,
                variance_se=np.where(variance == 0, 0.0, variance * scatter) * unit * unit,
                skewness=third / second / np.sqrt(second / n),
                kurtosis=kurtosis,
            )


def power_of_two(size: Any) -> Floats:
    """Return the largest power of two that is at most `size`, but no less than the smallest normal number."""
    return np.ldexp(0.5, np.frexp(np.maximum(size, TINY))[1])


def unit_of(samples: Floats) -> Floats:
    """Return for each column the `power_of_two` of its largest finite magnitude along the first axis."""
    return power_of_two(np.abs(samples).max(axis=0, where=np.isfinite(samples), initial=0))
