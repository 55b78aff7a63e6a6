"""The survival and the first-passage density at given times, from the paths' times of exit."""

from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import Diagnostic
from tcsde.equations.sde import SDE
from tcsde.solver.sampler import States
from tcsde.statistics.bias import Bias, Biased, extrapolated, richardson
from tcsde.statistics.histogram import share
from tcsde.statistics.probes import Probed, differences
from tcsde.statistics.steps import Steps
from tcsde.statistics.tally import Tally
from tcsde.statistics.telescoping import differences_in
from tcsde.statistics.totals import Totals
from tcsde.statistics.trust import Trust
from tcsde.validation.arguments import Floats, Ints

CURVES = ("survival", "density")


class Survival(NamedTuple):
    """This counts the exits up to each of the increasing times `t` since the one before, or since 0."""

    sde: SDE
    t: Floats

    def _cells(self, exits: States) -> Ints:
        """Return for each path the number of the first time that it does not survive, or else one more."""
        times = np.broadcast_to(exits.t, exits.s.shape)[:, 0]
        return np.where(exits.are_absorbed(self.sde)[:, 0], np.searchsorted(self.t[:-1], times), len(self.t))

    def summarise(self, exits: States) -> Totals:
        diverged = np.array((~np.isfinite(exits.x)).any(axis=(1, 2)).sum())
        return Totals(
            sums={"exits": np.bincount(self._cells(exits), minlength=len(self.t) + 1), "diverged": diverged}
        )

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        def in_pairs(exits: States) -> Floats:
            cells, rows = self._cells(exits)[:, None], np.arange(len(self.t))
            is_known = np.isfinite(exits.x[:, None]).all(axis=3)
            values = np.where(is_known, np.stack([cells > rows, cells == rows], axis=1), np.nan)
            return (values[::2] + values[1::2]) / 2

        return Totals({"probes": Tally.of(pairs, differences(probed, in_pairs))})

    def shares(self, totals: Totals) -> tuple[Floats, Floats]:
        """Return the shares that survive and that leave, and their standard errors, as (2, times)."""
        counts = totals.sums["exits"]
        value, se = share(np.array([counts.sum() - np.cumsum(counts[:-1]), counts[:-1]]), counts.sum())
        for one, _ in differences_in(totals, "probes"):
            value, se = value - one.mean, np.hypot(se, one.se)
        return (value + np.nan, se + np.nan) if totals.sums["diverged"] else (value.clip(0, 1), se)

    def bias(self, totals: Totals, ladder: list[int], steps: Steps) -> Bias:
        """Return the bias of both shares. Its standard error is at least that of one probe that moves."""
        probes = totals.tallies["probes"]
        found = extrapolated(probes.result().mean, probes.result().se, ladder, steps.may_be_slow("survival"))
        unseen = (1 + richardson(ladder[1], 1.0)) / (2 * len(probes)) * (self.shares(totals)[1] > 0)
        return found if steps.is_exact else found._replace(se=np.maximum(found.se, unseen))

    def curves(self, totals: Totals, bias: Bias | None) -> dict[str, Biased]:
        """Return the survival and the density. At t = 0, which no time lies before, the density is 0."""
        value, se = self.shares(totals)
        parts = np.array([value, se, *((bias.value, bias.se) if bias else np.zeros((2, *se.shape)))])
        parts[2:, np.isnan(value)] = np.nan
        parts[:, 1] /= self.lengths
        return {name: Biased(*parts[:, k]) for k, name in enumerate(CURVES)}

    @property
    def lengths(self) -> Floats:
        return np.where(self.t > 0, np.diff(self.t, prepend=0.0), np.inf)

    def doubts(self, totals: Totals, trust: Trust, is_random: bool) -> list[Diagnostic]:
        """Return the doubts on rows that few paths decide, and the leeway of the others."""
        shares = np.where((self.t > 0) & is_random, self.shares(totals)[0], np.nan)
        found = [one for name, own in zip(CURVES, shares, strict=True) for one in trust.of_share(name, own)]
        for k, doubt in enumerate(found):
            if doubt.quantity == "density" and doubt.within is not None:
                found[k] = doubt._replace(within=doubt.within / self.lengths[doubt.covers(self.t)].min())
        with np.errstate(all="ignore"):
            skewness = (1 - 2 * shares) / np.sqrt(shares * (1 - shares))
        return found + [one for both in zip(CURVES, skewness, strict=True) for one in trust.leeway(*both)]
