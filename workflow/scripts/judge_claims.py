from tcsde.pipeline.jobs import judge_claims

judge_claims(snakemake)
