"""The table of the moments study: means and variances, each with its standard error and its bias."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcsde.diagnostics.record import Columns, Diagnostic, unused
from tcsde.equations.checks.smoothness import KINKS, has, is_discontinuous, range_of
from tcsde.equations.functionals import TRAP
from tcsde.equations.sde import SDE
from tcsde.equations.walls import ABSORBED
from tcsde.formulas.bounds import Interval
from tcsde.formulas.tree import Node, names_in
from tcsde.messages.notation import at_times
from tcsde.statistics.bias import Bias, Biased, cleaned
from tcsde.statistics.tally import Statistics, jump_of
from tcsde.statistics.telescoping import differences_in, less
from tcsde.statistics.totals import Totals
from tcsde.statistics.trust import Trust
from tcsde.statistics.unseen import mean_square, squared
from tcsde.validation.arguments import Floats, Ints, Mask

NO_VALUE = (
    "or its standard error is not finite{}: its formula divides by 0 or has no value there, for the means or "
    "on some path. Extend the formula, or leave out such times."
)


class MomentColumns:
    """This names the columns of the table.

    The paths' tally has a row for each of `means`, and the probes' tally one for each of `all`. `companions`
    gives the column of a quantity's "se" and "bias". If an observable has that name already, the column gets
    an underscore at its end.
    """

    def __init__(
        self, variables: Sequence[str], observables: Iterable[str], bias: bool, statistics: Iterable[str]
    ) -> None:
        self.observables, self.statistics = list(observables), list(statistics)
        self.variable_means = [f"{name}_mean" for name in variables]
        self.variances = [f"{name}_variance" for name in variables]
        self.means = ["mean_square", *self.variable_means, *self.observables]
        self.all = [*self.means, *self.variances]
        self.companions = {name: {"se": f"{name}_se"} for name in (*self.means, *self.statistics)}

        self.columns = ["t", "mean_square", "mean_square_se"]
        for mean, variance in zip(self.variable_means, self.variances, strict=True):
            self.columns += [mean, f"{mean}_se", variance]
        own = [name + part for name in (*self.observables, *self.statistics) for part in ("", "_se")]
        self.columns += [*own, "diverged"]
        self._taken = set(self.columns)
        self._sources = {name: k for k, name in enumerate(self.variances, 1)}
        self._sources |= {name: k for k, name in enumerate(self.means)}
        for name in self.variances:
            self._add(name, "se")
        for name in (*self.all, *self.statistics) if bias else ():
            self._add(self._add(name, "bias"), "se")

    def source_of(self, quantity: str) -> int:
        """Return the row of the tally that a mean or a variance comes from."""
        return self._sources[quantity]

    def _add(self, quantity: str, kind: str) -> str:
        column = unused(f"{quantity}_{kind}", self._taken)
        self._taken.add(column)
        self.columns.append(column)
        self.companions.setdefault(quantity, {})[kind] = column
        return column


class Means(NamedTuple):
    """This holds the statistics of the paths and the probes, with the table's times along the last axis."""

    layout: MomentColumns
    t: Floats
    paths: int
    tally: Statistics
    bias: Bias | None
    diverged: Ints
    extinct: Mask  # where all paths are absorbed, although another might not be
    pairs: int  # of probes
    weight: float  # of a probe's difference between two levels, in the bias
    jumps: Floats  # (quantities, times): how far a finer step may make one path's value jump

    def table(self, quantities: Mapping[str, Biased]) -> Columns:
        """Return the table, from its own `quantities` and the statistics."""
        layout, columns = self.layout, {"t": self.t, "diverged": self.diverged}
        for name, found in quantities.items():
            own = layout.companions[name]
            columns |= {name: found.value, own["se"]: found.se}
            if "bias" in own:
                columns |= {own["bias"]: found.bias, layout.companions[own["bias"]]["se"]: found.bias_se}
        columns["mean_square"] = np.where(np.isnan(columns["mean_square"]), np.inf, columns["mean_square"])
        return {name: columns[name] for name in layout.columns}

    def quantities(self) -> dict[str, Biased]:
        """Return each mean and variance by name, with its errors. Without probes, the biases are 0."""
        tally, variables = self.tally, slice(1, 1 + len(self.layout.variances))
        value = np.where(self.diverged, np.nan, np.concatenate([tally.mean, tally.variance[variables]]))
        se = np.where(self.diverged, np.nan, np.concatenate([tally.se, tally.variance_se[variables]]))
        bias: Floats = np.zeros(value.shape)
        bias_se = bias
        if self.bias is not None:
            with np.errstate(all="ignore"):
                size = np.abs(tally.mean) + np.nan_to_num(tally.deviation)
                size = np.concatenate([size, size[variables] * tally.deviation[variables]])
            bias, bias_se = cleaned(value, size, self.bias.value, self.bias.se)
            bias_se = np.maximum(bias_se, self.unseen_bias())
        return {name: Biased(value[k], se[k], bias[k], bias_se[k]) for k, name in enumerate(self.layout.all)}

    def unseen_bias(self) -> Floats:
        """Return the least standard error of each bias, which is that of one probe whose value jumps."""
        return self.weight / (2 * max(self.pairs, 1)) * self.jumps

    def skewness(self, quantity: str) -> Floats:
        """Return the skewness of the values whose mean is this quantity, at each time.

        For a variance, the kurtosis stands in: for a normal law it is 3, against the square's skewness of
        2.83.
        """
        shape = self.tally.kurtosis if quantity in self.layout.variances else self.tally.skewness
        return shape[self.layout.source_of(quantity)]

    def doubts(self, random: Mapping[str, Mask], spans: Mapping[str, Interval]) -> list[Diagnostic]:
        """Return the doubts on the standard errors of the means and the variances.

        `random` says for a mean when it depends on something that differs between the paths. `spans` has the
        range of each mean's values. Where all paths were absorbed, the doubts are quiet and get no note.
        """
        trust, found, tally = Trust(self.paths, self.t), self.quantities(), self.tally
        doubts = trust.of_run()
        for k, name in enumerate(self.layout.means):
            value, se, *_ = found[name]
            alive = random.get(name, False) & ~self.extinct
            doubts += trust.of_mean(name, value, se, tally.skewness[k], alive, spans[name])
            at_rest = trust.of_mean(name, value, se, np.zeros(len(value)), self.extinct, spans[name])
            doubts += [doubt._replace(quiet=True) for doubt in at_rest]
        for k, name in enumerate(self.layout.variances, 1):
            own = trust.of_variance(name, found[name].value, tally.kurtosis[k], self.extinct)
            doubts += [doubt._replace(quiet=not doubt.paths) for doubt in own]
        return doubts

    def leeway(self) -> list[Diagnostic]:
        return [
            one for name in self.layout.all for one in Trust(self.paths).leeway(name, self.skewness(name))
        ]

    def notes_on_gaps(self, found: Mapping[str, Biased], explained: Container[str]) -> list[str]:
        """Return notes where the mean square or a user's formula is not finite, and not `explained`."""
        notes = []
        for name in ("mean_square", *self.layout.observables, *self.layout.statistics):
            with np.errstate(all="ignore"):
                lost = ~np.isfinite(found[name].value + (found[name].se if self.paths > 1 else 0.0))
            lost &= self.diverged == 0
            if lost.any() and name in self.layout.statistics and name not in explained:
                notes.append(f"{name} {NO_VALUE.format(f' {at_times(self.t, lost)}')}")
            elif lost.any() and name not in explained:
                notes.append(
                    f"{name} or its standard error is not finite {at_times(self.t, lost)}: "
                    "on some path it overflows or its formula has no value. Use another unit, "
                    "or extend the formula."
                )
        return notes


def telescoped(base: Statistics, totals: Totals, layout: MomentColumns) -> Statistics:
    """Return the paths' statistics `base`, with any corrections of the means and the variables' variances."""
    differences, means = differences_in(totals, "probes"), len(layout.means)
    found = less(base, totals.paths, [(Statistics(*(a[:means] for a in one)), n) for one, n in differences])
    variance, se, rows = base.variance.copy(), base.variance_se.copy(), slice(1, 1 + len(layout.variances))
    with np.errstate(all="ignore"):
        for one, _ in differences:
            variance[rows], se[rows] = variance[rows] - one.mean[means:], np.hypot(se[rows], one.se[means:])
    return found._replace(variance=variance, variance_se=se)


def jumps_of(base: Statistics, paths: int, layout: MomentColumns) -> Floats:
    """Return how far one path's value of each mean and variance may jump, from the uncorrected statistics."""
    rows = slice(1, 1 + len(layout.variances))
    with np.errstate(all="ignore"):
        of_variances = jump_of(base.variance_se[rows] * paths**0.5, base.kurtosis[rows])
    return np.concatenate([jump_of(base.deviation, base.skewness), of_variances])


def at_rows(statistics: Statistics, rows: Any) -> Statistics:
    return Statistics(*(part[..., rows] for part in statistics))


class Integrands(NamedTuple):
    sde: SDE
    observables: Mapping[str, Node]
    layout: MomentColumns

    def formulas(self) -> dict[str, Node]:
        """Return the formula whose mean each quantity is, or for a variance rests on."""
        own = [Node("name", value=name) for name in self.sde.variables]
        formulas = [mean_square(self.sde), *own, *self.observables.values(), *map(squared, own)]
        return dict(zip(self.layout.all, formulas, strict=True))

    def ranges(self) -> dict[str, Interval]:
        """Return, for each mean, the range of the values that a single path can give."""
        return {name: range_of(self.sde, formula) for name, formula in self.formulas().items()}

    def may_jump(self) -> Mask:
        """Return whether a finer step can change one path's value by all of its spread, for each quantity."""
        sde = self.sde
        everything = is_discontinuous(sde)
        kinked = [name for name, formula in self.observables.items() if has(KINKS, sde, formula)]
        return np.isin(self.layout.all, kinked) | everything

    def random(self, variables: Mask, clock: Mask) -> dict[str, Mask]:
        """Return for some means whether, at each time, they depend on something that differs between paths.

        The arguments say when each variable does, and when the clock does. A variable that has not moved,
        although what drives it varies, may be awaiting a rare event.
        """
        varies, found = dict(zip(self.sde.variables, variables, strict=True)), {}

        def through(names: Iterable[str]) -> Mask:
            return np.any([np.zeros_like(clock), *(varies[name] for name in names if name in varies)], axis=0)

        for i, name in enumerate(self.sde.variables):
            found[f"{name}_mean"] = through(self.sde.names_in_row(i) - {name}) & ~varies[name]
            varies[name] = varies[name] | found[f"{name}_mean"]
        varies |= dict.fromkeys(["s", *(one.value for one in TRAP.values())], clock)
        varies[ABSORBED.value] = through(self.sde.variables)
        return found | {name: through(names_in(formula)) for name, formula in self.observables.items()}
