"""Part of `make bench`: short paths, and the tempered clock, with exact passage and the exact endpoint."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import tcsde
from benchmarks import pages, turns
from benchmarks.problems import ALPHA, PROBLEMS, require_agreement

_SHORT, _LONG = 0.25, 1e-6  # steps
_CHECKED = 20_000  # paths


def _solve(clock: tcsde.Clock, step: float, paths: int, t: float = 1.0) -> Any:
    sde = tcsde.SDE(**PROBLEMS["Example 4.1"].formulas)
    return tcsde.solve(sde, clock, t, step, paths, endpoint="grid" if step == _LONG else "exact", threads=1)


def _in_numpy(reached: Any, step: float) -> Any:
    """The scheme up to the operational times `reached`."""
    x, random = np.ones(len(reached)), np.random.default_rng(1)
    for n in range(int(reached.max() / step) + 1):
        going = reached > n * step
        h = np.minimum(reached[going] - n * step, step)
        y = known = x[going] * (1 + np.sqrt(h) * random.standard_normal(len(h)))
        for _ in range(3 if step < 0.01 else 15):
            y = (known + 2 * h * y * y * y) / (1 - h + 3 * h * y * y)
        x[going] = y
    return x


def _checked(clock: tcsde.Clock, on_a_grid: tcsde.Clock, step: float, paths: int) -> Callable[[], Any]:
    """The moments of E and X, against NumPy on the clock's other sampler."""
    found = _solve(clock, step, _CHECKED)
    reached = on_a_grid.sample_E(1, step=1e-3, paths=_CHECKED, seed=2) + 5e-4
    ours, wanted = (
        np.column_stack([s, s * s, x, x * x])
        for s, x in ((found.s[:, 0], found.x[:, 0, 0]), (reached[:, 0], _in_numpy(reached[:, 0], step)))
    )
    require_agreement(ours, wanted.mean(axis=0), wanted.var(axis=0) / _CHECKED)
    return partial(_solve, clock, step, paths)


def _stable(alpha: float, step: float, paths: int) -> Callable[[], Any]:
    return _checked(tcsde.Stable(alpha), tcsde.Stable(alpha, sampling="grid"), step, paths)


def measure() -> dict[str, float]:
    paths, steps = 400_000, 100_000
    short, long = turns.in_turns(
        _stable(ALPHA, _SHORT, paths), partial(_solve, tcsde.Identity(), _LONG, 256, steps * _LONG)
    )
    work = f"a path of about four steps of {_SHORT}, alpha = {ALPHA} | a step of a long path at h = 1e-6"
    found = {work: np.median(short / paths / (long / steps / 256))}
    for alpha in (0.9, 0.7, 0.3):
        exact, on_a_grid = (tcsde.TemperedStable(alpha, 1, sampling=how) for how in ("exact", "grid"))
        longer = exact.mean(1) / tcsde.Stable(alpha).mean(1)
        for step, paths in ((1e-3, 4000), (_SHORT, 50_000)):
            tempered, stable = turns.in_turns(
                _checked(exact, on_a_grid, step, paths), _stable(alpha, step, paths)
            )
            work = (
                f"tempering 1, alpha = {alpha}, h = {step:g} | the stable clock, with 1/{longer:.1f} of the "
                "steps"
            )
            found[work] = np.median(tempered / stable)
    return found


def main() -> None:
    rows = [
        [*work.split(" | "), f"**{pages.ratio(cost)}**"] for work, cost in turns.on_one_core(measure).items()
    ]
    pages.fill("exact", [pages.machine(), pages.table(["work", "beside", "costs so many times"], rows)])


if __name__ == "__main__":
    main()
