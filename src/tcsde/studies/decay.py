"""The mean square at large times, by conditioning on the clock.

E|y(E_h(t))|^2 is the sum over i of E|y_i|^2 P(E_h(t) = i h). The first factor comes from paths of Y alone
and the second from the clock's exponent, so the cost does not grow with t.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcsde.estimators.bias import BIAS
from tcsde.estimators.decay import Analysis, Sums
from tcsde.estimators.horizon import choose_horizon, time_unit
from tcsde.estimators.occupation import Cells, cells_up_to, weights
from tcsde.estimators.probe import PROBES, run_probes
from tcsde.estimators.tally import Tally
from tcsde.messages.errors import InputError, SolverError
from tcsde.messages.notation import with_error
from tcsde.native.batches import in_batches
from tcsde.solver.engine import Grid, norms
from tcsde.solver.events import EventCounts
from tcsde.studies.base import Arrays, Study, joined
from tcsde.studies.base.result import Result
from tcsde.studies.base.theory import THEORY, Formulas
from tcsde.studies.base.times import Times, observation_times
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, setting

DEFAULT_TIMES = {"start": 1.0, "stop": 1e12, "count": 25, "spacing": "log"}

_PILOT_PATHS = 256
_TYPICAL_HORIZON = 32.0
_FINER = 5  # odd, so that a cell still has a middle
_RECORD_COST = 10  # in steps


class DecayResult(Result):
    """`exponent` is the fitted power of t, or None where there is no power law; `notes` then says why."""

    study = "decay"

    @property
    def exponent(self) -> float | None:
        return self.summary["exponent"]

    @property
    def exponent_se(self) -> float | None:
        return self.summary["exponent_se"]

    def headline(self) -> str:
        if self.exponent is None:
            return "no power law"
        run = f"stopping at operational time {self.summary['horizon']:.4g}"
        cut = f"cuts off about {self.summary['cut_off']:.0e} of a value at most"
        constant = with_error(self.summary["constant"], self.summary["constant_se"])
        if "constant_bias" in self.summary:
            constant += (
                f" with a bias of {with_error(*(self.summary[f'constant_bias{k}'] for k in ('', '_se')))}"
            )
        return f"constant {constant}, exponent {with_error(self.exponent, self.exponent_se)}; {run} {cut}"


@dataclass(kw_only=True, eq=False)
class Decay(Study):
    """The mean square at times up to 1e12 and beyond, and the power of t with which it falls."""

    name = "decay"
    tables = ("decay",)
    quantities = ("exponent", "integral", "constant", "horizon", "cut_off", "diverged")
    main_quantities = ("mean_square", "exponent", "constant")
    measures_squares = True
    rests_on = ("Assumption 2.1", "Unique root")  # it has notes of its own on (3.9)

    paths: int = setting("The number of paths of Y.", default=10_000)
    step: float = setting("The step h, in s.")
    times: Times | None = setting("The physical times. The default is 25 from 1 to 1e12.", default=None)
    bias: bool = setting(BIAS, default=True)
    theory: Formulas = setting(THEORY, default=None)

    def check_settings(self) -> None:
        if self.equation.uses_physical_time:
            raise InputError(
                "the decay study rests on X(t) = Y(E(t)), which is false in physical time: with `t` in a "
                "coefficient, or a physical_drift. Use the moments study.",
                "equation",
            )
        self.step = arguments.positive(self.step, "step")
        self._time_unit = time_unit(self.equation, self.step)
        self.bias = arguments.flag(self.bias, "bias")
        self.t = observation_times(DEFAULT_TIMES if self.times is None else self.times)
        limits.MEMORY.enforce(len(self.t) * 1e-4, "Use fewer times", "times")

    @property
    def work(self) -> float:
        return self.extent[1] / self.step + 200 * (20 + len(self.t))

    @property
    def kept(self) -> int:
        return 2 * len(self.t) + 2

    @property
    def abscissa(self) -> Floats:
        return self.t

    @property
    def latest(self) -> float:
        return float(self.t.max())

    @property
    def extent(self) -> tuple[float, float]:
        return self.step, _TYPICAL_HORIZON * self._time_unit

    def panels(self, is_swept: bool) -> list[str]:
        return ["mean_square", *["exponent"] * is_swept]

    @property
    def own_columns(self) -> list[str]:
        bias = ["mean_square_bias", "mean_square_bias_se"] if self.bias else []
        return ["t", "mean_square", "mean_square_se", "asymptote", "cut_off", "diverged", *bias]

    def _squares(
        self, cells: Cells, batch: range, control: Ints, ratio: int = 1
    ) -> tuple[Floats, EventCounts]:
        """|y|^2 in the middle of each cell, of shape (paths, cells), with the step cut into `ratio` parts."""
        middles = np.tile(cells.middle * ratio + ratio // 2, (len(batch), 1))
        solved = self.solver.record(
            batch, Grid(self.step / ratio, refine=ratio), middles, control, needs_noise=False
        )
        with np.errstate(over="ignore"):
            return norms(solved.x) ** 2, solved.events

    def _pilot(self, cells: Cells, threads: int | None) -> Floats:
        task = partial(self._squares, cells)
        batches = in_batches(task, range(_PILOT_PATHS), threads, cells.end, len(cells.first))
        return np.concatenate([squares for squares, _ in batches]).mean(axis=0)

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        self.compile()
        steps, decays = choose_horizon(partial(self._pilot, threads=threads), self.step / self._time_unit)
        cells = cells_up_to(steps)
        rows = [*weights(self.clock, cells, self.step, self.t).value, self.step * cells.width]
        values = len(cells.first) * self.equation.dim

        def task(batch: range, control: Ints) -> Arrays:
            squares, incidents = self._squares(cells, batch, control)
            return Tally.of(batch, squares).arrays() | {
                "sums": _weighted(squares, rows),
                "peaks": squares.max(axis=1),
                "incidents": np.array([incidents]),
                "steps": np.array([steps]),
                "decays": np.array([decays]),
            }

        tally, _, arrays = _combined(in_batches(task, paths, threads, steps, values))
        if self.bias:
            work = steps + _RECORD_COST * values
            differences = partial(self._differences, cells, rows)
            arrays |= run_probes(differences, paths, threads, work, 2 * work + 7 * steps, 2 * values)
        return tally.arrays() | arrays

    def _differences(self, cells: Cells, rows: list[Floats], paths: range, control: Ints) -> Floats:
        """For each pair of paths, the bias of each weighted sum, taken to be of order one in the step."""
        try:
            coarse, fine = (self._squares(cells, paths, control, ratio)[0] for ratio in (1, _FINER))
        except SolverError:
            return np.full((len(paths) // 2, len(rows)), np.nan)
        with np.errstate(all="ignore"):
            bias = _weighted(coarse - fine, rows) * (_FINER / (_FINER - 1))
            return (bias[::2] + bias[1::2]) / 2

    def aggregate(self, shards: Iterable[Arrays]) -> DecayResult:
        tally, probes, arrays = _combined(shards)
        sums = Sums(
            cells=cells_up_to(int(arrays["steps"][0])),
            m=tally.result().mean,
            values=arrays["sums"][:, :-1],
            integrals=arrays["sums"][:, -1],
            decays=bool(arrays["decays"][0]),
            diverged=int(np.isinf(arrays["peaks"]).sum()),
            probes=probes.result() if self.bias else None,
            pairs=len(probes),
        )
        found = Analysis(self.equation, self.clock, self.step, self.t, sums).estimate()
        found = self.concluded(found, {self.step: arrays["incidents"]}, self.step)
        return DecayResult({"decay": found.table}, found.summary, found.notes)


def _weighted(squares: Floats, rows: list[Floats]) -> Floats:
    with np.errstate(all="ignore"):  # no BLAS, whose sums depend on the size of the batch
        return np.stack([(squares * row).sum(axis=1) for row in rows], axis=1)


def _combined(parts: Iterable[Arrays]) -> tuple[Tally, Tally, Arrays]:
    tally, probes, rows = Tally(), Tally(PROBES), []
    for part in parts:
        tally.add(part)
        probes.add(part)
        rows.append({name: part[name] for name in ("sums", "peaks", "incidents", "steps", "decays")})
    return tally, probes, joined(rows)
