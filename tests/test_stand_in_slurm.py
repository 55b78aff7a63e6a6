"""The Slurm profile on clusters with other settings than the real one of test_slurm.py."""

import asyncio
import os
import shlex
import signal
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
from support import ROOT, SMALL, command, ignoring_statistics, rows, wait_for

import tcsde
from tcsde.pipeline import slurm

MEANS = "experiments:\n  means:" + SMALL.partition("means:")[2]
PROFILE = ["--workflow-profile", "slurm", "--slurm-init-seconds-before-status-checks", "2"]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    (folder := tmp_path / "cluster").mkdir()
    for name in ("sbatch", "srun", "squeue", "sacct", "sacctmgr", "scontrol", "sinfo", "scancel", "sshare"):
        script = shlex.join([sys.executable, "-S", str(ROOT / "tests/stand_in_slurm.py"), name])
        (folder / name).write_text(f'#!/bin/sh\nexec {script} "$@"\n')
        (folder / name).chmod(0o755)
    (tmp_path / "mine.yaml").write_text(MEANS)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("CLUSTER", str(folder))

    def configured(accounting, age):
        monkeypatch.setenv("ACCOUNTING", accounting)
        monkeypatch.setenv("MIN_JOB_AGE", str(age))
        return folder

    yield configured
    (folder / "held").unlink(missing_ok=True)


@pytest.mark.parametrize("given", ["sacct", "squeue"])
@pytest.mark.parametrize("age", [0, 6, 30, 60, 179, 300, 3600])
@pytest.mark.parametrize("accounting", ["on", "off"])
def test_no_finished_job_can_be_missed(cluster, monkeypatch, accounting, age, given):
    async def note(seconds):
        pauses.append(seconds)

    cluster(accounting, age)
    monkeypatch.setattr(asyncio, "sleep", note)
    settings, pauses = SimpleNamespace(status_command=given, init_seconds_before_status_checks=10), []
    executor = SimpleNamespace(next_seconds_between_status_checks=180, sleep=lambda: note(180))
    slurm.choose_status_command(settings, executor)
    asyncio.run(executor.sleep())
    if (
        settings.status_command == "sacct" or age < 3 * settings.init_seconds_before_status_checks
    ):  # the plugin's rule
        assert accounting == "on"
    else:
        assert age == 0 or 2 * pauses[0] < age


def test_a_cluster_that_cannot_tell_is_refused_before_any_job(cluster, tmp_path):
    folder = cluster("off", 2)
    output = command(tmp_path, "run", "mine.yaml", *PROFILE, ok=False)
    assert "sacct does not work, and MinJobAge is only 2 s" in output.splitlines()[-1]
    assert rows(output) <= 20
    assert not list(folder.glob("*.job"))


@ignoring_statistics
@pytest.mark.slow
@pytest.mark.parametrize(
    ("accounting", "age", "words"),
    [("on", 1, ["tcsde", "run"]), ("off", 6, ["snakemake", "-s", ROOT / "Snakefile", "--configfile"])],
    ids=["sacct", "squeue"],
)
def test_a_queued_job_uses_the_file_as_it_was_at_the_start(cluster, tmp_path, accounting, age, words):
    folder, file = cluster(accounting, age), tmp_path / "mine.yaml"
    wanted = tcsde.load_experiments(file)["means"].run().table
    (folder / "held").touch()
    words = [sys.executable, "-m", *words, "mine.yaml", *PROFILE, "--", "results/means/summary.json"]
    with subprocess.Popen(words, cwd=tmp_path, text=True, stderr=subprocess.PIPE) as run:
        try:
            wait_for(lambda: list(folder.glob("*.job")))
            file.write_text(MEANS.replace("x0: 1", "x0: 2") if accounting == "on" else "[half an edit")
            (folder / "held").unlink()
            errors = run.communicate(timeout=300)[1]
        finally:
            run.kill()
    assert run.returncode == 0, errors
    assert pd.read_parquet(tmp_path / "results/means/moments.parquet").equals(wanted)


@pytest.mark.slow
def test_sigterm_cancels_the_queued_jobs(cluster, tmp_path):
    folder = cluster("on", 300)
    (folder / "held").touch()
    with subprocess.Popen([sys.executable, "-m", "tcsde", "run", "mine.yaml", *PROFILE], cwd=tmp_path) as run:
        wait_for(
            lambda: any(
                "has been submitted" in log.read_text() for log in tmp_path.glob("results/logs/*.log")
            )
        )
        run.terminate()
    assert run.returncode == 128 + signal.SIGTERM
    assert next(folder.glob("*.job")).stem in (folder / "cancelled").read_text()
    for job in folder.glob("*.job"):
        job.write_text("")
