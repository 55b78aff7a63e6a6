"""Copy the tables, the summaries and the figures into the snapshot that `verify` compares with."""

from tcsde.messages.notation import counted
from tcsde.outputs import snapshot
from tcsde.pipeline.jobs import Job

with Job(snakemake) as job:
    expected = job.experiments[0].parent / "expected"
    for experiment in job.experiments:
        snapshot.refresh(experiment, expected / experiment.name)
    job.say(f"Copied the results of {counted(len(job.experiments), 'experiment')} to {expected}.")
