"""A path's squared displacement over a lag, averaged over the window's start, and how it varies by path."""

import math
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import BELOW, Diagnostic
from tcsde.messages.notation import percent, round_up
from tcsde.solver.sampler import States
from tcsde.statistics.bias import Bias, Biased, cleaned, extrapolated
from tcsde.statistics.fits import Points
from tcsde.statistics.tally import Groups, Statistics
from tcsde.statistics.trust import Trust
from tcsde.validation.arguments import Floats, Ints

TAMSD, BREAKING = "tamsd", "ergodicity_breaking"

_PER_LAG = 13  # windows: they add 0.3% to Brownian motion's breaking. A prime falls in with few periods
_FEWEST, _MOST, _MOST_IN_ALL = 256, 2**16, 400_000
_HALVINGS = 10  # of the first cell, where a path may relax from its start, and E(t) grows as a root


class Windows(NamedTuple):
    """This is the midpoint rule over the windows' starts for one lag, with weights that add up to 1.

    `contrast` gives half the difference between the rules on the odd and on the even cells alone.
    """

    starts: Floats
    ends: Floats
    weights: Floats
    contrast: Floats


def default_count(horizon: float, lag: float, lags: int) -> int:
    return round(max(_FEWEST, min(_PER_LAG * (horizon - lag) / lag, _MOST, _MOST_IN_ALL / lags)))


def windows_for(horizon: float, age: float, lag: float, count: int) -> Windows:
    """Return about `count` windows of length `lag`, whose starts cover `horizon - lag` from `age` on.

    Where a whole number of cells can fill the lag, one window ends where another starts.
    """
    span = horizon - lag
    in_a_lag = round(lag * count / span)
    width = lag / in_a_lag if in_a_lag >= 4 else span / count
    cells = np.arange(1, math.floor(span / width * (1 + 1e-12)))
    first = width * 0.5 ** np.arange(_HALVINGS, -1, -1)
    edges = np.concatenate([[0], first, (cells + 1) * width])
    edges = np.append(edges, span) if span - edges[-1] > 1e-9 * width else edges
    starts, weights = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / edges[-1]
    ends, even = starts + lag, slice(len(first), len(first) + len(cells))
    starts[even] = (cells + 0.5) * width
    if in_a_lag >= 4:
        ends[even] = (cells + in_a_lag + 0.5) * width
    contrast = np.zeros(len(starts))
    contrast[even] = weights[even] * (-1.0) ** cells
    contrast[[even.start, even.stop - 1]] /= 2  # so that a trend gives none
    return Windows(age + starts, age + ends, weights, contrast)


class TimeAverages:
    """This averages each path's squared displacement over the windows of each lag.

    `times` has every time at which a path is needed. States are divided by `unit`, since fourth powers arise.
    """

    def __init__(self, windows: list[Windows], unit: float, positions: list[int]) -> None:
        self.windows, self.unit, self._positions = windows, unit, positions
        self.times = np.unique(np.concatenate([part for one in windows for part in (one.starts, one.ends)]))
        self._places = [np.searchsorted(self.times, [one.starts, one.ends]) for one in windows]

    def of(self, x: Floats) -> Floats:
        """Return each path's average and contrast, of shape (paths, 2, lags), from its states at `times`."""
        found = np.empty((len(x), 2, len(self.windows)))
        with np.errstate(all="ignore"):
            variables = np.moveaxis(x, 2, 0)[self._positions] / self.unit
            for k, (one, (starts, ends)) in enumerate(zip(self.windows, self._places, strict=True)):
                squares = sum((np.take(own, ends, 1) - np.take(own, starts, 1)) ** 2 for own in variables)
                for row, weights in enumerate((one.weights, one.contrast)):
                    found[:, row, k] = (squares * weights).sum(axis=1)  # BLAS's would depend on the batch
        return found

    def in_pairs(self, states: States) -> Floats:
        """Return the mean and the variance of the two averages in each pair, of shape (pairs, 2, lags)."""
        averages = self.of(states.x)[:, 0]
        return np.stack([averages[::2] + averages[1::2], (averages[::2] - averages[1::2]) ** 2], axis=1) / 2


class Spread(NamedTuple):
    """This holds the statistics of the paths' time averages, with the lags along the last axis."""

    lags: Floats
    paths: int
    averages: Statistics
    contrasts: Statistics
    probes: Groups | None  # of `TimeAverages.in_pairs`
    ladder: list[int]  # of the probes' levels
    unit: float  # that of the states in all three

    def quantities(self) -> dict[str, Biased]:
        found = self._in_unit()
        with np.errstate(over="ignore"):
            return found | {TAMSD: Biased(*(part * self.unit * self.unit for part in found[TAMSD]))}

    def _in_unit(self) -> dict[str, Biased]:
        """Return both quantities with their errors and biases, with the states measured in `unit`.

        The ergodicity breaking is the variance over the squared mean. Its errors follow by the delta method.
        """
        own, none = self.averages, np.zeros(len(self.lags))
        with np.errstate(all="ignore"):
            breaking = own.variance / own.mean / own.mean
            scatter = (own.variance_se / own.variance) ** 2
            scatter += 4 * (breaking - own.skewness * np.sqrt(breaking)) / self.paths
            se = np.where(breaking == 0, 0.0, breaking * np.sqrt(np.maximum(scatter, 0)))
            found = {TAMSD: Biased(own.mean, own.se, none, none), BREAKING: Biased(breaking, se, none, none)}
            for name, bias in self.biases().items():
                value, error, *_ = found[name]
                found[name] = Biased(value, error, *cleaned(value, value, bias.value, bias.se))
        return found

    def biases(self) -> dict[str, Bias]:
        """Return the bias of both quantities, that of `tamsd` in the unit. Without probes there is none."""
        if self.probes is None:
            return {}
        found = {}
        with np.errstate(all="ignore"):
            for name, moves in self._linearised(*np.moveaxis(self.probes.means, 2, 0)).items():
                contrasts = np.average(moves, axis=0, weights=self.probes.sizes)
                found[name] = extrapolated(contrasts, self.probes.se(moves), self.ladder, True)
        return found

    def _linearised(self, of_mean: Floats, of_variance: Floats) -> dict[str, Floats]:
        """Return how both quantities change with the averages' mean and variance."""
        mean, variance = self.averages.mean, self.averages.variance
        return {TAMSD: of_mean, BREAKING: (of_variance - 2 * variance / mean * of_mean) / mean / mean}

    def points(self, name: str, paths: Groups) -> Points:
        """Return all that a fit of one quantity needs, given the groups of the paths' averages."""
        own, column, unit = self.averages, self.quantities()[name], self.unit if name == TAMSD else 1.0
        with np.errstate(all="ignore"):
            moves = self._linearised(paths.means - own.mean, paths.squares - own.variance)[name]
            paths, probes = paths._replace(means=column.value + moves * unit * unit), self.probes
            if probes is not None:
                moves = self._linearised(*np.moveaxis(probes.means[:, 0], 1, 0))[name]
                probes = probes._replace(means=moves * self.biases()[name].inflation * unit * unit)
        skewness = own.skewness if name == TAMSD else own.kurtosis
        return Points(self.lags, column, skewness, paths, probes, np.zeros(len(self.lags)), "lag")

    def doubts(self, counts: Ints, is_random: bool) -> list[Diagnostic]:
        """Return the doubts on both quantities. `counts` has the number of windows for each lag."""
        trust, own = Trust(self.paths, self.lags), self.averages
        return [
            *trust.of_run(),
            *trust.of_mean(TAMSD, own.mean, own.se, own.skewness, is_random),
            *trust.of_variance(BREAKING, own.variance, own.kurtosis, is_random),
            *self._too_few_windows(counts),
        ]

    def leeway(self) -> list[Diagnostic]:
        trust = Trust(self.paths)
        return [*trust.leeway(TAMSD, self.averages.skewness), *trust.leeway(BREAKING, self.averages.kurtosis)]

    def _too_few_windows(self, counts: Ints) -> list[Diagnostic]:
        """Return doubts for the lags at which the midpoint rule's error may exceed the standard error.

        The contrast's variance is one to three times what the rule adds to the variance of the averages.
        """
        found, mean = self._in_unit(), self.averages.mean
        with np.errstate(all="ignore"):
            errors = {TAMSD: np.abs(self.contrasts.mean), BREAKING: self.contrasts.variance / mean / mean}
            errors[TAMSD][~(errors[TAMSD] > 4 * self.contrasts.se)] = 0
            shares = {name: errors[name] / found[name].value for name in errors}
        doubts = []
        for name, error in errors.items():
            rows = (
                (error > found[name].se)
                & (shares[name] > 1e-6)
                & (found[name].value > 1e-20 * (name == BREAKING))
            )
            if rows.any():
                reason = (
                    "the windows start too far apart for this motion, which may change a value by up to "
                    f"{percent(shares[name][rows].max())}"
                )
                doubt = Diagnostic(reason, f"Use windows: {round_up(4 * counts[rows].max())}, or more.", name)
                doubt = doubt._replace(side=BELOW * (name == BREAKING))
                unit = self.unit if name == TAMSD else 1.0
                doubts += [
                    doubt._replace(spans=((lag, lag),), within=float(size) * unit * unit)
                    for lag, size in sorted(set(zip(self.lags[rows].tolist(), error[rows], strict=True)))
                ]
        return doubts
