"""The same bytes for any split into shards, for the studies that reduce their paths as they go."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_results, experiment, in_shards

COMMON = """clock: {family: stable, alpha: 0.7}, step: 0.1, paths: 1300,
    equation: {drift: -x, diffusion: 1, x0: 0.2, absorbing: {x: [null, 1]}, reflecting: {x: [-1, null]}}, """


@pytest.mark.parametrize("stepping", ["operational", "physical"])
@pytest.mark.parametrize(
    "keys",
    [
        "study: moments, times: [3, 1, 2], fit: {quantity: survival}",
        "study: density, times: [0.01, 1], bins: {x: {start: -1, stop: 1, count: 8}}",
        "study: ergodicity, horizon: 2, lags: [0.5, 0.2], windows: 16",
    ],
    ids=["fit", "density", "ergodicity"],
)
@settings(max_examples=3)
@given(st.sets(st.integers(1, 1299), min_size=1, max_size=5))
def test_any_split_gives_the_same_bytes(keys, stepping, cuts):
    study = experiment(f"{COMMON}{keys}, stepping: {stepping}").runs[0].study
    assert_same_results(in_shards(study, sorted(cuts)), in_shards(study, []))
