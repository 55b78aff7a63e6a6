"""`tcsde run`: checks the input, and starts Snakemake on the packaged workflow, in this process."""

import shutil
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tcsde.cli import command_line, home
from tcsde.disk.package_files import snakefile
from tcsde.experiments import reader
from tcsde.messages.errors import InputError, TcsdeWarning, shown
from tcsde.outputs.receipts import refuse_strange_report
from tcsde.pipeline import adapter, heartbeat, interpreter
from tcsde.pipeline.inputs import PAPER, merged
from tcsde.pipeline.plan import Plan
from tcsde.pipeline.products import CLAIMS
from tcsde.pipeline.session import SIGNALS, Session

STARTER = "experiments.yaml"


def plan_of(file: str | None, settings: Sequence[str], beneath: Sequence[Path] = ()) -> Plan:
    """Plan a file with `settings`, the words KEY=VALUE of --config. A later one overrides an earlier."""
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
    interpreter.collect_garbage_seldom()
    file, words = command_line.split(words)
    options = adapter.Options(snakefile(), words)
    plan = plan_of(file, options.settings, options.configfiles)
    if plan.is_paper and (own := _users_file()):
        _tell(f"This runs the paper's experiments. For yours: tcsde {'report' if report else 'run'} {own}")
    page, draft = options.directory / "report.html", None
    if report and not options.is_dry:
        refuse_strange_report(page)
        draft = (options.directory / heartbeat.FOLDER / page.name).absolute()
        draft.unlink(missing_ok=True)
    home.provide(options.directory)
    try:
        with _handing_over(plan):
            has_succeeded = options.run(show_log, draft)
    except SystemExit as refusal:
        if not isinstance(refusal.code, str):
            raise
        raise InputError(refusal.code.removeprefix("tcsde: ")) from None
    if Session.latest and Session.latest.signal:
        return 128 + Session.latest.signal
    if has_succeeded and Session.latest and draft and draft.exists():
        if (options.directory / CLAIMS["html"]).exists() and not Session.latest.products.are_current():
            raise InputError("is not made, since it would show earlier verdicts. Give no target.", str(page))
        shutil.move(draft, page)
        print(f"The report is {page}.")
    return 0 if has_succeeded else 1


@contextmanager
def _handing_over(plan: Plan) -> Iterator[None]:
    """Hand the plan to the Snakefile, and afterwards restore this process for a caller that goes on."""
    handlers = {number: signal.getsignal(number) for number in SIGNALS}
    Session.checked = plan
    try:
        yield
    finally:
        Session.checked = None
        heartbeat.leave()
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _users_file() -> str | None:
    """Find a file that the user may have meant: that of `tcsde init`, or a clone's edited config.yaml."""
    if Path(STARTER).exists():
        return STARTER
    is_clone = Path(PAPER).is_file() and Path("src/tcsde").is_dir()
    return (
        PAPER if is_clone and Path(PAPER).read_bytes() != snakefile().with_name(PAPER).read_bytes() else None
    )


def _tell(text: str) -> None:
    print(f"tcsde: {text}", file=sys.stderr)
