"""The mean square at large times, by conditioning on the clock.

E|y(E_h(t))|^2 is the sum over i of E|y_i|^2 P(E_h(t) = i h). The first factor comes from paths of Y alone
and the second from the clock's exponent, so the cost does not grow with t.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tcsde import arguments, limits
from tcsde.arguments import Floats, Ints, setting
from tcsde.batches import in_batches
from tcsde.solver.engine import Grid
from tcsde.studies.base import Arrays, Study, joined, norms
from tcsde.studies.decay_analysis import Analysis, DecayResult
from tcsde.studies.occupation import Cells, cells_up_to, late_share, weights
from tcsde.studies.tally import Tally
from tcsde.studies.times import Times, observation_times

DEFAULT_TIMES = {"start": 1.0, "stop": 1e12, "count": 25, "spacing": "log"}

_PILOT_PATHS = 256
_SETTLED = 1e-3  # the pilot stops once the later half of its run adds this share to the integral of E|Y|^2
_TYPICAL_HORIZON = 32.0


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

    def _squares(self, cells: Cells, batch: range, control: Ints) -> Floats:
        """|y|^2 in the middle of each cell, of shape (paths, cells)."""
        x = self.solver.record(batch, Grid(self.step), np.tile(cells.middle, (len(batch), 1)), control).x
        with np.errstate(over="ignore"):
            return norms(x) ** 2

    def _pilot(self, cells: Cells, threads: int | None) -> Floats:
        def task(batch: range, control: Ints) -> Floats:
            return self._squares(cells, batch, control)

        batches = in_batches(task, range(_PILOT_PATHS), threads, cells.end, len(cells.first))
        return np.concatenate(list(batches)).mean(axis=0)

    def _steps(self, threads: int | None) -> int:
        """How far to run Y. The pilot is the same for every shard and any number of paths."""
        steps, most = 64, max(2**20, 128 / self.step)
        while True:
            cells = cells_up_to(steps)
            m = self._pilot(cells, threads)
            if not m.max() <= 1e20 * max(1.0, m[0]) or 2 * steps > most:
                return steps
            if late_share(cells, m * cells.width) <= _SETTLED and (m.any() or steps * self.step > 1):
                return steps
            late, before = (
                m[cells.first >= steps / 2],
                m[(cells.first >= steps / 4) & (cells.first < steps / 2)],
            )
            if 16 * steps >= most and late.mean() > 0.9 * before.mean():
                return steps
            steps *= 2

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        _ = self.solver
        steps = self._steps(threads)
        cells = cells_up_to(steps)
        rows = [*weights(self.clock, cells, self.step, self.t).value, self.step * cells.width]

        def task(batch: range, control: Ints) -> Arrays:
            squares = self._squares(cells, batch, control)
            with np.errstate(all="ignore"):  # no BLAS, whose sums depend on the size of the batch
                sums = np.stack([(squares * row).sum(axis=1) for row in rows], axis=1)
            return Tally.of(batch, squares).arrays() | {
                "sums": sums,
                "peaks": squares.max(axis=1),
                "steps": np.array([steps]),
            }

        tally, arrays = _combined(
            in_batches(task, paths, threads, steps, len(cells.first) * self.equation.dim)
        )
        return tally.arrays() | arrays

    def aggregate(self, shards: Iterable[Arrays]) -> DecayResult:
        tally, arrays = _combined(shards)
        cells = cells_up_to(int(arrays["steps"][0]))
        return Analysis(self, self.step, self.t, cells, tally.result()[0], arrays).result()


def _combined(parts: Iterable[Arrays]) -> tuple[Tally, Arrays]:
    tally, rows = Tally(), []
    for part in parts:
        tally.add(part)
        rows.append({name: part[name] for name in ("sums", "peaks", "steps")})
    return tally, joined(rows)
