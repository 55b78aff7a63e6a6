"""What measuring the bias adds to `moments`, on one core. `make bench-scale` runs this."""

import statistics
import time
import warnings
from typing import Any

import tcsde
from benchmarks.pages import fill, table

_TURNS = 5
_STABLE = tcsde.Stable(0.8)
_RUNS = {
    "a million paths at h = 0.2": (_STABLE, 1, 0.2, 10**6),
    "500,000 paths at h = 1e-2": (_STABLE, 1, 1e-2, 500_000),
    "50,000 paths at h = 1e-3 and 200 times": (_STABLE, {"stop": 1, "count": 200}, 1e-3, 50_000),
    "30,000 paths at h = 1e-3, on a tempered clock": (tcsde.TemperedStable(0.7, 1), 1, 1e-3, 30_000),
    "20,000 paths at h = 1e-4": (_STABLE, 1, 1e-4, 20_000),
    "1,000 paths at h = 1e-6": (_STABLE, 1, 1e-6, 1000),
    "200 paths at h = 1e-6": (_STABLE, 1, 1e-6, 200),
}


def _seconds(run: tuple[Any, ...], bias: bool) -> float:
    start = time.process_time()
    tcsde.moments(tcsde.SDE("x - x^3", "x", 1), *run, bias=bias, threads=1)
    return time.process_time() - start


def main() -> None:
    warnings.simplefilter("ignore", tcsde.TcsdeWarning)
    rows = []
    for what, run in _RUNS.items():
        _seconds(run, bias=True)  # compiles
        ratio = statistics.median(_seconds(run, bias=True) / _seconds(run, bias=False) for _ in range(_TURNS))
        rows.append([what, f"{ratio - 1:.0%}"])
    fill("bias", [table(["Example 4.1 up to t = 1", "the bias adds"], rows)])


if __name__ == "__main__":
    main()
