"""A reference solution and several coarser ones, all on the same paths of the clock and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tcsde.methods.base import Method
from tcsde.native.batches import in_batches
from tcsde.solver.sampler import Level, Sample, Sampler
from tcsde.statistics.totals import Arrays, Totals
from tcsde.validation.arguments import Ints

_COARSE_COST = 0.2  # of the reference's step: what it takes to hand an increment on to one coarser level


@dataclass(frozen=True)
class CoupledLevels(Method):
    """This method solves a reference, which is the sampler's finest level, and the `coarse` levels.

    Their totals are named "reference" and "coarse". Each name has the states, `<name>_s` the operational
    times, `<name>_tracked<k>` each of the sampler's `parts`, and `<name>_farthest` the distances for a
    uniform error. Their second axis has the levels.
    """

    sampler: Sampler
    coarse: Sequence[Level]

    @property
    def stages(self) -> tuple[str, ...]:  # type: ignore[override]
        chain = ("generate_clock", "solve_reference", "solve_coarse")
        return chain if self.sampler.can_sample_apart else ("simulate",)

    @property
    def work(self) -> float:
        steps = self.sampler.steps * self.sampler.share_of_steps
        return self.sampler.work + _COARSE_COST * steps * len(self.coarse)

    def check(self) -> None:
        self.sampler.check()

    def generate_clock(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        readings = in_batches(self.sampler.read_clock, paths, threads, self.sampler.work, 1)
        return Totals(each={"clock": np.concatenate(list(readings))}).arrays()

    def solve_reference(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        return self._solve({"reference": [self.sampler.level()]}, paths, threads, earlier)

    def solve_coarse(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        return self._solve({"coarse": self.coarse}, paths, threads, earlier)

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        return self._solve(
            {"reference": [self.sampler.level()], "coarse": self.coarse}, paths, threads, earlier
        )

    def _solve(
        self, wanted: dict[str, Sequence[Level]], paths: range, threads: int | None, earlier: Arrays
    ) -> Arrays:
        levels = [level for own in wanted.values() for level in own]
        clock = Totals.from_arrays(dict(earlier)).each.get("clock")

        def solve(batch: range, control: Ints) -> Totals:
            own = None if clock is None else clock[batch.start - paths.start : batch.stop - paths.start]
            samples, totals = iter(self.sampler.sample(batch, control, levels, clock=own)), Totals()
            for name, part in wanted.items():
                _keep(totals, name, [next(samples) for _ in part])
            return totals

        self.sampler.compile(self.sampler.wanted(levels), threads)
        values = self.sampler.dim + 8 + self.sampler.tracked_values
        parts = in_batches(solve, paths, threads, self.work, len(levels) * values)
        return Totals.of(parts, len(paths)).arrays()


def _keep(totals: Totals, name: str, samples: list[Sample]) -> None:
    totals.each[name] = np.concatenate([one.x for one in samples], axis=1)
    totals.each[f"{name}_s"] = np.concatenate([one.s for one in samples], axis=1)
    for k, part in enumerate(samples[0].tracked):
        totals.each[f"{name}_tracked{k}"] = np.concatenate([one.tracked[part] for one in samples], axis=1)
    if "farthest" in samples[0].reported:
        totals.each[f"{name}_farthest"] = np.stack([one.reported["farthest"] for one in samples], axis=1)
    totals.events[name] = np.array([one.events.row() for one in samples])
