from tcsde.pipeline.jobs import verify

verify(snakemake)
