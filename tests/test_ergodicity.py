"""The ergodicity study."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_within, judged

import tcsde
from tcsde import SDE, Identity, Stable
from tcsde.statistics.time_averages import windows_for

FREE = SDE(0, 1, 0)
pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")


def test_the_reference_values_of_subdiffusion():
    lags = np.array([1, 30, 90])
    found = tcsde.ergodicity(FREE, Stable(0.7), horizon=100, lags=lags, step=1, paths=4000, bias=False).table
    wanted = (100**1.7 - lags**1.7 - (100 - lags) ** 1.7) / math.gamma(2.7) / (100 - lags)
    assert wanted[0] == pytest.approx(0.271720, abs=1e-6)
    assert_within(found.tamsd, wanted, found.tamsd_se)


@pytest.mark.slow
def test_the_breaking_nears_the_limit_of_he_burov_metzler_and_barkai():
    found = tcsde.ergodicity(FREE, Stable(0.7), 100, 0.02, 1, 1500, bias=False).table
    assert_within(found.ergodicity_breaking, 0.329327, found.ergodicity_breaking_se)


def test_the_standard_error_of_the_breaking_matches_its_scatter():
    """For Brownian motion it is (4 K - 1) / (3 K^2), where K = horizon / lag - 1."""
    tables = [
        tcsde.ergodicity(FREE, Identity(), 21, 1, 5, 400, seed, bias=False).table for seed in range(120)
    ]
    z = np.concatenate([(one.ergodicity_breaking - 79 / 1200) / one.ergodicity_breaking_se for one in tables])
    assert_within([z.mean(), z.std()], [0, 1], np.sqrt([1 / 120, 1 / 240]))


@pytest.mark.parametrize("stepping", ["operational", "physical"])
def test_the_bias_of_the_step_is_measured_in_a_system(stepping):
    sde = SDE(["-x1", 0], 1, 0)
    found = tcsde.ergodicity(sde, Identity(), 40, [1], 0.125, 1500, stepping=stepping).table
    wanted = 1 + (1 - math.exp(-1)) - (1 - math.exp(-1)) ** 2 / 4 / 39
    assert wanted - found.tamsd[0] > 5 * found.tamsd_se[0]
    assert_within(found.tamsd - found.tamsd_bias, wanted, np.hypot(found.tamsd_se, found.tamsd_bias_se))


def test_too_few_windows_are_noticed_and_more_mend_it():
    """This process forgets in 0.1, far within the default's cells. Isserlis's rule gives the breaking."""

    def study(**options):
        return tcsde.ergodicity(SDE("-10*x", 1, 0), Identity(), 200, 20, 0.005, 300, bias=False, **options)

    assert any("windows start too far apart" in note for note in study().notes)
    mended = study(windows=20_000)
    assert not any("windows" in note for note in mended.notes)
    wanted = 2 * 0.1 * (4 + 2 * (1 - 20 / 180)) / 4 / 180
    assert_within(mended.table.ergodicity_breaking, wanted, mended.table.ergodicity_breaking_se)


@given(st.floats(1e-3, 1e9), st.floats(1e-6, 0.999), st.integers(16, 3000))
def test_the_windows_cover_the_horizon(horizon, share, count):
    lag = share * horizon
    starts, ends, weights, contrast = windows_for(horizon, 0, lag, count)
    assert starts.min() > 0
    assert ends.max() <= horizon
    np.testing.assert_allclose(ends - starts, lag, rtol=1e-8)
    assert (weights.sum(), weights @ starts) == pytest.approx((1, (horizon - lag) / 2))
    assert contrast.sum() == pytest.approx(0, abs=1e-12)


def test_a_path_at_rest_has_no_breaking():
    found = tcsde.ergodicity(SDE(0, 0, 1), Identity(), 1, 0.5, 0.1, 40)
    assert np.isnan(found.table.ergodicity_breaking[0])
    assert any("no path has moved" in note for note in found.notes)


@pytest.mark.parametrize(
    ("lags", "message"),
    [
        ([1, 10], "lags: each must lie between 0 and the horizon"),
        (0, "Remove 0"),
        ({"stop": 1, "count": 10**9}, "limit of 1000"),
    ],
)
def test_bad_lags_are_refused(lags, message):
    with pytest.raises(tcsde.InputError, match=message):
        tcsde.ergodicity(FREE, Identity(), 10, lags, 0.1)


def test_ending_on_the_grid_biases_no_lag_of_free_motion():
    found = tcsde.ergodicity(FREE, Identity(), 20, 0.25, 0.1, 1000, endpoint="grid").table
    assert_within(found.tamsd - found.tamsd_bias, 0.25, np.hypot(found.tamsd_se, found.tamsd_bias_se))


@pytest.mark.filterwarnings("ignore:The standard error cannot be trusted")
@pytest.mark.parametrize(("age", "wanted"), [(0, 0.106094), (100, 0.046725), (1000, 0.017416)])
def test_the_time_average_ages(age, wanted):
    table = tcsde.ergodicity(
        tcsde.SDE(0, 1, 0), tcsde.Stable(0.5), 100, [1], 9, 2000, age=age, bias=False
    ).table
    assert_within(table.tamsd, wanted, table.tamsd_se)


def test_the_time_average_is_fitted_in_the_lag():
    result, verdicts = judged(
        "study: ergodicity, equation: {drift: 0, diffusion: 1, x0: 0}, clock: identity, horizon: 20, age: 5, "
        "lags: [4, 1, 2, 9], step: 1, fit: {stop: 4}",
        "exponent, value: 1",
        "prefactor, value: age/5",
        "exponent, value: 0.9",
    )
    assert [one.outcome for one in verdicts] == ["holds", "holds", "fails"]
    assert result.summary["fit"] == {"quantity": "tamsd", "start": 1, "stop": 4}
