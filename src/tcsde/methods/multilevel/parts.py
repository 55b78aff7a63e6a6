"""The independent samples of a multilevel estimate: paths at one level, or at a level and the one before."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tcsde.messages.errors import SolverError
from tcsde.methods.base import Method
from tcsde.methods.monte_carlo import STEPS_PER_RECORD, Quantity
from tcsde.methods.multilevel.ladder import RATIO
from tcsde.native.batches import in_batches
from tcsde.native.properties import cached_property
from tcsde.solver.sampler import Sample, Sampler
from tcsde.statistics.probes import Gap, Probed
from tcsde.statistics.totals import Arrays, Totals
from tcsde.validation.arguments import Ints

_STEPS_PER_PATH = 40  # what it costs to start a path and to tally it


class Part(NamedTuple):
    """A part is the paths at a `level`, or if it `is_coupled`, their differences from the level before."""

    level: int
    is_coupled: bool

    def __str__(self) -> str:
        return f"{'coupled' if self.is_coupled else 'level'}{self.level}"

    @classmethod
    def named(cls, name: str) -> "Part":
        return cls(int(name.removeprefix("coupled").removeprefix("level")), name.startswith("coupled"))


@dataclass(frozen=True)
class Sampling(Method):
    """This samples one part. `top` is the sampler of level 0.

    A coupled part has the totals of probes for its level: their bias, and then their difference. If it
    `measures_order`, a third level gives the difference before. Its first `samples` paths are kept.
    """

    quantity: Quantity
    top: Sampler
    seed: int
    part: Part
    measures_order: bool
    samples: int
    is_exact: bool  # whether no level has a bias, so that each stands for the one before too

    @cached_property
    def sampler(self) -> Sampler:
        seed = np.random.SeedSequence([self.seed, *self.part]).generate_state(1, np.uint64)
        return self.top.finer(RATIO**self.part.level, int(seed[0]))

    @property
    def _ratios(self) -> list[int]:
        return [RATIO, RATIO**2][: self.part.is_coupled * min(1 + self.measures_order, self.part.level)]

    def work_after(self, steps: float) -> float:
        """Return the work of a path, if those so far have taken so many steps on average."""
        own = _STEPS_PER_PATH + STEPS_PER_RECORD * self.sampler.stops
        return self.sampler.work_after(steps, self.part.is_coupled) + own * (1 + len(self._ratios))

    @property
    def work(self) -> float:
        return self.work_after(self.sampler.steps * self.sampler.share_of_steps)

    def check(self) -> None:
        self.top.check()

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        """Return the part's totals under its name. If a step fails, they hold just the reason."""
        sampler, size = self.sampler, 1 + self.part.is_coupled
        levels = [sampler.level(ratio, ratio) for ratio in (1, *self._ratios)]
        sampler.compile([*sampler.wanted(levels), *self.quantity.kernels], threads)
        values = size * len(levels) * (self.quantity.values_per_path + sampler.tracked_values)
        task = self._coupled if self.part.is_coupled else self._alone
        units = range(paths.start // size, paths.stop // size)
        try:
            totals = Totals.of(in_batches(task, units, threads, size * self.work, values), len(paths))
        except SolverError as error:
            totals = Totals(few={"failure": np.array([str(error)])})
        return totals.beside(Totals(few={"part": np.array([str(self.part)])})).arrays()

    def _alone(self, paths: range, control: Ints) -> Totals:
        (sample,) = self.sampler.sample(paths, control)
        totals = self.quantity.summarise(paths, sample)
        totals.few.clear()
        return totals.beside(self._counted(sample))

    def _coupled(self, pairs: range, control: Ints) -> Totals:
        paths = range(2 * pairs.start, 2 * pairs.stop)
        if self.is_exact:
            samples = self.sampler.sample(paths, control) * (1 + len(self._ratios))
        else:
            samples = self.sampler.with_coarser(paths, control, self._ratios)
        contrasts = [[Gap(1 / (RATIO - 1), samples[1], samples[0])]]
        contrasts += [[Gap(1.0, coarser, finer)] for finer, coarser in pairwise(samples)]
        totals = self.quantity.summarise_probes(pairs, [Probed(self.sampler.times, contrasts)])
        totals.few = self.quantity.summarise(paths, samples[0]).few if paths.start < self.samples else {}
        totals.sums["lost"] = np.array(sum((~np.isfinite(one.x)).sum() for one in samples))
        return totals.beside(self._counted(samples[0]))

    def _counted(self, sample: Sample) -> Totals:
        steps = np.array(self.sampler.steps_taken(sample))
        return Totals(sums={"steps": steps}, events={"paths": np.array([sample.events.row()])})
