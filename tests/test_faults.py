import errno
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from support import ROOT, contents, edit, jobs, mine, python

from tcsde import InputError
from tcsde.disk import atomic_writes
from tcsde.outputs import shards


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bytes_and_keeps_its_shards(finished, tmp_path):
    (tmp_path / "mine.yaml").write_text((finished / "mine.yaml").read_text())
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--configfile",
        "mine.yaml",
        "-c1",
    ]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL, start_new_session=True) as run:
        while len(made := sorted(tmp_path.glob("results/*/shards/*/*.npz"), key=os.path.getmtime)) < 4:
            assert run.poll() is None
            time.sleep(0.05)
        children = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, signal.SIGKILL)
    psutil.wait_procs(children, timeout=5)
    kept = {shard: shard.stat().st_mtime_ns for shard in made[:3]}  # the last may not have been booked yet
    assert not (tmp_path / "results/claims.md").exists()
    mine(tmp_path, "--unlock")
    mine(tmp_path)
    assert contents(tmp_path) == contents(finished)
    assert kept == {shard: shard.stat().st_mtime_ns for shard in kept}


@pytest.mark.slow
def test_a_truncated_shard_is_named_and_not_aggregated(folder, finished):
    shard = next(folder.glob("results/order/shards/*/solve_coarse_25-50.npz"))
    shard.write_bytes(shard.read_bytes()[:300])
    output = mine(folder, ok=False)
    assert f"{shard.relative_to(folder)}: this shard is truncated" in output
    assert not (folder / "results/order/errors.parquet").exists()
    shard.unlink()
    assert jobs(mine(folder)).count(("solve_coarse", "order")) == 1
    assert contents(folder) == contents(finished)


def test_a_changed_byte_or_another_ranges_shard_is_noticed(folder):
    first, second, _ = sorted(folder.glob("results/order/shards/*/solve_coarse*.npz"))
    content = bytearray(first.read_bytes())
    second.write_bytes(content)
    content[-400] ^= 1
    first.write_bytes(content)
    for shard in (first, second):
        with pytest.raises(InputError, match=shard.name):
            shards.read([shard])


def test_a_failed_job_says_why_and_leaves_no_table(folder):
    edit(
        folder / "mine.yaml",
        "  means:",
        "  broken: {study: paths, equation: {drift: x^2, diffusion: 0, x0: 10}, "
        "clock: identity, horizon: 1, step: 0.1}\n  means:",
    )
    assert "tcsde: Path 0 cannot take the step" in mine(folder, ok=False)
    assert not list(folder.glob("results/broken/**/*.*"))


@pytest.mark.slow
def test_a_job_that_cannot_write_leaves_nothing_that_looks_complete(folder, finished, tmp_path):
    """A limit on the size of a file fails a write halfway, as a full disk does."""
    (tmp_path / "sitecustomize.py").write_text("""
import resource, sys
if sys.orig_argv[-1].endswith(("aggregate.py", "plot.py")):
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
""")
    output = mine(folder, "--forcerun", "aggregate_convergence", ok=False, PYTHONPATH=str(tmp_path))
    assert "Free some space" in output
    assert not [
        file.name
        for file in (folder / "results/order").iterdir()
        if file.suffix in (".parquet", ".json", ".csv", ".partial")
    ]
    mine(folder)
    assert contents(folder) == contents(finished)


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    atomic_writes.write_text(tmp_path / "table", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        atomic_writes.write_text(tmp_path / "table", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_memory_of_moments_does_not_grow_with_the_paths():
    code = """
import tcsde, tracemalloc
for paths in (2000, 2000, 20_000):
    sde = tcsde.SDE("x - x**3", "x", 1)
    tcsde.moments(sde, tcsde.Stable(0.9), {"stop": 1, "count": 1000}, 0.01, paths, threads=1)
    print(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    tracemalloc.start()  # only now, so that no compilation counts
"""
    _, few, many = map(int, python("-W", "ignore", "-c", code).split())
    assert many < 1.5 * few
