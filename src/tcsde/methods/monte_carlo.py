"""Plain Monte Carlo: paths at one level, and some probes at finer levels for the bias."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Protocol

import numpy as np

from tcsde.methods.base import Method
from tcsde.native.batches import in_batches
from tcsde.native.kernels import Named
from tcsde.solver.sampler import Sample, Sampler
from tcsde.statistics.probes import Probed, Probes
from tcsde.statistics.totals import Arrays, Totals
from tcsde.validation.arguments import Floats, Ints

STEPS_PER_RECORD = 10  # what recording a state costs


class Quantity(Protocol):
    """A quantity tells the method what to measure on the paths, and what to keep of them."""

    @property
    def values_per_path(self) -> int:
        """This is about how many numbers one path needs in memory, which decides the size of a batch."""

    @property
    def kernels(self) -> Sequence[Named]:
        """These are the compiled kernels that it takes to summarise a batch."""

    def probes(self) -> Probes | None:
        """Return the probes for its bias, if that is wanted."""

    def summarise(self, paths: range, sample: Sample) -> Totals:
        """Return what is kept of a batch of paths."""

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        """Return what is kept of a batch of probes."""


@dataclass(frozen=True)
class MonteCarlo(Method):
    quantity: Quantity
    sampler: Sampler
    starts: Floats | None = None  # of shape (paths, dim), in place of x0

    @property
    def work(self) -> float:
        return self.sampler.work + STEPS_PER_RECORD * self.sampler.stops

    def check(self) -> None:
        self.sampler.check()

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        quantity, probes = self.quantity, self.quantity.probes()

        def solve(batch: range, control: Ints) -> Totals:
            start = None if self.starts is None else self.starts[batch.start : batch.stop]
            (sample,) = self.sampler.sample(batch, control, start=start)
            totals = quantity.summarise(batch, sample)
            totals.events["paths"] = np.array([sample.events.row()])
            return totals

        wanted = [*self.sampler.wanted(), *(probes.wanted() if probes else ()), *quantity.kernels]
        self.sampler.compile(wanted, threads)
        values = quantity.values_per_path + self.sampler.tracked_values
        parts = in_batches(solve, paths, threads, self.work, values)
        if probes is None:
            return Totals.of(parts, len(paths)).arrays()

        def probe(pairs: range, control: Ints) -> Totals:
            return quantity.summarise_probes(pairs, probes.solve(pairs, control))

        values *= 4 * len(probes.ladder)
        probed = in_batches(
            probe, probes.pairs_of(paths), threads, 2 * probes.steps * self.sampler.share_of_steps, values
        )
        return Totals.of(chain(parts, probed), len(paths)).arrays()
