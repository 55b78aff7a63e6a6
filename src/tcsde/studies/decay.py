"""The mean square at large times, by conditioning on the clock.

E|y(E_h(t))|^2 is the sum over i of E|y_i|^2 P(E_h(t) = i h). The first factor comes from paths of Y alone
and the second from the clock's exponent, so the cost does not grow with t.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcsde import arguments, limits
from tcsde.arguments import Floats, Ints, setting
from tcsde.batches import in_batches
from tcsde.estimators.decay import Analysis, Sums
from tcsde.estimators.horizon import choose_horizon
from tcsde.estimators.occupation import Cells, cells_up_to, weights
from tcsde.estimators.tally import Tally
from tcsde.notation import with_error
from tcsde.solver.engine import Grid, norms
from tcsde.solver.incidents import Incidents
from tcsde.studies.base import Arrays, Study, joined
from tcsde.studies.base.result import Result
from tcsde.studies.base.times import Times, observation_times

DEFAULT_TIMES = {"start": 1.0, "stop": 1e12, "count": 25, "spacing": "log"}

_PILOT_PATHS = 256
_TYPICAL_HORIZON = 32.0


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
        return f"exponent {with_error(self.exponent, self.exponent_se)}; {run} {cut}"


@dataclass(kw_only=True, eq=False)
class Decay(Study):
    """The mean square at times up to 1e12 and beyond, and the power of t with which it falls."""

    name = "decay"
    tables = ("decay",)
    quantities = ("exponent", "integral", "horizon", "cut_off", "diverged")

    paths: int = setting("The number of paths of Y.", default=10_000)
    step: float = setting("The step h, in operational time.")
    times: Times | None = setting("The physical times. The default is 25 from 1 to 1e12.", default=None)

    def check_settings(self) -> None:
        self.step = arguments.positive(self.step, "step")
        self.t = observation_times(DEFAULT_TIMES if self.times is None else self.times)
        limits.MEMORY.enforce(len(self.t) * 1e-4, "Use fewer times", "times")

    @property
    def work(self) -> float:
        return _TYPICAL_HORIZON / self.step + 200 * (20 + len(self.t))

    @property
    def kept(self) -> int:
        return 2 * len(self.t) + 2

    @property
    def abscissa(self) -> Floats:
        return self.t

    @property
    def extent(self) -> tuple[float, float]:
        return self.step, _TYPICAL_HORIZON

    @property
    def columns(self) -> list[str]:
        return ["t", "mean_square", "mean_square_se", "asymptote", "cut_off", "diverged"]

    def _squares(self, cells: Cells, batch: range, control: Ints) -> tuple[Floats, Incidents]:
        """|y|^2 in the middle of each cell, of shape (paths, cells)."""
        middles = np.tile(cells.middle, (len(batch), 1))
        x, _, incidents = self.solver.record(batch, Grid(self.step), middles, control)
        with np.errstate(over="ignore"):
            return norms(x) ** 2, incidents

    def _pilot(self, cells: Cells, threads: int | None) -> Floats:
        task = partial(self._squares, cells)
        batches = in_batches(task, range(_PILOT_PATHS), threads, cells.end, len(cells.first))
        return np.concatenate([squares for squares, _ in batches]).mean(axis=0)

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        self.compile()
        steps, decays = choose_horizon(partial(self._pilot, threads=threads), self.step)
        cells = cells_up_to(steps)
        rows = [*weights(self.clock, cells, self.step, self.t).value, self.step * cells.width]

        def task(batch: range, control: Ints) -> Arrays:
            squares, incidents = self._squares(cells, batch, control)
            with np.errstate(all="ignore"):  # no BLAS, whose sums depend on the size of the batch
                sums = np.stack([(squares * row).sum(axis=1) for row in rows], axis=1)
            return Tally.of(batch, squares).arrays() | {
                "sums": sums,
                "peaks": squares.max(axis=1),
                "incidents": np.array([incidents]),
                "steps": np.array([steps]),
                "decays": np.array([decays]),
            }

        tally, arrays = _combined(
            in_batches(task, paths, threads, steps, len(cells.first) * self.equation.dim)
        )
        return tally.arrays() | arrays

    def aggregate(self, shards: Iterable[Arrays]) -> DecayResult:
        tally, arrays = _combined(shards)
        sums = Sums(
            cells=cells_up_to(int(arrays["steps"][0])),
            m=tally.result()[0],
            values=arrays["sums"][:, :-1],
            integrals=arrays["sums"][:, -1],
            decays=bool(arrays["decays"][0]),
            diverged=int(np.isinf(arrays["peaks"]).sum()),
        )
        found = Analysis(self.equation, self.clock, self.step, self.t, sums).estimate()
        summary, notes = self.concluded(found, {self.step: arrays["incidents"]}, self.step)
        return DecayResult({"decay": found.table}, summary, notes)


def _combined(parts: Iterable[Arrays]) -> tuple[Tally, Arrays]:
    tally, rows = Tally(), []
    for part in parts:
        tally.add(part)
        rows.append({name: part[name] for name in ("sums", "peaks", "incidents", "steps", "decays")})
    return tally, joined(rows)
