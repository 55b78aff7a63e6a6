"""The package, installed into a new environment and used far from the checkout."""

import os
import subprocess
import sys

import pytest
from support import ROOT, python

import tcsde

pytestmark = pytest.mark.install


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.extra)])
def test_an_installed_tcsde_reproduces_the_paper_and_runs_a_new_file(source, tmp_path):
    python("-m", "venv", "--without-pip", tmp_path / "new env")
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
        package = next(tmp_path.glob("tcsde-*.whl"))
    python(
        "-m",
        "pip",
        "--python",
        tmp_path / "new env/bin/python",
        "install",
        "--no-compile",  # the first run then compiles only what it imports
        "-c",
        ROOT / "requirements.lock",
        package,
    )
    installed = tmp_path / f"new env/lib/python3.{sys.version_info.minor}/site-packages/tcsde"
    assert (installed / "py.typed").exists()
    (folder := tmp_path / "my work").mkdir()

    def run(*arguments):
        variables = os.environ | {"PATH": os.defpath, "PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}
        done = subprocess.run(
            [tmp_path / "new env/bin/tcsde", *arguments],
            cwd=folder,
            env=variables,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    assert tcsde.__version__ in run("--version")
    assert "hold: 4 of 4" in run("run")
    output = run("run", "verify")
    assert "Verified 4 snapshots" in output
    assert str(ROOT) not in output
    run("init")
    assert "Estimated work" in run("check", "experiments.yaml")
    assert "hold: 1 of 1" in run("run", "experiments.yaml", "--cores", "2")
    assert (folder / "results/my_moments/moments.pdf").exists()
