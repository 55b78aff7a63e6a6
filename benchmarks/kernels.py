"""Time per step and per increment, for tcsde and its peers.

Each contender lives in its own pinned process, with a cold kernel cache. They take turns, so that a noisy
spell on the machine hits all alike, and each keeps its median. On all cores tcsde uses its threads, and a
peer gets one process for each core, which is the best that it could do.
"""

import multiprocessing
import os
import statistics
import tempfile
import time
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from benchmarks import problems
from benchmarks.turns import TURNS

STABLE = "stable increments"
FLOOR = "its random numbers alone"
_STEPS = (1e-6, 1e-3)


class Contender(NamedTuple):
    name: str
    source: str
    size: int  # steps of each path, or increments: about 60 ms

    @property
    def is_ours(self) -> bool:
        return self.source.startswith("ours.")

    @property
    def is_floor(self) -> bool:
        return self.name == FLOOR


def _ours(source: str, floor: str | None, size: int) -> list[Contender]:
    names = {"tcsde": source, FLOOR: floor}
    return [Contender(name, f"ours.{function}", size) for name, function in names.items() if function]


def _in_physical_time() -> list[Contender]:
    """The size is the horizon over the step. It is the same for both, since E(t) is not linear in t."""
    return [*_ours("in_physical_time", None, 8_000), Contender(_NUMBA, "peers_physical.loop", 8_000)]


_NUMBA = "plain numba Newton loop"
FIELDS = {
    "Example 4.1": [
        *_ours("solver", "normals", 100_000),
        Contender(_NUMBA, "peers_numba.newton", 15_000),
        Contender("JAX scan", "peers_jax.scan", 15_000),
        Contender("NumPy over 200 paths", "peers_arrays.numpy_loop", 4_000),
        Contender("Diffrax, explicit Euler", "peers_jax.explicit_euler", 2_000),
    ],
    "Duffing oscillator": [
        *_ours("solver", "normals", 60_000),
        Contender(_NUMBA, "peers_numba.newton", 15_000),
    ],
    "drift with sin and exp": [
        *_ours("solver", "normals", 30_000),
        Contender(_NUMBA, "peers_numba.newton", 4_000),
    ],
    **{work: _in_physical_time() for work in problems.PHYSICAL},
    STABLE: [
        *_ours("stable", "uniforms", 8_000_000),
        Contender("Kanter's formula in NumPy", "peers_arrays.kanter", 1_000_000),
        Contender("SciPy", "peers_arrays.scipy_stable", 500_000),
        Contender("stochastic-rs", "peers_arrays.rust_stable", 1_000_000),
    ],
}


def _check(work: str, run: Any) -> None:
    if work == STABLE:
        problems.check_stable(run)
    elif work in problems.PHYSICAL:
        problems.check_against(run, import_module("benchmarks.peers_physical").loop(work))
    else:
        problems.check_solver(problems.PROBLEMS[work], run)


def _serve(pipe: Connection, work: str, contender: Contender, cache: str) -> None:
    """Answer each request (cores, step) with the seconds that one run takes."""
    os.environ["TCSDE_CACHE"] = cache
    cores, step = pipe.recv()
    os.sched_setaffinity(0, cores)  # before any library starts its threads

    module, _, function = contender.source.partition(".")
    run = getattr(import_module(f"benchmarks.{module}"), function)(work)
    checked = contender.is_floor
    while True:
        os.sched_setaffinity(0, cores)
        start = time.perf_counter()
        run(contender.size, 1) if work == STABLE else run(step, contender.size, 1)
        seconds = time.perf_counter() - start
        if not checked:
            _check(work, run)
            checked = True
        pipe.send(seconds)
        cores, step = pipe.recv()


class _Runner:
    def __init__(self, work: str, contender: Contender, cores: list[int], cache: str) -> None:
        self.contender, self._cores, self._pipes, self._processes = contender, cores, [], []
        context = multiprocessing.get_context("spawn")
        for _ in range(1 if contender.is_ours else len(cores)):
            ours, theirs = context.Pipe()
            self._pipes.append(ours)
            self._processes.append(
                context.Process(target=_serve, args=(theirs, work, contender, cache), daemon=True)
            )
            self._processes[-1].start()
        self.first = self.seconds(1, _STEPS[0])

    def seconds(self, count: int, step: float) -> float:
        shares = [self._cores[:count]] if self.contender.is_ours else [[core] for core in self._cores[:count]]
        for pipe, cores in zip(self._pipes, shares, strict=False):
            pipe.send((cores, step))
        return float(max(pipe.recv() for pipe in self._pipes[: len(shares)]))

    def close(self) -> None:
        for process in self._processes:
            process.kill()
            process.join()


def measure(work: str) -> list[dict[str, Any]]:
    """For each contender: ns for one unit of work in each trial, and seconds to compile."""
    cores = sorted(os.sched_getaffinity(0))
    trials = {"one": (1, _STEPS[0]), "all": (len(cores), _STEPS[0])} | (
        {} if work == STABLE else {"coarse": (1, _STEPS[1])}
    )
    with tempfile.TemporaryDirectory() as cache:
        runners = [_Runner(work, contender, cores, cache) for contender in FIELDS[work]]
        times: list[dict[str, list[float]]] = [{} for _ in runners]
        for _ in range(TURNS):
            for trial, request in trials.items():
                for runner, taken in zip(runners, times, strict=True):
                    if trial == "one" or not runner.contender.is_floor:
                        taken.setdefault(trial, []).append(runner.seconds(*request))
        for runner in runners:
            runner.close()
    rows = []
    for runner, taken in zip(runners, times, strict=True):
        usual = {trial: statistics.median(seconds) for trial, seconds in taken.items()}
        units = runner.contender.size * (1 if work == STABLE else problems.PATHS)
        row: dict[str, Any] = {"work": work, "name": runner.contender.name}
        row["is_peer"] = not runner.contender.is_ours
        row |= {trial: 1e9 * seconds / units / trials[trial][0] for trial, seconds in usual.items()}
        rows.append(row | {"compile": max(0.0, runner.first - usual["one"])})
    return rows
