import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, contents, python

pytestmark = pytest.mark.slurm


def test_the_paper_on_slurm_equals_a_local_run(tmp_path):
    if os.geteuid() != 0 or not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"):
        pytest.fail("This test needs root, and the packages slurm-wlm, munge and iproute2.", pytrace=False)
    for name in ("local", "cluster", "slurm"):
        (tmp_path / name).mkdir()
    python("-m", "tcsde", "run", cwd=tmp_path / "local")
    # In namespaces of its own Slurm sees only loopback, and whatever it starts ends with the script.
    isolated = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]
    command = [sys.executable, "-m", "tcsde", "run", "--workflow-profile", "slurm", "--show-log"]
    command += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"]
    done = subprocess.run(
        [*isolated, "bash", ROOT / "tests/one_node_slurm.sh", tmp_path / "slurm", *command],
        cwd=tmp_path / "cluster", capture_output=True, text=True, timeout=900,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stderr.count("has been submitted with SLURM jobid") >= 12
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")
