import os
import shutil

import pytest
from hypothesis import settings
from support import SMALL, snakemake

import tcsde

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


def pytest_configure(config):
    os.environ["TCSDE_CACHE"] = str(config.cache.mkdir("kernels"))
    os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session")
def example1():
    return tcsde.SDE("x - x**3", "x", 1.0)


@pytest.fixture(scope="session")
def example2():
    return tcsde.SDE("-x - x**3", "x", 5.0)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A folder in which SMALL has run, in shards of 25 paths. Tests that change it take `folder`."""
    place = tmp_path_factory.mktemp("finished")
    (place / "mine.yaml").write_text(SMALL + "shard_paths: 25\n")
    snakemake(place, "--configfile", "mine.yaml")
    return place


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "a copy")
