"""Means over the paths at given times."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tcsde.diagnostics.notes import Report
from tcsde.diagnostics.record import ABOVE, EITHER, Columns, Diagnostic, Estimate, as_gaps, unused
from tcsde.equations.checks.underflow import underflowed
from tcsde.equations.sde import Formula, norms
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError, under
from tcsde.messages.notation import with_error
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.native.properties import cached_property
from tcsde.solver.sampler import Sample, States
from tcsde.statistics.bias import BIAS, Bias, Biased, doubts_on_bias, extrapolated, richardson
from tcsde.statistics.derived import Circumstances, Derived, Statistic
from tcsde.statistics.fits import NUMBERS, Points, fitted, with_fit
from tcsde.statistics.means import Integrands, Means, MomentColumns, at_rows, jumps_of, telescoped
from tcsde.statistics.probes import Probed, differences
from tcsde.statistics.resolution import DAMPED, DAMPED_BEFORE, doubts_on_means
from tcsde.statistics.steps import Steps
from tcsde.statistics.tally import FEWEST_GROUPS, Groups, Tally
from tcsde.statistics.telescoping import moves_of, stacked
from tcsde.statistics.totals import Arrays, Totals
from tcsde.statistics.trust import Trust
from tcsde.statistics.underflow import UnderflowCheck
from tcsde.statistics.unseen import Averaged, is_undefined, means_in
from tcsde.studies.base.accurate import Accurate
from tcsde.studies.base.formulas import OBSERVABLES, Formulas, parsed_observables
from tcsde.studies.base.result import FittedResult, frame, long_form
from tcsde.studies.base.sections import Fit, Times
from tcsde.studies.base.statistics import STATISTICS_KEY, numbers_kept, parsed_statistics
from tcsde.studies.laws.base import Tabulation
from tcsde.studies.laws.moments import MomentsOfLaw
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Mask, setting

if TYPE_CHECKING:
    import pandas as pd

_FEW_STEPS = 4  # below this, ending on the grid is what makes a square small, and that bias is measured well
_TAIL = 0.05  # of a curve's range: a doubt that is bounded by less is on its tail, and needs no note
_COPIES = 200  # of a row of values, that the tallies' subtrees hold at once
_GROUPED_COPIES = 32 * FEWEST_GROUPS


class MomentsResult(FittedResult):
    study = "moments"

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """This table has the first few paths, in the form of `Solution.to_frame`."""
        return frame(self.tables["samples"])

    def headline(self) -> str:
        table = self.tables["moments"]
        last = table["t"].argmax()
        asked = [name for name in self.summary.get("accuracy", {}).get("asked", ()) if name in table]
        names = [
            *(asked or ["mean_square"]),
            *self.summary["observables"],
            *self.summary.get("statistics", ()),
        ]
        values = {name: with_error(table[name][last], table[name + "_se"][last]) for name in names}
        values |= {name: "undefined" for name in names if is_undefined(name, self.summary)}
        return f"{', '.join(map(' '.join, values.items()))} at t = {table['t'][last]:g}{self._of_fit()}"


@dataclass(kw_only=True, eq=False)
class Moments(Accurate):
    """The mean square, each variable's mean and variance, the means of observables, and statistics."""

    name = "moments"
    tables = ("moments", "samples")
    quantities = ("diverged", *NUMBERS)
    main_quantities = ("mean_square",)
    kernels = Tally.kernels

    paths: int = setting("The number of paths.", default=1000)
    times: Times = setting("The physical times.")
    observables: Mapping[str, Formula] | None = setting(f"{OBSERVABLES}.", default=None)
    statistics: Formulas = setting(f"{STATISTICS_KEY}. Each statistic is a column.", default=None)
    samples: int = setting("How many paths to keep for the figure.", default=5)
    bias: bool = setting(BIAS, default=True)
    fit: Mapping[str, Any] | None = setting(
        "A power law in t, which gives `exponent` and `prefactor` in the summary.", default=None
    )

    def check_settings(self) -> None:
        self.samples = arguments.whole(self.samples, "samples", 0, 1000)
        self.bias = arguments.flag(self.bias, "bias")
        self.formulas = parsed_observables(self.equation, self.clock, self.observables)
        self.derived = parsed_statistics(self.equation, self.clock, self.statistics, self.formulas)
        self._derived, self._survival = Derived(self.equation, self.derived), None
        if self.equation.absorbing is not None:
            taken = {name.removesuffix("_se") for name in self.named_formulas}
            self._survival = unused("survival", taken)
            self.formulas[self._survival] = self.equation.walls.alive
        self.set_times(self.times)
        self._layout = MomentColumns(self.equation.variables, self.formulas, self.bias, self.derived)
        column, count = Counter(self.own_columns).most_common(1)[0]
        if count > 1:
            key = "statistics" if column.removesuffix("_se") in self.derived else "observables"
            raise InputError(f"the table would have two columns '{column}'. Rename one.", key)
        ingredients = self._derived.ingredients
        self._values = len(self.t) * (2 + self.equation.dim + len(self.formulas) + len(ingredients.calls))
        kept = (_COPIES + 2 * self.samples) * self._values + numbers_kept(ingredients, len(self.distinct))
        if self.fit is not None:
            with under("fit"):
                self._fit = arguments.section(Fit, self.fit)
                arguments.choice(self._fit.quantity, "quantity", [*self._layout.all, *self.derived])
                self._window = self._fit.rows(self.distinct)
            kept += _GROUPED_COPIES * len(self._window)
        limits.MEMORY.enforce(kept * limits.GB_PER_NUMBER, "Use fewer times", "times")

    def require_number(self, quantity: str) -> None:
        if quantity in NUMBERS and self.fit is None:
            raise InputError(
                f"{quantity} needs a power law. Add `fit: {{quantity: mean_square}}`.", "quantity"
            )

    @property
    def followed(self) -> int:
        return max(super().followed, self.samples)

    @property
    def kept(self) -> int:
        return 0

    def panels(self, is_swept: bool) -> list[str]:
        samples = unused("samples", [*self.equation.variables, *self.named_formulas])
        names = [*self._layout.all, *self.derived, *[samples] * self.has_paths]
        return [*names, "exponent"] if is_swept and self.fit is not None else names

    @property
    def own_columns(self) -> list[str]:
        return self._layout.columns

    @property
    def named_by_settings(self) -> list[str]:
        of_fit = [] if self.fit is None else [self._fit.quantity, *NUMBERS]
        return [*self.named_formulas, *of_fit]

    @property
    def estimated(self) -> list[str]:
        return [*self._layout.all, *self.derived, *(() if self.fit is None else NUMBERS)]

    @property
    def usual_targets(self) -> list[str]:
        own = [name for name in self.named_formulas if name != self._survival]
        fitted = [] if self.fit is None else [self._fit.quantity]
        return [*own, *fitted] or ["mean_square", *self.named_formulas]

    @property
    def _integrands(self) -> Integrands:
        return Integrands(self.equation, self.formulas, self._layout)

    @property
    def averaged(self) -> Averaged:
        own = {name: [one] for name, one in self._integrands.formulas().items()}
        own |= {name: means_in(formula) for name, formula in self.derived.items()}
        return own | ({} if self.fit is None else dict.fromkeys(NUMBERS, own[self._fit.quantity]))

    @property
    def times_of_stops(self) -> Floats:
        return self.needed

    def _measured(self, states: States) -> Floats:
        """Return the values whose means are wanted, of shape (paths, means, times), in the layout's order."""
        x = states.x
        observed = [states.value_of(self.equation, formula) for formula in self.formulas.values()]
        with np.errstate(over="ignore"):
            return np.stack(
                [norms(self.equation.position_of(x)) ** 2, *np.moveaxis(x, -1, 0), *observed], axis=1
            )

    def _measured_in_pairs(self, states: States) -> Floats:
        """Return for each pair of paths the mean of `_measured`, and then each variable's variance."""
        with np.errstate(all="ignore"):
            values, gaps = self._measured(states), np.moveaxis(states.x[::2] - states.x[1::2], -1, 1)
            return np.concatenate([values[::2] + values[1::2], gaps**2], axis=1) / 2

    @property
    def values_per_path(self) -> int:
        return self._values

    def summarise(self, paths: range, sample: Sample) -> Totals:
        s, x, kept = sample.s, sample.x, max(0, self.samples - paths.start)
        values = self._measured(sample)
        tallies = {"paths": Tally.of(paths, values)}
        if self._fits_a_moment:
            own = values[:, self._layout.source_of(self._fit.quantity), self._window]
            tallies["fitted"] = Tally.of(paths, own, is_grouped=True)
        counts = {
            "diverged": np.isinf(x).any(axis=2).sum(axis=0),
            "absorbed": sample.are_absorbed(self.equation).sum(axis=0),
            "underflowed": underflowed(self.equation, x).sum(axis=0),
        }
        totals = Totals(tallies, counts, few={"s": s[:kept].copy(), "x": x[:kept].copy()})
        return totals.beside(self._derived.ingredients.summarise(paths, sample))

    @property
    def _fits_a_moment(self) -> bool:
        return self.fit is not None and self._fit.quantity not in self.derived

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        found = differences(probed, self._measured_in_pairs)
        tallies = {"probes": Tally.of(pairs, found)}
        if self._fits_a_moment:
            own = found[:, 0, self._layout.all.index(self._fit.quantity), self._window]
            tallies["fitted_probes"] = Tally.of(pairs, own, is_grouped=True)
        return Totals(tallies).beside(self._derived.ingredients.summarise_probes(pairs, probed))

    def _bias(self, totals: Totals, steps: Steps, ladder: list[int]) -> Bias:
        """Return the bias of each quantity of the layout, in the table's rows."""
        contrasts = at_rows(totals.tallies["probes"].result(), self.back)
        may_be_slow = np.array([[steps.may_be_slow(name)] for name in self._layout.all])
        return extrapolated(contrasts.mean, contrasts.se, ladder, may_be_slow)

    def estimate(self, totals: Totals) -> Estimate:
        arrays, steps, pairs = totals.sums, self.steps, len(totals.tallies.get("probes", ()))
        ladder, bias, typical_E = self.ladder(totals), None, self.clock.typical_Es(self.t)
        if ladder:
            bias = self._bias(totals, steps, ladder)
            steps = steps.with_orders(dict(zip(self._layout.all, map(Bias, *bias), strict=True)))
        integrands = self._integrands
        may_jump = integrands.may_jump()[:, None] & self.clock.has_started(self.t) & (not steps.is_exact)
        base = totals.tallies["paths"].result()
        jumps = jumps_of(base, totals.paths, self._layout)[:, self.back] if may_jump.any() else 0.0
        means = Means(
            layout=self._layout,
            t=self.t,
            paths=totals.paths,
            tally=at_rows(telescoped(base, totals, self._layout), self.back),
            bias=bias,
            diverged=arrays["diverged"][self.back],
            extinct=(arrays["absorbed"][self.back] == totals.paths) & self.is_random,
            pairs=pairs,
            weight=1 + richardson(ladder[1], 1.0) if ladder else 1.0,
            jumps=may_jump * jumps,
        )
        found, counts = means.quantities(), arrays["underflowed"][self.back]
        varies = (
            np.array([found[name].se > 0 for name in self._layout.variable_means])
            | (counts.T > 0) & self.is_random
        )
        clock_varies = (self.t > 0) & (not self.clock.is_steady)
        random, rows = integrands.random(varies, clock_varies), np.unique(self.t, return_index=True)[1]

        def is_random(formula: Node) -> Mask:
            own = integrands._replace(observables={"": formula}).random(varies, clock_varies)[""]
            return (own & ~means.extinct)[rows]

        trust = Trust(totals.paths, self.distinct)
        derived = self._derived.results(totals, Circumstances(self.distinct, trust, steps, ladder, is_random))
        steps = steps.with_orders({name: one.bias for name, one in derived.items() if one.bias})
        found |= {name: one.points.at(self.back).column for name, one in derived.items()}
        of_derived = [doubt for one in derived.values() for doubt in one.diagnostics]
        table = means.table(found)
        underflow = UnderflowCheck(self.equation, self.t, typical_E, counts, totals.paths)
        lost = underflow.on_table(found, self.named_formulas, self.is_random)
        sampled = [self._with_advice(doubt, table) for doubt in means.doubts(random, integrands.ranges())]
        too_low = [d.spans[0][0] for d in sampled if d.quantity == "mean_square" and d.side == ABOVE]
        steps = steps if self.fit is None else with_fit(steps, self._fit.quantity)
        summary = {
            "diverged": int(means.diverged.max()),
            **self._names_in_summary,
            "few_paths_from": min(too_low, default=None),
            **steps.in_summary(),
        }
        unresolved = self._unresolved(means, typical_E, DAMPED_BEFORE if totals.ladder else DAMPED)
        biased = doubts_on_bias(found, {"t": self.t}, pairs, totals.paths, steps) if self.bias else []
        gaps = means.notes_on_gaps(found, {doubt.quantity for doubt in lost})
        estimate = Estimate(
            table,
            summary,
            [*as_gaps(gaps), *lost, *unresolved, *biased, *sampled, *means.leeway(), *of_derived],
        )
        if self.fit is not None:
            without_spread = [doubt for doubt in sampled if doubt.spans and not doubt.paths]
            without_spread += [doubt for doubt in of_derived if doubt.spans and doubt.side == EITHER]
            points = self._fitted_points(means, totals, derived)
            estimate = estimate.beside(
                fitted(self._fit.quantity, points, [*lost, *unresolved, *without_spread], steps)
            )
        return estimate

    def tabulation(self, problem: Problem) -> Tabulation:
        fit = None if self.fit is None else (self._fit.quantity, self._window)
        return MomentsOfLaw(problem, self.t, self._integrands, self.derived, fit)

    def from_law(self, found: Estimate) -> MomentsResult:
        none = np.empty((0, len(self.distinct)))
        report = self.reported(found.beside(Estimate({}, self._names_in_summary)))
        return self.packed(report, {"s": none, "x": none[..., None]})

    @property
    def _names_in_summary(self) -> dict[str, Any]:
        names = {"observables": list(self.formulas), "statistics": list(self.derived)}
        return names | {"companions": self._layout.companions}

    def packed(self, report: Report, few: Arrays) -> MomentsResult:
        samples = long_form(self.distinct, few["s"], few["x"], self.equation.variables)
        return MomentsResult({"moments": report.table, "samples": samples}, report.summary, report.notes)

    def _fitted_points(self, means: Means, totals: Totals, derived: Mapping[str, Statistic]) -> Points:
        name, t = self._fit.quantity, self.distinct[self._window]
        if name in derived:
            return derived[name].points.at(self._window)
        rows = np.unique(self.t, return_index=True)[1][self._window]
        groups, probes = totals.tallies["fitted"].groups(), None
        if means.bias is not None:
            probes = totals.tallies["fitted_probes"].groups()
            probes = probes._replace(
                means=probes.means * means.bias.inflation[self._layout.all.index(name), rows]
            )
        if name in self._layout.variances:
            groups = groups._replace(means=groups.squares)
        column = Biased(*(part[rows] for part in means.quantities()[name]))
        if totals.ladder and totals.corrections:
            others = [moves_of(one.tallies["fitted_probes"].groups()) for one in totals.corrections]
            weight = totals.ladder[1] - 1  # of a bias, in a difference
            sizes, moves = stacked(*moves_of(groups), [(own, weight * part) for own, part in others])
            groups = Groups(sizes, column.value + moves, moves)
        unseen = means.unseen_bias()[self._layout.all.index(name), rows]
        return Points(t, column, means.skewness(name)[rows], groups, probes, unseen)

    def _unresolved(self, means: Means, typical_E: Floats, share: float) -> list[Diagnostic]:
        covered = self.t if self.physical_stepping else typical_E
        tested = (self.t > 0) & ((covered > _FEW_STEPS * self.step) | self.ends_exactly)
        return doubts_on_means(self.equation, self.named_formulas, means, self.step, typical_E, tested, share)

    def _with_advice(self, doubt: Diagnostic, table: Columns) -> Diagnostic:
        """Where more paths are not the best remedy, point to the step or the decay study, or say nothing."""
        if not doubt.spans:
            return doubt
        in_tail = doubt.within is not None and doubt.within < _TAIL * np.ptp(table[doubt.quantity])
        if in_tail or doubt.quantity == self._survival:  # a small count of paths speaks for itself
            return doubt._replace(quiet=True)
        first, last = doubt.spans[0][0], doubt.spans[-1][1]
        covered = first if self.physical_stepping else self.clock.typical_Es(np.array(first))
        if not self.ends_exactly and covered < self.step:
            return doubt._replace(
                advice="Where few paths have yet taken a step, use endpoint: exact instead."
            )
        has_fallen = table["mean_square"][self.t == last].max() < self.start_size**2 / 10
        has_decay = self.clock.index < 1 and not (self.equation.uses_physical_time or self.follows_path)
        if doubt.quantity == "mean_square" and has_fallen and has_decay:
            return doubt._replace(advice="For a mean square that dies out, the decay study needs far fewer.")
        return doubt
