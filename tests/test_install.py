"""The package, installed into a new environment and used far from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from support import ROOT, python

import tcsde
from tcsde.studies import STUDIES

pytestmark = pytest.mark.install

EACH_STUDY = """
experiments:
  paths: &common
    study: paths
    equation: {drift: x - x**3, diffusion: x, x0: 1}
    clock: {family: stable, alpha: 0.9, sampling: grid}
    times: [0.5, 1]
    step: 0.01
    paths: 200
  moments: {<<: *common, study: moments}
  density: {<<: *common, study: density, bins: {x: {start: 0, stop: 3, count: 6}}}
  decay: {<<: *common, study: decay, equation: {drift: -x - x**3, diffusion: x, x0: 5}, times: [1, 1e3, 1e6]}
  passage:
    {<<: *common, study: passage, equation: {drift: 0, diffusion: 1, x0: 0, absorbing: {x^2: [null, 1]}}}
  ergodicity:
    {study: ergodicity, equation: {drift: x - x**3, diffusion: x, x0: 1}, clock: {family: stable, alpha: 0.9},
     horizon: 2, lags: [0.1, 0.5], step: 0.01, paths: 200}
  convergence:
    {study: convergence, equation: {drift: [-x1 + x2, -x2^3, x1 - x3], diffusion: 1, x0: [1, 0, 0]},
     clock: {family: stable, alpha: 0.9}, steps: [2^-3, 2^-5], reference_step: 2^-10, paths: 200,
     expect: {quantity: order, at_least: 0.4}}
"""


def lower_bounds():
    declared = map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    return [f"{one.name}=={end.version}" for one in declared for end in one.specifier if end.operator == ">="]


@pytest.mark.parametrize(
    ("source", "versions"), [("wheel", "lowest"), pytest.param("git", "newest", marks=pytest.mark.extra)]
)
def test_an_installed_tcsde_reproduces_the_paper_and_runs_each_study(source, versions, tmp_path):
    python("-m", "venv", "--without-pip", tmp_path / "new env")
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        package = next(tmp_path.glob("tcsde-*.whl"))
    install = ("-m", "pip", "--python", tmp_path / "new env/bin/python", "install", "--no-compile")
    python(*install, package, "pytest", *lower_bounds() * (versions == "lowest"))
    installed = tmp_path / f"new env/lib/python3.{sys.version_info.minor}/site-packages/tcsde"
    assert (installed / "py.typed").exists()
    (folder := tmp_path / "my work").mkdir()

    def run(*arguments, program="tcsde"):
        variables = os.environ | {"PATH": os.defpath, "PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}
        done = subprocess.run(
            [tmp_path / "new env/bin" / program, *arguments],
            cwd=folder,
            env=variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert tcsde.__version__ in run("--version")
    # These are the tracer's tests, which here meet other versions of NumPy and SciPy.
    shutil.copy(ROOT / "tests/test_spellings.py", tmp_path)
    assert " passed" in run("-q", tmp_path / "test_spellings.py", program="pytest")
    output = run("run", "verify")
    assert "hold: 5 of 5" in output
    assert "Verified 4 snapshots" in output
    assert str(ROOT) not in output
    shutil.copy(ROOT / "Snakefile", folder)
    for name in ("workflow", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    (folder / "config.yaml").write_text((ROOT / "config.yaml").read_text().replace("0.4996", "0.5005"))
    assert "holds: example1_convergence: order = 0.5005" in run("--cores", "2", program="snakemake")
    assert "Wrote experiments.yaml" in run("init")
    (folder / "each.yaml").write_text(EACH_STUDY)
    assert "hold: 1 of 1" in run("run", "each.yaml")
    assert all((folder / f"results/{study}/{study}.pdf").exists() for study in STUDIES)
