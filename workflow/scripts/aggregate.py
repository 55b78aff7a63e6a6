from tcsde.pipeline.jobs import aggregate

aggregate(snakemake)
