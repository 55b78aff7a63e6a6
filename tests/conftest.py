import os

import pytest
from hypothesis import settings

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
