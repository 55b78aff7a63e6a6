"""Part of `make bench-scale`: how long a user waits for a first result, while the cache is empty."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.pages import fill, machine, table

_TURNS = 3
_MOMENTS = (
    "import tcsde; from tcsde import SDE; tcsde.moments({}, clock=tcsde.Stable(0.9), times=1, step=1e-3)"
)
# They run in this order on one cache, each in a new process.
_CALLS = {
    "the first `moments`, of Example 4.1": "SDE('x - x^3', 'x', 1)",
    "the same again": "SDE('x - x^3', 'x', 1)",
    "another drift": "SDE('x - x^5', 'x', 1)",
    "the first with `t`": "SDE('x - x^3 + t', 'x', 1)",
    "the first with a wall": "SDE('x - x^3', 'x', 1, reflecting={'x': [0.5, None]})",
    "the first with physical stepping": "SDE('x - x^3', 'x', 1), stepping='physical'",
}


def _seconds(cache: str, *arguments: str) -> float:
    start, variables = time.perf_counter(), os.environ | {"TCSDE_CACHE": cache}
    subprocess.run([sys.executable, *arguments], cwd=cache, env=variables, check=True, capture_output=True)
    return time.perf_counter() - start


def one_turn() -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [_seconds(cache, "-c", _MOMENTS.format(call + ", paths=1000")) for call in _CALLS.values()]


def main() -> None:
    medians = map(statistics.median, zip(*(one_turn() for _ in range(_TURNS)), strict=True))
    rows = [[what, f"{seconds:.1f}"] for what, seconds in zip(_CALLS, medians, strict=True)]
    with tempfile.TemporaryDirectory() as cache:
        paper = _seconds(cache, "-m", "tcsde", "run")
    rows.append(["all of `config.yaml`, from an empty cache", f"{paper:.1f}"])
    fill("first", [machine(), table(["in a new process", "seconds"], rows)])


if __name__ == "__main__":
    main()
