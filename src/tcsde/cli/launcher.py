"""`tcsde run`: checks the input, starts Snakemake on the packaged workflow, and sums up."""

import os
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tcsde.cli import command_line, diagnosis, driver, home
from tcsde.cli.progress import duration
from tcsde.experiments import reader
from tcsde.messages.errors import InputError, TcsdeWarning, shown
from tcsde.outputs import claims_report, tables
from tcsde.pipeline import garbage
from tcsde.pipeline.inputs import merged
from tcsde.pipeline.plan import CLAIMS, Plan
from tcsde.pipeline.session import Session

STARTER = "experiments.yaml"
_IDLE = "Nothing to be done: all is up to date."


def plan_of(file: str | None, settings: Sequence[str], beneath: Sequence[Path] = ()) -> Plan:
    """`settings` are the words KEY=VALUE of --config. A later one is laid over an earlier one."""
    overrides: dict[str, Any] = {}
    for word in settings:
        key, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{shown(word)} is no setting. Write KEY=VALUE, as in seed=2.", "--config")
        overrides = merged(overrides, {key: reader.parse(value)})
    if file and "experiment_file" in overrides:
        raise InputError(f"names a second file beside {file}. Give one of them.", "--config experiment_file")
    with warnings.catch_warnings(record=True, action="always", category=TcsdeWarning) as caught:
        plan = Plan(beneath, overrides | ({"experiment_file": file} if file else {}))
    for text in dict.fromkeys(str(warning.message) for warning in caught):
        _tell(f"warning: {text}")
    return plan


def run(words: Sequence[str], report: bool, show_log: bool = False) -> int:
    garbage.collect_seldom()
    began, line = time.monotonic(), command_line.read(words)
    Session.checked, Session.latest = plan_of(line.file, line.settings, line.configfiles), None
    if Session.checked.is_paper and Path(STARTER).exists():
        _tell(
            f"This runs the paper's experiments. For yours: tcsde {'report' if report else 'run'} {STARTER}"
        )
    report = report and not line.idle
    log = None if line.idle or line.is_loud or show_log else _new_log(line.directory)
    home.provide_caches(line.directory)
    options = line.for_snakemake(*["--report", "report.html", "--report-after-run"] * report)
    outcome = driver.drive(options, log, progress=not line.is_quiet)
    if outcome.is_interrupted:
        _tell("interrupted. Finished shards are kept: run it again to resume.")
    elif outcome.refusal:
        print(outcome.refusal, file=sys.stderr)
    elif outcome.status and not line.idle:
        print(diagnosis.explain(outcome.watcher, line.directory, log), file=sys.stderr)
    elif not line.idle and Session.latest:
        took = f"Done in {duration(time.monotonic() - began)}." if outcome.watcher.has_started else _IDLE
        print(took + f" Snakemake's output is in {log}." * bool(log))
        print(*_summary(Session.latest, line, report), sep="\n", end="")
    return outcome.status


def _tell(text: str) -> None:
    print(f"tcsde: {text}", file=sys.stderr)


def _new_log(root: Path) -> Path:
    """Each run has its own, so that one that is refused leaves that of a live one alone."""
    log = root / f"results/logs/snakemake-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
    try:
        log.parent.mkdir(parents=True, exist_ok=True)
        log.touch()
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another place with --directory.", str(log.parent)
        ) from None
    return log


def _summary(session: Session, line: command_line.CommandLine, report: bool) -> list[str]:
    root, parts = line.directory, []
    if not session.is_whole:
        parts += ["Only the targets that were asked for are up to date. For the verdicts, run without any."]
    else:
        parts += ["", claims_report.as_text(tables.read_json(root / CLAIMS["data"]), root / "results")]
        parts += [(root / f"results/logs/{name}.log").read_text("utf-8").strip() for name in line.targets]
    parts += [f"The report is {root / 'report.html'}."] * report
    return [*parts, *(f"Note: {notice}" for notice in session.notices if session.is_whole), ""]
