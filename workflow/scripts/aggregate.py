"""Combine all shards into the tables. For Figure 2 this is step 4: the errors, and their order."""

from tcsde.experiments.swept_assumptions import assumptions
from tcsde.outputs import folder
from tcsde.pipeline.jobs import Job
from tcsde.pipeline.schedule import shards_of_rounds
from tcsde.pipeline.stages import all_shards, studies_of

with Job(snakemake) as job:
    experiment, studies = job.param("experiment"), studies_of(job)
    results = [
        study.aggregate(shards_of_rounds(job, run) or all_shards(job, run, study))
        for run, study in enumerate(studies)
    ]
    findings = [found.to_dict() for found in assumptions(studies)]
    with job.publishing() as drafts:
        folder.write(drafts, experiment["sweep"], experiment["runs"], results, findings)
