"""A random x0, and the burn-in."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats
from support import (
    assert_mean,
    assert_same_results,
    assert_within,
    experiment,
    ignoring_statistics,
    in_shards,
    mittag_leffler,
)

import tcsde
from tcsde import SDE, Identity, InputError, Stable

RELAXING = {"drift": "-x", "diffusion": "sqrt(2)", "x0": 3}


def starts(x0, paths=20_000, **more):
    return tcsde.solve(SDE(x0=x0, **{"drift": 0, "diffusion": 1} | more), Identity(), 0, 1, paths).x[:, 0]


@pytest.mark.parametrize(
    ("x0", "law"),
    [
        ("normal(2, a)", stats.norm(2, 3)),
        ("uniform(-1, a)", stats.uniform(-1, 4)),
        ("exponential(a)", stats.expon(scale=1 / 3)),
        ("normal(0, 1) - normal(0, 1)", stats.norm(0, 2**0.5)),
        ("normal(0, sqrt(exponential(1/2)))", stats.laplace()),
        ("mod(uniform(0, 3), 1)", stats.uniform()),
    ],
)
def test_draws_have_their_laws(x0, law):
    assert stats.kstest(starts(x0, parameters={"a": 3})[:, 0], law.cdf).pvalue > 1e-4


def test_each_variable_makes_its_own_draws_and_the_noise_stays_as_it_was():
    x = starts("normal(0, 1)", variables=["x", "y"])
    assert_mean(x[:, 0] * x[:, 1], 0)
    random, fixed = (tcsde.solve(SDE(0, 1, x0), Stable(0.7), [0, 1], 0.1, 50).x for x0 in ("normal(0, 1)", 0))
    np.testing.assert_allclose(random - random[:, :1], fixed, atol=1e-14)


def test_a_random_start_survives_pickling_and_assignment():
    sde = SDE(0, 1, "normal(m, 1)", parameters={"m": 1}, burn_in="2*m")
    sde.parameters = {"m": 50}
    copy = pickle.loads(pickle.dumps(sde))
    assert (copy.start.formulas, copy.burn_in_length) == ("normal(m, 1)", 100)
    assert "x0='normal(m, 1)'" in repr(copy)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x0": "normal(0, -1)"}, "standard deviation -1"),
        ({"x0": "uniform(1, 0)"}, "Exchange them"),
        ({"x0": "exponential(0)"}, "Make it positive"),
        ({"x0": "normal(1)"}, r"normal\(mean, sd\)"),
        ({"x0": "log(normal(0, 1))"}, "no finite value"),
        ({"x0": "normal(0, 1)", "reflecting": {"x": [0, None]}}, "outside its walls"),
        ({"x0": "normal(3.2, 1)", "reflecting": {"x": [0, None]}}, "outside its walls"),
        ({"x0": 0, "drift": "normal(0, 1)"}, "only in `x0`"),
        ({"x0": 0, "burn_in": -1}, "0 or more"),
        ({"x0": 0, "burn_in": 1e30}, "shorter burn_in"),
        ({"x0": 0, "burn_in": 1, "physical_drift": "-x"}, "leave out the physical_drift"),
    ],
)
def test_bad_starts_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        starts(**given)


@ignoring_statistics
def test_the_bias_covers_the_burn_in():
    """The implicit scheme's equilibrium has the variance 2 / (2 + h)."""
    row = tcsde.moments(SDE(**RELAXING, burn_in=8), Stable(0.5), 0, 0.25, 100_000).table.iloc[0]
    assert_within(row.mean_square, 2 / 2.25, row.mean_square_se)
    assert_within(row.mean_square_bias, 2 / 2.25 - 1, row.mean_square_bias_se, 0.005)


@pytest.mark.parametrize("time", ["t", "s"])
@pytest.mark.parametrize("stepping", ["operational", "physical"])
def test_both_times_stand_at_0_during_the_burn_in(time, stepping):
    sde = SDE(f"1 + 100*{time}", 0, 0, burn_in=2.5)
    found = tcsde.solve(sde, Stable(0.5), 0, 0.3, 3, stepping=stepping)
    np.testing.assert_allclose(found.x, 2.5)
    assert not found.s.any()


@ignoring_statistics
def test_levels_share_the_start():
    sde = SDE(**RELAXING | {"x0": "normal(0, 100)"}, burn_in=5)
    found = tcsde.convergence(sde, Identity(), steps=[0.04, 0.02, 0.01], reference_step=0.0005)
    assert found.summary["order"] == pytest.approx(1, abs=0.1)


def test_decay_starts_from_the_draws():
    found = tcsde.decay(SDE("-x", 0, "normal(0, 2)"), Stable(0.5), [1, 1e3, 1e6], step=0.002, paths=2000)
    row = found.table.iloc[0]
    assert_within(row.mean_square, 4 * mittag_leffler(0.5, -2), row.mean_square_se)


def test_a_path_that_is_absorbed_in_the_burn_in_starts_on_the_wall():
    with pytest.warns(tcsde.TcsdeWarning, match=r"\d+ of \d+ paths were absorbed during the burn-in"):
        x = starts(0, burn_in=1, absorbing={"x": [None, 1]})
    assert_mean(x == 1, math.erfc(0.5**0.5))


@ignoring_statistics
def test_shards_do_not_change_the_starts():
    (run,) = experiment(
        "study: moments, equation: {drift: -x, diffusion: 1, x0: 'uniform(0, 1)', burn_in: 1}, "
        "clock: {family: stable, alpha: 0.7}, times: [0, 1], step: 0.1, paths: 300"
    ).runs
    assert_same_results(run.study.run(), in_shards(run.study, [1, 131]))
