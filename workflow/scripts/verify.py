"""Fail if a claim fails, if a table differs from its snapshot, or if a result was edited."""

from pathlib import Path

from tcsde.outputs import claims_report, folder
from tcsde.pipeline.jobs import Job
from tcsde.pipeline.verification import Verification

with Job(snakemake) as job:
    overview = claims_report.judge(job.experiments, job.param("claims"))  # anew, as its file may be edited
    verification = Verification(job.experiments, **job.param("checks"))
    verification.check_claims(overview)
    verification.check_snapshots()
    verification.check_unedited({Path(snakemake.input.markdown): claims_report.as_markdown(overview)})
    for experiment in job.experiments:
        verification.check_unedited(folder.exports_of(experiment))
    verification.check_recomputed(job.param("shards"))
    job.say(verification.outcome())
