"""Formulas of means and quantiles."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import assert_same_results, assert_within, experiment, ignoring_statistics, in_shards, judged

import tcsde
from tcsde import SDE, Identity, InputError, Stable
from tcsde.statistics.quantiles import Law
from tcsde.statistics.sketch import Sketch, Values

FREE = SDE(0, 1, 0)
NORMAL = "study: moments, equation: {drift: 0, diffusion: 1, x0: 0}, clock: identity, times: 1, step: 1"


def table(statistics, paths=20_000, sde=FREE, clock=None, times=1, step=1, **options):
    options = {"endpoint": "exact", "bias": False} | options
    return tcsde.moments(sde, clock or Identity(), times, step, paths, statistics=statistics, **options).table


def sketch_of(values, first=0, most=16):
    paths = range(first, first + len(values))
    return Sketch(
        paths, most, True, [Values(np.array(values), np.array(paths), np.ones((len(paths), 1), int))]
    )


@settings(max_examples=60)
@given(st.lists(st.floats() | st.sampled_from([0.0, -0.0, 0.8]), min_size=2, max_size=200), st.data())
def test_a_sketch_is_the_same_for_any_split(values, data):
    cuts = sorted(data.draw(st.sets(st.integers(1, len(values) - 1), max_size=5)))
    parts = [sketch_of(values[a:b], a) for a, b in pairwise([0, *cuts, len(values)])]
    parts = [Sketch.from_arrays(part.arrays()) if data.draw(st.booleans()) else part for part in parts]
    for part in parts[1:]:
        parts[0].extend(part)
    whole = sketch_of(values).arrays()
    assert {k: v.tobytes() for k, v in parts[0].arrays().items()} == {
        k: v.tobytes() for k, v in whole.items()
    }
    assert (len(whole["ends"]) <= 16, whole["counts"].sum()) == (True, len(values))


@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=16), st.floats(0, 1))
def test_a_small_sample_has_numpys_quantile(values, p):
    (bins,) = sketch_of(values).columns
    law = Law(bins._replace(counts=bins.counts.sum(axis=2, keepdims=True)))
    assert law.quantile(p) == pytest.approx(np.quantile(values, p), abs=1e-5)


@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (1e6, 1e-3), (-3e-120, 1e-120)])
def test_bins_are_finer_than_the_standard_error_at_any_scale(centre, scale):
    sde = SDE(0, scale, centre)
    row = table({"q": "quantile(x, 0.9)"}, 100_000, sde).iloc[0]
    x = tcsde.solve(sde, Identity(), 1, 1, 100_000).x
    assert abs(row.q - np.quantile(x, 0.9)) < row.q_se / 4
    assert row.q_se == pytest.approx(scale * 0.3 / stats.norm.pdf(stats.norm.ppf(0.9)) / 1e5**0.5, rel=0.15)


@ignoring_statistics
def test_the_subdiffusive_law_is_not_gaussian():
    statistics = {"ngp": "mean(x^4)/(3*mean(x^2)^2) - 1", "upper": "quantile(x, 0.9)"}
    found = table(statistics, 100_000, clock=Stable(0.7))
    assert_within(found[["ngp", "upper"]], [0.329327, 1.28904], found[["ngp_se", "upper_se"]])


@ignoring_statistics
def test_standard_errors_are_the_scatter_between_independent_runs():
    """Increments over separate times are independent, so each time is a run of its own."""
    formulas = {
        "ratio": "mean(z^2)/mean(abs(z))^2",
        "range": "quantile(z, 0.75) - quantile(z, 0.25)",
        "mixed": "quantile(z, 0.5) - mean(z)",
    }
    options = {"times": np.arange(1, 201), "observables": {"z": "x - at(x, t - 1)"}}
    found = table(formulas, 2000, **options)
    for name, wanted in zip(formulas, (math.pi / 2, 2 * stats.norm.ppf(0.75), 0), strict=True):
        assert_within(found[name].mean(), wanted, found[name].std() / 200**0.5, 1 / 2000)
        assert found[f"{name}_se"].mean() == pytest.approx(found[name].std(), rel=0.2)


@ignoring_statistics
def test_a_plain_mean_is_the_observable():
    row = table(
        {"m": "mean(square)"}, 3000, SDE("-x", 1, 1), step=0.25, observables={"square": "x^2"}, bias=True
    )
    np.testing.assert_allclose(
        row[["m", "m_se", "m_bias"]], row[["square", "square_se", "square_bias"]], rtol=1e-9
    )


@ignoring_statistics
def test_the_bias_is_that_of_the_schemes_normal_law():
    """After n implicit steps, the mean is (1 + h)^-n, and the variance (1 - (1 + h)^-2n) / (2 + h)."""
    formulas = {"q": "quantile(x, 0.9)", "ratio": "mean(x)^2/mean(x^2)"}
    row = table(formulas, 50_000, SDE("-x", 1, 2), step=0.125, bias=True).iloc[0]

    def exact(mean, variance):
        return np.array([mean + variance**0.5 * stats.norm.ppf(0.9), mean**2 / (mean**2 + variance)])

    wanted = exact(2 / 1.125**8, (1 - 1.125**-16) / 2.125) - exact(2 / math.e, -math.expm1(-2) / 2)
    assert_within(row[["q_bias", "ratio_bias"]], wanted, row[["q_bias_se", "ratio_bias_se"]], 0.03 * wanted)
    assert (wanted > 4 * row[["q_bias_se", "ratio_bias_se"]]).all()


def test_a_quantile_inside_an_atom_is_exact():
    row = table({"q": "quantile(x, 0.8)"}, sde=SDE(0, 1, 0, absorbing={"x": [None, 0.8]})).iloc[0]
    assert (row.q, row.q_se) == (0.8, 0)


def test_a_statistic_is_fitted_claimed_and_drawn():
    result, verdicts = judged(
        "study: moments, equation: {drift: 0, diffusion: 1, x0: 0}, clock: {family: stable, alpha: 0.7}, "
        "times: [100, 1, 10, 1], step: 1, endpoint: exact, paths: 5000, "
        "statistics: {upper: 'quantile(x, 0.9)'}, fit: {quantity: upper}",
        "exponent, value: alpha/2",
        "upper, at: 1, value: 1.28904",
        "upper, at: 1, value: 1.5",
    )
    assert [one.outcome for one in verdicts] == ["holds", "holds", "fails"]
    assert result.plot().get_ylabel() == "upper"


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("1/mean(x)", "far from linear"),
        ("abs(mean(x))", "far from linear"),
        ("quantile(x, 0.999)", "too few paths lie beyond"),
        ("quantile(x + 9*(x > 0), 0.5)", "edge of an atom, or of a gap"),
        ("mean(x > 6)/mean(x > 0)", "all paths give the same value"),
        ("mean(exp(4*x))/2", "rare paths carry"),
        ("mean((x + 1e8)^2) - mean(x + 1e8)^2", "rounding decides"),
    ],
)
def test_a_standard_error_that_cannot_be_trusted_decides_no_claim(formula, reason):
    with pytest.warns(tcsde.TcsdeWarning, match=reason):
        _, (verdict,) = judged(f"{NORMAL}, statistics: {{a: '{formula}'}}", "a, at: 1, value: 1e4")
    assert verdict.outcome == "inconclusive"


@pytest.mark.parametrize("formula", ["log(-mean(x^2))", "quantile(log(x), 0.5)", "mean(0*x)/mean(0*x)"])
def test_a_statistic_without_a_value_has_a_note(formula):
    with pytest.warns(tcsde.TcsdeWarning, match="a or its standard error is not finite"):
        assert np.isnan(table({"a": formula}, 1000).a[0])


@ignoring_statistics
def test_shards_change_no_byte():
    (run,) = experiment(
        "study: moments, equation: {drift: -x, diffusion: 1, x0: 1}, clock: {family: stable, alpha: 0.7}, "
        "times: [0, 0.01, 1], step: 0.1, paths: 12000, fit: {quantity: a}, "
        "statistics: {a: 'quantile(x, 0.3)/mean(x^2)', b: 'mean(x)^2', c: 'quantile(s, 0.5)'}"
    ).runs
    assert_same_results(run.study.run(), in_shards(run.study, [1, 700, 9001]))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x", "has no mean"),
        ("mean(x)*x", "x differs between the paths"),
        ("mean(x) + highest(x)", "highest.* differs between the paths"),
        ("mean((x - mean(x))^2)", "Multiply it out"),
        ("quantile(x, 90)", "between 0 and 1"),
        ("quantile(x, t/2)", "must be a constant"),
        ("quantile(x)", r"quantile\(formula, p\)"),
        ("mean(at(x, -1))", "0 or later"),
    ],
)
def test_bad_statistics_are_refused(formula, message):
    with pytest.raises(InputError, match=message):
        table({"a": formula})


def test_a_parameter_may_be_called_mean():
    sde = SDE(0, 1, "normal(mean, 1)", parameters={"mean": 3})
    found = table({"a": "mean(x) - mean"}, sde=sde)
    assert_within(found.a, 0, found.a_se)
