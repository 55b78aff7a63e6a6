"""Figures 1 and 3: simulate the clock and the solution, and keep the paths or the sums of their moments."""

from tcsde.pipeline.jobs import Job
from tcsde.pipeline.stages import to_compute

with Job(snakemake) as job:
    for shards in to_compute(job, "simulate"):
        simulated = shards.study.chosen_method.simulate(shards.paths, job.threads, {})
        shards.write("simulate", simulated)
