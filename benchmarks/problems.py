"""The work that every contender does, and how its answer is checked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

PATHS = 200
ALPHA = 0.9

# (step, steps, seed) -> the final states of PATHS paths, or of that many for each core
Solve = Callable[[float, int, int], Any]
# (count, seed) -> stable variables with E exp(-S) = 1/e, or the sums of runs of them, rescaled
Draw = Callable[[int, int], Any]


class Problem(NamedTuple):
    formulas: dict[str, Any]  # the arguments of tcsde.SDE
    drift: Callable[[Any], Any]  # on arrays of shape (dim, paths), with one Brownian motion
    diffusion: Callable[[Any], Any]


PROBLEMS = {
    "Example 4.1": Problem(
        {"drift": "x - x^3", "diffusion": "x", "x0": 1}, lambda x: x - x * x * x, lambda x: x
    ),
    "Duffing oscillator": Problem(
        {"drift": ["v", "x - x^3 - 0.5*v"], "diffusion": [[0], [0.3]], "x0": [1, 0], "variables": ["x", "v"]},
        lambda x: np.array([x[1], x[0] - x[0] * x[0] * x[0] - 0.5 * x[1]]),
        lambda x: np.array([[0], [0.3]]),
    ),
    "drift with sin and exp": Problem(
        {"drift": "sin(x) - exp(x)", "diffusion": 1, "x0": 1}, lambda x: np.sin(x) - np.exp(x), lambda x: 1.0
    ),
}


class InPhysicalTime(NamedTuple):
    """Example 4.1 on the stable clock, with the force cos(2 pi t) or the dt term -damping x."""

    forced: bool = False
    damping: float = 0.0
    stepping: Any = "operational"


PHYSICAL = {
    "a force in t": InPhysicalTime(forced=True),
    "a dt term": InPhysicalTime(damping=2.0),
    "physical stepping": InPhysicalTime(stepping="physical"),
}


def require_agreement(sample: Any, mean: Any, variance: Any) -> None:
    gap = np.abs(sample.mean(axis=0) - mean) / np.sqrt(sample.var(axis=0) / len(sample) + variance)
    if sample.dtype != np.float64 or not (gap < 4.5).all():
        raise SystemExit(f"A contender's answer is wrong, by {gap} standard errors, or is not float64.")


def check_solver(problem: Problem, solve: Solve) -> None:
    """The first two moments at s = 1, against explicit Euler in NumPy."""
    step, steps, count = 1e-3, 1000, 10_000
    random = np.random.default_rng(1)
    x = np.tile(np.array(problem.formulas["x0"], dtype=float).reshape(-1, 1), count)
    for _ in range(steps):
        x = x + problem.drift(x) * step + problem.diffusion(x) * random.normal(0, step**0.5, count)
    wanted = np.vstack([x, x * x]).T
    found = np.vstack([np.reshape(solve(step, steps, seed), (-1, len(x))) for seed in range(2, 22)])
    require_agreement(np.hstack([found, found * found]), wanted.mean(axis=0), wanted.var(axis=0) / count)


def check_against(solve: Solve, other: Solve) -> None:
    """The first two moments at t = 0.6, from 100,000 paths of each."""
    found, wanted = (
        np.concatenate([np.ravel(run(1e-2, 60, seed)) for seed in range(500)])[:, None] ** [1, 2]
        for run in (solve, other)
    )
    require_agreement(found, wanted.mean(axis=0), wanted.var(axis=0) / len(wanted))


def check_stable(draw: Draw) -> None:
    """The Laplace transform at three points."""
    r = np.array([0.1, 1.0, 3.0])
    require_agreement(np.exp(-np.ravel(draw(10**6, 2))[:, None] * r), np.exp(-(r**ALPHA)), 0.0)
