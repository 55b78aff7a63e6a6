"""Time averages along each path, and how much they differ between the paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from tcsde.diagnostics.record import Columns, Diagnostic, Estimate, as_gaps, spans_of
from tcsde.messages.errors import InputError, under
from tcsde.messages.notation import with_error
from tcsde.solver.sampler import Sample
from tcsde.statistics.bias import BIAS, Biased, doubts_on_bias
from tcsde.statistics.fits import NUMBERS, fitted, with_fit
from tcsde.statistics.means import at_rows
from tcsde.statistics.probes import Probed, differences
from tcsde.statistics.resolution import is_damped, unresolved
from tcsde.statistics.tally import Groups, Statistics, Tally, power_of_two
from tcsde.statistics.time_averages import BREAKING, TAMSD, Spread, TimeAverages, default_count, windows_for
from tcsde.statistics.totals import Totals
from tcsde.statistics.unseen import Averaged, mean_square, squared
from tcsde.studies.base.clocked import ENDPOINT
from tcsde.studies.base.formulas import THEORY, Formulas
from tcsde.studies.base.result import FittedResult
from tcsde.studies.base.sections import FitInLag, Times, observation_times
from tcsde.studies.base.timed import Timed
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting

_SHORTEST = 1e-9  # a lag, or what it leaves, as a share of the horizon: times would round too coarsely


class ErgodicityResult(FittedResult):
    study = "ergodicity"

    def headline(self) -> str:
        table = self.tables["ergodicity"]
        k = table["lag"].argmin()
        values = (
            f"{name} {with_error(table[name][k], table[name + '_se'][k])}" for name in (TAMSD, BREAKING)
        )
        return f"{', '.join(values)} at lag {table['lag'][k]:g}{self._of_fit()}"


@dataclass(kw_only=True, eq=False)
class Ergodicity(Timed):
    """The time-averaged squared displacement: its mean `tamsd`, and its variance over its squared mean."""

    name = "ergodicity"
    tables = ("ergodicity",)
    quantities = ("diverged", *NUMBERS)
    main_quantities = (TAMSD, BREAKING)
    measures_squares = True
    across = "lag"
    joins_times = True
    kernels = Tally.kernels

    paths: int = setting("The number of paths.", default=1000)
    endpoint: Literal["grid", "exact"] = setting(ENDPOINT, default="exact")
    horizon: float = setting("The physical time T over which each path is averaged.")
    lags: Times = setting("The lags in physical time, each shorter than the horizon.")
    windows: int | None = setting(
        "About how many starts of a window each average is taken over. The default is 13 in the length of "
        "a lag, but from 256 to 65,536 in all.",
        default=None,
    )
    age: float = setting("The physical time at which the average starts.", default=0.0)
    fit: Mapping[str, Any] | None = setting(
        "A power law in the lag, which gives `exponent` and `prefactor` in the summary.", default=None
    )
    bias: bool = setting(BIAS, default=True)
    theory: Formulas = setting(THEORY, default=None)

    def check_settings(self) -> None:
        self.horizon = arguments.positive(self.horizon, "horizon")
        limits.LATEST.enforce(self.horizon, "Use an earlier one", "horizon")
        self.age = arguments.number(self.age, "age")
        if self.age < 0:
            raise InputError(f"must be 0 or more, not {self.age:g}.", "age")
        limits.LATEST.enforce(self.age, "Use an earlier one", "age")
        self.bias = arguments.flag(self.bias, "bias")
        self.lag = observation_times(self.lags, "lags", limits.LAGS)
        refused = self.lag[~(np.minimum(self.lag, self.horizon - self.lag) > _SHORTEST * self.horizon)]
        if len(refused):
            raise InputError(
                f"each must lie between 0 and the horizon, {self.horizon:g}, and not within {_SHORTEST:g} "
                f"of that from either. Remove {refused[0]:.12g}.",
                "lags",
            )
        if not self.lag.min() > _SHORTEST * self.age:
            raise InputError(
                f"is over {1 / _SHORTEST:g} times a lag, so times round too coarsely. Lower it.", "age"
            )
        lags, self._lag_back = np.unique(self.lag, return_inverse=True)
        given = None if self.windows is None else arguments.whole(self.windows, "windows", 16, 10**15)
        self._counts = np.array([given or default_count(self.horizon, lag, len(lags)) for lag in lags])
        limits.TIMES.enforce(self._counts.sum(), "Use fewer windows or lags", "windows")
        unit = float(power_of_two(max(self.unit, self.free_move)))
        windows = list(map(partial(windows_for, self.horizon, self.age), lags, self._counts))
        self._averages = TimeAverages(windows, unit, self.equation.positions)
        self.observe_at(self._averages.times)
        if self.fit is not None:
            with under("fit"):
                self._fit = arguments.section(FitInLag, self.fit)
                arguments.choice(self._fit.quantity, "quantity", (TAMSD, BREAKING))
                self._window = np.unique(self.lag, return_index=True)[1][self._fit.rows(lags, "lags")]

    def require_number(self, quantity: str) -> None:
        if quantity in NUMBERS and self.fit is None:
            raise InputError(f"{quantity} needs a power law. Add `fit: {{quantity: tamsd}}`.", "quantity")

    @property
    def named_by_settings(self) -> list[str]:
        return [] if self.fit is None else [*self.main_quantities, *NUMBERS]

    @property
    def kept(self) -> int:
        return 0

    @property
    def abscissa(self) -> Floats:
        return self.lag

    @property
    def latest(self) -> float:
        return self.age + self.horizon

    def panels(self, is_swept: bool) -> list[str]:
        return [TAMSD, BREAKING, *["exponent"] * (is_swept and self.fit is not None)]

    @property
    def own_columns(self) -> list[str]:
        values = [name + part for name in (TAMSD, BREAKING) for part in ("", "_se")]
        biases = [f"{name}_bias{part}" for name in (TAMSD, BREAKING) for part in ("", "_se") if self.bias]
        return ["lag", *values, "diverged", *biases]

    @property
    def averaged(self) -> Averaged:
        own = {TAMSD: [mean_square(self.equation)], BREAKING: [squared(mean_square(self.equation))]}
        return own | ({} if self.fit is None else dict.fromkeys(NUMBERS, own[self._fit.quantity]))

    def _notes_on_start(self) -> list[str]:
        if not (self.physical_stepping and self.endpoint == "grid" and self.lag.min() < self.step):
            return []
        return ["A lag is shorter than the step, for which paths stand still. Use endpoint: exact."]

    @property
    def values_per_path(self) -> int:
        return len(self.t) * (1 + self.equation.dim) // 2

    def summarise(self, paths: range, sample: Sample) -> Totals:
        diverged = np.array(np.isinf(sample.x).any(axis=(1, 2)).sum())
        averages = self._averages.of(sample.x)
        tallies = {"paths": Tally.of(paths, averages)}
        if self.fit is not None:
            tallies["fitted"] = Tally.of(paths, averages[:, 0], is_grouped=True)
        return Totals(tallies, {"diverged": diverged})

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        return Totals(
            {"probes": Tally.of(pairs, differences(probed, self._averages.in_pairs), is_grouped=True)}
        )

    def result(self, totals: Totals) -> ErgodicityResult:
        back, diverged = self._lag_back, int(totals.sums["diverged"])
        tally = at_rows(totals.tallies["paths"].result(), back)
        averages, contrasts = (
            Statistics(*(part[k] + (np.nan if diverged else 0) for part in tally)) for k in (0, 1)
        )
        groups, ladder = None, []
        if (probes := self.probes()) is not None:
            groups, ladder = totals.tallies["probes"].groups(), probes.ladder
            groups = groups._replace(means=groups.means[..., back])
        spread = Spread(self.lag, self.paths, averages, contrasts, groups, ladder, self._averages.unit)
        measured, steps = spread.quantities(), self.steps.with_orders(spread.biases())
        table: Columns = {"lag": self.lag, "diverged": np.full(len(self.lag), diverged)}
        for name, column in measured.items():
            table |= column.columns(name)
        notes = [] if diverged else self._notes_on_gaps(measured)
        doubts = spread.doubts(self._counts[back], self.is_random) + self._unresolved(measured[TAMSD])
        if self.bias:
            doubts += doubts_on_bias(
                measured, {"lag": self.lag}, len(totals.tallies["probes"]), self.paths, steps
            )
        steps = steps if self.fit is None else with_fit(steps, self._fit.quantity)
        summary = {"diverged": diverged, "horizon": self.horizon, "age": self.age, **steps.in_summary()}
        found = Estimate(
            {name: table[name] for name in self.own_columns},
            summary,
            [*as_gaps(notes), *doubts, *spread.leeway()],
        )
        if self.fit is not None:
            paths = totals.tallies["fitted"].groups()
            points = spread.points(
                self._fit.quantity, Groups(paths.sizes, *(one[:, back] for one in paths[1:]))
            )
            lasting = [doubt for doubt in doubts if doubt.spans and not (doubt.paths or doubt.of_bias)]
            found = found.beside(fitted(self._fit.quantity, points.at(self._window), lasting, steps))
        report = self.concluded(found, self.events(totals), self.step)
        return ErgodicityResult({"ergodicity": report.table}, report.summary, report.notes)

    def _notes_on_gaps(self, measured: dict[str, Biased]) -> list[str]:
        lost = ~np.isfinite(measured[BREAKING].value) & (self.paths > 1)
        why = "no path has moved, or the squares overflow"
        return [f"{BREAKING} has no value at lag {lag:g}: {why}." for lag in self.lag[lost][:1]]

    def _unresolved(self, tamsd: Biased) -> list[Diagnostic]:
        doubt = unresolved(self.step)._replace(spans=spans_of(self.lag, is_damped(tamsd)))
        return [doubt._replace(quantity=name) for name in (TAMSD, BREAKING) if doubt.spans]
