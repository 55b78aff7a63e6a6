"""Runs Snakemake in this process: its output goes to a log, and a signal ends its jobs."""

import io
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

from tcsde.cli.watcher import Watcher
from tcsde.disk.package_files import snakefile
from tcsde.pipeline.session import Session

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Outcome(NamedTuple):
    status: int
    watcher: Watcher
    refusal: str  # the Snakefile's own message, if it stopped the run
    is_interrupted: bool


def drive(options: list[str], log: Path | None, progress: bool) -> Outcome:
    """Without a `log`, Snakemake's output is shown."""
    with ExitStack() as stack:
        stopper = stack.enter_context(_stopping())
        terminal = stack.enter_context(_diverted(log)) if log else None
        # Snakemake takes SIGTERM for itself before the first job, so the stopper listens again then.
        watcher = Watcher(terminal if progress else None, stopper.listen)
        stack.callback(watcher.close)
        logging.getLogger("snakemake").addHandler(watcher)
        stack.callback(logging.getLogger("snakemake").removeHandler, watcher)
        code = _main(["--snakefile", str(snakefile()), *options])
    if stopper.received:
        return Outcome(128 + stopper.received, watcher, "", True)
    return Outcome(2, watcher, code, False) if isinstance(code, str) else Outcome(code, watcher, "", False)


def _main(options: list[str]) -> int | str:
    try:
        from snakemake.cli import main

        main(options)
    except SystemExit as end:
        return end.code or 0
    except KeyboardInterrupt:
        return 1
    return 0


class _Stopper:
    """Ends the local jobs. Snakemake cancels those of a cluster, as it does on Ctrl-C."""

    def __init__(self, signals: list[signal.Signals]) -> None:
        self._signals, self.received = signals, 0

    def listen(self) -> None:
        for number in self._signals:
            signal.signal(number, self._stop)

    def _stop(self, number: int, _: object) -> None:
        is_repeated, self.received = self.received, number
        if Session.latest:
            Session.latest.leash.end_jobs()
        if not is_repeated:  # a second one would break off the tidying up
            raise KeyboardInterrupt


@contextmanager
def _stopping() -> Iterator[_Stopper]:
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    stopper = _Stopper([number for number in _SIGNALS if before[number] != signal.SIG_IGN])  # as under nohup
    stopper.listen()
    try:
        yield stopper
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _diverted(log: Path) -> Iterator[TextIO]:
    """All that this process and its jobs print goes to the log. Yields the standard error as it was."""

    def point(*targets: int) -> None:
        for stream, number, target in zip((sys.stdout, sys.stderr), (1, 2), targets, strict=True):
            stream.flush()
            os.dup2(target, number)

    with log.open("ab") as file, os.fdopen(os.dup(1), "wb", 0) as out, os.fdopen(os.dup(2), "wb", 0) as err:
        point(file.fileno(), file.fileno())
        try:
            yield io.TextIOWrapper(err, sys.stderr.encoding, "backslashreplace", write_through=True)
        finally:
            point(out.fileno(), err.fileno())
