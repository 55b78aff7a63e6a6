from tcsde.pipeline.jobs import plot

plot(snakemake)
