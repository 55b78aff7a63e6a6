"""The power law of the moments study."""

import math

import numpy as np
import pytest
from support import assert_within, experiment, outcomes

import tcsde
from tcsde import SDE, Stable

TIMES = {"start": 1, "stop": 1000, "count": 13, "spacing": "log"}
pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")


def fitted(sde, paths, seed=1, step=5, bias=False, endpoint="exact", **fit):
    return tcsde.moments(sde, Stable(0.7), TIMES, step, paths, seed, fit=fit, bias=bias, endpoint=endpoint)


@pytest.mark.parametrize(
    ("sde", "quantity", "sign"),
    [(SDE(0, 1, 0), "mean_square", 1), (SDE(0, 1, 3), "x_variance", 1), (SDE(-1, 1, 0), "x_mean", -1)],
)
@pytest.mark.slow
def test_the_standard_errors_match_the_scatter_between_seeds(sde, quantity, sign):
    found = [fitted(sde, 700, seed, quantity=quantity) for seed in range(120)]
    for name, wanted in (("exponent", 0.7), ("prefactor", sign / math.gamma(1.7))):
        z = np.array([(one.summary[name] - wanted) / one.summary[f"{name}_se"] for one in found])
        assert_within([z.mean(), z.std()], [0, 1], np.sqrt([1 / 120, 1 / 240]))
    assert sum("no power law" in note for one in found for note in one.notes) <= 2


def test_the_error_allows_for_shared_paths():
    """X = B(1) t^0.3 has no scatter in its exponent at all, though each mean has."""
    sde = SDE([0, 0], [["s < 1"], [0]], 0, variables=["x", "y"])
    found = tcsde.moments(
        sde, tcsde.Identity(), [2, 4, 8], 0.5, 500, observables={"a": "x^2*t^0.6"}, fit={"quantity": "a"}
    )
    assert found.table.a_se.min() > 0.05
    assert found.exponent == pytest.approx(0.6, abs=1e-12)
    assert found.exponent_se < 1e-12
    assert not any("no power law" in note for note in found.notes)


def test_it_is_least_squares_over_the_times_asked_for():
    found = fitted(SDE(0, 1, 0), 300, start=10, stop=100)
    rows = found.table[found.table.t.between(10, 100)]
    slope, height = np.polyfit(np.log(rows.t), np.log(rows.mean_square), 1)
    assert (found.exponent, found.summary["prefactor"]) == pytest.approx((slope, math.exp(height)))


def test_a_crossover_is_no_power_law_and_decides_no_claim():
    (run,) = experiment(
        """study: moments, equation: {drift: -x/10, diffusion: 1, x0: 0}, clock: {family: stable, alpha: 0.7},
        times: [1, 10, 100, 1000], step: 0.1, endpoint: exact, fit: {},
        expect: [{quantity: exponent, value: 0.25}, {quantity: exponent, at_most: 2}]"""
    ).runs
    found = run.study.run()
    assert any("mean_square is no power law from t = 1 to 1000" in note for note in found.notes)
    assert outcomes(run) == ["inconclusive", "holds"]


def test_the_exponent_has_the_bias_of_the_step():
    found = fitted(SDE(0, 1, 0), 20_000, step=0.5, bias=True, endpoint="grid")
    summary = found.summary
    assert any(
        "exceeds the standard error" in note and "exponent and prefactor" in note for note in found.notes
    )
    se = math.hypot(summary["exponent_se"], summary["exponent_bias_se"])
    assert summary["exponent"] - 0.7 > 5 * se
    assert_within(summary["exponent"] - summary["exponent_bias"], 0.7, se)


def test_a_mean_that_changes_sign_has_no_exponent():
    found = fitted(SDE(1, 0, -5), 100, quantity="x_mean")
    assert found.exponent is None
    assert any("x_mean is 0 or changes its sign" in note for note in found.notes)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        ({"quantity": "msd"}, "fit.quantity: 'msd' is not known"),
        ({"start": 900}, "fit: needs two"),
        ({"from": 1}, "'from' is not known"),
    ],
)
def test_a_bad_fit_is_refused(fit, message):
    with pytest.raises(tcsde.InputError, match=message):
        fitted(SDE(0, 1, 0), 10, **fit)
