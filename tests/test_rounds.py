"""An accuracy in the workflow: a checkpoint for each round, whose shards are kept."""

import json

import pandas as pd
import pytest
from support import IN_ROUNDS, before_scripts, command, contents, edit, jobs, mine, running, wait_for

import tcsde


def shards(folder):
    files = folder.glob("results/a/shards/*-[cl]*[0-9]/*.npz")
    return {file: file.stat().st_mtime_ns for file in files if not file.parent.name.startswith("several")}


def assert_as_in_the_library(folder):
    wanted = tcsde.load_experiments(folder / "mine.yaml")["a"].run()
    assert pd.read_parquet(folder / "results/a/moments.parquet").equals(wanted.table)
    return wanted


def test_rounds_give_the_librarys_bytes_and_a_tighter_accuracy_adds_to_their_shards(tmp_path):
    (tmp_path / "mine.yaml").write_text(IN_ROUNDS)
    target = ("results/a/summary.json",)
    assert jobs(mine(tmp_path, *target)).count(("simulate_paths", "a")) > 1
    summary = json.loads((tmp_path / "results/a/summary.json").read_text())
    assert summary["levels"] == assert_as_in_the_library(tmp_path).summary["levels"]
    before = shards(tmp_path)
    edit(tmp_path / "mine.yaml", "4e-3", "3e-3")
    mine(tmp_path, *target)
    assert before.items() < shards(tmp_path).items()
    assert_as_in_the_library(tmp_path)


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_finished_one_rests(tmp_path):
    (tmp_path / "mine.yaml").write_text(IN_ROUNDS)
    stall = before_scripts(
        tmp_path,
        "simulate_paths",
        "import os, time\ntime.sleep(99 * os.path.exists('one'))\nopen('one', 'w')",
    )
    with running(tmp_path, ["-m", "tcsde", "run", "mine.yaml", "-c1"], **stall) as run:
        wait_for(
            lambda: (
                "Finished jobid"
                in "".join(
                    f.read_text().partition("rule simulate_paths")[2]
                    for f in tmp_path.glob("results/logs/snakemake-*")
                )
            )
        )
        run.kill()
    before = shards(tmp_path)
    assert "Claims that hold: 1 of 1" in command(tmp_path, "run", "mine.yaml")
    assert before.items() < shards(tmp_path).items()
    assert_as_in_the_library(tmp_path)
    assert "Nothing to be done" in command(tmp_path, "run", "mine.yaml")
    whole = contents(tmp_path)
    for file in list(shards(tmp_path))[:2]:
        file.write_text("damaged")
    command(tmp_path, "run", "mine.yaml", "--forcerun", "aggregate_moments")
    assert contents(tmp_path) == whole


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*which nothing here asks for")
def test_a_sweep_over_the_accuracy_and_the_method(tmp_path):
    sweep = "    sweep: {accuracy.x_mean: [8e-3, 4e-3], method: [paths, fokker-planck]}\n"
    (tmp_path / "mine.yaml").write_text(IN_ROUNDS + sweep)
    assert "Claims that hold: 4 of 4" in command(tmp_path, "run", "mine.yaml", "refresh")
    assert "Verified 1 snapshot" in command(tmp_path, "run", "mine.yaml", "verify", "--forceall")
    table = pd.read_parquet(tmp_path / "results/a/moments.parquet")
    assert (
        table["x_mean"].tolist()
        == tcsde.load_experiments(tmp_path / "mine.yaml")["a"].run().table["x_mean"].tolist()
    )


@pytest.mark.slow
def test_the_run_shows_the_work_that_it_expects_and_refuses_too_much(tmp_path):
    (tmp_path / "mine.yaml").write_text(IN_ROUNDS.replace("shard_paths: 8192", "").replace("4e-3", "2e-4"))
    assert "a expects this accuracy to take" in command(tmp_path, "run", "mine.yaml")
    edit(tmp_path / "mine.yaml", "2e-4", "1e-8")
    assert "Ask for x_mean to about" in command(tmp_path, "run", "mine.yaml", ok=False).splitlines()[-1]
