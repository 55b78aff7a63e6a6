"""tcsde as a contender, through its public interface, and the cost of its random numbers alone."""

from typing import Any

import numpy as np

import tcsde
from benchmarks.problems import ALPHA, PATHS, PHYSICAL, PROBLEMS, Draw, Solve
from tcsde.clocks.sampling.grid import GridSampler, Increments
from tcsde.native.batches import new_control, thread_count
from tcsde.native.language import Doubles, inline
from tcsde.native.random import CLOCK, uniform_pair
from tcsde.solver.inspection import brownian_increments


def solver(work: str) -> Solve:
    sde = tcsde.SDE(**PROBLEMS[work].formulas)

    def solve(step: float, steps: int, seed: int) -> Any:
        return tcsde.solve(sde, tcsde.Identity(), step * steps, step, PATHS * thread_count(None), seed).x

    return solve


def in_physical_time(work: str) -> Solve:
    forced, damping, stepping = PHYSICAL[work]
    drift = "x - x^3 + cos(2*pi*t)" if forced else "x - x^3"
    sde = tcsde.SDE(drift, "x", 1, physical_drift=f"-{damping}*x" if damping else None)

    def solve(step: float, steps: int, seed: int) -> Any:
        paths = PATHS * thread_count(None)
        return tcsde.solve(sde, tcsde.Stable(ALPHA), step * steps, step, paths, seed, stepping=stepping).x

    return solve


def normals(work: str) -> Solve:
    return lambda step, steps, seed: brownian_increments(range(PATHS), steps, step, seed, kept=0)


def stable(work: str) -> Draw:
    def draw(count: int, seed: int) -> Any:
        paths = 1000 * thread_count(None)
        return tcsde.Stable(ALPHA).sample_D(1, step=1000 / count, paths=paths, seed=seed)

    return draw


@inline
def _uniforms(constants: Doubles, seed: int, path: int, counter: int) -> float:
    u, v = uniform_pair(seed, CLOCK, path, counter)
    return u + v


def uniforms(work: str) -> Draw:
    def draw(count: int, seed: int) -> Any:
        sampler = GridSampler(Increments(_uniforms, np.zeros(1)), seed)
        return sampler.positions(np.array([count // 1000]), range(1000), new_control())

    return draw
