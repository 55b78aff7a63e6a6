"""The jobs that follow the simulation. Each takes the `snakemake` object that Snakemake gives a script."""

import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

from tcsde.disk.atomic_writes import write_text
from tcsde.disk.package_files import snakefile
from tcsde.experiments.settings import build
from tcsde.experiments.sweep import drawn
from tcsde.experiments.swept_assumptions import assumptions
from tcsde.messages.notation import counted
from tcsde.outputs import claims_report, folder, snapshot, tables
from tcsde.pipeline.failures import logged
from tcsde.pipeline.stages import Store
from tcsde.pipeline.verification import Verification


@logged
def aggregate(job: Any) -> None:
    experiment, place = json.loads(job.params.runs), Path(job.output.summary).parent
    runs, results = zip(experiment["runs"], experiment["wanted"], strict=True), []
    studies = [build(settings | {"wanted": wanted}) for (_, settings), wanted in runs]
    for study, (key, stops) in zip(studies, json.loads(job.params.splits), strict=True):
        store = Store(job, place / "shards" / key, study)
        results.append(study.aggregate(store.read(range(*ends)) for ends in pairwise([0, *stops])))
    findings = [found.to_dict() for found in assumptions(studies)]
    folder.write(place, experiment["sweep"], experiment["runs"], results, findings)


@logged
def plot(job: Any) -> None:
    from tcsde import plots

    series = [
        plots.Series(drawn(run.point), run.tables, run.summary)
        for run in folder.read(Path(job.input.summary).parent)
    ]
    title, keys = json.loads(job.params.title), json.loads(job.params.figure)
    plots.save(job.params.study, series, title, [Path(file) for file in job.output], keys)


@logged
def judge_claims(job: Any) -> None:
    overview = claims_report.judge(_folders(job), json.loads(job.params.claims))
    tables.write_json(Path(job.output.data), overview)
    write_text(job.output.markdown, claims_report.as_markdown(overview))
    write_text(job.output.html, claims_report.as_html(overview))
    for entry in claims_report.entries(overview):
        for note in entry.notes:
            print(f"Warning: {entry.name}: {note}", file=sys.stderr)


@logged
def verify(job: Any) -> None:
    overview = claims_report.judge(_folders(job), json.loads(job.params.claims))  # its file may be edited
    verification = Verification(
        _folders(job),
        job.params.strict,
        snakefile().parent / "results/expected" if job.params.is_paper else None,
    )
    verification.check_claims(overview)
    verification.check_snapshots()
    verification.check_unedited({Path(job.input.markdown): claims_report.as_markdown(overview)})
    for fresh in _folders(job):
        verification.check_unedited(folder.exports_of(fresh))
    verification.check_recomputed(job.params.began, json.loads(job.params.shards))
    _say(job, verification.outcome())


@logged
def refresh(job: Any) -> None:
    for fresh in _folders(job):
        snapshot.refresh(fresh, fresh.parent / "expected" / fresh.name)
    _say(
        job,
        f"Copied the results of {counted(len(_folders(job)), 'experiment')} to {fresh.parent / 'expected'}.",
    )


def _say(job: Any, outcome: str) -> None:
    """The log keeps it, for `tcsde run` to repeat as its last word."""
    print(outcome, file=sys.stderr)
    write_text(job.log[0], outcome + "\n")


def _folders(job: Any) -> list[Path]:
    return [Path(summary).parent for summary in job.input.summaries]
