"""Runs a task over batches of paths on several threads, with a progress bar, and stops on Ctrl-C."""

import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from tcsde.native.language import Integers, atomic_add, inline, offset
from tcsde.validation import arguments
from tcsde.validation.arguments import Ints

Result = TypeVar("Result")

_CANCELLED, _STEPS_DONE = 0, 1
_BATCH_VALUES = 2**19  # recorded numbers: bounds a batch's memory
_OVERHEAD = 16  # numbers besides, for a path. Batches that small reuse their memory, and save 100 ns a path
_BATCH_STEPS = 2e7  # makes Python's share of a batch negligible
_BATCH_PATHS = 1024  # enough that, once sorted by length, the paths of a block end together
_BAR_DELAY, _LOOK = 1.0, 0.1  # seconds: before the bar appears, and between two looks at a batch


class Cancelled(Exception):
    """This exception ends a batch whose result nobody waits for any longer."""


def new_control() -> Ints:
    """Return the array that kernels share with the waiting thread: a flag to stop, and the steps done."""
    return np.zeros(2, dtype=np.int64)


@inline
def carry_on(control: Integers, steps: int) -> bool:
    """Report `steps` more steps from inside a kernel, and tell whether it should continue."""
    atomic_add(offset(control, _STEPS_DONE), steps)
    return atomic_add(offset(control, _CANCELLED), 0) == 0


def raise_if_cancelled(control: Ints) -> None:
    if control[_CANCELLED]:
        raise Cancelled


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return arguments.whole(threads, "threads", 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_batches(
    task: Callable[[range, Ints], Result], paths: range, threads: int | None, steps: float, values: int
) -> Iterator[Result]:
    """Yield `task(batch, control)` for consecutive batches that cover `paths`, in order.

    `steps` and `values` are the work of one path and the numbers it records. Only a few batches are in
    memory at once. Kernels never run on the calling thread, which stays free to take Ctrl-C.
    """
    threads = thread_count(threads)
    size = max(1, min(max(_BATCH_PATHS, _BATCH_STEPS / (steps + 100)), _BATCH_VALUES / (values + _OVERHEAD)))
    count = min(len(paths), threads * math.ceil(len(paths) / size / threads))
    control, bar = new_control(), _Bar(len(paths) * steps)
    # We wait on a bare lock. Ctrl-C can leave a future's own lock held, and its thread would then never end.
    running: deque[tuple[Future[Result], threading.Lock]] = deque()

    def run(batch: range, unfinished: threading.Lock) -> Result:
        try:
            return task(batch, control)
        finally:
            unfinished.release()

    def oldest() -> Result:
        future, unfinished = running.popleft()
        while not unfinished.acquire(timeout=_LOOK):
            bar.show(control[_STEPS_DONE])
        bar.show(control[_STEPS_DONE])
        return future.result()

    pool = ThreadPoolExecutor(threads)
    try:
        for k in range(count):
            batch = paths[k * len(paths) // count : (k + 1) * len(paths) // count]
            (unfinished := threading.Lock()).acquire()
            running.append((pool.submit(run, batch, unfinished), unfinished))
            if len(running) > 2 * threads:
                yield oldest()
        while running:
            yield oldest()
    finally:
        control[_CANCELLED] = 1
        pool.shutdown(cancel_futures=True)
        bar.close()


class _Bar:
    """This progress bar appears once a call has proved long, and only where a person is watching."""

    def __init__(self, total: float) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._due = time.monotonic() + _BAR_DELAY if watched else math.inf
        self._total = max(total, 1.0)
        self._bar: Any = None

    def show(self, done: int) -> None:
        done = int(min(done, 0.99 * self._total))  # the total is an estimate
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif time.monotonic() > self._due:
            from tqdm import tqdm

            layout = "tcsde {percentage:3.0f}%|{bar}| about {remaining} left"
            self._bar = tqdm(total=self._total, initial=done, leave=False, bar_format=layout)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
