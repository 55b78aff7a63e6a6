"""Means over the paths at given times."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from tcsde.equations.sde import Formula
from tcsde.estimators.bias import BIAS
from tcsde.estimators.doubts import ABOVE, Doubt
from tcsde.estimators.estimate import Columns, Estimate
from tcsde.estimators.means import Layout, Means, at_rows
from tcsde.estimators.probe import PROBES, run_probes
from tcsde.estimators.resolution import doubts_on_means
from tcsde.estimators.tally import Tally
from tcsde.formulas.tree import Node, names_in
from tcsde.messages.errors import InputError
from tcsde.messages.notation import with_error
from tcsde.native.batches import in_batches
from tcsde.solver.engine import norms
from tcsde.solver.incidents import Incidents
from tcsde.studies.base import Arrays
from tcsde.studies.base.observables import OBSERVABLES, parsed_observables
from tcsde.studies.base.result import Result, frame, long_form
from tcsde.studies.base.theory import THEORY, Formulas
from tcsde.studies.base.timed import Timed
from tcsde.studies.base.times import Times
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, Mask, setting

if TYPE_CHECKING:
    import pandas as pd

_FEW_STEPS = 4  # below this, ending on the grid is what makes a square small, and that bias is measured well
_COPIES = 200  # of a row of values, that the tallies' subtrees hold at once


class MomentsResult(Result):
    study = "moments"

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """The first few paths, in the form of `Solution.to_frame`."""
        return frame(self.tables["samples"])

    def headline(self) -> str:
        table = self.tables["moments"]
        last = table["t"].argmax()
        names = ["mean_square", *self.summary["observables"]]
        values = (f"{name} {with_error(table[name][last], table[name + '_se'][last])}" for name in names)
        return f"{', '.join(values)} at t = {table['t'][last]:g}"


@dataclass(kw_only=True, eq=False)
class Moments(Timed):
    """The mean square, each variable's mean and variance, and the means of observables."""

    name = "moments"
    tables = ("moments", "samples")
    quantities = ("diverged",)

    paths: int = setting("The number of paths.", default=1000)
    times: Times = setting("The physical times.")
    observables: Mapping[str, Formula] | None = setting(f"{OBSERVABLES}.", default=None)
    samples: int = setting("How many paths to keep for the figure.", default=5)
    bias: bool = setting(BIAS, default=True)
    theory: Formulas = setting(THEORY, default=None)

    def check_settings(self) -> None:
        self.set_times(self.times)
        self.samples = arguments.whole(self.samples, "samples", 0, 1000)
        self.bias = arguments.flag(self.bias, "bias")
        self.formulas = parsed_observables(self.equation, self.clock, self.observables)
        if self.equation.absorbing is not None:
            self.formulas[_survival_among(self.formulas)] = self.equation.walls.alive
        self._layout = Layout(self.equation.variables, self.formulas, self.bias)
        column, count = Counter(self.own_columns).most_common(1)[0]
        if count > 1:
            raise InputError(f"the table would have two columns '{column}'. Rename one.", "observables")
        self._values = len(self.t) * (2 + self.equation.dim + len(self.formulas))
        limits.MEMORY.enforce((_COPIES + 2 * self.samples) * self._values * 8e-9, "Use fewer times", "times")

    @property
    def kept(self) -> int:
        return 0

    @property
    def own_columns(self) -> list[str]:
        return self._layout.columns

    def _measured(self, t: Floats, s: Floats, x: Floats) -> Floats:
        """Of shape (paths, means, times), in the order of the layout."""
        observed = [self.equation.evaluate(formula, s, x, t) for formula in self.formulas.values()]
        with np.errstate(over="ignore"):
            return np.stack([norms(x) ** 2, *np.moveaxis(x, -1, 0), *observed], axis=1)

    def _measured_in_pairs(self, t: Floats, s: Floats, x: Floats) -> Floats:
        """The same for each pair of paths, and then each variable's variance within the pair."""
        with np.errstate(all="ignore"):
            values, gaps = self._measured(t, s, x), np.moveaxis(x[::2] - x[1::2], -1, 1)
            return np.concatenate([values[::2] + values[1::2], gaps**2], axis=1) / 2

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        def task(batch: range, control: Ints) -> Arrays:
            s, x, incidents = self.observe(batch, control)
            kept = max(0, self.samples - batch.start)
            return Tally.of(batch, self._measured(self.distinct, s, x)).arrays() | {
                "diverged": np.isinf(x).any(axis=2).sum(axis=0),
                "absorbed": self.equation.walls.have_absorbed(x).sum(axis=0),
                "incidents": incidents,
                "s": s[:kept].copy(),
                "x": x[:kept].copy(),
            }

        self.compile()
        tally, _, arrays = _combined(in_batches(task, paths, threads, self.work, self._values))
        return arrays | tally.arrays() | (self._probe(paths, threads) if self.bias else {})

    def _probe(self, paths: range, threads: int | None) -> Arrays:
        finer = self.finer()
        differences = partial(finer.differences, self._measured_in_pairs)
        return run_probes(differences, paths, threads, self.work, finer.work, 4 * self._values)

    def aggregate(self, shards: Iterable[Arrays]) -> MomentsResult:
        tally, probes, arrays = _combined(shards)
        means = Means(
            layout=self._layout,
            t=self.t,
            paths=self.paths,
            tally=at_rows(tally.result(), self.back),
            probes=at_rows(probes.result(), self.back) if self.bias else None,
            diverged=arrays["diverged"][self.back],
            extinct=(arrays["absorbed"][self.back] == self.paths) & self._dies_by_chance,
        )
        table, notes = means.table(), means.notes_on_gaps()
        doubts = means.doubts({name: self._is_random(f, table) for name, f in self.formulas.items()})
        if self.bias:
            notes += self.notes_on_bias(means.quantities(), {"t": self.t}, len(probes))
        too_low = [d.spans[0][0] for d in doubts if d.quantity == "mean_square" and d.side == ABOVE]
        summary = {
            "diverged": int(means.diverged.max()),
            "observables": list(self.formulas),
            "few_paths_from": min(too_low, default=None),
            "companions": self._layout.companions,
            **self.on_the_step,
        }
        doubts = [*self._unresolved(means), *(self._with_advice(doubt, table) for doubt in doubts)]
        found = Estimate(table, summary, notes, doubts)
        found = self.concluded(found, {self.step: arrays["incidents"]}, self.step)
        samples = long_form(self.distinct, arrays["s"], arrays["x"], self.equation.variables)
        return MomentsResult({"moments": found.table, "samples": samples}, found.summary, found.notes)

    def _unresolved(self, means: Means) -> list[Doubt]:
        reach = self.clock.reaches(self.t)
        tested = (self.t > 0) & (
            (self._covered(self.t) > _FEW_STEPS * self.step) | (self.endpoint == "exact")
        )
        return doubts_on_means(self.equation, self.formulas, means, self.step, reach, tested)

    def _covered(self, t: Floats) -> Floats:
        """About how much of the time that the step is in lies behind each t."""
        return t if self.in_t else self.clock.reaches(t)

    @property
    def _dies_by_chance(self) -> bool:
        sde = self.equation
        is_random = not sde.is_zero("diffusion") or not (self.clock.is_steady or sde.is_zero("drift"))
        return is_random and not sde.walls.have_absorbed(sde.x0)

    def _is_random(self, formula: Node, table: Columns) -> Mask:
        """For each time, whether something in the formula differs between the paths."""
        names = names_in(formula)
        random = (self.t > 0) & ("s" in names and not self.clock.is_steady)
        for name in names.intersection(self.equation.variables):
            random |= table[f"{name}_variance"] > 0
        return random

    def _with_advice(self, doubt: Doubt, table: Columns) -> Doubt:
        """Point to the step, or to the decay study, where more paths are not the best remedy."""
        if not doubt.spans:
            return doubt
        first, last = doubt.spans[0][0], doubt.spans[-1][1]
        if self.endpoint == "grid" and self._covered(np.array(first)) < self.step:
            return doubt._replace(
                advice="Where few paths have yet taken a step, use endpoint: exact instead."
            )
        has_fallen = table["mean_square"][self.t == last].max() < self.start_size**2 / 10
        has_decay = self.clock.index < 1 and not self.equation.uses_physical_time
        if doubt.quantity == "mean_square" and has_fallen and has_decay:
            return doubt._replace(advice="For a mean square that dies out, the decay study needs far fewer.")
        return doubt


def _survival_among(observables: Collection[str]) -> str:
    name = "survival"
    while name in observables or f"{name}_se" in observables:
        name += "_"
    return name


def _combined(parts: Iterable[Arrays]) -> tuple[Tally, Tally, Arrays]:
    """Reduce consecutive ranges of paths as they come, so that only one is ever in memory."""
    tally, probes = Tally(), Tally(PROBES)
    total: Arrays = {}
    for part in parts:
        tally.add(part)
        probes.add(part)
        for name in ("diverged", "absorbed"):
            total[name] = total.get(name, 0) + part[name]
        for name in ("s", "x", "incidents"):
            total[name] = np.concatenate([total.get(name, part[name][:0]), part[name]])
        total["incidents"] = np.array([Incidents.total(total["incidents"])])
    return tally, probes, total
