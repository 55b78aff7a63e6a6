"""The law of some values over the paths, in little memory, and the same however the paths are split.

Values are counted in logarithmic bins: those that share the leading bits of their floats. Only bins that hold
a value are kept, and as many bits as leave a given number of them. That depends on the set of values alone. A
small sample so stays whole. A bin also knows its least and its largest value, so an atom at a wall stays
sharp.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcsde.validation.arguments import Floats, Ints

_FEWEST_GROUPS = 32
PENDING = 16_384  # values that wait to be counted together


def group_size(paths: int) -> int:
    """Return the size of a sketch's groups of consecutive paths. Each is a union of a tally's groups."""
    return 1 << max(0, (paths // _FEWEST_GROUPS).bit_length() - 1)


class Values(NamedTuple):
    """These values are to be counted. Each has the number of its path, and an amount for each channel."""

    values: Floats
    paths: Ints
    amounts: Ints  # (values, channels)


class Bins(NamedTuple):
    """These are the bins of one column, in order."""

    ends: Floats  # (bins, 2): the least and the largest value in each
    ties: Ints  # (bins, 2): how many values are equal to those
    counts: Ints  # (bins, channels, groups): the sums of the amounts
    dropped: int  # the bits in which the values of a bin may differ
    missing: int  # values that were NaN

    def below(self, x: Floats) -> Floats:
        """Return the sums up to each x, of shape (len(x), channels, groups). A bin's are spread evenly."""
        k = np.maximum(np.searchsorted(self.ends[:, 0], x, side="right") - 1, 0)
        low, high = self.ends[k].T
        with np.errstate(all="ignore"):
            beyond = np.where(x < high, np.where(x < low, 1.0, (high - x) / (high - low)), 0.0)
        return np.cumsum(self.counts, axis=0)[k] - np.nan_to_num(beyond)[:, None, None] * self.counts[k]


def _keys(values: Floats) -> Ints:
    """Return whole numbers in the order of the values."""
    bits = np.ascontiguousarray(values).view(np.int64)
    return bits ^ ((bits >> 63) & np.int64(2**63 - 1))


def _firsts(least: Floats, most: int, dropped: int) -> tuple[Ints, int]:
    """Return where each bin begins among sorted values, and the fewest bits to drop for `most` bins."""
    keys = _keys(least)
    differences = (keys[1:] ^ keys[:-1]).view(np.uint64)
    if len(differences) >= most:
        dropped = max(dropped, int(np.partition(differences, -most)[-most]).bit_length())
    return np.flatnonzero(np.append(True, differences >> np.uint64(dropped) > 0)), dropped


def _joined(ends: Floats, ties: Ints, firsts: Ints) -> tuple[Floats, Ints]:
    joined = np.stack([ends[firsts, 0], np.maximum.reduceat(ends[:, 1], firsts)], axis=1)
    are_ends = ends == np.repeat(joined, np.diff(firsts, append=len(ends)), axis=0)
    return joined, np.add.reduceat(ties * are_ends, firsts)


class Sketch:
    """This holds a range of paths, with at most so many bins for each column of values.

    If it `is_grouped`, 32 to 64 groups of paths are counted apart.
    """

    def __init__(self, paths: range, most: int, is_grouped: bool, columns: Sequence[Values | Bins]) -> None:
        self.paths, self.most, self.is_grouped = paths, most, is_grouped
        self._parts: list[list[tuple[range, Values | Bins]]] = [[(paths, column)] for column in columns]
        self._count(PENDING)

    def extend(self, other: "Sketch") -> None:
        """Take in the sketch of the next range of paths."""
        self.paths = range(self.paths.start, other.paths.stop)
        for own, more in zip(self._parts, other._parts, strict=True):
            own += more
        self._count(PENDING)

    @property
    def columns(self) -> list[Bins]:
        self._count(0)
        return [part for ((_, part),) in self._parts if isinstance(part, Bins)]

    @property
    def sizes(self) -> Floats:
        """These are the numbers of paths in the groups."""
        size = self._size(self.paths)
        edges = np.arange(self.paths.start // size, (self.paths.stop - 1) // size + 2) * size
        return np.diff(np.clip(edges, self.paths.start, self.paths.stop)).astype(float)

    def _size(self, paths: range) -> int:
        return group_size(paths.stop) if self.is_grouped else 2**40

    def _count(self, fewest: int) -> None:
        """Join the parts of each column in one set of bins, once so many values are waiting."""
        for parts in self._parts:
            waiting = parts[1:] if isinstance(parts[0][1], Bins) else parts
            if (
                waiting
                and sum(len(one.values) if isinstance(one, Values) else fewest for _, one in waiting)
                >= fewest
            ):
                raw = [part for _, part in parts if isinstance(part, Values)]
                counted = [self._regrouped(own, part) for own, part in parts if isinstance(part, Bins)]
                counted += [self._binned(Values(*map(np.concatenate, zip(*raw, strict=True))))] if raw else []
                parts[:] = [(self.paths, counted[0] if len(counted) == 1 else self._merged(counted))]

    def _groups_of(self, paths: Any) -> Ints:
        size = self._size(self.paths)
        return paths // size - self.paths.start // size

    def _binned(self, raw: Values) -> Bins:
        is_missing = np.isnan(raw.values)
        values = np.where(is_missing, np.inf, raw.values + 0.0)
        order = np.argsort(values)
        firsts, dropped = _firsts(values[order], self.most, 0)
        ends, ties = _joined(
            np.repeat(values[order, None], 2, axis=1), np.ones((len(order), 2), np.int64), firsts
        )
        bins, groups = np.repeat(np.arange(len(firsts)), np.diff(firsts, append=len(order))), len(self.sizes)
        cells = bins * groups + self._groups_of(raw.paths[order])
        sums = [
            np.bincount(cells, own[order], len(firsts) * groups).reshape(-1, groups) for own in raw.amounts.T
        ]
        return Bins(ends, ties, np.stack(sums, axis=1).astype(np.int64), dropped, int(is_missing.sum()))

    def _regrouped(self, paths: range, part: Bins) -> Bins:
        """Return bins that were counted for some of the paths, with the groups of all."""
        size, counts = self._size(paths), np.zeros((*part.counts.shape[:2], len(self.sizes)), np.int64)
        groups = self._groups_of((paths.start // size + np.arange(part.counts.shape[2])) * size)
        distinct, firsts = np.unique(groups, return_index=True)
        counts[..., distinct] = np.add.reduceat(part.counts, firsts, axis=2)
        return part._replace(counts=counts)

    def _merged(self, parts: Sequence[Bins]) -> Bins:
        ends, ties, counts = (np.concatenate([part[k] for part in parts]) for k in range(3))
        order = np.argsort(ends[:, 0], kind="stable")
        firsts, dropped = _firsts(ends[order, 0], self.most, max(part.dropped for part in parts))
        joined, missing = _joined(ends[order], ties[order], firsts), sum(part.missing for part in parts)
        return Bins(*joined, np.add.reduceat(counts[order], firsts), dropped, missing)

    def arrays(self) -> dict[str, NDArray[Any]]:
        columns = self.columns
        return {
            "settings": np.array([self.paths.start, self.paths.stop, self.most, self.is_grouped]),
            "columns": np.array([(len(one.ends), one.dropped, one.missing) for one in columns]),
            **{name: np.concatenate([one[k] for one in columns]) for k, name in enumerate(Bins._fields[:3])},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Sketch":
        (start, stop, most, is_grouped), (sizes, *numbers) = arrays["settings"].tolist(), arrays["columns"].T
        parts = (np.split(arrays[name], np.cumsum(sizes)[:-1]) for name in Bins._fields[:3])
        columns = [Bins(*own) for own in zip(*parts, *(one.tolist() for one in numbers), strict=True)]
        return cls(range(start, stop), most, bool(is_grouped), columns)
