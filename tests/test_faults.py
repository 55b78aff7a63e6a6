import errno
import os

import pytest
from support import contents, mine, python

from tcsde.disk import atomic_writes
from tcsde.outputs import shards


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
    assert [shards.read(shard) is None for shard in (first, second, third)] == [True, True, False]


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
