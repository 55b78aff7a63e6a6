"""What a whole run costs: the paper beside the library, and a sweep beside one of its values."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tcsde
from benchmarks.pages import fill, machine, ratio, table
from benchmarks.turns import in_turns

_TURNS = 3
_IN_THE_LIBRARY = """
import tcsde
for name, experiment in tcsde.load_experiments(tcsde.snakefile().with_name("config.yaml")).items():
    figure = experiment.run().plot().figure
    for suffix in ("png", "pdf"):
        figure.savefig(f"{name}.{suffix}")
"""
_MOMENTS = "study: moments, times: [0.5, 1], step: 1e-2, paths: 100"
_CONVERGENCE = "study: convergence, steps: [2^-3, 2^-5], reference_step: 2^-9, paths: 100"
_SWEEPS = {  # the study, the drift and the swept key
    "`moments`, over alpha": (_MOMENTS, "a*x - x^3", "alpha"),
    "`moments`, over a parameter": (_MOMENTS, "a*x - x^3", "a"),
    "`convergence`, over a parameter": (_CONVERGENCE, "a*x - x^3", "a"),
    "`moments`, over the place of a jump": (_MOMENTS, "-sign(x - a)", "a"),
}


def _file(study: str, drift: str, key: str, count: int) -> str:
    equation = f"{{drift: {drift}, diffusion: x, x0: 1, parameters: {{a: 1}}}}"
    sweep = f"{{{key}: {np.linspace(0.5, 0.89, count).round(3).tolist()}}}"
    return (
        "experiments: "
        f"{{e: {{{study}, equation: {equation}, clock: {{family: stable, alpha: 0.7}}, sweep: {sweep}}}}}"
    )


def _run(root: Path, *command: str, file: str = "") -> Callable[[], None]:
    """In a new folder each time."""
    variables = os.environ | {"TCSDE_CACHE": str(root / "cache")}

    def run() -> None:
        folder = Path(tempfile.mkdtemp(dir=root))
        (folder / "e.yaml").write_text(file)
        subprocess.run([sys.executable, *command], cwd=folder, env=variables, check=True, capture_output=True)

    return run


def _row(what: str, seconds: np.ndarray, beside: np.ndarray) -> list[str]:
    ratios = seconds / beside
    spread = f"{ratio(ratios.min())} to {ratio(ratios.max())}"
    return [
        what,
        *(f"{np.median(times):.1f}" for times in (seconds, beside)),
        f"**{np.median(ratios):.2f}**",
        spread,
    ]


def _paper(root: Path) -> str:
    bare, by_command, in_the_library = in_turns(
        _run(root, "-m", "snakemake", "--snakefile", str(tcsde.snakefile())),
        _run(root, "-m", "tcsde", "run"),
        _run(root, "-c", _IN_THE_LIBRARY),
        turns=_TURNS,
    )
    rows = [_row("`snakemake`", bare, in_the_library), _row("`tcsde run`", by_command, in_the_library)]
    return table(["the paper, by", "seconds", "in the library", "times the cost", "in single turns"], rows)


def _sweeps(root: Path) -> str:
    rows = []
    for what, keys in _SWEEPS.items():
        runs = [_run(root, "-m", "tcsde", "run", "e.yaml", file=_file(*keys, count)) for count in (40, 1)]
        rows.append(_row(what, *in_turns(*runs, turns=_TURNS)))
    return table(["a sweep of", "40 values, s", "one, s", "times the cost", "in single turns"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        fill("workflow", [machine(), _paper(Path(name)), _sweeps(Path(name))])


if __name__ == "__main__":
    main()
