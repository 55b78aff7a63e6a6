from typing import NamedTuple

import mpmath
import numpy as np
import pytest
from scipy import stats
from support import assert_mean

from tcsde.clocks.sampling import quick_math
from tcsde.formulas.functions import FUNCTIONS
from tcsde.native import kernels, vecmath
from tcsde.native.language import Doubles, Integers
from tcsde.native.random import philox
from tcsde.solver.inspection import brownian_increments


def test_philox_gives_the_known_answers():
    def run(words: Integers) -> int:
        words[0], words[1] = philox(words[0], words[1], words[2], words[3])
        return 0

    compiled = kernels.uncached(run)
    # Counter, key and output, from the known-answer vectors of Random123.
    for counter, key, wanted in [
        ([0, 0, 0, 0], [0, 0], "6627e8d5e169c58dbc57ac4c9b00dbd8"),
        ([2**32 - 1] * 4, [2**32 - 1] * 2, "408f276d41c83b0ea20bc7c66d5451fd"),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            "d16cfe0994fdcceb5001e42024126ea1",
        ),
    ]:
        words = np.array(
            [key[0] | key[1] << 32, counter[3], counter[2], counter[0] | counter[1] << 32], np.uint64
        )
        compiled(words.view(np.int64))
        assert f"{words[0]:016x}{words[1]:016x}" == wanted


class Span(NamedTuple):
    first: int
    stop: int


class Filling(NamedTuple):
    span: Span
    value: float
    out: Doubles


def test_a_kernel_takes_records_and_refuses_what_does_not_fit_its_annotations():
    def fill(task: Filling, answer: int) -> int:
        for j in range(task.span.first, task.span.stop):
            task.out[j] = task.value
        return answer

    compiled, good = kernels.uncached(fill), Filling(Span(1, 3), 7, np.zeros(4))
    assert compiled(good, 5) == 5
    assert good.out.tolist() == [0, 7, 7, 0]
    for arguments, message in [
        ((good,), "takes 2 values"),
        ((good, 5.0), "answer of fill must be int"),
        ((tuple(good), 5), "must be Filling"),
        ((good._replace(span=Span(1, 2.0)), 5), "stop of Span"),
        ((good._replace(out=np.zeros(4, dtype=np.int64)), 5), "float64 array"),
        ((good._replace(out=np.zeros(8)[::2]), 5), "contiguous"),
    ]:
        with pytest.raises(TypeError, match=message):
            compiled(*arguments)


ULPS = 6


def on_arrays(function):
    def run(x: Doubles, n: int) -> int:
        for j in range(n):
            x[j] = function(x[j])
        return 0

    compiled = kernels.uncached(run)

    def call(x):
        x = np.array(x, dtype=float)
        compiled(x, len(x))
        return x

    return call


def spread(low, high, signed=False):
    x = np.exp(np.random.default_rng(1).uniform(np.log(low), np.log(high), 600))
    x = np.concatenate([x, np.random.default_rng(2).uniform(low, min(high, 4), 600)])
    return np.concatenate([x, -x]) if signed else x


BELOW_ONE = np.concatenate([spread(1e-320, 1, signed=True), 1 - spread(1e-17, 1), spread(1e-17, 1) - 1])
RANGES = {
    "log": spread(1e-320, 1e308),
    "log1p": np.concatenate([spread(1e-300, 1e300), -spread(1e-300, 0.999999)]),
    "exp": spread(1e-20, 708, signed=True),
    "expm1": spread(1e-300, 708, signed=True),
    "sin": spread(1e-300, 1e8, signed=True),
    "cos": spread(1e-300, 1e8, signed=True),
    "tan": spread(1e-300, 1e8, signed=True),
    "sinpi": spread(1e-300, 1),
    "sinh": spread(1e-300, 708, signed=True),
    "cosh": spread(1e-300, 708, signed=True),
    "tanh": spread(1e-300, 1e300, signed=True),
    "atan": spread(1e-320, 1e308, signed=True),
    "asinh": spread(1e-320, 1.7e308, signed=True),
    "asin": BELOW_ONE,
    "acos": BELOW_ONE,
    "erf": np.concatenate([spread(1e-320, 1e308, signed=True), np.linspace(0, 7, 701)]),
    "erfc": np.concatenate([spread(1e-320, 26, signed=True), np.linspace(-7, 26, 3301)]),
}


@pytest.mark.parametrize("name", RANGES)
def test_vector_maths_is_within_a_few_units_in_the_last_place(name):
    function = on_arrays(getattr(vecmath, name))
    with mpmath.workprec(120):
        wanted = np.array([float(getattr(mpmath, name)(x)) for x in RANGES[name]])
    assert (np.abs(function(RANGES[name]) - wanted) <= ULPS * np.spacing(np.abs(wanted))).all()
    if name != "sinpi":
        edges = [0.0, np.inf, -np.inf, np.nan, 1.0, -1.0, 1000.0, -1000.0]
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(function(edges), FUNCTIONS[name].on_arrays(edges), rtol=1e-14)


def on_all_pairs(function, first, second):
    """Both arguments, and the values."""

    def run(x: Doubles, y: Doubles, out: Doubles, n: int) -> int:
        for j in range(n):
            out[j] = function(x[j], y[j])
        return 0

    x, y = (part.ravel() for part in np.meshgrid(first, second))
    out = np.empty(len(x))
    kernels.uncached(run)(x, y, out, len(x))
    return x, y, out


def test_power_follows_numpy_for_any_signs():
    x, y, found = on_all_pairs(vecmath.power, [-2.5, -1, 0, 1e-9, 0.3, 1, 7e5], [-3, -0.4, 0, 1 / 3, 2, 5.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, x**y, rtol=1e-13)


def test_atan2_is_within_a_few_units_in_the_last_place_in_every_quadrant_and_at_every_edge():
    sizes = np.concatenate([spread(1e-320, 1e308)[::12], [0, 5e-324, 1e-323, 1e308, 1.7e308, np.inf, np.nan]])
    y, x, found = on_all_pairs(vecmath.atan2, *[np.concatenate([sizes, -sizes])] * 2)
    wanted = np.arctan2(y.astype(np.longdouble), x.astype(np.longdouble)).astype(float)
    known = ~np.isnan(wanted)
    np.testing.assert_array_max_ulp(found[known], wanted[known], ULPS)
    assert np.isnan(found[~known]).all()
    assert (np.signbit(found) == np.signbit(wanted))[known].all()


@pytest.mark.parametrize("ratio", [1, 5])
def test_increments_are_independent_and_normal(ratio):
    z = brownian_increments(range(40_000), 10, 0.25, seed=1, noises=2, ratio=ratio).reshape(-1, 20) / 0.5
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    assert_mean(z.ravel() ** 4, 3)
    assert_mean(np.abs(z.ravel()) > 3.5, 2 * stats.norm.sf(3.5))
    for sample in (z, z**2, z.reshape(-1, 40)):
        correlations = np.corrcoef(sample.T)[np.triu_indices(sample.shape[1], 1)]
        assert np.abs(correlations).max() < 5 / np.sqrt(len(sample))


def test_nested_grids_see_one_brownian_path():
    fine, base = (
        brownian_increments(range(5, 30), steps, step, seed=2**64 - 1, noises=2, ratio=ratio)
        for steps, step, ratio in ((84, 0.01, 7), (12, 0.07, 1))
    )
    np.testing.assert_allclose(fine.reshape(25, 12, 7, 2).sum(axis=2), base, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "exact", "x"),
    [
        ("log", mpmath.log, np.concatenate([spread(1e-307, 1e308), 1 - spread(1e-16, 0.5)])),
        ("bounded_exp", mpmath.exp, spread(1e-20, 650, signed=True)),
        ("sinpi", mpmath.sinpi, np.concatenate([spread(1e-300, 1), 1 - spread(1e-16, 0.5)])),
    ],
    ids=["log", "exp", "sinpi"],
)
def test_the_clocks_quicker_maths_is_within_600_units_in_the_last_place(name, exact, x):
    with mpmath.workprec(120):
        np.testing.assert_array_max_ulp(
            on_arrays(getattr(quick_math, name))(x), [float(exact(v)) for v in x], 600
        )
