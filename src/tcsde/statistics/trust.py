"""When a standard error cannot be trusted: the sample is too small for its shape, or has no spread."""

import math
from dataclasses import dataclass

import numpy as np

from tcsde.diagnostics.record import ABOVE, BELOW, EITHER, FEW_PATHS, LEEWAY, Diagnostic, spans_of
from tcsde.formulas.bounds import ANY, Interval
from tcsde.messages.notation import round_up
from tcsde.statistics.tally import unit_of
from tcsde.validation.arguments import Floats, Mask

FEWEST_PATHS = 30
_PER_SKEWNESS = 25  # Cochran's rule: a mean needs this many paths times the square of the skewness
FEWEST_EVENTS = _PER_SKEWNESS  # which is this many of a rare event
_COCHRAN = _PER_SKEWNESS**-0.5  # and leaves the mean itself this skewness
_PER_KURTOSIS = 10  # and a variance this many times the square of the kurtosis
_MOST_LEVERAGE = 1.2  # times paths^(-1/4), which is about a third at 200 paths
UNSEEN = 6.61  # an event with this many expected cases goes unseen as seldom as three standard errors miss
_PER_ASYMMETRY = 10  # standard errors of leeway, for each unit of the mean's own skewness
_LEAST_LEEWAY = 0.1  # standard errors
NO_SPREAD = 1e-14  # of a mean: a standard deviation below this is rounding

_SKEWED = {
    ABOVE: "rare paths carry the value, so it is likely too low",
    BELOW: "rare paths carry the value, so it is likely too high",
}
_LEANING = "the law of the paths is skewed, so the truth may lie over three standard errors away on this side"


@dataclass(frozen=True)
class Trust:
    """This tests the standard errors of a run of `paths` paths, with a row for each of `abscissa`.

    Without an abscissa, the quantities are single numbers. A value that is not finite gets no doubt.
    """

    paths: int
    abscissa: Floats | None = None

    def of_run(self) -> list[Diagnostic]:
        if not 1 < self.paths < FEWEST_PATHS:
            return []
        reason = f"{self.paths} paths are too few for a standard error that can be trusted"
        return [
            Diagnostic(
                reason, f"Use at least {FEWEST_PATHS} paths, and better some hundreds.", cause=FEW_PATHS
            )
        ]

    def of_mean(
        self,
        name: str,
        mean: Floats,
        se: Floats,
        skewness: Floats,
        random: Mask | np.bool_ | bool = False,
        span: Interval = ANY,
    ) -> list[Diagnostic]:
        """Return doubts where a mean's sample is too skewed for its size, or is random but has no spread.

        `random` is true where the quantity depends on something that differs between the paths. If the `span`
        of its values is finite, a count of rare paths bounds the truth, by Chernoff's bound.
        """
        known = np.isfinite(mean) & np.isfinite(se)
        flat = known & (se * math.sqrt(self.paths) <= NO_SPREAD * np.abs(mean))
        doubts, width = [], span[1] - span[0]
        with np.errstate(all="ignore"):
            needed = np.where(known & ~flat & np.isfinite(skewness), _PER_SKEWNESS * skewness**2, 0)
            for side, near, far in ((ABOVE, *span), (BELOW, *span[::-1])):
                unseen = UNSEEN / self.paths * np.abs(far - mean)
                beyond = (
                    unseen + np.sqrt(2 * UNSEEN / self.paths * np.abs(mean - near) / width) * width - 3 * se
                )
                doubts += self.short_of(name, side, needed * (side * skewness > 0), _SKEWED[side], beyond)
                doubts += self.doubt(name, flat & random & (unseen > 0), self._no_spread(side), unseen)
        return doubts

    def of_variance(
        self, name: str, variance: Floats, kurtosis: Floats, random: Mask | bool = False
    ) -> list[Diagnostic]:
        needed = np.where((variance > 0) & np.isfinite(kurtosis), _PER_KURTOSIS * kurtosis**2, 0)
        return [
            *self.short_of(name, ABOVE, needed, _SKEWED[ABOVE]),
            *self.doubt(name, (variance == 0) & random, self._no_spread(ABOVE)),
        ]

    def of_share(self, name: str, share: Floats) -> list[Diagnostic]:
        """Return doubts on a share of the paths. They are quiet, since a small count speaks for itself."""
        with np.errstate(all="ignore"):
            spread = np.sqrt(share * (1 - share))
            found = self.of_mean(
                name, share, spread / math.sqrt(self.paths), (1 - 2 * share) / spread, True, (0, 1)
            )
        return [doubt._replace(quiet=True) for doubt in found]

    def of_samples(
        self, name: str, samples: Floats, random: Mask | np.bool_ | bool = False
    ) -> list[Diagnostic]:
        """Return the doubts on the mean of `samples` over their first axis."""
        mean, spread, skewness = shape_of(samples)
        return self.of_mean(name, mean, spread / math.sqrt(self.paths), skewness, random)

    def leeway(self, name: str, skewness: Floats) -> list[Diagnostic]:
        """Return the leeway that a claim on the mean of a skewed sample needs, on the side of its tail.

        A skewed sample that passes Cochran's rule still misses more often on that side. By Cornish and
        Fisher's expansion the miss is 3.2 times the mean's own skewness, in standard errors. A sample that
        lacks its share of the tail understates the skewness too, so more is allowed.
        """
        own = np.clip(np.nan_to_num(skewness) / math.sqrt(self.paths), -_COCHRAN, _COCHRAN)
        sizes = {side: _PER_ASYMMETRY * float((side * own).max()) for side in (ABOVE, BELOW)}
        return [
            Diagnostic(
                _LEANING, "Use more paths.", name, side=side, within=0.0, standard_errors=size, kind=LEEWAY
            )
            for side, size in sizes.items()
            if size > _LEAST_LEEWAY
        ]

    def of_fit(self, name: str, samples: Floats) -> list[Diagnostic]:
        """Return a doubt if one path sways a power law through the means of `samples` (paths, points).

        A fit bears skewed samples well, since their skewness largely cancels in the slope. Its jackknife
        fails once a single path has much leverage, which is its share of a point's mean.
        """
        leverage = float((samples.max(axis=0) / samples.sum(axis=0)).max())
        if not leverage > _MOST_LEVERAGE * self.paths**-0.25:
            return []
        return self.short_of(name, EITHER, np.array(5 * self.paths), "a single path sways the fit")

    def _no_spread(self, side: int) -> Diagnostic:
        reason = (
            "all paths give the same value, which shows only that an event that none of them saw "
            f"has a chance below {min(1.0, UNSEEN / self.paths):.2g}"
        )
        return Diagnostic(
            reason, "If a smaller chance matters, use more paths in proportion.", side=side, cause=FEW_PATHS
        )

    def short_of(
        self, name: str, side: int, needed: Floats, reason: str, within: Floats | None = None
    ) -> list[Diagnostic]:
        """Return a doubt on the rows that have `needed` more paths than the run has beyond FEWEST_PATHS."""
        paths = round_up(FEWEST_PATHS + 2 * needed.max())  # a sample understates its law's skewness
        remedy = f"Use about {paths:,} paths, or more."
        if needed.max() > _PER_SKEWNESS * self.paths / 4:  # one path is most of the sample's spread
            remedy = f"It takes over {paths:,} paths"
            remedy += (
                "."
                if within is not None and np.isfinite(within).all()
                else ", and a heavy tail may defeat any number."
            )
        doubt = Diagnostic(reason, remedy, side=side, paths=paths, cause=FEW_PATHS)
        return self.doubt(name, (needed > 0) & (needed > self.paths - FEWEST_PATHS), doubt, within)

    def doubt(
        self, name: str, rows: Mask, doubt: Diagnostic, within: Floats | None = None
    ) -> list[Diagnostic]:
        if self.paths < FEWEST_PATHS or not rows.any():
            return []
        spans = () if self.abscissa is None else spans_of(self.abscissa, rows)
        most = math.inf if within is None else float(np.max(within, where=rows, initial=0))
        return [doubt._replace(quantity=name, spans=spans, within=most if math.isfinite(most) else None)]


def shape_of(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean, the standard deviation and the skewness over the first axis."""
    with np.errstate(all="ignore"):
        unit = unit_of(samples)
        scaled = samples / unit
        mean, spread = scaled.mean(axis=0), scaled.std(axis=0)
        return unit * mean, unit * spread, (((scaled - mean) / spread) ** 3).mean(axis=0)
