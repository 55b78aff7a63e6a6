"""Signals, kill -9 and locks."""

import os
import signal
import socket
import time
from contextlib import suppress

import psutil
import pytest
from support import ROOT, SMALL, before_scripts, command, contents, edit, mine, rows, running, wait_for

from tcsde.pipeline import heartbeat

ENDLESS = SMALL.partition("  order:")[0] + "  means:" + SMALL.partition("means:")[2].replace("1e-2", "1e-9")
TCSDE = ["-m", "tcsde", "run", "mine.yaml", "-c1"]
SNAKEMAKE = ["-m", "snakemake", "-s", ROOT / "Snakefile", "--configfile", "mine.yaml", "-c1"]


def started(folder, text, words=TCSDE, **variables):
    (folder / "mine.yaml").write_text(text)
    return running(folder, words, **variables)


def simulating(run, folder):
    wait_for(lambda: list(folder.glob("results/logs/means/*/simulate*.log")))
    return run.children(recursive=True)


def have_ended(processes):
    def has_ended(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(has_ended, processes))


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (signal.SIGTERM, TCSDE),
        (signal.SIGKILL, TCSDE),
        pytest.param(signal.SIGINT, TCSDE, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, SNAKEMAKE, marks=pytest.mark.slow),
    ],
)
def test_a_signal_to_the_command_alone_ends_its_jobs(tmp_path, number, words):
    with started(tmp_path, ENDLESS, words) as run:
        jobs = simulating(run, tmp_path)
        assert jobs
        run.send_signal(number)
        output = run.communicate(timeout=60)[0]
        wait_for(lambda: have_ended(jobs), 30)
    if number != signal.SIGKILL:
        assert run.returncode == (128 + number if words is TCSDE else 1)
        assert output.endswith("run it again to resume.\n")
        assert not list(tmp_path.glob(".snakemake/locks/*"))


@pytest.mark.slow
@pytest.mark.parametrize("words", [TCSDE, SNAKEMAKE], ids=["tcsde", "snakemake"])
def test_after_kill_9_the_same_command_resumes_to_the_same_bytes(finished, tmp_path, words):
    text = (finished / "mine.yaml").read_text()
    with started(tmp_path, text, words) as run:
        wait_for(lambda: len(list(tmp_path.glob("results/*/shards/*/*.npz"))) >= 4)
        run.kill()
    made = sorted(tmp_path.glob("results/*/shards/*/*.npz"), key=os.path.getmtime)
    kept = {shard: shard.stat().st_mtime_ns for shard in made[:3]}  # the last may not have been booked yet
    assert list(tmp_path.glob(".snakemake/locks/*"))
    with started(tmp_path, text, words) as run:
        output = run.communicate()[0]
    assert run.returncode == 0, output
    assert contents(tmp_path) == contents(finished)
    assert kept == {shard: shard.stat().st_mtime_ns for shard in kept}


@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)])
def test_a_stop_in_the_middle_of_a_table_loses_nothing_and_the_next_run_leaves_nothing(
    folder, finished, number
):
    (temporary := folder / "tmp").mkdir()
    edit(folder / "mine.yaml", "paths: 70", "paths: 70\n    theory: {x_mean: 1}")
    hanging = before_scripts(folder, "aggregate", "import os, time; os.fsync = lambda _: time.sleep(600)")
    with running(folder, TCSDE, TMPDIR=str(temporary), **hanging) as run:
        wait_for(lambda: list(folder.glob("results/means/.*.partial/*/.*.partial")))
        os.killpg(run.pid, number)  # as a terminal does
        output = run.communicate(timeout=60)[0]
    assert contents(folder) == contents(finished)
    assert "Traceback" not in output
    mine(folder, "results/means/moments.csv", TMPDIR=str(temporary))
    assert "x_mean_theory" in (folder / "results/means/moments.csv").read_text()
    assert [*folder.rglob("*.partial"), *temporary.rglob("*tcsde*")] == []


def test_a_live_runs_lock_is_respected_and_its_owner_is_named(tmp_path):
    waiting = before_scripts(tmp_path, "simulate_paths", "open('waits', 'w'); import time; time.sleep(600)")
    with started(tmp_path, ENDLESS, **waiting) as run:
        wait_for((tmp_path / "waits").exists)
        jobs = run.children(recursive=True)
        output = command(tmp_path, "run", "mine.yaml", ok=False)
        assert f"another run works in this folder: process {run.pid} on {socket.gethostname()}." in output
        assert rows(output) <= 20
        assert not have_ended(jobs)
        assert list(tmp_path.glob(".snakemake/locks/*"))


@pytest.fixture
def locks(tmp_path, monkeypatch):
    """One of a run of ours, and one of another workflow."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(heartbeat.VARIABLE, "")
    monkeypatch.setattr(heartbeat, "_BEAT", 0.1)
    monkeypatch.setattr(heartbeat, "_SILENCE", 2.0)
    (folder := tmp_path / ".snakemake/locks").mkdir(parents=True)
    (folder / "0.output.lock").write_text("results/.stamps/claims/0123\nresults/claims.md\n")
    (folder / "1.output.lock").write_text("results/theirs.csv\n")
    return lambda: sorted(file.name[0] for file in folder.iterdir())


def test_a_lock_without_a_record_stays(locks):
    assert (heartbeat.RunHeartbeat().others, locks()) == ([], ["0", "1"])


def test_a_run_on_another_host_lives_while_it_renews_its_record_though_its_lock_is_not_seen(
    locks, monkeypatch
):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(socket, "gethostname", lambda: "node7")
        elsewhere.setattr(heartbeat.fcntl, "flock", lambda *_: None)
        heartbeat.RunHeartbeat()
    assert (heartbeat.RunHeartbeat().others, locks()) == ([f"process {os.getpid()} on node7"], ["0", "1"])


@pytest.mark.parametrize("age", [0, 1000])
def test_a_run_on_another_host_that_has_fallen_silent_loses_its_locks_alone(locks, age):
    heartbeat.FOLDER.mkdir()
    (record := heartbeat.FOLDER / "elsewhere-1.run").write_text("process 1 on node7")
    os.utime(record, (time.time() - age,) * 2)
    assert (heartbeat.RunHeartbeat().others, locks(), record.exists()) == ([], ["1"], False)


@pytest.mark.parametrize(
    "file", [".claims.html", "a/summary.json", "a/moments.pdf", "a/shards/0/simulate_0-9.npz"]
)
def test_the_lock_of_a_killed_run_is_cleared_whichever_jobs_it_had(locks, tmp_path, file):
    (tmp_path / ".snakemake/locks/0.output.lock").write_text(f"results/{file}\n")
    heartbeat.FOLDER.mkdir()
    (record := heartbeat.FOLDER / "elsewhere-1.run").touch()
    os.utime(record, (0, 0))
    assert (heartbeat.RunHeartbeat().others, locks()) == ([], ["1"])
