"""The job that simulates. There are many, so it imports as little as it can."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from tcsde.disk.package_files import digest
from tcsde.experiments.settings import build
from tcsde.messages.errors import InputError
from tcsde.outputs import shards
from tcsde.pipeline.failures import logged
from tcsde.studies.base import Arrays, Study

KEEP = "TCSDE_KEEP_SHARDS"  # set in a run that forces nothing


def shard_name(stage: str, paths: range) -> str:
    return f"{stage}_{paths.start}-{paths.stop}.npz"


class Store:
    """The shards of one run, for a job. A shard that cannot be read is computed again."""

    def __init__(self, job: Any, folder: Path, study: Study) -> None:
        self._job, self._folder, self._study = job, folder, study

    def _file(self, stage: str, paths: range) -> Path:
        return self._folder / shard_name(stage, paths)

    def read(self, paths: range, before: str | None = None) -> Arrays:
        """The arrays of all stages, or of those before one."""
        stages = self._study.stages
        arrays: Arrays = {}
        for stage in stages[: stages.index(before) if before else None]:
            found = shards.read(self._file(stage, paths))
            arrays |= self._mend(stage, paths) if found is None else found
        return arrays

    def has(self, stage: str, paths: range) -> bool:
        return shards.read(self._file(stage, paths)) is not None

    def compute(self, stage: str, paths: range) -> Arrays:
        if self._job.params.code != digest("numerics"):  # it would be filed under the other code's name
            raise InputError("tcsde has changed since this run began. Start the run again.")
        earlier = self.read(paths, before=stage)
        try:
            arrays = getattr(self._study, stage)(paths, self._job.threads, earlier)
        except Exception as error:
            error.add_note(f"It arose in making {self._file(stage, paths)}")
            raise
        shards.write(self._file(stage, paths), arrays)
        return arrays

    def _mend(self, stage: str, paths: range) -> Arrays:
        """It keeps its date, or Snakemake would make again all that was made from it."""
        file, date = self._file(stage, paths), None
        print(f"{file} is damaged or missing, and is computed again.", file=sys.stderr)
        with suppress(OSError):
            date = file.stat().st_mtime_ns
        arrays = self.compute(stage, paths)
        if date is not None:
            os.utime(file, ns=(date, date))
        return arrays


@logged
def run_stage(job: Any, stage: str) -> None:
    output, tasks = Path(job.output[0]), json.loads(job.params.tasks)
    for key, first, settings in tasks:
        store, paths = Store(job, output.parents[1] / key, build(settings)), range(first, settings["paths"])
        if not (os.environ.get(KEEP) and store.has(stage, paths)):
            store.compute(stage, paths)
    if len(tasks) > 1:
        shards.write(output, {})
