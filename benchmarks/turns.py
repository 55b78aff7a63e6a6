"""Times that are taken in turns, so that a noisy spell on the machine hits all contenders alike."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

TURNS = 25


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def in_turns(*runs: Callable[[], object], turns: int = TURNS) -> Any:
    """Seconds, of shape (runs, turns), after one turn to warm up."""
    return np.array([[seconds(run) for run in runs] for _ in range(1 + turns)])[1:].T


def _alone(task: Callable[[], Result], cache: str) -> Result:
    os.environ["TCSDE_CACHE"] = cache
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    return task()


def on_one_core(task: Callable[[], Result]) -> Result:
    """In a new process on one core, with an empty cache."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_alone, task, cache).result()
