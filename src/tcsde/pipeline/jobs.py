"""The jobs that follow the simulation. Each takes the `snakemake` object that Snakemake gives a script."""

import json
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from tcsde.experiments.settings import build
from tcsde.files import write_text
from tcsde.notation import counted
from tcsde.outputs import claims, folder, shards, snapshot, tables
from tcsde.pipeline.failures import Mismatch, logged
from tcsde.sources import snakefile
from tcsde.studies.base import Arrays, Study


def _shards_of(study: Study, files: Iterator[Path]) -> Iterator[Arrays]:
    """Read the next of `files`, one range of paths at a time, up to the study's last path."""
    while True:
        stages = list(islice(files, len(study.stages)))
        yield shards.read(stages)
        if stages[0].stem.endswith(f"-{study.paths}"):
            return


@logged
def aggregate(job: Any) -> None:
    experiment = json.loads(job.params.runs)
    files = map(Path, job.input.shards)
    results, assumptions = [], []
    for _, settings in experiment["runs"]:
        study = build(settings)
        results.append(study.aggregate(_shards_of(study, files)))
        assumptions.append(study.assumptions().to_dict())
    folder.write(
        Path(job.output.summary).parent, experiment["sweep"], experiment["runs"], results, assumptions
    )


@logged
def plot(job: Any) -> None:
    from tcsde import plots

    series = [plots.Series(*run) for run in folder.read(Path(job.input.summary).parent)]
    plots.save(job.params.study, series, json.loads(job.params.title), [Path(file) for file in job.output])


@logged
def judge_claims(job: Any) -> None:
    overview = claims.judge(_folders(job), json.loads(job.params.claims))
    tables.write_json(Path(job.output.data), overview)
    write_text(job.output.markdown, claims.as_markdown(overview))
    write_text(job.output.html, claims.as_html(overview))
    for result in overview["results"]:
        for note in result["notes"]:
            print(f"Warning: {result['experiment']}: {note}", file=sys.stderr)


@logged
def verify(job: Any) -> None:
    overview = tables.read_json(Path(job.input.claims))
    problems, compared, skipped = claims.failures(overview), 0, []
    for fresh in _folders(job):
        expected = fresh.parent / "expected" / fresh.name
        if job.params.is_paper and not expected.parent.exists():
            expected = snakefile().parent / "results" / "expected" / fresh.name
        if expected.exists() or job.params.is_paper:
            found, compared = list(snapshot.differences(fresh, expected)), compared + 1
            if found and (expected / folder.SUMMARY).exists() and not snapshot.same_settings(fresh, expected):
                found.append(f"{expected} was made with other settings")
            problems += found
        else:
            skipped.append(
                f"Warning: {fresh.name} has no snapshot in {expected.parent}, so it was NOT compared."
            )
    if not compared and not overview["claims"]:
        problems.append("there is nothing to verify: no claim under `expect`, and no snapshot")
    if problems:
        remedy = "If a change of numbers is intended, the target `refresh` renews the snapshot."
        raise Mismatch("\n".join(["verify failed.", *(f"  {problem}" for problem in problems), remedy]))
    checked = f"{counted(compared, 'snapshot')} and {counted(len(overview['claims']), 'claim')}"
    _say(job, "\n".join([f"Verified {checked}.", *skipped]))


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
