import fcntl
import gc
import os
import shlex
import shutil
import sys

# Before NumPy is imported: its idle threads spin, on the cores that the tests need.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
import warm_start
from hypothesis import settings
from support import ROOT, SMALL, snakemake

import tcsde
from tcsde.native import batches, kernels
from tcsde.native.batches import thread_count

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ["TCSDE_CACHE"] = str(config.cache.mkdir("kernels"))
    os.environ["MPLBACKEND"] = "agg"
    gc.set_threshold(50_000, 100)  # sympy and numba keep most of what they make
    # Otherwise glibc gives each of NumPy's temporaries back to the system, and has it cleared again.
    os.environ |= {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
    is_make_test = "PYTEST_XDIST_WORKER" in os.environ and config.getoption("markexpr").startswith("not ")
    warm_start.forks_jobs = is_make_test
    if is_make_test:  # the workers fill the cores, so a test that wants threads asks for them
        batches.thread_count = kernels.thread_count = lambda given: thread_count(
            1 if given is None else given
        )


def pytest_collection_finish():
    gc.freeze()  # what the imports made is no garbage, and pytest would search it again and again


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One worker more than there are cores, since some tests mostly wait for a lock, a signal or a job."""
    return thread_count(None) + 1


@pytest.fixture(scope="session")
def example1():
    return tcsde.SDE("x - x**3", "x", 1.0)


@pytest.fixture(scope="session")
def example2():
    return tcsde.SDE("-x - x**3", "x", 5.0)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A folder in which SMALL has run, in shards of 25 paths. Tests that change it take `folder`."""
    own = tmp_path_factory.getbasetemp()
    shared = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "finished once"
    shared.mkdir(exist_ok=True)
    with shared.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # the first worker runs it for all
        if not (shared / "results/claims.md").exists():
            (shared / "mine.yaml").write_text(SMALL + "shard_paths: 25\n")
            snakemake(shared, "--configfile", "mine.yaml")
    return shutil.copytree(shared, own / "finished")


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "a copy")


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """Puts stand-ins for Slurm's commands on the PATH. A call sets them up, and returns their folder."""
    (folder := tmp_path / "cluster").mkdir()
    for name in ("sbatch", "srun", "squeue", "sacct", "sacctmgr", "scontrol", "sinfo", "scancel", "sshare"):
        script = shlex.join([sys.executable, "-S", str(ROOT / "tests/stand_in_slurm.py"), name])
        (folder / name).write_text(f'#!/bin/sh\nexec {script} "$@"\n')
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
    monkeypatch.setenv("CLUSTER", str(folder))

    def configured(accounting="on", age=300, *flags):
        monkeypatch.setenv("ACCOUNTING", accounting)
        monkeypatch.setenv("MIN_JOB_AGE", str(age))
        for flag in flags:
            (folder / flag).touch()
        return folder

    yield configured
    for job in folder.glob("*.job"):
        job.with_suffix(".state").write_text("CANCELLED")
    (folder / "slow").unlink(missing_ok=True)
