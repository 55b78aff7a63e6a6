"""Figure 2, step 1: run the subordinator D until it passes the horizon T, which gives the clock E(T)."""

from tcsde.pipeline.jobs import Job
from tcsde.pipeline.stages import to_compute

with Job(snakemake) as job:
    for shards in to_compute(job, "generate_clock"):
        clock = shards.study.chosen_method.generate_clock(shards.paths, job.threads, {})
        shards.write("generate_clock", clock)
