"""The same numbers on 64-bit ARM Linux, under emulation."""

import json
import os
import platform
import shutil
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
from support import ROOT, python

pytestmark = pytest.mark.arm

NEEDED = ("llvmlite", "mpmath", "numba", "numpy", "platformdirs", "scipy", "sympy", "tqdm")
SOLVES = """
import json, platform, tcsde
models = {
    "the paper's": (tcsde.SDE("x - x^3", "x", 1), tcsde.Stable(0.9, sampling="grid")),
    "a system": (tcsde.SDE(["x2 - atan(x1)", "-x2^3 - erf(x3)", "sin(x1) - x3"], 1, [1, 0, 2]),
                 tcsde.Stable(0.7)),
    "tables": (tcsde.SDE("interp(x, [-1, 0, 0.1, 2], [2, 0, 0.1, -3]) + interp(t, [0, 0.5, 1], [0, 1, 0])",
                         "where(x > 0, sqrt(1 + x), 1)", 0.5), tcsde.Stable(0.8)),
}
paths = {name: tcsde.solve(*model, [0.5, 1], 1e-2, 50, seed=1).x.tolist() for name, model in models.items()}
print(json.dumps([platform.machine(), paths]))
"""


def test_solves_on_arm_give_the_numbers_of_this_machine(tmp_path):
    if not all(map(shutil.which, ("qemu-aarch64", "apt-get", "dpkg-deb"))):
        pytest.fail("This test needs Debian, and its package qemu-user.", pytrace=False)
    variables = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(ROOT / "src")}
    pins = [f"{name}=={version(name)}" for name in NEEDED]
    subprocess.run(["bash", ROOT / "tests/emulated_arm.sh", tmp_path, *pins], env=variables, check=True)
    there, found = json.loads(subprocess.check_output([tmp_path / "python", "-c", SOLVES], env=variables))
    here, wanted = json.loads(python("-c", SOLVES))
    assert (there, here) == ("aarch64", platform.machine())
    for name, paths in wanted.items():
        np.testing.assert_allclose(found[name], paths, rtol=1e-10, atol=1e-12, err_msg=name)
