"""The measured bias of the step, against biases that are known exactly."""

import numpy as np
import pytest
from support import assert_within, mittag_leffler

import tcsde
from tcsde import SDE, Identity, Stable, TcsdeWarning, moments
from tcsde.statistics.bias import Biased, doubts_on_bias
from tcsde.statistics.steps import Steps
from tcsde.studies.decay import Decay
from tcsde.studies.moments import Moments

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

BROWNIAN = SDE(0, 1, 0)


@pytest.mark.parametrize("endpoint", ["grid", "exact"])
@pytest.mark.parametrize(
    "clock",
    [Stable(0.7), Stable(0.7, sampling="grid"), tcsde.TemperedStable(0.6, 1), tcsde.Bernstein("r^0.7")],
    ids=repr,
)
def test_the_bias_of_the_endpoint_is_right_from_far_below_a_step(clock, endpoint):
    t = [0, 1e-7, 1e-5, 1e-3, 0.1]
    table = moments(BROWNIAN, clock, t, 0.01, 10_000, endpoint=endpoint, observables={"E": "s"}).table
    for name in ("mean_square", "x_variance", "E"):
        se = np.hypot(table[f"{name}_se"], table[f"{name}_bias_se"])
        assert_within(table[name] - table[f"{name}_bias"], clock.mean(t), se, bias=1e-3 * clock.mean(t))


def test_the_bias_of_the_step_is_right_in_a_system():
    """Each variable is a linear recursion, whose moments are known at any step."""
    h, n = 0.05, 20
    table = moments(SDE(["-x1", "-2*x2"], [1, 0], [1, 1]), Identity(), 1, h, 5000).table
    variance = (1 - (1 + h) ** (-2 * n)) / (2 + h) - (1 - np.exp(-2)) / 2
    for name, wanted in (
        ("x1_mean", (1 + h) ** -n - np.exp(-1)),
        ("x2_mean", (1 + 2 * h) ** -n - np.exp(-2)),
        ("x1_variance", variance),
    ):
        assert_within(table[f"{name}_bias"], wanted, table[f"{name}_bias_se"], bias=h * abs(wanted))


def test_the_bias_is_right_on_long_paths():
    h, t = 2**-17, np.array([0.5, 2])
    table = moments(SDE("-x", 0, 1), Identity(), t, h, 32).table
    np.testing.assert_allclose(table.x_mean_bias, (1 + h) ** (-t / h) - np.exp(-t), rtol=1e-3)


@pytest.mark.parametrize("scheme", tcsde.SCHEMES)
def test_every_scheme_finds_its_limit(scheme):
    sde, clock = SDE("-x", "0.3*x", 1), Stable(0.7)
    row = moments(sde, clock, 1, 0.05, 100_000, scheme=scheme).table.iloc[0]
    se = np.hypot(row.x_mean_se, row.x_mean_bias_se)
    assert_within(row.x_mean - row.x_mean_bias, clock.laplace(1), se)


def test_a_large_bias_gets_a_note_and_a_small_one_none():
    with pytest.warns(
        TcsdeWarning, match=r"exceeds the standard error for mean_square at t = 0.001\. .*exact"
    ):
        moments(BROWNIAN, Stable(0.7), [1e-3, 1], 0.01, 10_000)
    exact = moments(BROWNIAN, Stable(0.7), [1e-3, 1], 0.01, 10_000, endpoint="exact")
    assert not exact.notes
    assert not exact.table.mean_square_bias.any()


def test_measuring_it_changes_no_other_number(example1):
    on, off = (moments(example1, Stable(0.9), [1, 0.5], 0.01, 300, bias=bias).table for bias in (True, False))
    assert not any("bias" in column for column in off)
    assert on[off.columns].equals(off)


@pytest.mark.parametrize("study", [Moments, Decay])
def test_it_is_the_same_for_any_shards(example2, study):
    def made(paths):
        return study(equation=example2, clock=Stable(0.9), times=[1, 9], step=2e-3, paths=paths)

    shards = [
        made(stop).chosen_method.simulate(range(first, stop), 1, {})
        for first, stop in ((0, 3), (3, 7), (7, 900))
    ]
    assert made(900).aggregate(shards).table.equals(made(900).run().table)


def test_a_finer_solve_that_fails_costs_the_bias_alone():
    result = moments(SDE(0, "1/sqrt(abs(s - 0.125))", 0), Identity(), 1, 0.1, 100)
    assert np.isfinite(result.table.mean_square[0])
    assert np.isnan(result.table.mean_square_bias[0])
    assert any("bias is unknown for mean_square" in note for note in result.notes)


def test_a_new_column_yields_to_an_observable():
    names = {"x_mean_bias": "7", "x_variance_se": "8"}
    result = moments(SDE("-x", 1, 1), Identity(), 1, 0.1, observables=names)
    row = result.table.iloc[0]
    assert (row.x_mean_bias, row.x_variance_se) == (7, 8)
    assert 0 < row.x_mean_bias_ < 0.1
    assert result.summary["companions"]["x_variance"]["se"] == "x_variance_se_"


def test_the_decays_constant_less_its_bias_is_the_exact_one(example2):
    summary = tcsde.decay(example2, Stable(0.9), step=2e-3, paths=5000).summary
    se = np.hypot(summary["constant_se"], summary["constant_bias_se"])
    assert summary["constant"] - 0.170265 > 4 * se
    assert_within(summary["constant"] - summary["constant_bias"], 0.170265, se)


@pytest.mark.parametrize("step", [1 / 12, 1 / 120])
def test_between_walls_the_bias_is_known_about_as_well_as_the_value(step):
    """The price of this double barrier option is 0.534965, by its series of images."""
    sde = SDE("0.05*x", "0.25*x", 100, absorbing={"x": [85, 115]})
    call = {"call": "alive*exp(-0.05*t)*max(x - 100, 0)"}
    row = moments(sde, Identity(), 0.5, step, 150_000, observables=call).table.iloc[0]
    assert row.call_bias_se < 1.5 * row.call_se
    assert row.survival_bias_se < 1.5 * row.survival_se
    assert_within(row.call - row.call_bias, 0.534965, np.hypot(row.call_se, row.call_bias_se))


def test_so_it_is_at_a_reflecting_wall():
    """The path is the modulus of an Ornstein-Uhlenbeck process, whose mean square is known."""
    row = moments(SDE("-x", 1, 0.5, reflecting={"x": [0, None]}), Stable(0.7), 1, 0.1, 600_000).table.iloc[0]
    wanted, se = 0.5 - 0.25 * mittag_leffler(0.7, -2), np.hypot(row.mean_square_se, row.mean_square_bias_se)
    assert row.mean_square_bias_se < 1.5 * row.mean_square_se
    assert_within(row.mean_square - row.mean_square_bias, wanted, se)


@pytest.mark.parametrize(
    ("noise", "stepping"),
    [([[1]], "operational"), ([[0.6, -0.8]], "operational"), ([[0.6, -0.8]], "physical")],
)
def test_levels_that_are_coupled_at_a_wall_keep_their_laws(noise, stepping):
    """The bridge is exact here at every level, so any gap between their means is a fault of the coupling.

    The drift changes with s, so that Z, whose drift is that at the time 0.37, has the wrong one.
    """
    sde = SDE("3*(s >= 0.5)", noise, 0, absorbing={"x": [None, 1]})
    options = {"endpoint": "exact", "stepping": stepping, "scheme": "euler"}
    table = moments(sde, Identity(), [0.2, 0.6, 0.7, 1], 0.25, 100_000, **options).table
    for name in ("survival", "x_mean"):
        assert_within(table[f"{name}_bias"], 0, table[f"{name}_bias_se"])


@pytest.mark.parametrize(("formula", "order"), [("abs(x - y)", 0.5), ("sqrt(abs(x - y))", 0.25)])
def test_a_weak_order_below_one_is_measured(formula, order):
    """Twins on one noise never part, but each draws its own extreme at the wall, a root of the step apart."""
    walls = {"x": [0, None], "y": [0, None]}
    sde = SDE(0, [[1], [1]], 0, variables=["x", "y"], reflecting=walls)
    result = moments(sde, Identity(), 1, 0.01, 100_000, observables={"gap": formula})
    row = result.table.iloc[0]
    assert result.summary["steps"]["orders"]["gap"] == pytest.approx(order, abs=0.15)
    assert_within(row.gap - row.gap_bias, 0, np.hypot(row.gap_se, row.gap_bias_se))
    assert row.gap_bias_se < row.gap / 3


@pytest.mark.parametrize(
    ("count", "low_order", "is_noted"), [(4, [], True), (400, ["f"], True), (400, [], False)]
)
def test_a_bias_that_is_only_likely_is_noted_where_one_is_to_be_expected(count, low_order, is_noted):
    """It is 2.5 of its own standard errors, and three times the value's."""
    steps = Steps(1 / count, covered=[[1.0], [1.0]], low_order=low_order)
    column = Biased(*np.array([[1.0], [0.01], [0.03], [0.012]]))
    doubts = doubts_on_bias({"f": column}, {"t": np.ones(1)}, 1000, 10_000, steps)
    assert ["known too roughly" in doubt.reason for doubt in doubts] == ([True] if is_noted else [])
