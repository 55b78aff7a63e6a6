"""Follows the events that Snakemake logs: it shows the progress, and keeps what went wrong."""

import logging
from collections.abc import Callable
from typing import Any, TextIO

from tcsde.cli.progress import Progress
from tcsde.pipeline.plan import Plan
from tcsde.pipeline.session import Session

_TO_START = 0.5  # seconds, for any script
_BY_RULE = {"aggregate": (0.8, 0.05), "plot": (1.5, 0.02)}  # more seconds: for the job, and for each run


def _seconds(job: Any, plan: Plan) -> float:
    """A guess."""
    if not job.is_script:
        return 0.01
    if "key" in job.wildcards.keys():  # noqa: SIM118
        return _TO_START + plan.shard_seconds(job.wildcards)
    if (kind := job.rule.name.partition("_")[0]) in _BY_RULE:
        once, each = _BY_RULE[kind]
        return _TO_START + once + each * len(plan.experiments[job.wildcards.experiment].runs)
    return _TO_START


class Watcher(logging.Handler):
    """The progress goes to `stream`, if there is one. `on_start` is called just before the first job."""

    def __init__(self, stream: TextIO | None, on_start: Callable[[], None]) -> None:
        super().__init__()
        self._stream, self._on_start = stream, on_start
        self._progress: Progress | None = None
        self.failed_jobs: list[Any] = []
        self.errors: list[Any] = []
        self.has_started = False

    def emit(self, record: Any) -> None:
        event = str(getattr(record, "event", ""))
        if event == "run_info" and not self.has_started:
            self.has_started = True
            self._on_start()
            self._open()
        elif event == "job_finished" and self._progress:
            self._progress.finish(record.job_id)
        elif event == "job_error":
            self.failed_jobs.append(record)
        elif record.levelno >= logging.ERROR:
            self.errors.append(record)

    def _open(self) -> None:
        if self._stream and (session := Session.latest):
            workflow, dag = session.workflow, session.workflow.dag
            seconds = {dag.jobid(job): _seconds(job, session.plan) for job in dag.needrun_jobs()}
            at_once = workflow.resource_settings.cores if workflow.local_exec else workflow.nodes
            self._progress = Progress(self._stream, seconds, at_once or 1)

    def close(self) -> None:
        if self._progress:
            self._progress.close()
        super().close()
