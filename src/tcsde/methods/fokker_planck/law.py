"""A law on short segments, and the means, variances and quantiles that follow from it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcsde.formulas.tree import Node, singular_factors
from tcsde.methods.fokker_planck.factors import PLAIN, Factor, Terms
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.validation.arguments import Floats

_INSET, _INSET_OF_PLACE = 1e-12, 4e-14  # a function's value just inside a segment stands for its limit there
_FURTHER, _POLE = 0.01, 30  # a value is at a pole if it is so many times that further into the segment
_PIECES = 4  # of a segment, on each of which a quantile takes the formula for linear


def insets(low: Floats, high: Floats, times: float = 1.0) -> Floats:
    """Return the ends of segments along a first axis, moved inwards by so many `times` a little."""
    ends, width = np.array([low, high]), high - low
    inset = np.minimum(times * np.maximum(_INSET * width, _INSET_OF_PLACE * np.abs(ends)), width / 4)
    return ends + inset * np.array([[1.0], [-1.0]])


class Law(NamedTuple):
    """This is the law of (X, t) on segments, for one row of a table or several.

    A segment has a mass at each end, as in the trapezoidal rule. An atom is a segment with both ends alike.
    """

    x: Floats  # (2, segments)
    t: Floats  # in a shape that broadcasts to that of the masses
    masses: Mapping[Factor, Floats]  # (rows, 2, segments), weighted with each factor in s
    # A place just beside each of the last atoms. A mesh cannot tell a path at a singular point from one very
    # near it, so this serves where a formula such as log(x) has no value there.
    nearby: Floats = np.empty(0)

    def mean(self, problem: Problem, terms: Terms) -> tuple[Floats, Floats]:
        """Return for each row the mean of a formula, and a size of it, which no cancellation makes small."""
        parts = [self._weighted(factor, self._value(problem, u)) for factor, u in terms.items()]
        return np.sum(parts, axis=(0, 2, 3)), np.abs(parts).sum(axis=(0, 2, 3))

    def _value(self, problem: Problem, formula: Node) -> Floats:
        values = problem.value(formula, self.x, self.t)
        if singular_factors(formula):  # at a pole, the segment's other end stands in
            further = problem.value(formula, self.x + _FURTHER * (self.x[::-1] - self.x), self.t)
            values = np.where(np.abs(values) > _POLE * np.abs(further), np.flip(values, axis=-2), values)
        if np.isfinite(values).all() or not len(self.nearby):
            return values
        beside = np.hstack([self.x[:, : -len(self.nearby)], np.tile(self.nearby, (2, 1))])
        return np.where(np.isfinite(values), values, problem.value(formula, beside, self.t))

    def _weighted(self, factor: Factor, values: Floats) -> Floats:
        masses = self.masses[factor]
        return masses * values if np.isfinite(values).all() else np.where(masses == 0, 0.0, masses * values)

    def variance(self, centre: Floats) -> tuple[Floats, Floats]:
        """Return for each row the mean square distance of X from a centre, and a size of that."""
        parts = self.masses[PLAIN] * (self.x - centre[:, None, None]) ** 2
        return parts.sum(axis=(1, 2)), np.abs(parts).sum(axis=(1, 2))

    def quantile(self, problem: Problem, formula: Node, p: float, rows: int) -> Floats:
        """Return for the first so many rows the quantile of a formula without s."""
        masses, shares, found = self.masses[PLAIN], np.linspace(0, 1, _PIECES + 1)[:, None], []
        for own, t in zip(masses[:rows], np.broadcast_to(self.t, masses.shape), strict=False):
            x, t, own = (ends[0] + (ends[1] - ends[0]) * shares for ends in (self.x, t, own / _PIECES))
            values = problem.value(formula, x, t)
            ends, own = (np.array([part[:-1].ravel(), part[1:].ravel()]) for part in (values, own))
            is_falling, is_there = ends[0] > ends[1], own.any(axis=0)
            ends, own = (np.where(is_falling, part[::-1], part)[:, is_there] for part in (ends, own))
            found.append(_quantile(ends, own, p))
        return np.array(found)


def _quantile(ends: Floats, masses: Floats, p: float) -> float:
    """Return the quantile of a law on segments, each with a density that is linear between its ends."""
    from scipy.optimize import brentq

    if not (masses.size and np.isfinite(masses).all()) or np.isnan(ends).any():
        return np.nan
    whole = masses.sum(axis=0)

    def bound(values: Floats) -> float:
        order = np.argsort(values, kind="stable")
        return float(values[order[(np.cumsum(whole[order]) >= p).argmax()]])

    first, last = bound(ends[0]), bound(ends[1])
    rest, is_open = whole[ends[1] <= first].sum() - p, (ends[1] > first) & (ends[0] <= last)
    (low, high), (near, far) = ends[:, is_open], masses[:, is_open]

    def excess(y: float) -> Any:
        share = np.where(y >= high, 1.0, np.maximum(y - low, 0) / (high - low + (low == high)))
        return rest + (share * (2 * near + (far - near) * share)).sum()

    if not (excess(first) < 0 < excess(last) and np.isfinite(last - first)):
        return first if excess(first) >= 0 else last
    return float(brentq(excess, first, last, xtol=1e-13 * (last - first)))
