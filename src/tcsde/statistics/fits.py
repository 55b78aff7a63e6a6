"""Power laws that are fitted to means over the same paths, in the step or in t."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from tcsde.diagnostics.record import EITHER, FEW_PATHS, Diagnostic, Estimate, as_gaps
from tcsde.messages.notation import at_times, percent, round_up
from tcsde.statistics.bias import SUFFIXES, Biased, doubts_on_bias, threshold
from tcsde.statistics.steps import Steps
from tcsde.statistics.tally import Groups, unit_of
from tcsde.validation.arguments import Floats, Ints

NUMBERS = ("exponent", "prefactor")

_FALSE_ALARMS = 1e-3  # the share of true power laws that are said to be none
_MOST_TESTS = 30  # beyond this many times, neighbours are no longer independent
_NO_BEND = 1e-9
_SURE = 3  # standard errors
_ROUGHEST = 0.2  # a standard error, as a share of its mean, up to which a logarithm is nearly linear
_PER_SKEWNESS = 4  # paths, times its square. A sixth of what a mean needs: it largely cancels in a slope


class Points(NamedTuple):
    """These are the values that a power law is fitted to, at increasing times.

    `paths` has each group's estimate of the values, and `probes` each group's estimate of their bias.
    """

    t: Floats
    column: Biased
    skewness: Floats
    paths: Groups
    probes: Groups | None
    unseen_bias: Floats  # the least standard error of each value's bias
    across: str = "t"  # what the times are called

    def at(self, rows: Ints) -> "Points":
        """Return the points at some of the times."""
        paths, probes = (one and one._replace(means=one.means[:, rows]) for one in (self.paths, self.probes))
        column = Biased(*(part[rows] for part in self.column))
        assert paths is not None
        return Points(
            self.t[rows], column, self.skewness[rows], paths, probes, self.unseen_bias[rows], self.across
        )


def fitted(name: str, points: Points, doubts: Iterable[Diagnostic], steps: Steps) -> Estimate:
    """Return the power law of a `fit`. Any of `doubts` on a fitted point is passed on to it."""
    found, t = power_law_in_t(name, points), points.t
    found.summary["fit"] = {"quantity": name, "start": t[0], "stop": t[-1]}
    own = [doubt for doubt in doubts if doubt.quantity == name and doubt.covers(t).any()]
    passed_on = [
        one._replace(quantity=number, spans=(), side=EITHER, within=None) for one in own for number in NUMBERS
    ]
    if points.probes is not None and found.summary.get("exponent_bias") is not None:
        numbers = {
            one: Biased(*(np.array([found.summary[one + part]]) for part in SUFFIXES)) for one in NUMBERS
        }
        pairs, paths = (int(one.sizes.sum()) for one in (points.probes, points.paths))
        passed_on += doubts_on_bias(numbers, {}, pairs, paths, steps)
    return found.noting(passed_on)


def with_fit(steps: Steps, name: str) -> Steps:
    """Return the steps of a run with a fit of this quantity, whose numbers share its weak order."""
    if not steps.may_be_slow(name):
        return steps
    orders = dict.fromkeys(NUMBERS, steps.orders[name]) if name in steps.orders else {}
    return steps._replace(low_order=[*steps.low_order, *NUMBERS], orders={**steps.orders, **orders})


def power_law_in_t(name: str, points: Points) -> Estimate:
    """Return the exponent and the prefactor of a power law in t, by least squares on the logarithms.

    Their standard errors follow by the delta method, from the scatter of the groups.
    """
    t, values = points.t, points.column.value
    summary: dict[str, float | None] = {number + part: None for number in NUMBERS for part in ("", "_se")}
    obstacle = _obstacle(name, t, values, points.across)
    if obstacle:
        doubts = [obstacle._replace(quantity=number) for number in NUMBERS] if obstacle.withheld else []
        return Estimate(
            {}, summary, as_gaps([f"No power law is fitted: {obstacle.reason}. {obstacle.remedy}"]) + doubts
        )
    x = np.log(t) - np.log(t).mean()
    to_slope = x / (x @ x)
    weights = np.stack([to_slope, 1 / len(t) - np.log(t).mean() * to_slope], axis=1)
    exponent, height = np.log(np.abs(values)) @ weights
    with np.errstate(all="ignore"):
        prefactor = float(np.sign(values[0]) * np.exp(height))
        parts: dict[str, Any] = {
            "": (exponent, 1.0),
            "_se": points.paths.se(points.paths.means / values @ weights),
        }
        if points.probes is not None:
            shares, noise = points.column.bias / values, _SURE * np.abs(points.column.bias_se / values)
            sure = shares - np.clip(shares, -noise, noise)  # the logarithm is linearised here
            sure = np.where(sure < 1, sure, 0.0)
            parts["_bias"] = ((shares - sure) / (1 - sure) - np.log1p(-sure)) @ weights
            parts["_bias"][1] = -np.expm1(-parts["_bias"][1])
            slopes = 1 / (values * (1 - sure))
            unseen = np.linalg.norm((points.unseen_bias * slopes)[:, None] * weights, axis=0)
            parts["_bias_se"] = np.maximum(points.probes.se(points.probes.means * slopes @ weights), unseen)
            parts["_bias_se"][1] *= np.maximum(1.0, 1 - parts["_bias"][1])  # the slope of that exponential
    for part, (of_exponent, share) in parts.items():
        summary["exponent" + part] = float(of_exponent)
        summary["prefactor" + part] = float(share * (abs(prefactor) if "_se" in part else prefactor))
    return Estimate({}, summary, [*_if_rough(name, points), *_if_bent(name, points)])


def doubts_on_prefactor(value: float, se: float) -> list[Diagnostic]:
    """Return a doubt for a claim on the prefactor, if its standard error is a large share of its value.

    The prefactor depends on the unit of time, so the run itself does not raise this doubt.
    """
    reason = "it is the line's value at t = 1, which the fitted times leave too uncertain"
    return (
        [Diagnostic(reason, "Use more paths, or times nearer to 1.")] if se > _ROUGHEST * abs(value) else []
    )


def _obstacle(name: str, t: Floats, values: Floats, across: str) -> Diagnostic | None:
    """Return why no power law can be fitted, or None. It is `withheld` only if a larger run may give one."""
    if not np.isfinite(values).all():
        return Diagnostic(
            f"{name} is not finite {at_times(t, ~np.isfinite(values), across)}", "See the other notes."
        )
    astray = values * np.sign(values[0]) <= 0
    if astray.any():
        reason = f"{name} is 0 or changes its sign {at_times(t, astray, across)}"
        return Diagnostic(reason, "Fit over other times, or use more paths.", withheld=True)
    return None


def _if_bent(name: str, points: Points) -> list[Diagnostic]:
    """Return doubts on the fit if the curvature, or a point's distance from the line, is significant.

    Points with a large relative standard error are left out of the test.
    """
    sound = np.abs(points.column.se) <= _ROUGHEST * np.abs(points.column.value)
    t, values = points.t[sound], points.column.value[sound]
    groups = points.paths._replace(means=points.paths.means[:, sound])
    if len(t) < 3 or len(groups.sizes) < 5:
        return []
    x = np.log(t) - np.log(t).mean()

    def departures(y: Floats) -> Floats:
        residuals = y - y.mean(axis=1, keepdims=True) - np.outer(y @ x, x) / (x @ x)
        return np.column_stack([residuals, residuals @ x**2 / (x @ x)])

    found, se = departures(np.log(np.abs(values))[None])[0], groups.se(departures(groups.means / values))
    sigmas = threshold(_FALSE_ALARMS / min(len(t) + 1, _MOST_TESTS), len(groups.sizes))
    if not (np.abs(found) > sigmas * se + _NO_BEND).any():
        return []
    half = len(t) // 2
    whole, early, late = (
        float(slope(t[part], np.abs(values[part])))
        for part in (slice(None), slice(half + 1), slice(half, None))
    )
    gap = float(np.abs(found[:-1]).max())
    reason = (
        f"{name} is no power law from {points.across} = {t[0]:g} to {t[-1]:g}. It is up to "
        f"{percent(math.expm1(min(gap, 20)))} off the line, with the exponent {early:.3f} in the first "
        f"half and {late:.3f} in the second"
    )
    doubt = Diagnostic(reason, "Fit over a narrower range of times.")
    within = max(abs(early - whole), abs(late - whole), gap / x[-1])
    return [doubt._replace(quantity="exponent", within=within), doubt._replace(quantity="prefactor")]


def _if_rough(name: str, points: Points) -> list[Diagnostic]:
    paths = float(points.paths.sizes.sum())
    share = np.nan_to_num(np.abs(points.column.se / points.column.value))
    needed = np.maximum(paths * (share / _ROUGHEST) ** 2, _PER_SKEWNESS * np.nan_to_num(points.skewness) ** 2)
    if not needed.max() > paths:
        return []
    wanted = round_up(min(4 * needed.max(), 1e18))
    reason = f"too few paths carry {name} {at_times(points.t, needed > paths, points.across)}"
    doubt = Diagnostic(
        reason, f"Use about {wanted:,} paths, or fit over other times.", paths=wanted, cause=FEW_PATHS
    )
    return [doubt._replace(quantity=number) for number in NUMBERS]


class FittedSlope(NamedTuple):
    slope: float
    se: float | None


def slope(x: Floats, y: Floats) -> Floats:
    """Return the least-squares slope of log y against log x, along y's last axis."""
    centred = np.log(x) - np.log(x).mean()
    return (np.log(y) * centred).sum(axis=-1) / (centred**2).sum()


def power_law(x: Floats, samples: Floats) -> FittedSlope:
    """Return the log-log slope of the means of `samples`, of shape (paths, len(x)), and its error.

    A path's samples are correlated, so the standard error is the jackknife's, leaving out whole paths.
    """
    n, total = len(samples), samples.sum(axis=0)
    with np.errstate(all="ignore"):
        se = float(np.sqrt((n - 1) * slope(x, total - samples).var()))
    return FittedSlope(float(slope(x, total)), se if np.isfinite(se) else None)


def mean_and_se(samples: Floats) -> tuple[Floats, Floats]:
    """Return the mean over the first axis and its standard error (NaN for one path, or if any diverged)."""
    with np.errstate(all="ignore"):
        unit = unit_of(samples)
        scaled = samples / unit
        mean = scaled.mean(axis=0)
        return unit * mean, unit * np.sqrt(((scaled - mean) ** 2).mean(axis=0) / (len(samples) - 1 or np.nan))
