"""Set each claim beside the number in the tables, and give it a verdict."""

from tcsde.outputs import claims_report
from tcsde.pipeline.jobs import Job

with Job(snakemake) as job:
    overview = claims_report.judge(job.experiments, job.param("claims"))
    with job.publishing() as drafts:
        claims_report.write(drafts, overview)
    for entry in claims_report.entries(overview):
        for note in entry.notes:
            job.say(f"Warning: {entry.name}: {note}")
