"""The Slurm profile on clusters with other settings than the real one of test_slurm.py."""

import re
import signal

import pandas as pd
import pytest
from support import (
    MEANS,
    ROOT,
    before_scripts,
    command,
    contents,
    edit,
    ignoring_statistics,
    rows,
    running,
    wait_for,
)

import tcsde

PROFILE = ["--workflow-profile", "slurm", "--slurm-init-seconds-before-status-checks", "1"]
TCSDE = ["-m", "tcsde", "run", "mine.yaml", *PROFILE]
SNAKEMAKE = ["-m", "snakemake", "-s", ROOT / "Snakefile", "--configfile", "mine.yaml", *PROFILE]


@pytest.fixture(autouse=True)
def experiment_file(tmp_path):
    (tmp_path / "mine.yaml").write_text(MEANS)


def left_in_the_queue(cluster):
    return [job for job in cluster.glob("*.job") if not job.with_suffix(".state").exists()]


def test_a_cluster_that_cannot_tell_is_refused_before_any_job(cluster, tmp_path):
    folder = cluster("off", 2)
    output = command(tmp_path, "run", "mine.yaml", *PROFILE, ok=False)
    assert "sacct does not work, and MinJobAge is only 2 s" in output.splitlines()[-1]
    assert rows(output) <= 20
    assert not list(folder.glob("*.job"))


@ignoring_statistics
@pytest.mark.slow
@pytest.mark.parametrize(
    ("accounting", "age", "words"), [("on", 1, TCSDE), ("off", 6, SNAKEMAKE)], ids=["sacct", "squeue"]
)
def test_a_queued_job_uses_the_file_as_it_was_at_the_start(cluster, tmp_path, accounting, age, words):
    folder, file = cluster(accounting, age, "held"), tmp_path / "mine.yaml"
    wanted = tcsde.load_experiments(file)["means"].run().table
    with running(tmp_path, [*words, "--", "results/means/summary.json"]) as run:
        wait_for(lambda: list(folder.glob("*.job")))
        file.write_text(MEANS.replace("x0: 1", "x0: 2") if accounting == "on" else "[half an edit")
        (folder / "held").unlink()
        output = run.communicate(timeout=300)[0]
    assert run.returncode == 0, output
    assert pd.read_parquet(tmp_path / "results/means/moments.parquet").equals(wanted)
    for job in folder.glob("*.words"):  # a small job with a cold cache was seen to take 797 MB
        assert int(re.search(r"--mem (\d+)", job.read_text())[1]) > 1000


@pytest.mark.parametrize(
    ("words", "number"),
    [(SNAKEMAKE, signal.SIGINT), pytest.param(TCSDE, signal.SIGTERM, marks=pytest.mark.slow)],
    ids=["snakemake", "tcsde"],
)
def test_a_signal_leaves_no_job_behind_though_sbatch_is_slow_and_sacct_hangs(
    cluster, tmp_path, words, number
):
    folder = cluster("on", 300, "held", "slow")
    (tmp_path / "mine.yaml").write_text("shard_paths: 1\n" + MEANS)
    with running(tmp_path, words) as run:
        wait_for((folder / "polled").exists)
        run.send_signal(number)
        run.wait(30)  # the plugin gives sacct five times a minute
        (folder / "slow").unlink()
        output = run.communicate()[0]
    assert 0 < len(list(folder.glob("*.job"))) < 70
    assert left_in_the_queue(folder) == []
    assert output.endswith("interrupted. Finished shards are kept: run it again to resume.\n")
    assert run.returncode == (128 + number if words is TCSDE else 1)


@pytest.mark.parametrize(
    ("state", "more", "cause"),
    [
        ("CANCELLED by 1000", [], r"Slurm's job \d+ was cancelled \(its state is CANCELLED by 1000\)"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("CANCELLED by 0", ["--keep-going"], "means: the job simulate_paths was cancelled on Slurm"),
                ("TIMEOUT", [], "time limit. Give it more, with --set-resources simulate_paths:runtime"),
                ("OUT_OF_MEMORY", [], "out of memory on Slurm. .*simulate_paths:mem_mb"),
            ]
        ),
    ],
)
def test_a_job_that_slurm_ends_ends_the_run_with_its_cause(cluster, tmp_path, state, more, cause):
    folder, jobs = cluster("on", 300, "held"), 2 if state.endswith("1000") else 1
    (tmp_path / "mine.yaml").write_text(f"shard_paths: {70 // jobs}\n{MEANS}")
    with running(tmp_path, [*TCSDE, *more]) as run:
        wait_for(lambda: len(list(folder.glob("*.job"))) == jobs)
        next(folder.glob("*.job")).with_suffix(".state").write_text(state)
        output = run.communicate(timeout=120)[0]
    assert re.search(cause, output.splitlines()[-1])
    assert (run.returncode, left_in_the_queue(folder)) == (1, [])


def test_a_refused_submission_is_explained_in_slurms_own_words(cluster, tmp_path):
    cluster("on", 300, "refusing")
    last = command(tmp_path, *TCSDE[2:], ok=False).splitlines()[-1]
    assert last.startswith(
        "tcsde: Slurm refused the job: sbatch: error: Batch job submission failed: Invalid acc"
    )
    assert "slurm_account" in last


@pytest.mark.slow
def test_an_aggregation_that_fails_on_a_node_loses_no_table(cluster, folder, finished):
    cluster("off", 6)  # which keeps the pauses between two polls short
    edit(folder / "mine.yaml", "paths: 70", "paths: 70\n    theory: {x_mean: 1}")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    output = command(folder, *TCSDE[2:], ok=False, **before_scripts(folder, "aggregate", limit))
    assert "Free some space" in output.splitlines()[-1]
    assert contents(folder) == contents(finished)
