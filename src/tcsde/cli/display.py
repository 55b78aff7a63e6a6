"""What a run shows, from the events that Snakemake logs: its progress, and then a summary or a diagnosis."""

import io
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TextIO

from tcsde.cli import diagnosis
from tcsde.cli.progress import Progress, guessed_seconds
from tcsde.messages.notation import duration
from tcsde.pipeline.adapter import PendingJob
from tcsde.pipeline.session import Session


class Display:
    """This shows a run. With `hides_log`, all that Snakemake and jobs print in a real run goes to a file."""

    def __init__(self, as_text: Callable[[Any], str], hides_log: bool, is_quiet: bool) -> None:
        Session.latest, Session.is_displayed = None, True
        self._as_text, self._hides_log, self._awaits_progress = as_text, hides_log, not is_quiet
        self._began, self._first_folder = time.monotonic(), Path.cwd()
        self._held: list[Any] = []  # the records from before it is known whether jobs will run
        self._failures: list[Any] = []
        self._rules: dict[str, int] = {}
        self._at_once, self._stack = 1, ExitStack()
        self._stack.callback(setattr, logging, "raiseExceptions", logging.raiseExceptions)
        logging.raiseExceptions = False  # on a full disk, each line of a log would print a traceback
        self._log: Path | None = None
        self._terminal: TextIO | None = None
        self._progress: Progress | None = None

    def take(self, record: Any) -> None:
        session, event = Session.latest, str(getattr(record, "event", ""))
        self._held += [record] * self._hides_log
        if record.levelno >= logging.ERROR:
            self._failures.append(record)
        if not (session and session.workflow.has_dag):
            return
        with suppress(OSError):  # a full disk is reported at the end
            if self._hides_log and session.workflow.runs_jobs and not self._terminal:
                self._terminal = self._divert(session)
            self._pass_on()
        if event == "resources_info":
            self._at_once = getattr(record, "cores", 0) or getattr(record, "nodes", 0) or self._at_once
        elif event == "run_info":
            self._rules = record.stats
        elif event == "job_started" and session.pending and self._terminal and self._awaits_progress:
            seconds = {job.number: guessed_seconds(job, session.plan) for job in session.pending}
            self._progress, self._awaits_progress = Progress(self._terminal, seconds, self._at_once), False
        elif event == "job_finished" and self._progress:
            self._progress.finish(record.job_id)
        elif event == "job_info" and self._progress and session.plan.rounds:
            self._follow_rounds(session, self._progress, record)

    def _follow_rounds(self, session: Session, progress: Progress, record: Any) -> None:
        """Take in a job that has begun, and what the checkpoints have found out since the last one."""
        rounds, wildcards = session.rounds, SimpleNamespace(**record.wildcards, keys=record.wildcards.keys)
        if news := [rounds.news.pop(0) for _ in range(len(rounds.news))]:
            progress.expect(sum(rounds.seconds.values()), news)
        progress.add(
            record.jobid,
            guessed_seconds(PendingJob(record.jobid, record.rule_name, wildcards, []), session.plan),
        )

    def _divert(self, session: Session) -> TextIO:
        """Send output to a new log, and return the terminal. A refused run thus spares a live one's log."""
        log = session.root / f"results/logs/snakemake-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
        log.parent.mkdir(parents=True, exist_ok=True)
        terminal = self._stack.enter_context(_diverted(log))
        self._log = self._shown(log)
        return terminal

    def _pass_on(self) -> None:
        held, self._held = self._held, []
        for text in filter(None, map(self._as_text, held)):
            if text != "None":
                os.write(2, f"{text}\n".encode(errors="backslashreplace"))

    def _shown(self, path: Path) -> Path:
        return path.relative_to(self._first_folder) if path.is_relative_to(self._first_folder) else path

    def close(self) -> None:
        if not Session.is_displayed:  # Python closes each handler once more as it exits
            return
        session, Session.is_displayed = Session.latest, False
        if self._progress:
            self._progress.close()
        self._stack.close()
        if sys.exception():  # such as the Snakefile's refusal, which speaks for itself
            return
        if not (session and session.workflow.runs_jobs):
            full = self._failures and diagnosis.of_a_full_disk(self._failures[0].getMessage())
            return print(f"tcsde: {full}", file=sys.stderr) if full else self._pass_on()
        try:
            self._conclude(session)
        except BrokenPipeError:
            session.signal = signal.SIGPIPE

    def _conclude(self, session: Session) -> None:
        failures = [record for record in self._failures if record.created > session.succeeded_at]
        if session.stop_cause:
            print(f"tcsde: {session.stop_cause}", file=sys.stderr)
        elif failures:
            print(diagnosis.explain(failures, session, self._log), file=sys.stderr)
        else:
            seconds = duration(time.monotonic() - self._began)
            took = f"Done in {seconds}." if self._rules else "Nothing to be done: all is up to date."
            print(took + f" Snakemake's output is in {self._log}." * bool(self._log))
            print(session.summary(self._shown(session.root), self._rules), flush=True)


@contextmanager
def _diverted(log: Path) -> Iterator[TextIO]:
    """Send all that this process and its jobs print to the log. Yield the standard error as it was."""

    def point(*targets: int) -> None:
        for stream, number, target in zip((sys.stdout, sys.stderr), (1, 2), targets, strict=True):
            with suppress(OSError):
                stream.flush()
            os.dup2(target, number)

    with log.open("ab") as file, os.fdopen(os.dup(1), "wb", 0) as out, os.fdopen(os.dup(2), "wb", 0) as err:
        point(file.fileno(), file.fileno())
        try:
            yield io.TextIOWrapper(err, sys.stderr.encoding, "backslashreplace", write_through=True)
        finally:
            point(out.fileno(), err.fileno())
