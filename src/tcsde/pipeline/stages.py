"""The job that simulates a shard. There are many, so it imports as little as it can."""

import json
from pathlib import Path
from typing import Any

from tcsde.disk.package_files import digest
from tcsde.experiments.settings import build
from tcsde.messages.errors import InputError
from tcsde.outputs import shards
from tcsde.pipeline.failures import logged


@logged
def run_stage(job: Any, stage: str) -> None:
    if job.params.code != digest("numerics"):  # the shard would be filed under the other code's name
        raise InputError("tcsde has changed since this run began. Start the run again.")
    study = build(json.loads(job.params.settings))
    paths = range(int(job.wildcards.first), int(job.wildcards.stop))
    earlier = shards.read([Path(file) for file in job.input])
    shards.write(Path(job.output[0]), getattr(study, stage)(paths, job.threads, earlier))
