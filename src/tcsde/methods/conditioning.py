"""The mean square at any physical time from paths of Y alone, by conditioning on the clock.

E|y(E_h(t))|^2 is the sum over i of E|y_i|^2 P(E_h(t) = i h). The first factor comes from paths of Y and the
second from the clock's exponent, so the cost does not grow with t.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.equations.sde import norms
from tcsde.methods.base import Method
from tcsde.methods.monte_carlo import MonteCarlo
from tcsde.native.batches import in_batches
from tcsde.solver.sampler import Sample, Sampler, States
from tcsde.statistics.decay.horizon import choose_horizon
from tcsde.statistics.decay.occupation import Cells, cells_up_to, weights
from tcsde.statistics.probes import Probed, Probes, differences
from tcsde.statistics.tally import Tally
from tcsde.statistics.totals import Arrays, Totals
from tcsde.validation.arguments import Floats, Ints

TYPICAL_HORIZON = 32.0  # in the equation's unit of time

_PILOT_PATHS = 256


@dataclass(frozen=True)
class Conditioning(Method):
    """This method weights each path's |y|^2 by the law of the clock, and never samples the clock.

    `sampler` gives Y, which is X on the identity clock. A pilot run decides how far Y is followed.
    """

    sampler: Sampler
    clock: Clock
    times: Floats
    time_unit: float
    bias: bool
    measures_order: bool
    positions: list[int]  # the variables in |y|

    @property
    def _step(self) -> float:
        return self.sampler.level().step

    @property
    def work(self) -> float:
        return TYPICAL_HORIZON * self.time_unit / self._step + 200 * (20 + len(self.times))

    def check(self) -> None:
        self.sampler.check()

    def _in_middles(self, cells: Cells) -> Sampler:
        """Return the sampler that observes y_i at the grid point in the middle of each cell.

        Its times lie half a step beyond those points, and the probes' finer levels go on to there.
        """
        return self.sampler.at((cells.middle + 0.5) * self._step)

    def probes(self, cells: Cells) -> Probes | None:
        return Probes(self._in_middles(cells), self.measures_order, in_one_piece=True) if self.bias else None

    def _pilot(self, threads: int | None, cells: Cells) -> Floats:
        sampler = self._in_middles(cells)

        def solve(batch: range, control: Ints) -> Floats:
            return _squares(sampler.sample(batch, control)[0].x[..., self.positions])

        batches = in_batches(solve, range(_PILOT_PATHS), threads, cells.end, len(cells.first))
        return np.concatenate(list(batches)).mean(axis=0)

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        self.sampler.compile(self.sampler.wanted(), threads)
        horizon = choose_horizon(partial(self._pilot, threads), self._step / self.time_unit)
        cells = cells_up_to(horizon.steps)
        rows = [*weights(self.clock, cells, self._step, self.times).value, self._step * cells.width]
        sums = _WeightedSums(rows, len(cells.first) * self.sampler.dim, self.probes(cells), self.positions)
        arrays = MonteCarlo(sums, self._in_middles(cells)).simulate(paths, threads, earlier)
        return arrays | Totals(few={"horizon": np.array([horizon])}).arrays()


@dataclass(frozen=True)
class _WeightedSums:
    """This sums each path's |y|^2 over the cells: with each time's weights, and last with their lengths."""

    rows: list[Floats]
    values_per_path: int
    _probes: Probes | None
    positions: list[int]
    kernels = Tally.kernels

    def probes(self) -> Probes | None:
        return self._probes

    def _of(self, squares: Floats) -> Floats:
        with np.errstate(all="ignore"):  # no BLAS, whose sums depend on the size of the batch
            return np.stack([(squares * row).sum(axis=1) for row in self.rows], axis=1)

    def summarise(self, paths: range, sample: Sample) -> Totals:
        squares = _squares(sample.x[..., self.positions])
        each = {"sums": self._of(squares), "peaks": squares.max(axis=1)}
        return Totals({"paths": Tally.of(paths, squares)}, each=each)

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        def in_pairs(states: States) -> Floats:
            squares = _squares(states.x[..., self.positions])
            return self._of(squares[::2] + squares[1::2]) / 2

        found = differences(probed, in_pairs)
        return Totals({"probes": Tally.of(pairs, found)})


def _squares(x: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return norms(x) ** 2
