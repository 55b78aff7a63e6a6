"""Start-up, and how time and memory grow. `make bench-scale` runs this; it takes about ten minutes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.pages import fill, machine, table

_EXAMPLE = "import tcsde; sde, clock = tcsde.SDE('x - x^3', 'x', 1), tcsde.Stable(0.9); "
_CONVERGENCE = """experiments:
  e: {study: convergence, equation: {drift: x - x^3, diffusion: x, x0: 1}, paths: %d,
      clock: {family: stable, alpha: 0.9, sampling: grid}, steps: [1e-2, 1e-3, 1e-4], reference_step: 1e-6}
"""
_STAGES = """
from time import perf_counter
study, arrays = tcsde.load_experiments('e.yaml')['e'].runs[0].study, {}
for stage in study.chosen_method.stages:
    start = perf_counter()
    arrays |= getattr(study.chosen_method, stage)(range(study.paths), None, arrays)
    print(perf_counter() - start)
"""


def _run(what: str, folder: Path, *arguments: str) -> list[str]:
    """Wall time, and the peak memory of the largest single process."""
    start = time.perf_counter()
    with (folder / "output").open("w") as output:
        child = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=output, stderr=output)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit((folder / "output").read_text())
    row = [what, f"{time.perf_counter() - start:.1f}", f"{usage.ru_maxrss / 1024:.0f}"]
    print(*row, sep="\t", flush=True)
    return row


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        os.environ["TCSDE_CACHE"] = str(root / "cache")

        def workflow(what: str, *options: str, paths: int = 0) -> list[str]:
            folder = Path(tempfile.mkdtemp(dir=root))
            (folder / "e.yaml").write_text(_CONVERGENCE % paths)
            return _run(what, folder, "-m", "tcsde", "run", *options)

        def python(what: str, code: str) -> list[str]:
            return _run(what, root, "-c", _EXAMPLE + code)

        workflow("warming up")
        small = "tcsde.solve(sde, clock, 1, 1e-3, 100)"
        python("warming up", small)
        rows = [python("a new Python process to its first small `solve`, warm cache", small)]
        rows += [
            workflow(f"Figure 2's workflow, {n:,} paths", "e.yaml", paths=n) for n in (200, 2000, 20_000)
        ]
        rows += [
            python(f"`solve`, 1,024 paths, h = {h}", f"tcsde.solve(sde, clock, 1, {h}, 1024)")
            for h in ("1e-6", "1e-7")
        ]
        rows.append(python("the same on one thread", "tcsde.solve(sde, clock, 1, 1e-7, 1024, threads=1)"))
        million = "tcsde.moments(sde, clock, {'stop': 1, 'count': 1000}, 1e-3, 10**6)"
        rows.append(python("`moments`, a million paths at 1,000 times, h = 1e-3", million))
        (root / "e.yaml").write_text(_CONVERGENCE % 2000)
        python("stages", _STAGES)
        clock, reference, coarse = map(float, (root / "output").read_text().split())
    stages = (
        f"At 2,000 paths, Figure 2's clock takes {clock:.1f} s, its reference {reference:.1f} s, "
        f"and its coarse solves together {coarse:.2f} s."
    )
    fill("scale", [machine(), table(["work", "seconds", "largest process, MB"], rows), stages])


if __name__ == "__main__":
    main()
