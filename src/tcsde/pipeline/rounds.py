"""The rounds of an experiment with an `accuracy`, as the Snakefile sees them.

A checkpoint writes a file for each round, which lists the jobs that come before the next. The last lists
none. Those files are named by all the settings, but the shards are not named by the accuracy, so a tighter
one finds them there.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from tcsde.methods.base import SECONDS_PER_STEP
from tcsde.methods.multilevel.method import expectation, is_news
from tcsde.pipeline.plan import SHARD, Plan
from tcsde.pipeline.schedule import END_OF_ROUNDS, ROUND, Schedule
from tcsde.pipeline.sharding import Shard


class Rounds:
    """This reads the rounds' files into a plan. `located` says where on the disk a rule's file is."""

    def __init__(self, plan: Plan, located: Callable[[str], Path]) -> None:
        self._plan, self._located = plan, located
        self.news: list[str] = []  # for the display, which takes them
        self.seconds: dict[str, float] = {}  # that each experiment's jobs are still expected to take
        self._said: dict[str, float] = {}

    def _file(self, name: str, number: int) -> str:
        return ROUND.format(experiment=name, rounds=self._plan.rounds[name], round=number)

    def _taken_in(self, name: str, number: int) -> tuple[Schedule, list[str]]:
        """Tell the plan of a round's jobs. Return the round, and the files that they make."""
        schedule = Schedule.read(self._located(self._file(name, number)))
        runs = self._plan.experiments[name].runs
        files = []
        for job in schedule.jobs:
            shards = [Shard(one.key, runs[one.run].study, one.paths, one.cost) for one in job]
            wildcards = self._plan.add_job(
                name, shards, [runs[one.run] for one in job], [one.part for one in job]
            )
            files.append((SHARD % "simulate").format(experiment=name, **wildcards))
        self._plan.shards_of_rounds[name] = schedule.files()
        return schedule, files

    def read_all(self) -> None:
        """Take in the rounds that are on the disk, as a job on a cluster must to find its own shards."""
        for name in self._plan.rounds:
            with suppress(OSError, ValueError):
                for number in count():
                    self._taken_in(name, number)

    def before(self, checkpoints: Any) -> Callable[[Any], list[str]]:
        """Return the input function of a round: the one before it, and what its jobs make."""

        def files(wildcards: Any) -> list[str]:
            name, number = wildcards.experiment, int(wildcards.round) - 1
            return (
                [self._file(name, number), *self._awaited(checkpoints, name, number)] if number >= 0 else []
            )

        return files

    def last(self, checkpoints: Any) -> Callable[[Any], str]:
        """Return the input function that gives the last round."""

        def file(wildcards: Any) -> str:
            name, number = wildcards.experiment, 0
            while self._awaited(checkpoints, name, number):
                number += 1
            return self._file(name, number)

        return file

    def end(self, wildcards: Any) -> list[str]:
        """Return the mark that an experiment's rounds are over, if it has any."""
        name, keys = wildcards.experiment, self._plan.rounds
        return [END_OF_ROUNDS.format(experiment=name, rounds=keys[name])] if name in keys else []

    def _awaited(self, checkpoints: Any, name: str, number: int) -> list[str]:
        """Return what a round's jobs make. If it is not there yet, Snakemake makes it and then asks again."""
        checkpoints.plan_round.get(experiment=name, rounds=self._plan.rounds[name], round=number)
        schedule, files = self._taken_in(name, number)
        if files and is_news(schedule.expected, self._said.get(name, 0.0)):
            self._said[name] = schedule.expected
            self.news.append(f"{name} {expectation(schedule.expected)}")
            self.seconds[name] = (schedule.expected - schedule.done) * SECONDS_PER_STEP
        return files
