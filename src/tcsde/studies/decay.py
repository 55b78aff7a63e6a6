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
from tcsde.estimators.occupation import Cells, cells_up_to, weights
from tcsde.estimators.tally import Tally
from tcsde.solver.engine import Grid
from tcsde.studies.base import Arrays, Study, joined, norms
from tcsde.studies.base.times import Times, observation_times
from tcsde.studies.decay_analysis import Analysis, DecayResult

DEFAULT_TIMES = {"start": 1.0, "stop": 1e12, "count": 25, "spacing": "log"}

_PILOT_PATHS = 256
_FEWEST_STEPS = 64
_SETTLED = 1e-3  # the run is twice as long as it takes to leave this share of the integral of E|Y|^2
_INTEGRABLE = 0.35  # E|Y|^2 must fall to this share when s doubles; 1/s, which has no integral, falls to 0.5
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
        task = partial(self._squares, cells)
        batches = in_batches(task, range(_PILOT_PATHS), threads, cells.end, len(cells.first))
        return np.concatenate(list(batches)).mean(axis=0)

    def _plan(self, threads: int | None) -> tuple[int, bool]:
        """How many steps to run Y for, and whether E|Y|^2 decays. It is the same for every shard.

        The pilot runs on long after a transient has died out, since that may hide a plateau or slow growth.
        """
        steps, most = _FEWEST_STEPS, max(2**20, 128 / self.step)
        while True:
            cells = cells_up_to(steps)
            m = self._pilot(cells, threads)
            if not m.max() <= 1e20 * max(1.0, m[0]):
                return steps, False
            if 16 * steps >= most:
                late, before = (
                    m[(cells.first * k >= steps) & (cells.first * k < 2 * steps)].mean() for k in (2, 4)
                )
                remaining = np.cumsum((m * cells.width)[::-1])[::-1]
                needed = cells.first[remaining > _SETTLED * remaining[0]].max(initial=0)
                if late <= _INTEGRABLE * before and 2 * needed < steps:
                    return max(_FEWEST_STEPS, 2 << int(needed).bit_length()), True
                if late > 0.9 * before or 2 * steps > most:
                    return steps, False
            steps *= 2

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        _ = self.solver
        steps, decays = self._plan(threads)
        cells = cells_up_to(steps)
        rows = [*weights(self.clock, cells, self.step, self.t).value, self.step * cells.width]

        def task(batch: range, control: Ints) -> Arrays:
            squares = self._squares(cells, batch, control)
            with np.errstate(all="ignore"):  # no BLAS, whose sums depend on the size of the batch
                sums = np.stack([(squares * row).sum(axis=1) for row in rows], axis=1)
            return Tally.of(batch, squares).arrays() | {
                "sums": sums,
                "peaks": squares.max(axis=1),
                "plan": np.array([[steps, decays]]),
            }

        tally, arrays = _combined(
            in_batches(task, paths, threads, steps, len(cells.first) * self.equation.dim)
        )
        return tally.arrays() | arrays

    def aggregate(self, shards: Iterable[Arrays]) -> DecayResult:
        tally, arrays = _combined(shards)
        steps, decays = arrays["plan"][0].tolist()
        return Analysis(
            self, self.step, self.t, cells_up_to(steps), tally.result()[0], arrays, decays
        ).result()


def _combined(parts: Iterable[Arrays]) -> tuple[Tally, Arrays]:
    tally, rows = Tally(), []
    for part in parts:
        tally.add(part)
        rows.append({name: part[name] for name in ("sums", "peaks", "plan")})
    return tally, joined(rows)
