import numpy as np
import pytest
from support import assert_within, ignoring_statistics, mittag_leffler

import tcsde
from tcsde import SDE, Identity, Stable, TcsdeWarning

STEPS = [1e-2, 1e-3, 1e-4]
# Example 4.1's errors against h0 = 1e-6, and their standard errors, from 40,960 paths of another program.
ERRORS = {
    "l1": ([0.04864, 0.01526, 0.004797], [0.00025, 0.00008, 0.000024]),
    "l2": ([0.06956, 0.02181, 0.006893], [0.00042, 0.00013, 0.000042]),
}
# Example 4.2's E|X(t)|^2, from finite differences for the resolvent and Laplace inversion.
MEAN_SQUARE = {0.1: 3.3654, 1: 0.31576, 2: 0.13078, 5: 0.045269, 10: 0.022692}
FAR = {1e2: 2.716e-3, 1e3: 3.400e-4, 1e4: 4.277e-5, 1e6: 6.778e-7}


@pytest.mark.parametrize(("paths", "sampling"), [(100, "grid"), (200, "exact")])
@ignoring_statistics
def test_example_4_1_has_the_known_errors(example1, paths, sampling):
    result = tcsde.convergence(
        example1, Stable(0.9, sampling=sampling), steps=STEPS, reference_step=1e-6, paths=paths
    )
    for norm, (wanted, se) in ERRORS.items():
        assert_within(result.table[norm], wanted, np.hypot(se, result.table[f"{norm}_se"]))
    assert_within(result.order, 0.503, np.hypot(0.0014, result.order_se))


@ignoring_statistics
def test_the_standard_error_of_the_order_is_its_scatter_over_seeds(example1):
    options = {"steps": [0.04, 0.02, 0.01], "reference_step": 1e-3, "paths": 200, "threads": 1}
    results = [tcsde.convergence(example1, Stable(0.9), seed=seed, **options) for seed in range(128)]
    scatter = np.std([result.order for result in results], ddof=1)
    assert_within(np.mean([result.order_se for result in results]), scatter, scatter / np.sqrt(256))


@ignoring_statistics
def test_the_exact_endpoint_and_milstein_each_give_their_known_gain(example1):
    """An independent prototype measured 0.0237 and 0.0037, to two or three digits."""
    for scheme, wanted in (("semi-implicit-euler", 0.0237), ("semi-implicit-milstein", 0.0037)):
        options = {"steps": STEPS[:2], "reference_step": 1e-5, "paths": 800, "endpoint": "exact"}
        row = tcsde.convergence(example1, Stable(0.9), scheme=scheme, **options).table.iloc[0]
        assert_within(row.l1, wanted, row.l1_se, bias=5e-5)


@pytest.mark.parametrize(
    ("sde", "steps", "reason"),
    [
        (SDE(0, 0, 1), [0.1, 0.01], "exactly zero"),
        (SDE(0, 1, 0), [0.1, 0.01], "zero but for rounding"),
        (SDE("x - x**3", "x", 1), [0.1], "two steps"),
    ],
)
@ignoring_statistics
def test_no_order_is_fitted_where_there_is_none(sde, steps, reason):
    with pytest.warns(TcsdeWarning, match=f"No order is fitted.*{reason}"):
        result = tcsde.convergence(sde, Identity(), steps=steps, reference_step=1e-3)
    assert result.order is None
    assert reason in repr(result)
    assert np.isfinite(result.table.drop(columns=["local_order", "local_order_se"]).to_numpy()).all()
    assert result.table.local_order.isna().all()


@ignoring_statistics
def test_settings_that_hide_the_order_get_a_warning(example1):
    with pytest.warns(TcsdeWarning, match="endpoint: exact"):
        tcsde.convergence(
            example1, Stable(0.8), steps=[0.01, 0.02], reference_step=1e-3, scheme="semi-implicit-milstein"
        )
    with pytest.warns(TcsdeWarning, match="do not show the order"):
        tcsde.convergence(example1, Stable(0.8), horizon=1e-3, steps=[0.01, 0.02], reference_step=1e-4)


@ignoring_statistics
def test_decay_without_the_theorems_condition_says_what_it_assumes():
    with pytest.warns(TcsdeWarning, match=r"Condition \(3.9\) fails"):
        assert tcsde.decay(SDE("x^2 - x", 0, 0.5), Stable(0.7), step=0.01, paths=2).exponent == pytest.approx(
            -0.7, abs=1e-5
        )


@ignoring_statistics
def test_steps_must_be_nested_and_well_above_the_reference(example1):
    with pytest.raises(tcsde.InputError, match=r"would do: \[0.0099, 0.0009\]"):
        tcsde.convergence(example1, Stable(0.9), steps=[1e-2, 1e-3], reference_step=3e-4)
    with pytest.warns(TcsdeWarning, match="only 2 times finer"):
        tcsde.convergence(example1, Stable(0.9), steps=[1e-2, 1e-3], reference_step=5e-4)


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_every_study_counts_diverged_paths_and_averages_no_survivors(example2):
    common = {"scheme": "euler", "paths": 500}
    errors = tcsde.convergence(
        example2, Identity(), horizon=3, steps=[0.1, 0.01], reference_step=1e-3, **common
    )
    means = tcsde.moments(example2, Identity(), [3, 0], 0.1, **common)
    decay = tcsde.decay(example2, Stable(0.9), [10, 100], step=0.1, **common)
    for result, column in ((errors, "l1"), (means, "mean_square"), (decay, "mean_square")):
        assert 450 < result.table.diverged[0] < 500
        assert result.table[column][0] == np.inf
        assert "paths diverged" in repr(result)
    assert errors.table.diverged[1] == means.table.diverged[1] == 0
    assert np.isnan(means.table.x_mean[0])
    assert errors.order is decay.exponent is None


@ignoring_statistics
def test_example_4_2_has_the_known_mean_square(example2):
    table = tcsde.moments(example2, Stable(0.9), list(MEAN_SQUARE), 1e-4, 2500, bias=False).table
    assert_within(table.mean_square, list(MEAN_SQUARE.values()), table.mean_square_se)


def test_geometric_brownian_motion_has_its_mittag_leffler_moments():
    sde = SDE("mu*x", "sigma*x", 2, parameters={"mu": -0.3, "sigma": 0.4})
    row = tcsde.moments(sde, Stable(0.6), 2, 1e-3, 40_000).table.iloc[0]
    assert_within(row.x_mean, 2 * mittag_leffler(0.6, -0.3 * 2**0.6), row.x_mean_se)
    assert_within(row.mean_square, 4 * mittag_leffler(0.6, -0.44 * 2**0.6), row.mean_square_se)


def test_moments_are_those_of_solves_paths(example1):
    given = (example1, Stable(0.9), [1, 0.3, 1], 0.01, 777)
    result, paths = (
        tcsde.moments(*given, observables={"call": "exp(-t)*max(x - 1, 0) + s"}),
        tcsde.solve(*given),
    )
    x, table = paths.x[..., 0], result.table
    call = np.exp(-paths.t) * np.maximum(x - 1, 0) + paths.s
    for name, values in (("mean_square", x**2), ("x_mean", x), ("call", call)):
        np.testing.assert_allclose(table[name], values.mean(axis=0), rtol=1e-13)
        np.testing.assert_allclose(table[f"{name}_se"], values.std(axis=0, ddof=1) / np.sqrt(777), rtol=1e-13)
    np.testing.assert_allclose(table.x_variance, x.var(axis=0, ddof=1), rtol=1e-13)
    np.testing.assert_array_equal(result.samples.query("t == 1").x, x[:5, 0])


def test_moments_say_when_a_number_is_missing_or_rests_on_few_paths(example1, example2):
    with pytest.warns(TcsdeWarning, match="root or its standard error is not finite"):
        tcsde.moments(example1, Stable(0.9), 1, 0.01, observables={"root": "sqrt(x - 1)"})
    with pytest.warns(TcsdeWarning, match="One path"):
        tcsde.moments(example1, Stable(0.9), 1, 0.01, paths=1)
    with pytest.warns(TcsdeWarning, match="cannot be trusted") as caught:
        tcsde.moments(example2, Stable(0.9), 30, 0.01, paths=200)
    assert "for mean_square at t = 30: rare paths carry" in str(caught[0].message)
    with pytest.raises(tcsde.InputError, match="two columns 'x_mean'"):
        tcsde.moments(example1, Stable(0.9), 1, 0.01, observables={"x_mean": "x"})


@ignoring_statistics
def test_decay_has_the_known_values_and_rate(example2):
    result = tcsde.decay(example2, Stable(0.9), [*FAR, 1e9, 1e12], step=1e-3)
    np.testing.assert_allclose(result.table.mean_square[:4], list(FAR.values()), rtol=0.03)
    np.testing.assert_allclose(result.table.asymptote[2:], result.table.mean_square[2:], rtol=1e-3)
    assert result.exponent == pytest.approx(-0.9, abs=1e-4)
    assert_within(result.summary["integral"], 1.646, np.hypot(0.003, result.summary["integral_se"]))


@ignoring_statistics
def test_decay_without_noise_equals_the_closed_form():
    """y_i = (1 + h)^-i, so the mean square is E exp(-c E_h(t)), and E_h is about h/2 below E."""
    h, clock, times = 1e-3, tcsde.Bernstein("0.5*r^0.4 + 0.5*r^0.8"), [0, 0.5, 10, 1e5, 1e12]
    c = 2 * np.log1p(h) / h
    result = tcsde.decay(SDE("-x", 0, 1), clock, times, step=h, paths=2)
    np.testing.assert_allclose(
        result.table.mean_square, np.minimum(1, clock.laplace(times, c) * np.exp(c * h / 2)), rtol=1e-4
    )


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize("clock", [Stable(0.6), tcsde.TemperedStable(0.7, 1), Identity()], ids=repr)
def test_decay_agrees_with_plain_monte_carlo(example2, clock):
    given = {"times": [0.5, 1, 3], "step": 0.01, "paths": 5000, "bias": False}
    conditioned, plain = (
        tcsde.decay(example2, clock, **given).table,
        tcsde.moments(example2, clock, seed=2, **given).table,
    )
    assert_within(
        conditioned.mean_square, plain.mean_square, np.hypot(conditioned.mean_square_se, plain.mean_square_se)
    )


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize(
    ("sde", "clock", "reason"),
    [
        (SDE("x - x**3", "x", 1), Stable(0.9), "does not decay"),
        (SDE("5*x", 0, 1), Stable(0.9), "does not decay"),
        (SDE("-x", 0.1, 10), Stable(0.7), "does not decay"),  # a transient hides a plateau, or later growth
        (SDE("x - x^3", 0, 1000), Stable(0.7), "does not decay"),
        (SDE("-x^3", 0, 1000), Stable(0.7), "too slowly"),
        (SDE(["-10*x1", "0.1*x2"], [0, 0], [1, 0.005]), Stable(0.7), "does not decay"),
        (SDE("(s - 8)*x", 0, 1), Stable(0.7), "does not decay"),
        (SDE("-x - x**3", "x", 5), tcsde.Gamma(1, 1), "index 1"),
        (SDE("-x - x**3", "x", 5), tcsde.Bernstein("(r + 1)^0.7 - 1"), "index 1"),
        (SDE("-a*x", "x", 1, parameters={"a": 0.2}), Stable(0.9), "not decay"),  # paths die, the mean grows
        (SDE("-a*x", "x", 1, parameters={"a": 0.45}), Stable(0.9), "not decay"),
    ],
)
def test_decay_says_so_where_there_is_no_power_law(sde, clock, reason):
    paths = 8 if sde.is_zero("diffusion") else 400  # without noise, all are alike
    result = tcsde.decay(sde, clock, times=np.logspace(0, 12, 7), step=0.01, paths=paths, bias=False)
    assert result.exponent is None
    assert reason in " ".join(result.notes)
    assert result.table.query("t >= 1e10").mean_square.isna().all()
