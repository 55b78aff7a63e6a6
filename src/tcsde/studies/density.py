"""The density of one or two variables or observables at given times."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tcsde.diagnostics.record import (
    EVERY,
    FEW_PATHS,
    Columns,
    Diagnostic,
    Estimate,
    as_gaps,
    as_remarks,
    spans_of,
)
from tcsde.messages.errors import InputError
from tcsde.messages.notation import at_times, counted, listed, percent, with_error
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.solver.sampler import Sample
from tcsde.statistics.bias import BIAS, Bias, Biased, doubts_on_bias, extrapolated
from tcsde.statistics.histogram import ELSEWHERE, MASSES, Histogram, bias_of_share, share
from tcsde.statistics.probes import Probed
from tcsde.statistics.steps import Steps
from tcsde.statistics.totals import Arrays, Scattered, Totals
from tcsde.statistics.trust import FEWEST_EVENTS, FEWEST_PATHS, Trust
from tcsde.studies.base.clocked import ENDPOINT
from tcsde.studies.base.formulas import OBSERVABLES, Formulas, parsed_observables
from tcsde.studies.base.result import Result
from tcsde.studies.base.routed import Routed
from tcsde.studies.base.sections import Times, checked_bins
from tcsde.studies.laws.base import Tabulation
from tcsde.studies.laws.density import DensityOfLaw
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints, setting

_MEASURED = ("density", *MASSES)
_NOTABLE = 0.01  # of the mass, outside the bins
_TAILS = 0.2  # sparse bins with less than this share of the paths are the tails, and need no note
_BEYOND = 10  # paths: how far the truth in a sparse bin may lie beyond three standard errors


class DensityResult(Result):
    """This holds the density at each time and bin, and the masses `outside` the bins and `absorbed`.

    Both masses are columns, and the summary has them for the last time.
    """

    study = "density"

    def headline(self) -> str:
        table, summary = self.tables["density"], self.summary
        masses = (f"{name} {with_error(summary[name], summary[f'{name}_se'])}" for name in MASSES)
        where = f"{listed(list(summary['widths']))} at {counted(len(np.unique(table['t'])), 'time')}"
        return f"the density of {where}; mass {', '.join(masses)} at t = {table['t'].max():g}"


@dataclass(kw_only=True, eq=False)
class Density(Routed):
    """The share of all paths in each bin, over its size, and the shares outside the bins and absorbed."""

    name = "density"
    tables = ("density",)
    quantities = ELSEWHERE
    main_quantities = ("density",)

    paths: int = setting("The number of paths.", default=10_000)
    endpoint: Literal["grid", "exact"] = setting(ENDPOINT, default="exact")
    times: Times = setting("The physical times.")
    bins: Mapping[str, Mapping[str, Any]] = setting(
        "One or two variables or observables with their bins, as in `{x: {start: -3, stop: 3, count: 60}}`."
    )
    observables: Formulas = setting(f"{OBSERVABLES}. Each needs its `bins`.", default=None)
    bias: bool = setting(BIAS, default=True)

    def check_settings(self) -> None:
        self.formulas = parsed_observables(self.equation, self.clock, self.observables)
        self.set_times(self.times)
        self.bias = arguments.flag(self.bias, "bias")
        self._bins = checked_bins(self.bins, [*self.equation.variables, *self.formulas], len(self.t))
        edges = {name: axis.edges for name, axis in self._bins.items()}
        self._size = math.prod(axis.width for axis in self._bins.values())
        self._cells = Histogram(self.equation, edges, self.formulas)
        for name in self.formulas:
            if name in ("t", *self.equation.variables):
                raise InputError(f"'{name}' stands for a variable or the time. Rename it.", "observables")
            if name not in self._bins:
                raise InputError(f"'{name}' has no bins. Add them to `bins`, or remove it.", "observables")
        for name in self._bins:
            if self.own_columns.count(name) > 1:
                raise InputError(f"the table would have two columns '{name}'. Rename it.", "bins")

    @property
    def named_by_settings(self) -> list[str]:
        return []

    @property
    def steps(self) -> Steps:
        steps = super().steps
        return steps._replace(
            low_order=[EVERY] * bool(steps.low_order), sensitive=[EVERY] * bool(steps.sensitive)
        )

    @property
    def kept(self) -> int:
        return 0

    def panels(self, is_swept: bool) -> list[str]:
        return ["density"]

    @property
    def own_columns(self) -> list[str]:
        values = [name + part for name in _MEASURED for part in ("", "_se")]
        biases = [f"{name}_bias{part}" for name in _MEASURED for part in ("", "_se") if self.bias]
        return [*self.axes, *values, "count", "diverged", *biases]

    @property
    def axes(self) -> dict[str, Floats]:
        return {"t": self.t} | {name: axis.centres for name, axis in self._bins.items()}

    def axes_of(self, column: str) -> dict[str, Floats]:
        return {"t": self.t} if column.startswith(ELSEWHERE) else self.axes

    @property
    def values_per_path(self) -> int:
        return 2 * len(self.distinct) * (2 + self.equation.dim)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.distinct), self._cells.per_time

    def summarise(self, paths: range, sample: Sample) -> Totals:
        counts = Scattered(self._shape, self._cells.of(sample).ravel())
        return Totals(sums={"counts": counts, "without_value": self._cells.without_value(sample)})

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        """Count how the probes move between the cells. `moves` has the shape (2, contrasts, times, cells)."""
        shape, size = (2, len(probed[0].contrasts), *self._shape), math.prod(self._shape)
        places, amounts, unknown = [], [], np.zeros(len(self.distinct), np.int64)
        for times, contrasts in probed:
            rows = np.searchsorted(self.distinct, times)
            for k, gaps in enumerate(contrasts):
                for states in (one for _, *both in gaps for one in both):
                    unknown[rows] |= ~np.isfinite(states.x).all(axis=(0, 2))
                cells, both_sums = self._cells.moves(gaps, rows[0])
                places += [k * size + cells, (shape[1] + k) * size + cells]
                amounts += list(both_sums)
        moves = Scattered(shape, np.concatenate(places), np.concatenate(amounts))
        return Totals(sums={"moves": moves, "unknown": unknown, "probes": np.array(2 * len(pairs))})

    def _bias(self, sums: Arrays) -> Bias | None:
        """Return the bias of each cell's share, of shape (times, cells)."""
        if (probes := self.probes()) is None:
            return None
        contrasts = bias_of_share(sums["moves"][:, :, self.back], int(sums["probes"]))
        return extrapolated(*contrasts, probes.ladder, True)

    def result(self, totals: Totals) -> DensityResult:
        sums, bias, steps = totals.sums, self._bias(totals.sums), self.steps
        counts = sums["counts"][self.back]
        if bias is not None:
            columns = {name: Bias(*(self._cells.column(part, name) for part in bias)) for name in _MEASURED}
            steps = steps.with_orders(columns)
        labels, measured = self._labels, self._measured(counts, sums, bias)
        table: Columns = labels | {"count": self._cells.column(counts, "density")}
        table["diverged"] = self._cells.column(counts, "diverged")
        for name, column in measured.items():
            table |= column.columns(name)
        table = {name: table[name] for name in self.own_columns}
        summary = self._in_summary(table) | steps.in_summary()
        doubts = self._doubts(table)
        if self.bias:
            known = {
                name: column for name, column in measured.items() if name == "density" or name in self.named
            }
            doubts += doubts_on_bias(known, labels, int(sums["probes"]), self.paths, steps)
        leeway = Trust(self.paths).leeway("density", np.sqrt(self.paths / np.maximum(table["count"], 1)))
        lost = sums["without_value"] > 0
        note = (
            f"On some paths an observable has no value {at_times(self.distinct, lost)}. "
            if lost.any()
            else ""
        )
        gaps = as_gaps([f"{note}They count as outside the bins. Extend its formula."] if note else [])
        found = Estimate(table, summary, [*doubts, *as_remarks(self._notes_on_mass(table)), *leeway, *gaps])
        report = self.concluded(found, self.events(totals), self.step)
        return DensityResult({"density": report.table}, report.summary, report.notes)

    def tabulation(self, problem: Problem) -> Tabulation:
        return DensityOfLaw(problem, self.t, self._cells, self._size)

    def from_law(self, found: Estimate) -> DensityResult:
        table = self._labels | found.table
        remarks = as_remarks(self._notes_on_mass(table))
        report = self.reported(Estimate(table, self._in_summary(table), [*found.diagnostics, *remarks]))
        return DensityResult({"density": report.table}, report.summary, report.notes)

    @property
    def _labels(self) -> Columns:
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.axes, grids, strict=True)}

    def _in_summary(self, table: Columns) -> dict[str, Any]:
        """Return the masses at the last time, and the bins' widths."""
        last, widths = table["t"].argmax(), {name: axis.width for name, axis in self._bins.items()}
        masses = [name for name in table if name.startswith(ELSEWHERE) and name not in self.axes]
        return {name: table[name][last].item() for name in masses} | {"widths": widths}

    def _measured(self, counts: Ints, sums: Arrays, bias: Bias | None) -> dict[str, Biased]:
        """Return the density and the masses with their errors. All are NaN where a path has diverged."""
        parts = np.array([*share(counts, self.paths), *np.zeros((2, *counts.shape))])
        if bias is not None:
            parts[2:] = bias.value, bias.se
            parts[2:, sums["unknown"][self.back] > 0] = np.nan
            parts[3, :, self._cells.bins + ELSEWHERE.index("absorbed")] *= self.equation.walls.absorb
        parts[:, counts[:, -1] > 0] = np.nan
        parts[..., : self._cells.bins] /= self._size
        return {name: Biased(*(self._cells.column(part, name) for part in parts)) for name in _MEASURED}

    def _notes_on_mass(self, table: Columns) -> list[str]:
        outside = np.nan_to_num(table["outside"])
        if not outside.max() > _NOTABLE:
            return []
        return [
            f"At t = {table['t'][outside.argmax()]:g}, {percent(outside.max())} of the mass lies outside "
            "the bins. The density is not renormalised. Widen the bins' range to see it."
        ]

    def _doubts(self, table: Columns) -> list[Diagnostic]:
        """Return the doubts on the bins and the masses that hold too few of the paths, or nearly all.

        A count is nearly normal unless it, or the count of all the other paths, is small.
        """
        trust = Trust(self.paths, table["t"])
        rows = self.clock.has_started(table["t"]) & (table["diverged"] == 0)
        doubts = trust.of_run()
        sparse = rows & (np.minimum(table["count"], self.paths - table["count"]) < FEWEST_EVENTS)
        if sparse.any() and self.paths >= FEWEST_PATHS:
            reason = f"{sparse.sum():,} of {rows.sum():,} bins hold too few of the paths, or nearly all"
            spans = spans_of(table["count"], sparse)
            doubt = Diagnostic(
                reason, "Use more paths, or other bins.", "density", spans, along="count", cause=FEW_PATHS
            )
            in_tails = table["count"][sparse].sum() < _TAILS * table["count"][rows].sum()
            within = _BEYOND / self.paths / self._size
            doubts.append(doubt._replace(quiet=bool(in_tails), within=within))
        for name in MASSES if self.equation.walls.absorb else ["outside"]:
            doubts += trust.of_share(name, np.where(rows, table[name], np.nan))
        return doubts
