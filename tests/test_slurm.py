import os
import shutil
import subprocess
import sys

import pytest
from support import IN_ROUNDS, ROOT, contents, python

pytestmark = pytest.mark.slurm


@pytest.mark.parametrize(("text", "jobs"), [("", 12), (IN_ROUNDS, 7)], ids=["the paper", "an accuracy"])
def test_a_run_on_slurm_equals_a_local_one(tmp_path, text, jobs):
    if os.geteuid() != 0 or not shutil.which("slurmctld", path=f"{os.environ['PATH']}:/usr/sbin"):
        pytest.fail("This test needs root, and the packages slurm-wlm, munge and iproute2.", pytrace=False)
    for name in ("local", "cluster", "slurm"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.yaml").write_text(text)
    file = ["mine.yaml"] * bool(text)
    python("-m", "tcsde", "run", *file, cwd=tmp_path / "local")
    # In namespaces of its own Slurm sees only loopback, and whatever it starts ends with the script.
    isolated = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]
    command = [sys.executable, "-m", "tcsde", "run", *file, "--workflow-profile", "slurm", "--show-log"]
    command += ["--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"]
    done = subprocess.run(
        [*isolated, "bash", ROOT / "tests/one_node_slurm.sh", tmp_path / "slurm", *command],
        cwd=tmp_path / "cluster", capture_output=True, text=True, timeout=900,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stderr.count("has been submitted with SLURM jobid") >= jobs
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")
