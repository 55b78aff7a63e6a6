"""When a standard error cannot be trusted: the sample is too small for its shape, or has no spread."""

import math
from dataclasses import dataclass

import numpy as np

from tcsde.estimators.doubts import ABOVE, BELOW, EITHER, Doubt, spans_of
from tcsde.messages.notation import round_up
from tcsde.validation.arguments import Floats, Mask

FEWEST_PATHS = 30
_PER_SKEWNESS = 25  # Cochran's rule: a mean needs this many paths times the square of the skewness
FEWEST_EVENTS = _PER_SKEWNESS  # which is this many of a rare event
_PER_KURTOSIS = 10  # and a variance this many times the square of the kurtosis
_MOST_LEVERAGE = 1.2  # times paths^(-1/4), which is about a third at 200 paths
_NEVER_SEEN = 30  # an event that none of n paths saw needs at least about this many times n
_ROUNDING = 1e-14

_SKEWED = {
    ABOVE: "rare paths carry the value, so it is likely too low",
    BELOW: "rare paths carry the value, so it is likely too high",
}
_NO_SPREAD = "all paths give the same value, which may miss an event that none of them saw"


@dataclass(frozen=True)
class Trust:
    """The tests for a run of `paths` paths, whose columns have a row for each of `abscissa`.

    Without an abscissa, the quantities are single numbers. A value that is not finite gets no doubt.
    """

    paths: int
    abscissa: Floats | None = None

    def of_run(self) -> list[Doubt]:
        if not 1 < self.paths < FEWEST_PATHS:
            return []
        reason = f"{self.paths} paths are too few for a standard error that can be trusted"
        return [Doubt(reason, f"Use at least {FEWEST_PATHS} paths, and better some hundreds.")]

    def of_mean(
        self, name: str, mean: Floats, se: Floats, skewness: Floats, random: Mask | np.bool_ | bool = False
    ) -> list[Doubt]:
        """`random` is true where the quantity depends on something that differs between the paths."""
        known = np.isfinite(mean) & np.isfinite(se)
        flat = known & (se * math.sqrt(self.paths) <= _ROUNDING * np.abs(mean))
        spread = known & ~flat
        with np.errstate(all="ignore"):
            needed = np.where(spread & np.isfinite(skewness), _PER_SKEWNESS * skewness**2, 0)
        return [
            *self._short(name, ABOVE, np.where(skewness > 0, needed, 0), _SKEWED[ABOVE]),
            *self._short(name, BELOW, np.where(skewness < 0, needed, 0), _SKEWED[BELOW]),
            *self._short(name, EITHER, (flat & random) * _NEVER_SEEN * self.paths, _NO_SPREAD),
        ]

    def of_variance(
        self, name: str, variance: Floats, kurtosis: Floats, random: Mask | bool = False
    ) -> list[Doubt]:
        needed = np.where((variance > 0) & np.isfinite(kurtosis), _PER_KURTOSIS * kurtosis**2, 0)
        return [
            *self._short(name, ABOVE, needed, _SKEWED[ABOVE]),
            *self._short(name, ABOVE, ((variance == 0) & random) * _NEVER_SEEN * self.paths, _NO_SPREAD),
        ]

    def of_share(self, name: str, share: Floats) -> list[Doubt]:
        """Of the paths that meet a condition. A small count bounds the truth, so these doubts are quiet."""
        rare = np.minimum(share, 1 - share) * self.paths < FEWEST_EVENTS
        doubt = Doubt(f"fewer than {FEWEST_EVENTS} paths decide it", "Use more paths.", quiet=True)
        return self._doubt(name, rare, doubt._replace(within=FEWEST_EVENTS / self.paths))

    def of_samples(self, name: str, samples: Floats, random: Mask | np.bool_ | bool = False) -> list[Doubt]:
        """Of the mean over the first axis."""
        with np.errstate(all="ignore"):
            largest = np.abs(samples).max(axis=0)
            scaled = samples / np.where(largest > 0, largest, 1.0)
            mean, spread = scaled.mean(axis=0), scaled.std(axis=0)
            skewness = (((scaled - mean) / spread) ** 3).mean(axis=0)
        return self.of_mean(name, mean, spread / math.sqrt(self.paths), skewness, random)

    def of_fit(self, name: str, samples: Floats) -> list[Doubt]:
        """Of a power law through the means of `samples`, of shape (paths, points).

        A fit bears skewed samples well, since their skewness largely cancels in the slope. Its jackknife
        fails once a single path has much leverage, which is its share of a point's mean.
        """
        leverage = float((samples.max(axis=0) / samples.sum(axis=0)).max())
        if not leverage > _MOST_LEVERAGE * self.paths**-0.25:
            return []
        return self._short(name, EITHER, np.array(5 * self.paths), "a single path sways the fit")

    def _short(self, name: str, side: int, needed: Floats, reason: str) -> list[Doubt]:
        """A doubt where the paths beyond the fewest are not as many as `needed`."""
        paths = round_up(FEWEST_PATHS + 2 * needed.max())  # a sample understates its law's skewness
        doubt = Doubt(reason, f"Use about {paths:,} paths, or more.", side=side, paths=paths)
        return self._doubt(name, (needed > 0) & (needed > self.paths - FEWEST_PATHS), doubt)

    def _doubt(self, name: str, rows: Mask, doubt: Doubt) -> list[Doubt]:
        if self.paths < FEWEST_PATHS or not rows.any():
            return []
        spans = () if self.abscissa is None else spans_of(self.abscissa, rows)
        return [doubt._replace(quantity=name, spans=spans)]
