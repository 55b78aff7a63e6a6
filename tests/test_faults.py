import errno
import os

import pytest
from support import before_scripts, command, contents, edit, mine, python

from tcsde.disk import atomic_writes
from tcsde.pipeline.stages import read_archive


def test_damaged_shards_are_computed_again_and_the_next_run_has_nothing_to_do(folder, finished):
    (place,) = folder.glob("results/order/shards/*")
    truncated, overwritten = place / "solve_coarse_25-50.npz", place / "generate_clock_25-50.npz"
    truncated.write_bytes(truncated.read_bytes()[:300])
    date = overwritten.stat().st_mtime_ns
    overwritten.write_bytes(b"damage")
    os.utime(overwritten, ns=(date, date))
    assert mine(folder).count("is computed again") == 2
    assert contents(folder) == contents(finished)
    assert truncated.read_bytes() == (finished / truncated.relative_to(folder)).read_bytes()
    assert "Nothing to be done" in mine(folder)


def test_a_changed_byte_or_another_ranges_shard_is_noticed(folder):
    first, second, third = sorted(folder.glob("results/order/shards/*/solve_coarse*.npz"))
    content = bytearray(first.read_bytes())
    second.write_bytes(content)
    content[-400] ^= 1
    first.write_bytes(content)
    assert [read_archive(shard) is None for shard in (first, second, third)] == [True, True, False]


@pytest.mark.slow
@pytest.mark.parametrize("script", ["aggregate", "plot", "judge_claims"])
def test_a_job_that_cannot_write_keeps_the_earlier_results_and_is_done_again(folder, finished, script):
    """A limit on the size of a file fails a write halfway, as a full disk does."""
    *change, file = {
        "aggregate": ("paths: 70", "paths: 70\n    theory: {x_mean: 1}", "results/means/moments.csv"),
        "plot": ("paths: 70", "paths: 70\n    title: Another", "results/means/moments.png"),
        "judge_claims": ("value: 0.5", "value: 0.4", "results/claims.md"),
    }[script]
    edit(folder / "mine.yaml", *change)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    output = command(folder, "run", "mine.yaml", ok=False, **before_scripts(folder, script, limit))
    assert "Free some space" in output.splitlines()[-1]
    assert (contents(folder), list(folder.rglob("*.partial"))) == (contents(finished), [])
    mine(folder, file)
    assert contents(folder)[file] != contents(finished)[file]


@pytest.mark.parametrize("size", [2000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_disk_too_full_for_snakemake_itself_is_named_without_a_traceback(folder, finished, size):
    code = f"""
import resource, sys, tcsde.cli
resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
sys.exit(tcsde.cli.main(["run", "mine.yaml", "-R", "aggregate_moments"]))
"""
    output = python("-B", "-c", code, cwd=folder, ok=False)
    assert "Free some space" in output.splitlines()[-1]
    assert "Traceback" not in output
    assert contents(folder) == contents(finished)


def test_a_cut_file_is_made_again_and_not_called_up_to_date(folder, finished):
    for file in ("results/claims.json", "results/means/summary.json"):
        date = (folder / file).stat().st_mtime_ns
        os.truncate(folder / file, 150)
        os.utime(folder / file, ns=(date, date))
    assert "holds: order" in command(folder, "run", "mine.yaml")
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
for paths in (1000, 1000, 8000):
    sde = tcsde.SDE("x - x**3", "x", 1)
    tcsde.moments(sde, tcsde.Stable(0.9), {"stop": 1, "count": 1000}, 0.01, paths, threads=1)
    print(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    tracemalloc.start()  # only now, so that no compilation counts
"""
    _, few, many = map(int, python("-W", "ignore", "-c", code).split())
    assert many < 1.5 * few
