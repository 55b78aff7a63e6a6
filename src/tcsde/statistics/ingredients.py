"""The means and the quantiles that statistics are formulas of: what is kept of them, and their estimates."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.solver.sampler import States
from tcsde.statistics import quantiles
from tcsde.statistics.probes import Probed, differences
from tcsde.statistics.sketch import Bins, Sketch, Values, group_size
from tcsde.statistics.tally import Groups, Statistics, Tally, jump_of
from tcsde.statistics.telescoping import DIFFERENCE, differences_in, less, stacked
from tcsde.statistics.totals import Totals
from tcsde.validation.arguments import Floats

FINE_BINS, GROUPED_BINS = 4096, 512


class Scatter(NamedTuple):
    """This is an estimate, with how far each group of paths or probes alone would move it."""

    value: Floats
    moves: Floats  # with the groups along a first axis


class Ingredient(NamedTuple):
    """This is a mean or a quantile, with the times along the last axis."""

    paths: Scatter
    se: Floats
    probes: Scatter | None  # of its contrasts, of shape (contrasts, times)
    jump: Floats  # how far the jump of one path's value moves it, times the number of paths
    lopsided: Floats  # as in `Quantile`


class Ingredients:
    """Each of `calls` is a mean(f) or a quantile(f, p), with a number for p."""

    def __init__(self, sde: SDE, calls: Sequence[Node]) -> None:
        self.sde, self.calls = sde, calls
        self.averaged, self.ranked = (
            list(dict.fromkeys(call.args[0] for call in calls if call.op == op))
            for op in ("mean", "quantile")
        )

    def _values(self, states: States, formulas: Sequence[Node]) -> Floats:
        """Return the formulas' values, of shape (paths, formulas, times). They are NaN on a diverged path."""
        values = np.stack([states.value_of(self.sde, formula) for formula in formulas], axis=1)
        return np.where(np.isfinite(states.x[:, None]).all(axis=3), values, np.nan)

    def summarise(self, paths: range, states: States) -> Totals:
        totals = Totals()
        if self.averaged:
            totals.tallies["averaged"] = Tally.of(paths, self._values(states, self.averaged), is_grouped=True)
        if self.ranked:
            numbers, ones = np.arange(paths.start, paths.stop), np.ones((len(paths), 1), np.int64)
            values = self._values(states, self.ranked).reshape(len(paths), -1)
            columns = [Values(column, numbers, ones) for column in values.T]
            totals.sketches["ranked"] = Sketch(paths, FINE_BINS, False, columns)
            totals.sketches["ranked_groups"] = Sketch(paths, GROUPED_BINS, True, columns)
        return totals

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        def in_pairs(states: States) -> Floats:
            values = self._values(states, self.averaged)
            return values[::2] / 2 + values[1::2] / 2

        totals = Totals()
        if self.averaged:
            totals.tallies["averaged_probes"] = Tally.of(
                pairs, differences(probed, in_pairs), is_grouped=True
            )
        if self.ranked:
            columns = [
                one for formula in self.ranked for run in probed for one in self._signed(pairs, run, formula)
            ]
            totals.sketches["ranked_probes"] = Sketch(pairs, GROUPED_BINS, True, columns)
        return totals

    def _signed(self, pairs: range, probed: Probed, formula: Node) -> list[Values]:
        """Return for each time the formula's values at all levels, with their weights in each contrast."""
        levels = {id(one): one for gaps in probed.contrasts for _, *both in gaps for one in both}
        weights = {key: np.zeros(len(probed.contrasts), np.int64) for key in levels}
        for k, gaps in enumerate(probed.contrasts):
            for weight, first, second in gaps:
                weights[id(first)][k] += round(quantiles.UNIT * np.nan_to_num(weight))
                weights[id(second)][k] -= round(quantiles.UNIT * np.nan_to_num(weight))
        values = np.concatenate([self._values(states, [formula])[:, 0] for states in levels.values()])
        numbers = np.tile(np.arange(pairs.start, pairs.stop).repeat(2), len(levels))
        amounts = np.repeat(list(weights.values()), 2 * len(pairs), axis=0)
        return [Values(column, numbers, amounts) for column in values.T]


class Estimates:
    """This gives the ingredients from the totals of all paths.

    Its groups are those of the tallies, or the fewer ones of the sketches if it `has_quantiles`.
    """

    def __init__(
        self, ingredients: Ingredients, totals: Totals, has_probes: bool, has_quantiles: bool
    ) -> None:
        self._ingredients, self._totals, self._has_quantiles = ingredients, totals, has_quantiles
        self._own_sizes = self._sizes(totals, "averaged", "ranked_groups")
        self._corrections = [
            self._sizes(one, "averaged_probes", "ranked_probes") for one in totals.corrections
        ]
        self.sizes = self._stacked(self._own_sizes, self._corrections)[0]
        self.pairs = self._sizes(totals, "averaged_probes", "ranked_probes") if has_probes else None
        self._means, self._contrasts = cache(self._telescoped), cache(self._of_probes)
        self.of = cache(self._ingredient)

    def _sizes(self, totals: Totals, tally: str, sketch: str) -> Floats:
        return totals.sketches[sketch].sizes if self._has_quantiles else totals.tallies[tally].groups().sizes

    def _stacked(self, moves: Floats, corrections: Sequence[Floats]) -> tuple[Floats, Floats]:
        return stacked(self._own_sizes, moves, list(zip(self._corrections, corrections, strict=True)))

    def _moves(self, tally: Tally) -> Floats:
        groups = tally.groups()
        groups = groups.merged(group_size(len(tally))) if self._has_quantiles else groups
        return groups.means - tally.result().mean

    def _telescoped(self) -> tuple[Statistics, Floats, Floats]:
        """Return the corrected means, their groups' moves, and how far one path's value may jump."""
        totals, tally = self._totals, self._totals.tallies["averaged"]
        others = [self._moves(one.tallies["averaged_probes"])[:, DIFFERENCE] for one in totals.corrections]
        base = tally.result()
        whole = less(base, len(tally), differences_in(totals, "averaged_probes"))
        return whole, self._stacked(self._moves(tally), others)[1], jump_of(base.deviation, base.skewness)

    def _of_probes(self) -> tuple[Statistics, Floats]:
        tally = self._totals.tallies["averaged_probes"]
        return tally.result(), self._moves(tally)

    def _ingredient(self, call: Node) -> Ingredient:
        if call.op == "quantile":
            return self._quantile(self._ingredients.ranked.index(call.args[0]), call.args[1].value)
        k, probes = self._ingredients.averaged.index(call.args[0]), None
        whole, moves, jumps = self._means()
        if self.pairs is not None:
            contrasts, of_groups = self._contrasts()
            probes = Scatter(contrasts.mean[:, k], of_groups[:, :, k])
        paths = _with_se(Scatter(whole.mean[k], moves[:, k]), self.sizes, whole.se[k])
        return Ingredient(paths, whole.se[k], probes, jumps[k], np.zeros(len(jumps[k])))

    def _quantile(self, k: int, p: float) -> Ingredient:
        def columns(name: str, totals: Totals = self._totals) -> list[Bins]:
            every, count = totals.sketches[name].columns, len(self._ingredients.ranked)
            return every[k * len(every) // count : (k + 1) * len(every) // count]

        laws, probes = list(map(quantiles.Law, columns("ranked"))), None
        corrections = [  # for each level and time
            [quantiles.Difference.of(bins, sizes) for bins in columns("ranked_probes", one)]
            for one, sizes in zip(self._totals.corrections, self._corrections, strict=True)
        ]
        if corrections:
            laws = [law.less(own) for law, own in zip(laws, zip(*corrections, strict=True), strict=True)]
        found = [quantiles.quantile_of(law, p) for law in laws]
        value, se, slope, lopsided = np.array(found).T
        moves = [
            quantiles.by_groups(*both, self._own_sizes)
            for both in zip(columns("ranked_groups"), found, strict=True)
        ]
        others = [
            np.transpose([one.by_groups(q) for one, q in zip(own, found, strict=True)]) for own in corrections
        ]
        for sizes, own in zip(self._corrections, others, strict=True):
            se = np.hypot(se, Groups(sizes, own, own).se(own))
        if self.pairs is not None:
            shifts = [
                quantiles.shifts(*both, p, self.pairs)
                for both in zip(laws, columns("ranked_probes"), strict=True)
            ]
            contrasts, groups = (np.stack(part, axis=-1) for part in zip(*shifts, strict=True))
            probes = Scatter(contrasts, groups - contrasts)
        paths = _with_se(Scatter(value, self._stacked(np.transpose(moves), others)[1]), self.sizes, se)
        return Ingredient(paths, se, probes, np.nan_to_num(slope, posinf=0) / 2, lopsided)


def _with_se(found: Scatter, sizes: Floats, se: Floats) -> Scatter:
    """Scale the groups' moves to a standard error that is known better. They then give just correlations."""
    own = Groups(sizes, found.moves, found.moves).se(found.moves)
    signs = (-1.0) ** np.arange(len(sizes))[:, None]  # for groups that are all alike
    stand_in = signs * se / Groups(sizes, signs, signs).se(signs)
    return found._replace(moves=np.where(own > 0, found.moves * (se / own), stand_in))
