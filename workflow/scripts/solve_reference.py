"""Figure 2, step 2: solve up to E(T) at the reference step. That stands in for the exact solution."""

from tcsde.pipeline.jobs import Job
from tcsde.pipeline.stages import to_compute

with Job(snakemake) as job:
    for shards in to_compute(job, "solve_reference"):
        clock = shards.read("generate_clock")
        reference = shards.study.chosen_method.solve_reference(shards.paths, job.threads, clock)
        shards.write("solve_reference", reference)
