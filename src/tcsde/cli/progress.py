"""One display of a run's progress: a bar in a terminal, and a few lines in a log."""

import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TextIO

from tqdm import tqdm

from tcsde.messages.notation import counted, duration
from tcsde.pipeline.adapter import PendingJob
from tcsde.pipeline.plan import Plan

_LINES = 4  # in a log
_TRUST = 3.0  # seconds of the run, after which its own pace counts as much as the guesses
_TO_START = 0.5  # seconds, for any script
_FOR_A_ROUND = 2.0
_BY_RULE = {"aggregate": (0.8, 0.05), "plot": (1.5, 0.02)}  # more seconds: for the job, and for each run


def guessed_seconds(job: PendingJob, plan: Plan) -> float:
    if "key" in job.wildcards.keys():  # noqa: SIM118
        return _TO_START + plan.shard_seconds(job.wildcards)
    if job.rule == "plan_round":
        return _TO_START + _FOR_A_ROUND
    if (kind := job.rule.partition("_")[0]) in _BY_RULE:
        once, each = _BY_RULE[kind]
        return _TO_START + once + each * len(plan.experiments[job.wildcards.experiment].runs)
    return 0.01 if job.rule in ("all", "stamp_settings", "end_rounds") else _TO_START


class Progress:
    """This shows progress, from the estimated `seconds` of each job id. `at_once` jobs run side by side."""

    def __init__(self, stream: TextIO, seconds: Mapping[int, float], at_once: int) -> None:
        self._stream, self._left, self._count = stream, dict(seconds), len(seconds)
        self._total, self._done, self._unknown = sum(seconds.values()), 0.0, 0.0
        self._at_once = max(1, min(at_once, self._total / max(seconds.values())))
        self._began = self._latest = time.monotonic()
        self._lines, self._closed = 0, threading.Event()
        self._bar = None
        if stream.isatty():
            form = "{percentage:3.0f}%|{bar:20}| {desc}"
            self._bar = tqdm(total=1.0, desc=self._text(), file=stream, bar_format=form, leave=False)
            threading.Thread(target=self._tick, daemon=True).start()
        self._show()

    def expect(self, seconds: float, lines: Iterable[str]) -> None:
        """Allow so many more seconds for jobs that are not known yet, and show these lines."""
        self._total, self._unknown = self._total - self._unknown + seconds, seconds
        for line in lines:
            with suppress(OSError):
                tqdm.write(line, file=self._stream)
        self._lines = int(self._done / self._total * _LINES) + 1

    def add(self, job: int, seconds: float) -> None:
        """Take in a job that a checkpoint has called for, unless it is known already."""
        if job not in self._left:
            expected = min(seconds, self._unknown)
            self._left[job], self._count = seconds, self._count + 1
            self._total, self._unknown = self._total + seconds - expected, self._unknown - expected

    def finish(self, job: int) -> None:
        self._done += self._left.pop(job, 0.0)
        self._latest = time.monotonic()
        self._show()

    def close(self) -> None:
        with tqdm.get_lock():
            self._closed.set()
            if self._bar is not None:
                self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(1):
            self._show()

    def _text(self) -> str:
        pace = (self._latest - self._began + _TRUST) / (self._done + _TRUST * self._at_once)
        left = (self._total - self._done) * pace - (time.monotonic() - self._latest)
        outlook = f"about {duration(max(left, 1))} left" if left > -2 else "taking longer than estimated"
        return f"{self._count - len(self._left)} of {counted(self._count, 'job')} done, {outlook}"

    def _show(self) -> None:
        share = min(1.0, self._done / self._total)
        with tqdm.get_lock():
            if self._closed.is_set():
                return
            if self._bar is not None:
                self._bar.n = share
                self._bar.set_description_str(self._text())
            elif self._lines <= share * _LINES and share < 0.99:
                self._lines = int(share * _LINES) + 1
                with suppress(OSError):  # the run outlives a reader that has left
                    print(f"{share:4.0%}  {self._text()}", file=self._stream, flush=True)
