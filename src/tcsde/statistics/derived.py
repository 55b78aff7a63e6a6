"""Statistics, which are formulas of means and quantiles, with their standard errors, biases and doubts.

The groups of paths show how the ingredients vary together, and the jackknife takes that through the formula.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import ABOVE, BELOW, EITHER, FEW_PATHS, LEEWAY, Diagnostic
from tcsde.equations.checks.smoothness import KINKS, has, is_discontinuous
from tcsde.equations.sde import SDE
from tcsde.formulas.calls import STATISTICS
from tcsde.formulas.tree import Node, evaluate, outermost
from tcsde.statistics.bias import Bias, Biased, cleaned, extrapolated, richardson
from tcsde.statistics.fits import Points
from tcsde.statistics.ingredients import Estimates, Ingredient, Ingredients, Scatter
from tcsde.statistics.steps import Steps
from tcsde.statistics.tally import Groups, unit_of
from tcsde.statistics.totals import Totals
from tcsde.statistics.trust import FEWEST_EVENTS, NO_SPREAD, Trust
from tcsde.validation.arguments import Floats, Mask

# A formula's bend is the root mean square of its even part over two standard errors, in standard errors. It
# moves the ends of an interval of three standard errors by about 1.3 times as much.
_MOST_BEND, _PER_BEND = 0.4, 1.3
_MOST_LOPSIDED = 1.5  # standard errors, for an interval that is three times as long on one side
_LEAST_LEEWAY = 0.1
_ROUNDING = 1e-15  # of a mean

_BENT = "its formula is far from linear within the errors of its means and quantiles, as near a zero divisor"
_AT_AN_EDGE = "a quantile lies at the edge of an atom, or of a gap, in the paths' law"
_CANCELS = "its means cancel, so that rounding decides its digits"
_NOT_LINEAR = "it is no plain mean, so the truth may lie a little over three standard errors away"


class Statistic(NamedTuple):
    """`points` has its values at the distinct times, with all that a fit needs."""

    points: Points
    bias: Bias | None
    diagnostics: list[Diagnostic]


class Circumstances(NamedTuple):
    """This is what a run's statistics depend on, besides its totals."""

    t: Floats
    trust: Trust
    steps: Steps
    ladder: list[int] | None  # of the probes, if there are any
    is_random: Callable[[Node], Mask]  # at which times a formula of the path may differ between the paths


class Derived:
    def __init__(self, sde: SDE, formulas: Mapping[str, Node]) -> None:
        self.sde, self.formulas = sde, formulas
        calls = (call for formula in formulas.values() for call in outermost(formula, STATISTICS))
        self.ingredients = Ingredients(sde, list(dict.fromkeys(calls)))

    def results(self, totals: Totals, run: Circumstances) -> dict[str, Statistic]:
        results, estimates = {}, cache(partial(Estimates, self.ingredients, totals, run.ladder is not None))
        with np.errstate(all="ignore"):
            for name, formula in self.formulas.items():
                found = estimates(bool(outermost(formula, ["quantile"])))
                own = {call: found.of(call) for call in outermost(formula, STATISTICS)}
                results[name] = _Formula(self.sde, name, formula, own, run).result(found.sizes, found.pairs)
        return results


class _Formula(NamedTuple):
    sde: SDE
    name: str
    formula: Node
    parts: dict[Node, Ingredient]
    run: Circumstances

    def moved(self, moves: Mapping[Node, Floats | float]) -> Floats:
        """Return the formula's value with some of its ingredients moved. Leading axes broadcast."""
        names = {"t": self.run.t, **self.sde.parameters}
        return evaluate(self.formula, names, lambda call: self.parts[call].paths.value + moves.get(call, 0.0))

    def _jackknife(
        self, shifts: Mapping[Node, Floats], moves: Mapping[Node, Floats], sizes: Floats
    ) -> Scatter:
        """Return the formula at shifted ingredients, and each group's move of it, from its moves of those."""
        shape = (-1, *[1] * (next(iter(moves.values())).ndim - 1))
        odds, value = (sizes / (sizes.sum() - sizes)).reshape(shape), self.moved(shifts)
        without = self.moved({call: shifts.get(call, 0.0) - own * odds for call, own in moves.items()})
        return Scatter(value, (value - without) / odds)

    def result(self, sizes: Floats, pairs: Floats | None) -> Statistic:
        value, moves = self._jackknife({}, {call: one.paths.moves for call, one in self.parts.items()}, sizes)
        groups = Groups(sizes, value + moves, moves)
        se, none = groups.se(moves), np.zeros(len(value))
        points = Points(
            self.run.t, Biased(value, se, none, none), _skewness(moves, sizes), groups, None, none
        )
        bias = None
        if pairs is not None:
            points, bias = self._with_bias(points, pairs)
        return Statistic(points, bias, self._diagnostics(points))

    def _with_bias(self, points: Points, pairs: Floats) -> tuple[Points, Bias]:
        assert self.run.ladder is not None
        (value, se, *_), probes = (
            points.column,
            {call: one.probes for call, one in self.parts.items() if one.probes},
        )
        shifts, moves = ({call: -one[k] for call, one in probes.items()} for k in (0, 1))
        limits = self._jackknife(shifts, moves, pairs)
        contrasts = value - limits.value
        groups = Groups(pairs, value - limits.value - limits.moves, limits.moves)
        bias = extrapolated(
            contrasts, groups.se(limits.moves), self.run.ladder, self.run.steps.may_be_slow(self.name)
        )
        share = (1 + richardson(self.run.ladder[1], 1.0)) / (2 * pairs.sum())
        unseen = self._effect(
            {call: share * one.jump for call, one in self.parts.items() if self._may_jump(call)}
        )
        size = np.abs(value) + se * math.sqrt(self.run.trust.paths) + 1e-3 * self._rounding() / _ROUNDING
        found, error = cleaned(value, np.nan_to_num(size), bias.value, bias.se)
        column = Biased(value, se, found, np.maximum(error, unseen))
        of_bias = groups._replace(means=groups.means[:, 0] * bias.inflation)
        return points._replace(column=column, probes=of_bias, unseen_bias=unseen), bias

    def _may_jump(self, call: Node) -> bool:
        """Tell whether a finer step can change what one path adds to an ingredient by all of its spread."""
        sde = self.sde
        if call.op == "quantile" or sde.walls.absorb or has(KINKS, sde, call):
            return not self.run.steps.is_exact
        return is_discontinuous(sde)

    def _effect(self, errors: Mapping[Node, Floats]) -> Floats:
        """Return the formula's error, from independent errors of its ingredients."""
        changes = [np.nan_to_num(self.moved({call: own}) - self.moved({})) for call, own in errors.items()]
        return np.hypot.reduce([np.zeros(len(self.run.t)), *changes], axis=0)

    def _rounding(self) -> Floats:
        return 1e-3 * self._effect(
            {call: 1e3 * _ROUNDING * one.paths.value for call, one in self.parts.items()}
        )

    def _diagnostics(self, points: Points) -> list[Diagnostic]:
        trust, name, (value, se, *_) = self.run.trust, self.name, points.column
        varies = se * math.sqrt(trust.paths) > NO_SPREAD * np.abs(value)
        bend = np.where(varies, self._bend(points.paths.sizes) / se, 0.0)
        lopsided = np.max([one.lopsided for one in self.parts.values()], axis=0) * varies
        is_known, rounding = np.isfinite(value), self._rounding()
        cancels = is_known & (rounding > se / 30) & (rounding > 1e-9 * np.abs(value)) & self._any_varies()
        needed = trust.paths * np.nan_to_num(bend / _MOST_BEND, nan=2.0).clip(max=1e3) ** 2
        is_bent, is_lopsided = is_known & ~cancels & ~(bend <= _MOST_BEND), lopsided > _MOST_LOPSIDED
        found = [
            *trust.of_mean(name, value, se, np.where(is_bent | cancels, 0.0, points.skewness)),
            *trust.leeway(name, points.skewness),
            *trust.short_of(name, EITHER, needed * is_bent, _BENT),
            *trust.doubt(name, cancels, Diagnostic(_CANCELS, "Subtract a constant inside each mean.")),
        ]
        is_rare = False
        for call, one in self.parts.items():
            if call.op == "mean":
                random = self.run.is_random(call.args[0]) & is_known
                found += trust.of_mean(name, one.paths.value, one.se, np.zeros(len(se)), random)
            else:
                needed = FEWEST_EVENTS / min(call.args[1].value, 1 - call.args[1].value) * (one.se > 0)
                found += trust.short_of(name, EITHER, needed, "too few paths lie beyond a quantile")
                is_rare |= needed > trust.paths / 4
        edge = Diagnostic(_AT_AN_EDGE, "Use more paths, or another share.", cause=FEW_PATHS)
        found += trust.doubt(name, is_lopsided & ~np.asarray(is_rare), edge)
        leeway = float(np.where(is_bent | ~is_known, 0.0, _PER_BEND * bend + lopsided.clip(0, 3)).max())
        if leeway > _LEAST_LEEWAY:
            own = Diagnostic(
                _NOT_LINEAR, "Use more paths.", name, within=0.0, standard_errors=leeway, kind=LEEWAY
            )
            found += [own._replace(side=side) for side in (ABOVE, BELOW)]
        return found

    def _any_varies(self) -> Mask:
        return np.any([one.se > 0 for one in self.parts.values()], axis=0)

    def _bend(self, sizes: Floats) -> Floats:
        scale = 2 * np.sqrt(sizes / sizes.sum())[:, None]
        up, down = (
            self.moved({call: sign * scale * one.paths.moves for call, one in self.parts.items()})
            for sign in (1, -1)
        )
        return np.hypot.reduce(up / 2 + down / 2 - self.moved({}), axis=0) / math.sqrt(len(sizes))


def _skewness(moves: Floats, sizes: Floats) -> Floats:
    """Return the skewness of what one path adds to a statistic, from the moves of the groups."""
    sums = moves / unit_of(moves) * sizes[:, None]
    return (sums**3).sum(axis=0) / (sums**2).sum(axis=0) ** 1.5 * math.sqrt(sizes.sum())
