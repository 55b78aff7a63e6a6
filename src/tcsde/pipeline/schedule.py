"""The file that a checkpoint writes for a round, and the job that makes it.

A round that would fill only one job is done on the spot. So a short run has one checkpoint and no other jobs.
"""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, count, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from tcsde.disk.atomic_writes import write_text
from tcsde.experiments.settings import build
from tcsde.messages.errors import InputError
from tcsde.methods.multilevel.method import Multilevel, expectation, record_of
from tcsde.methods.multilevel.rounds import Round
from tcsde.pipeline import sharding
from tcsde.pipeline.jobs import Job
from tcsde.pipeline.stages import KEEP, Shards, read_archive, shard_name
from tcsde.statistics.totals import Arrays

ROUND = "results/{experiment}/shards/rounds-{rounds}/{round}.json"
END_OF_ROUNDS = "results/{experiment}/shards/rounds-{rounds}/end"


class Piece(NamedTuple):
    """This is a shard of one part of a run, whose paths each `cost` so many steps."""

    run: int
    key: str  # of its folder
    part: str
    first: int
    stop: int
    cost: float

    @property
    def paths(self) -> range:
        return range(self.first, self.stop)


class Progress(NamedTuple):
    """This is how far a run has come. `stops` has the ends of each part's shards, with this round's."""

    key: str
    last: Round
    stops: dict[str, list[int]]

    def folder(self, part: str) -> str:
        return f"{self.key}-{part}"

    def ranges(self) -> Iterator[tuple[str, range]]:
        return ((part, range(*ends)) for part, stops in self.stops.items() for ends in pairwise([0, *stops]))

    def shards(self, job: Job, shards: Path, settings: Mapping[str, Any]) -> Iterator[Arrays]:
        """Yield the arrays of all shards in this folder, part by part."""
        studies = {part: build({**settings, "part": part}) for part in self.stops}
        for part, paths in self.ranges():
            yield Shards(job, shards / self.folder(part), studies[part], paths).read("simulate")


class Schedule(NamedTuple):
    runs: dict[int, Progress]  # those with an accuracy, by their numbers in the experiment
    jobs: list[list[Piece]]

    @classmethod
    def read(cls, file: Path) -> "Schedule":
        try:
            content = json.loads(file.read_text("utf-8"))
            runs = {
                run: Progress(key, Round.from_text(text), stops) for run, key, text, stops in content["runs"]
            }
            return cls(runs, [[Piece(*one) for one in job] for job in content["jobs"]])
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            raise InputError(
                "is damaged. Delete its folder, and run again. No shard is lost.", str(file)
            ) from None

    def write(self, file: Path) -> None:
        runs = [(run, key, last.as_text(), stops) for run, (key, last, stops) in self.runs.items()]
        write_text(file, json.dumps({"runs": runs, "jobs": self.jobs}))

    @property
    def expected(self) -> float:
        return sum(max(one.last.expected, one.last.work) for one in self.runs.values()) * self._is_foretold

    @property
    def _is_foretold(self) -> bool:
        return any(one.last.expected for one in self.runs.values())

    @property
    def done(self) -> float:
        """This is the work before its jobs."""
        ahead = sum(len(one.paths) * one.cost for job in self.jobs for one in job)
        return sum(one.last.work for one in self.runs.values()) - ahead

    def files(self) -> list[str]:
        """List all its shards, from the folder shards/."""
        runs = self.runs.values()
        return [
            f"{one.folder(part)}/{shard_name('simulate', paths)}"
            for one in runs
            for part, paths in one.ranges()
        ]


def shards_of_rounds(job: Job, run: int) -> Iterator[Arrays] | None:
    """Return what a run is aggregated from, if it has an accuracy."""
    rounds = (Schedule.read(end.with_name(f"{k}.json")) for end in job.rounds for k in count())
    progress = next((one.runs.get(run) for one in rounds if not one.jobs), None)
    if progress is None:
        return None
    settings = job.param("experiment")["runs"][run][1]
    return chain([record_of(progress.last)], progress.shards(job, job.output.parent / "shards", settings))


class Checkpoint:
    """This is the job that looks at all shards so far, and says which are needed next."""

    def __init__(self, job: Job) -> None:
        self._job, self._shards = job, job.output.parents[1]
        self._settings = {run: settings for run, _, settings in job.param("runs")}
        self._studies = {run: build(settings) for run, settings in self._settings.items()}
        starts = {run: Progress(key, Round(), {}) for run, key, _ in job.param("runs")}
        self._runs = Schedule.read(job.rounds[0]).runs if job.rounds else starts
        self._made: set[Path] = set()

    def schedule(self) -> Schedule:
        """Go through the rounds up to one that needs several jobs, or to the end."""
        while pieces := [piece for run in self._runs for piece in self._next_round(run)]:
            missing = {self._file(piece): piece for piece in pieces if not self._is_there(piece)}
            jobs = self._jobs(list(missing.values()))
            if len(jobs) > 1:
                schedule = Schedule(self._runs, jobs)
                if schedule.expected:
                    self._job.say(f"The run {expectation(schedule.expected)}")
                return schedule
            for piece in missing.values():
                self._compute(piece)
        return Schedule(self._runs, [])

    def _next_round(self, run: int) -> list[Piece]:
        progress, method = self._runs[run], self._studies[run].chosen_method
        assert isinstance(method, Multilevel)
        if progress.last.number and progress.last.is_last:
            return []
        following = method.next_round(
            progress.last, progress.shards(self._job, self._shards, self._settings[run])
        )
        stops, pieces = dict(progress.stops), []
        for part, paths in following.ranges():
            name, cost = str(part), following.costs[str(part)]
            own = sharding.ranges_of_a_round(paths, cost, self._job.param("shard_paths"))
            stops[name] = [*stops.get(name, ()), *(one.stop for one in own)]
            pieces += [Piece(run, progress.folder(name), name, one.start, one.stop, cost) for one in own]
        self._runs[run] = Progress(progress.key, following, stops)
        return pieces

    def _file(self, piece: Piece) -> Path:
        return self._shards / piece.key / shard_name("simulate", piece.paths)

    def _is_there(self, piece: Piece) -> bool:
        file = self._file(piece)
        return file in self._made or (bool(os.environ.get(KEEP)) and read_archive(file) is not None)

    def _jobs(self, pieces: Sequence[Piece]) -> list[list[Piece]]:
        shards = {sharding.Shard(one.key, self._studies[one.run], one.paths, one.cost): one for one in pieces}
        return [
            [shards[one] for one in job]
            for job in sharding.jobs(list(shards), self._job.param("shard_paths"))
        ]

    def _compute(self, piece: Piece) -> None:
        study = self._studies[piece.run]
        assert isinstance(study.chosen_method, Multilevel)
        arrays = study.chosen_method.of_part(piece.part).simulate(piece.paths, self._job.threads, {})
        Shards(self._job, self._shards / piece.key, study, piece.paths).write("simulate", arrays)
        self._made.add(self._file(piece))
