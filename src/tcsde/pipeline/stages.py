"""The shards that a job makes or reads.

A shard is what one stage made of one range of paths, as a NumPy archive, whose checksums expose damage.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tcsde.disk.atomic_writes import replacing
from tcsde.disk.package_files import digest
from tcsde.experiments.settings import build
from tcsde.messages.errors import InputError
from tcsde.pipeline.jobs import Job
from tcsde.statistics.totals import Arrays
from tcsde.studies.base.study import Study

KEEP = "TCSDE_KEEP_SHARDS"  # set in a run that forces nothing

_LABEL = "_label"


def shard_name(stage: str, paths: range) -> str:
    return f"{stage}_{paths.start}-{paths.stop}.npz"


class Shards(NamedTuple):
    """This reads and writes the shards of one range of paths of one run, one file for each stage."""

    job: Job
    folder: Path
    study: Study
    paths: range

    def file(self, stage: str) -> Path:
        return self.folder / shard_name(stage, self.paths)

    def read(self, *stages: str) -> Arrays:
        """Return the arrays of these stages together. A shard that cannot be read is computed again."""
        arrays: Arrays = {}
        for stage in stages:
            found = read_archive(self.file(stage))
            arrays |= self._mend(stage) if found is None else found
        return arrays

    def write(self, stage: str, arrays: Arrays) -> None:
        if self.job.param("code") != digest("numerics"):  # it would be filed under the other code's name
            raise InputError("tcsde has changed since this run began. Start the run again.")
        write_archive(self.file(stage), arrays)

    def _mend(self, stage: str) -> Arrays:
        """Compute a damaged shard again. It keeps its date, or Snakemake would redo all that uses it."""
        file, date, stages = self.file(stage), None, self.study.chosen_method.stages
        self.job.say(f"{file} is damaged or missing, and is computed again.")
        with suppress(OSError):
            date = file.stat().st_mtime_ns
        arrays = getattr(self.study.chosen_method, stage)(
            self.paths, self.job.threads, self.read(*stages[: stages.index(stage)])
        )
        self.write(stage, arrays)
        if date is not None:
            os.utime(file, ns=(date, date))
        return arrays


def to_compute(job: Job, stage: str) -> Iterator[Shards]:
    """Yield what a job has yet to compute: one range of paths, or several small runs of a sweep."""
    tasks = job.param("tasks")
    for key, first, settings in tasks:
        own = Shards(job, job.output.parents[1] / key, build(settings), range(first, settings["paths"]))
        if not os.environ.get(KEEP) or read_archive(own.file(stage)) is None:
            job.note(f"Making {own.file(stage)}\n")
            yield own
    if len(tasks) > 1:  # Snakemake waits for one file
        write_archive(job.output, {})


def studies_of(job: Job) -> list[Study]:
    """Build a study for each run of the experiment that the job aggregates."""
    experiment = job.param("experiment")
    runs = zip(experiment["runs"], experiment["wanted"], strict=True)
    return [build(settings | {"wanted": wanted}) for (_, settings), wanted in runs]


def all_shards(job: Job, run: int, study: Study) -> Iterator[Arrays]:
    """Yield the arrays of the run with this index, one range of paths at a time."""
    key, stops = job.param("splits")[run]
    for ends in pairwise([0, *stops]):
        yield Shards(job, job.output.parent / "shards" / key, study, range(*ends)).read(
            *study.chosen_method.stages
        )


def _label(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def write_archive(path: Path, arrays: Arrays) -> None:
    content: dict[str, Any] = {_LABEL: np.array(_label(path)), **arrays}
    with replacing(path) as stream:
        np.savez(stream, **content)


def read_archive(path: Path) -> Arrays | None:
    """Return a shard's arrays, or None if the file is missing, truncated, damaged or another shard."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            arrays = {name: archive[name] for name in archive.files}
        return arrays if str(arrays.pop(_LABEL)) == _label(path) else None
    except MemoryError:
        raise
    except Exception:  # damage shows as any of a dozen errors from zipfile and NumPy
        return None
