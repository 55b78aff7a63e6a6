from tcsde.pipeline.jobs import refresh

refresh(snakemake)
