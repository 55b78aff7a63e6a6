from tcsde.pipeline.stages import run_stage

run_stage(snakemake, "solve_coarse")
