"""Figure 2, step 3: solve at each coarse step, on the same paths of D and B as the reference."""

from tcsde.pipeline.jobs import Job
from tcsde.pipeline.stages import to_compute

with Job(snakemake) as job:
    for shards in to_compute(job, "solve_coarse"):
        clock_and_reference = shards.read("generate_clock", "solve_reference")
        coarse = shards.study.chosen_method.solve_coarse(shards.paths, job.threads, clock_and_reference)
        shards.write("solve_coarse", coarse)
