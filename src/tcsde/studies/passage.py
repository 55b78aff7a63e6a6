"""When the paths first meet an absorbing wall, and what holds there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from tcsde.diagnostics.censoring import Censoring, cut_short, prolonged
from tcsde.diagnostics.notes import Report
from tcsde.diagnostics.record import GAP, Estimate, as_gaps, unused
from tcsde.equations.checks.smoothness import JUMPS
from tcsde.equations.sde import Formula
from tcsde.formulas.tree import Node, names_in, walk
from tcsde.messages.errors import InputError
from tcsde.messages.notation import counted, with_error
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.native.properties import cached_property
from tcsde.solver.sampler import Sample
from tcsde.statistics.bias import BIAS, SUFFIXES, Bias, doubts_on_bias
from tcsde.statistics.derived import Circumstances, Derived
from tcsde.statistics.means import NO_VALUE
from tcsde.statistics.probes import Probed
from tcsde.statistics.quantiles import Law
from tcsde.statistics.steps import Steps
from tcsde.statistics.survival import CURVES, Survival
from tcsde.statistics.tally import Tally
from tcsde.statistics.totals import Arrays, Totals
from tcsde.statistics.trust import Trust
from tcsde.statistics.unseen import Averaged, means_in
from tcsde.studies.base.accurate import Accurate
from tcsde.studies.base.clocked import ENDPOINT
from tcsde.studies.base.formulas import OBSERVABLES, Formulas, parsed_observables
from tcsde.studies.base.result import Result, frame
from tcsde.studies.base.sections import Times, observation_times
from tcsde.studies.base.statistics import STATISTICS_KEY, parsed_statistics
from tcsde.studies.laws.base import Tabulation
from tcsde.studies.laws.passage import PassageOfLaw
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting

if TYPE_CHECKING:
    import pandas as pd

_T = Node("name", value="t")
_OWN = {
    "median": Node("quantile", (_T, Node("number", value=0.5))),
    "mean_time": Node("mean", (_T,)),
}
# What else a summary holds.
_TAKEN = {
    "accuracy", "also_try", "assumptions", "companions", "digest", "diverged", "doubts", "experiment",
    "format_version", "headline", "leeway", "levels", "method", "notes", "numerical", "observables", "pace",
    "paths", "runs", "seed", "step", "steps", "study", "survivors", "sweep", "theory", "underflowed", "value",
    "version",
}  # fmt: skip
_PROLONGED = "\n"  # ends the name of a number's prolonged form. No user's name can
_COPIES = 400  # of a row of the table, in the probes' tally


class PassageResult(Result):
    """This holds the survival and the first-passage density, and in `summary` what was taken at the exit."""

    study = "passage"

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """This table has t, s and the state at which each of the first paths left, or at the last time."""
        return frame(self.tables["samples"])

    @property
    def median(self) -> float | None:
        """This is the median time of the exit, or None if half of the paths have not left."""
        return self.summary[unused("median", self.summary["observables"])]

    @property
    def mean_time(self) -> float | None:
        """This is the mean time of the exit, or None if `notes` say why there is none."""
        return self.summary[unused("mean_time", self.summary["observables"])]

    def headline(self) -> str:
        table, summary = self.tables["passage"], self.summary
        names = [name for name in Passage.numbers(summary["observables"])[1:] if summary[name] is not None]
        values = [f"{name} {with_error(summary[name], summary[f'{name}_se'])}" for name in names]
        last = table["t"].argmax()
        survival = with_error(table["survival"][last], table["survival_se"][last])
        return ", ".join([*values, f"survival {survival} at t = {table['t'][last]:g}"])


@dataclass(kw_only=True, eq=False)
class Passage(Accurate):
    """The survival up to an absorbing wall, the first-passage density, and what holds at the exit."""

    name = "passage"
    tables = ("passage", "samples")
    quantities = ("diverged", *_OWN)
    kernels = Tally.kernels
    ends_at_exit = True

    paths: int = setting("The number of paths.", default=10_000)
    endpoint: Literal["grid", "exact"] = setting(ENDPOINT, default="exact")
    times: Times = setting("The physical times. A path stops at its exit, or at the last of them.")
    observables: Mapping[str, Formula] | None = setting(
        f"{OBSERVABLES}. Each is taken where a path stops, and its mean goes in the summary.", default=None
    )
    statistics: Formulas = setting(f"{STATISTICS_KEY}. Each statistic goes in the summary.", default=None)
    samples: int = setting("For how many paths to keep where they stop.", default=100)
    bias: bool = setting(BIAS, default=True)

    def check_settings(self) -> None:
        sde = self.equation
        if not sde.walls.absorb:
            raise InputError("has no wall to leave by. Add one, as in `absorbing: {x: [-1, 1]}`.", "equation")
        self.samples = arguments.whole(self.samples, "samples", 0, 10**6)
        self.bias = arguments.flag(self.bias, "bias")
        self.formulas = parsed_observables(sde, self.clock, self.observables)
        self.derived = parsed_statistics(sde, self.clock, self.statistics, self.formulas, has_t=False)
        users = {name: Node("mean", (formula,)) for name, formula in self.formulas.items()} | self.derived
        self._own = {name: unused(name, users) for name in _OWN}
        self._numbers = {self._own[name]: formula for name, formula in _OWN.items()} | users
        later = {name + _PROLONGED: own for name, one in users.items() if (own := prolonged(sde, one)) != one}
        self._derived = Derived(sde, self._numbers | later)
        self._require_own_names()
        self.asked = observation_times(self.times)
        distinct, self._rows = np.unique(self.asked, return_inverse=True)
        self._survival = Survival(sde, distinct)
        limits.MEMORY.enforce(_COPIES * 6 * len(distinct) * limits.GB_PER_NUMBER, "Use fewer times", "times")
        self.observe_at(distinct[-1:])
        if self.has_paths:
            self._require_possible_at_exit()

    def _require_own_names(self) -> None:
        taken = {*_TAKEN, *self.own_columns}
        for name in self._numbers:
            for clash in taken.intersection(name + part for part in SUFFIXES):
                key = "statistics" if name in self.derived else "observables"
                raise InputError(f"the results would have two numbers '{clash}'. Rename '{name}'.", key)
            taken.update(name + part for part in SUFFIXES)

    def _require_possible_at_exit(self) -> None:
        calls = [part for formula in self.functionals.parts if formula.op == "at" for part in walk(formula)]
        if (
            any(call.op == "at" and "t" in names_in(call.args[1]) for call in calls)
            or self.furthest > self.t[0]
        ):
            raise InputError(
                "here t is each path's own time of exit, so at(...) takes only a fixed time up to the last "
                "of `times`, such as at(x, 0). For others, use the moments study.",
                "observables",
            )
        if self.functionals.has_traps:
            raise InputError(
                "trap_age and trap_left are not known at an exit. Use the moments study.", "observables"
            )

    @classmethod
    def numbers(cls, observables: Iterable[str]) -> list[str]:
        users = list(observables)
        return ["diverged", *(unused(name, users) for name in _OWN), *users]

    @property
    def abscissa(self) -> Floats:
        return self.asked

    @property
    def kept(self) -> int:
        return 0

    def panels(self, is_swept: bool) -> list[str]:
        return [*CURVES, *(self._numbers if is_swept else ())]

    @property
    def own_columns(self) -> list[str]:
        values = [name + part for name in CURVES for part in SUFFIXES[:2]]
        return [
            "t",
            *values,
            "diverged",
            *(name + part for name in CURVES for part in SUFFIXES[2:] if self.bias),
        ]

    @property
    def named_by_settings(self) -> list[str]:
        return [*CURVES, *self._numbers]

    @property
    def estimated(self) -> list[str]:
        return self.named_by_settings

    @property
    def usual_targets(self) -> list[str]:
        return list(self.named_formulas) or ["survival"]

    @property
    def averaged(self) -> Averaged:
        return {name: means_in(formula) for name, formula in self._numbers.items()}

    @property
    def values_per_path(self) -> int:
        return 4 + self.equation.dim + len(self._derived.ingredients.calls) + len(self.asked) // 4

    def summarise(self, paths: range, sample: Sample) -> Totals:
        kept = max(0, self.samples - paths.start)
        few = Totals(few={"ends": np.column_stack([sample.t[:kept], sample.s[:kept], sample.x[:kept, 0]])})
        return few.beside(self._survival.summarise(sample)).beside(
            self._derived.ingredients.summarise(paths, sample)
        )

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        return self._survival.summarise_probes(pairs, probed).beside(
            self._derived.ingredients.summarise_probes(pairs, probed)
        )

    def estimate(self, totals: Totals) -> Estimate:
        ladder, diverged = self.ladder(totals), int(totals.sums["diverged"])
        typical = Law(totals.sketches["ranked"].columns[0]).quantile(np.array(0.5))  # the first is that of t
        steps = self.steps_between(self.asked, float(typical) if typical > 0 else self.latest)
        pairs = len(totals.tallies.get("probes", ()))
        bias = self._survival.bias(totals, ladder, steps) if ladder else None
        if bias is not None:
            steps = steps.with_orders(
                {name: Bias(*(part[k] for part in bias)) for k, name in enumerate(CURVES)}
            )
        curves, trust = self._survival.curves(totals, bias), Trust(totals.paths, self._survival.t)
        table = {"t": self._survival.t, "diverged": np.full(len(self._survival.t), diverged)}
        for name, column in curves.items():
            table |= column.columns(name)
        doubts = [*trust.of_run(), *self._survival.doubts(totals, trust, self.is_random)]
        if self.bias:
            doubts += doubts_on_bias(curves, {"t": self._survival.t}, pairs, totals.paths, steps)
        found = Estimate(
            {name: table[name][self._rows] for name in self.own_columns}, {"diverged": diverged}, doubts
        )
        return found.beside(self._at_exit(totals, steps, ladder, pairs))

    @property
    def _censoring(self) -> Censoring:
        last = float(self.asked.max())
        return Censoring(self.equation, self.unit, self.clock.has_endless_traps, last, *self._own.values())

    def _at_exit(self, totals: Totals, steps: Steps, ladder: list[int] | None, pairs: int) -> Estimate:
        """Return the numbers of the summary."""
        survivors = int(totals.sums["exits"][-1])
        if totals.corrections and np.isfinite(share := self._survival.shares(totals)[0][0, -1]):
            survivors = round(share * totals.paths)

        def is_random(formula: Node) -> Any:
            """Tell whether a mean without spread may hide a rare event. That of x is just on the wall."""
            return np.array([self.is_random and any(part.op in JUMPS for part in walk(formula))])

        derived = self._derived.results(
            totals, Circumstances(self.t, Trust(totals.paths), steps, ladder, is_random)
        )
        steps = steps.with_orders({name: bias for name in self._numbers if (bias := derived[name].bias)})
        numbers = {name: derived[name].points.column for name in self._numbers}
        left = self._censoring.left(f"{survivors:,} of {counted(totals.paths, 'path')}")
        (mean,), (se,), *_ = numbers[self._own["mean_time"]]
        is_half = 2 * survivors >= totals.paths - 1 and survivors > 0
        withheld = list(self._censoring.withheld(survivors / totals.paths, is_half, mean, se, left))
        withheld *= not totals.sums["diverged"]
        lacking = {one.quantity for one in withheld if one.withheld or one.kind == GAP}
        given = {name: column for name, column in numbers.items() if name not in lacking}
        doubts = [*withheld, *(doubt for name in given for doubt in derived[name].diagnostics)]
        for name, (value, se, *_) in given.items():
            if name + _PROLONGED in derived and survivors and np.isfinite(value[0]):
                change = derived[name + _PROLONGED].points.column.value - value
                doubts += cut_short(name, change[0], se[0], left)
        doubts += doubts_on_bias(given, {}, pairs, totals.paths, steps) if self.bias else []
        summary: dict[str, Any] = {"observables": list(self.named_formulas), "survivors": survivors}
        for name, column in numbers.items():
            is_finite = np.isfinite(column.value[0] + (column.se[0] if totals.paths > 1 else 0))
            if name in given and not (is_finite or totals.sums["diverged"]):
                doubts += as_gaps([f"{name} {NO_VALUE.format('')}"])
            for part, values in zip(SUFFIXES[: 4 if self.bias else 2], column, strict=False):
                summary[name + part] = float(values[0]) if name in given and is_finite else None
        return Estimate({}, summary | steps.in_summary(), doubts)

    def tabulation(self, problem: Problem) -> Tabulation:
        return PassageOfLaw(problem, self.asked, self._numbers, self._censoring)

    def from_law(self, found: Estimate) -> PassageResult:
        report = self.reported(found.beside(Estimate({}, {"observables": list(self.named_formulas)})))
        return self.packed(report, {"ends": np.empty((0, 3))})

    def packed(self, report: Report, few: Arrays) -> PassageResult:
        names, ends = ("t", "s", *self.equation.variables), few["ends"]
        samples = {"path": np.arange(len(ends))} | dict(zip(names, ends.T, strict=True))
        return PassageResult({"passage": report.table, "samples": samples}, report.summary, report.notes)
