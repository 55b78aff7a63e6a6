"""Draw an experiment's figure from its tables, as PNG and as PDF."""

from tcsde.experiments.sweep import drawn
from tcsde.outputs import folder
from tcsde.pipeline.jobs import Job

with Job(snakemake) as job:
    from tcsde import plots  # matplotlib loads faster inside a job, which seldom collects garbage

    study, runs = snakemake.params.study, folder.read(job.experiments[0])
    series = [plots.Series(drawn(run.point), run.tables, run.summary) for run in runs]
    with job.publishing() as drafts:
        files = [drafts / name for name in folder.figure_files(study)]
        plots.save(study, series, job.param("title"), files, job.param("figure"))
