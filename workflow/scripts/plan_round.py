"""With an `accuracy`: from all shards so far, choose the levels and the paths of the next round."""

from tcsde.pipeline.jobs import Job
from tcsde.pipeline.schedule import Checkpoint

with Job(snakemake) as job:
    Checkpoint(job).schedule().write(job.output)
