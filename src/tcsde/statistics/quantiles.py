"""A quantile and its standard error from sketches of the paths, and its bias from one of the probes."""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from tcsde.statistics.sketch import Bins
from tcsde.statistics.telescoping import DIFFERENCE
from tcsde.validation.arguments import Floats

UNIT = 1024  # a gap's weight is rounded to this many parts
SIGMAS = 3

# The bias is averaged over the shares within this of p, or within a quarter of the way to 0 or 1.
_WINDOW, _POINTS = 0.02, 64


class Difference(NamedTuple):
    """This is how the distribution function at a coarser level differs from that at a finer one."""

    bins: Bins
    sizes: Floats  # of the groups, in pairs of probes

    @classmethod
    def of(cls, probes: Bins, sizes: Floats) -> "Difference":
        return cls(probes._replace(counts=probes.counts[:, [DIFFERENCE]]), sizes)

    def at(self, x: Floats) -> Floats:
        whole = self.bins._replace(counts=self.bins.counts.sum(axis=2, keepdims=True))
        return whole.below(x)[:, 0, 0] / (2 * UNIT * self.sizes.sum()) + (np.nan if whole.missing else 0.0)

    def by_groups(self, found: "Quantile") -> Floats:
        return by_groups(self.bins, found, self.sizes) / (2 * UNIT)


class Law:
    """This is a sample's quantile function. It is NumPy's own where each bin holds one value."""

    def __init__(self, bins: Bins) -> None:
        self._bins, self._counts = bins, bins.counts[:, 0, 0]
        after = np.cumsum(self._counts)
        self.paths, self._before = int(after[-1]), after - self._counts
        tied = self._before + bins.ties[:, 0] - 1
        ranks = np.stack([self._before, tied, np.maximum(after - bins.ties[:, 1], tied), after - 1], axis=1)
        self._shares, self._values = ranks.ravel() / max(1, self.paths - 1), np.repeat(bins.ends, 2)
        self._own = self._shares, self._values  # of the sample itself, whatever is taken off

    def less(self, differences: Sequence[Difference]) -> "Law":
        """Return the law whose distribution function lacks these differences, rearranged to increase."""
        x = np.concatenate([self._values, *(one.bins.ends.ravel() for one in differences)])
        x = np.union1d(x, np.nextafter(x, -np.inf))  # so that an atom stays sharp
        x, law = x[np.isfinite(x)], copy(self)
        if len(x):
            shares = np.where(x < self._values[0], 0, self.share(x)) - sum(one.at(x) for one in differences)
            law._shares, law._values = np.sort(shares), x + 0 * shares.sum()
        return law

    def quantile(self, p: Floats) -> Floats:
        return np.interp(p, self._shares, self._values) + (np.nan if self._bins.missing else 0.0)

    def share(self, x: Floats) -> Floats:
        return np.interp(x, self._values, self._shares)

    def resolution(self, p: float) -> float:
        """Return how far a quantile may err inside its bin: the more, the more its density stands out."""
        k = int(np.searchsorted(self._before, p * (self.paths - 1), side="right")) - 1
        (low, high), (first, _, last, _) = self._bins.ends[k], self._own[0][4 * k : 4 * k + 4]
        if not (low < np.interp(p, *self._own) < high < math.inf and low > -math.inf):
            return 0.0
        around = np.ptp(np.interp([low - (high - low), high + (high - low)], *self._own[::-1]))
        return float((high - low) * min(1.0, abs(1 - (around - (last - first)) / 2 / (last - first))))


class Quantile(NamedTuple):
    value: float
    se: float
    slope: float  # of the quantile function
    lopsided: float  # by how many standard errors the longer side of its interval exceeds SIGMAS


def quantile_of(law: Law, p: float) -> Quantile:
    """Return the sample's quantile. Its standard error is that of its rank, in values (Woodruff 1952)."""
    error = math.sqrt(p * (1 - p) / law.paths)
    shares = np.clip(p + SIGMAS * error * np.array([-1, 0, 1]), 0, 1)
    with np.errstate(all="ignore"):
        low, value, high = law.quantile(shares)
        slope = (high - low) / (shares[2] - shares[0]) if law.paths > 1 else np.nan
        se = np.hypot(slope * error, law.resolution(p))
        return Quantile(value, se, slope, np.nan_to_num(max(high - value, value - low) / se - SIGMAS))


def by_groups(groups: Bins, found: Quantile, sizes: Floats) -> Floats:
    """Return how far each group of paths alone would move a quantile, to first order."""
    below = groups.below(np.array([found.value]))[0, 0]
    return found.slope * (below.sum() / sizes.sum() - below / sizes)


def shifts(law: Law, probes: Bins, p: float, sizes: Floats) -> tuple[Floats, Floats]:
    """Return each contrast of a quantile, and the jackknife's value for each group, (groups, contrasts).

    The probes show how the distribution function F differs from its limit. The quantile is taken of F, and
    of F less that difference. Averaged over the shares near p, that is an integral, which needs no inversion.
    """
    width = min(_WINDOW, p / 4, (1 - p) / 4)
    shares = np.concatenate([np.linspace(0, 1, _POINTS), p + width * np.linspace(-2, 2, _POINTS + 1)])
    edges = np.unique(np.concatenate([law.quantile(shares), probes.ends.ravel()]))
    edges = edges[np.isfinite(edges)]
    x, lengths = edges[:-1] / 2 + edges[1:] / 2, np.diff(edges)
    own, sums, pairs = law.share(x)[:, None, None], probes.below(x) / (2 * UNIT), sizes.sum()
    total = sums.sum(axis=2, keepdims=True)
    gaps = np.concatenate([total / pairs, (total - sums) / (pairs - sizes)], axis=2)
    above, in_the_limit = (np.clip((p + width - one) / (2 * width), 0, 1) for one in (own, own - gaps))
    found = ((above - in_the_limit) * lengths[:, None, None]).sum(axis=0) + (np.nan if probes.missing else 0)
    whole, without = found[:, :1], found[:, 1:]
    return whole[:, 0], (whole + (whole - without) * (pairs - sizes) / sizes).T
