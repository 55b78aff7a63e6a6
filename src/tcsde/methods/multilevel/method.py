"""The rounds as a method. The library runs them in one process, and the workflow as jobs."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from tcsde.messages.notation import duration
from tcsde.methods.base import SECONDS_PER_STEP, Method
from tcsde.methods.multilevel.evidence import Estimator, Parts
from tcsde.methods.multilevel.parts import Part
from tcsde.methods.multilevel.rounds import Planner, Round
from tcsde.methods.multilevel.targets import Target
from tcsde.statistics.totals import Arrays, Totals

_LONG = 1e9  # steps: a call that expects so many says so
_CHANGED = 3  # times the work that it last said


@dataclass(frozen=True)
class Multilevel(Method):
    """The arguments are those of a `Planner`. Its shards are the last round's record, then each part's."""

    estimator: Estimator
    targets: Mapping[str, Target]
    trusted: frozenset[str]
    least: int
    is_exact: bool

    @property
    def work(self) -> float:
        """This is that of a path of the pilot, at all its levels. The rest is known only after that."""
        return 3 * self.estimator.sampling(Part(self.least, True)).work

    def check(self) -> None:
        self.estimator.sampling(Part(0, False)).check()

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        raise NotImplementedError("each part has a method of its own")

    def of_part(self, name: str) -> Method:
        return self.estimator.sampling(Part.named(name))

    def next_round(self, last: Round, shards: Iterable[Arrays]) -> Round:
        """Return the round after `last`, from the shards of all rounds so far, part by part and in order."""
        parts = self.parts(last, shards)
        return Planner(parts, last, self.targets, self.trusted, self.least, self.is_exact).next_round()

    def parts(self, last: Round, shards: Iterable[Arrays]) -> Parts:
        totals = {}
        for name, own in groupby(shards, lambda shard: str(shard["few.part"][0])):
            totals[Part.named(name)] = Totals.of(_until_failure(own), last.paths[name])
        return Parts(self.estimator, totals)

    def compute(self, paths: int, threads: int | None) -> list[Arrays]:
        done, current, said = dict[Part, list[Arrays]](), Round(), 0.0

        def shards() -> list[Arrays]:
            return [dict(shard) for own in done.values() for shard in own]

        while not (current := self.next_round(current, shards())).is_last:
            if current.expected > _LONG and is_news(current.expected, said):
                print(f"tcsde {expectation(said := current.expected)}", file=sys.stderr, flush=True)
            for part, own in current.ranges():
                done.setdefault(part, []).append(self.estimator.sampling(part).simulate(own, threads, {}))
        return [record_of(current), *shards()]

    def gathered(self, shards: Iterable[Arrays]) -> tuple[Round, Parts]:
        shards = iter(shards)
        last = Round.from_text(str(next(shards)["round"]))
        return last, self.parts(last, shards)


def record_of(last: Round) -> Arrays:
    return {"round": np.array(last.as_text())}


def is_news(expected: float, said: float) -> bool:
    """Tell whether the expected work is far from what was last said, which is 0 if nothing was."""
    return expected > 0 and not said / _CHANGED < expected < said * _CHANGED


def expectation(work: float) -> str:
    seconds = duration(float(f"{work * SECONDS_PER_STEP:.1g}"))
    return f"expects this accuracy to take {work:.2g} steps, or roughly {seconds} on one core."


def _until_failure(shards: Iterable[Arrays]) -> Iterable[Totals]:
    """Yield the shards' totals, up to the first that has failed. Its part is of no use then."""
    for shard in shards:
        yield (own := Totals.from_arrays(shard))
        if "failure" in own.few:
            return
