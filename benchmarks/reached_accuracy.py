"""Part of `make calibrate`: the error that an `accuracy` really leaves, over many seeds."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tcsde
from benchmarks import pages
from tcsde import SDE, Stable

_SEEDS = range(100)
_LEAST, _MOST = 0.4, 1.15  # of the accuracy


class Problem(NamedTuple):
    """Without a `truth`, the Fokker-Planck route gives it."""

    name: str
    sde: SDE
    clock: tcsde.Clock
    formula: str
    accuracy: float
    truth: float | None = None
    is_passage: bool = False

    def run(self, **keys: Any) -> tuple[float, bool]:
        """Return the value, and whether the run has a note on it."""
        kind = "statistics" if "quantile" in self.formula else "observables"
        study, t = (tcsde.passage, 1e6) if self.is_passage else (tcsde.moments, 1)
        keys[kind] = {"f": self.formula}
        with warnings.catch_warnings(action="ignore"):
            result = study(self.sde, self.clock, t, threads=1, **keys)
        is_noted = any(one["quantity"] in ("f", "") and not one["quiet"] for one in result.summary["doubts"])
        return result.summary["f"] if self.is_passage else result.table["f"][0], is_noted


def _mittag_leffler(alpha: float, z: complex) -> complex:
    return sum(z**n / math.gamma(1 + alpha * n) for n in range(150))


_EXAMPLE = SDE("x - x**3", "x", 1)
_MERTON = {"rate": 1, "size": "x*(exp(normal(-0.1, 0.15)) - 1)", "compensated": True}
PROBLEMS = [
    Problem("the mean in Example 4.1", _EXAMPLE, Stable(0.9), "x", 1e-3),
    Problem("an indicator there", _EXAMPLE, Stable(0.9), "x > 1", 3e-3),
    Problem("a quantile there", _EXAMPLE, Stable(0.9), "quantile(x, 0.9)", 1e-2),
    Problem(
        "a call with a barrier", SDE("0.05*x", "0.3*x", 1, absorbing={"x": [0.8, None]}), Stable(0.7),
        "alive*exp(-0.05*s)*max(x - 1, 0)", 5e-4,
    ),
    Problem(
        "a system that rotates", SDE(["-2*y", "2*x"], 0.5, [1, 0], variables=["x", "y"]), Stable(0.8), "x",
        2e-3, _mittag_leffler(0.8, 2j).real,
    ),
    Problem("Merton's jumps", SDE("0.05*x", "0.2*x", 1, jumps=[_MERTON]), Stable(0.7), "x^2", 2e-3, 1.207505),
    Problem("a dt term", SDE(0, 1, 0, physical_drift="-2*x"), Stable(0.7), "x^2", 3e-3, 0.211176),
    Problem("a drift that jumps", SDE("-sign(x)", 1, 0.3), tcsde.Gamma(2, 1), "abs(x)", 3e-3),
    Problem(
        "the median time of an exit", SDE("-x", 1, 0, absorbing={"x": [-1, 1]}), Stable(0.7),
        "quantile(t, 0.5)", 2e-2, is_passage=True,
    ),
]  # fmt: skip


def _of_seed(problem: Problem, seed: int) -> tuple[float, bool]:
    return problem.run(accuracy={"f": problem.accuracy}, seed=seed)


def main() -> None:
    rows, shares = [], []
    with ProcessPoolExecutor() as pool:
        for problem in PROBLEMS:
            truth = problem.truth or problem.run(method="fokker-planck")[0]
            values, notes = np.array(list(pool.map(partial(_of_seed, problem), _SEEDS))).T
            errors = (values - truth) / problem.accuracy
            shares.append(math.sqrt(np.mean(errors**2)))
            se = np.std(errors**2, ddof=1) / math.sqrt(len(errors)) / (2 * shares[-1])
            found = (f"{shares[-1]:.2f} ± {se:.2f}", f"{errors.mean():.2f}", f"{notes.sum():.0f}")
            rows.append([problem.name, f"{problem.accuracy:g}", *found])
    header = [
        "problem",
        "accuracy",
        "root mean square error over it",
        "mean error over it",
        "runs with a note",
    ]
    pages.fill("accuracy", [pages.table(header, rows)], "validation.md")
    if not _LEAST <= min(shares) <= max(shares) <= _MOST:
        raise SystemExit(f"An error is not between {_LEAST} and {_MOST} of its accuracy.")


if __name__ == "__main__":
    main()
