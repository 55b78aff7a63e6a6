"""Release 1.0.0 as a contender, from the history of this clone."""

import io
import os
import subprocess
import sys
import tarfile
from importlib import import_module
from pathlib import Path

from benchmarks.problems import PATHS, PROBLEMS, Solve

_ARCHIVE = ["git", "-C", str(Path(__file__).parents[1]), "archive", "49041a4"]


def is_at_hand() -> bool:
    """A shallow clone and an unpacked archive do not have it."""
    try:
        return subprocess.run(_ARCHIVE, capture_output=True).returncode == 0
    except OSError:
        return False


def unpack(folder: Path) -> Path:
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(_ARCHIVE))) as archive:
        archive.extractall(folder, filter="data")
    return folder


def solver(work: str) -> Solve:
    """It takes the place of today's tcsde in this process, and lives in the run's temporary cache."""
    folder = unpack(Path(os.environ["TCSDE_CACHE"], f"release-{os.getpid()}"))
    for name in [name for name in sys.modules if name.partition(".")[0] == "tcsde"]:
        del sys.modules[name]
    sys.path.insert(0, str(folder / "src"))
    old = import_module("tcsde")
    sde = old.SDE(**PROBLEMS[work].formulas)
    return lambda step, steps, seed: old.solve(sde, old.Identity(), step * steps, step, PATHS, seed).x
