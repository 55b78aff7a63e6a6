"""Observables that ask for more than the state: other times, integrals, extremes and the trap."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    assert_mean,
    assert_same_results,
    assert_within,
    experiment,
    ignoring_statistics,
    in_shards,
)

import tcsde
from tcsde import SDE, Bernstein, Identity, InputError, Stable, TemperedStable
from tcsde.native.batches import new_control
from tcsde.studies.moments import Moments

pytestmark = ignoring_statistics

FREE = SDE(0, 1, 0)
WALLED = SDE("0.3 - x", 1, 0, absorbing={"x": [None, 0.8]}, reflecting={"x": [-0.5, None]})
# One set serves many tests, and so is compiled once for each equation and kind of driver.
USUAL = {
    "one": "integral(1)",
    "above": "integral(x > 0)",
    "lived": "integral(alive)",
    "top": "highest(x)",
    "bottom": "lowest(x)",
    "twice": "lowest(-2*x)",
    "drop": "highest(highest(x) - x)",
    "again": "integral(integral(x^2))",
    "away": "highest(abs(x - at(x, 0)))",
}
WAYS = [{}, {"endpoint": "exact"}, {"stepping": "physical"}]


def means(sde, clock, times, step, paths, observables, **options):
    options = {"bias": False} | options
    return tcsde.moments(sde, clock, times, step, paths, observables=observables, **options).table


def agree(table, **wanted):
    for name, value in wanted.items():
        assert_within(table[name], value, table[f"{name}_se"])


def on_each_path(sde, clock, times, step, paths, observables, **options):
    study = Moments(equation=sde, clock=clock, times=times, step=step, observables=observables, **options)
    (sample,) = study.sampler.sample(range(paths), new_control())
    return sample, {name: sample.value_of(sde, formula) for name, formula in study.formulas.items()}


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_integrals_and_extremes_have_their_closed_forms(way):
    _, found = on_each_path(FREE, Stable(0.7), [0.4, 1], 0.004, 10_000, USUAL, **way)
    last = {name: values[:, 1] for name, values in found.items()}
    np.testing.assert_allclose(found["one"], [[0.4, 1]] * 10_000, rtol=1e-12)
    assert_mean((last["above"] - 0.5) ** 2, (1 - 0.7 / 2) / 4)  # Lamperti's law
    assert_mean(last["top"], 0.793475)
    assert_mean(last["bottom"], -0.793475)
    assert_mean(last["drop"], 0.793475 * math.pi / 2)  # as for the largest |x|, by Lévy's theorem
    assert_mean(last["away"], 0.793475 * math.pi / 2)
    assert_mean(last["again"], 1 / math.gamma(3.7))


@pytest.mark.parametrize("times", [[1], [0.2, 0.5, 0.51, 1]])
def test_an_extreme_uses_the_bridge(times):
    """One step holds the whole path."""
    table = means(FREE, Stable(0.7), times, 10, 40_000, {"top": "highest(x)"}, endpoint="exact")
    agree(table, top=0.793475 * np.array(times) ** 0.35)


@settings(max_examples=12)
@given(
    st.sampled_from(WAYS),
    st.sampled_from([Stable(0.6), Identity()]),
    st.floats(0.01, 0.3),
    st.lists(st.floats(0, 5), min_size=2, max_size=8, unique=True).map(sorted),
)
def test_each_path_is_consistent_with_itself_and_its_walls(way, clock, step, times):
    sample, found = on_each_path(WALLED, clock, times, step, 200, USUAL, samples=0, **way)
    x, gaps = sample.x[..., 0], np.diff(times)
    np.testing.assert_allclose(found["one"] - times, 0, atol=1e-11)
    for name in ("above", "lived"):
        assert (found[name] <= times).all()
        assert (abs(np.diff(found[name]) - gaps / 2) <= gaps / 2 + 1e-11).all()
    assert ((np.diff(found["top"]) >= 0) & (np.diff(found["bottom"]) <= 0)).all()
    assert ((found["bottom"] >= -0.5) & (found["bottom"] <= x) & (x <= found["top"])).all()
    assert (found["top"] <= 0.8).all()
    np.testing.assert_allclose(found["twice"], -2 * found["top"], atol=1e-14)


def test_the_highest_point_reaches_a_wall_only_on_an_absorbed_path():
    sample, found = on_each_path(WALLED, Stable(0.6), [1], 0.01, 3000, USUAL)
    np.testing.assert_array_equal(found["top"] == 0.8, sample.x[..., 0] == 0.8)


def test_an_integral_is_that_of_the_schemes_own_path():
    sde, clock, fine = SDE("-x", 1, 1), Stable(0.6, sampling="grid"), (np.arange(20_000) + 0.5) / 10_000
    _, found = on_each_path(sde, clock, [2], 0.05, 20, {"area": "integral(t*x)"})
    x = tcsde.solve(sde, clock, fine, 0.05, 20).x[..., 0]
    np.testing.assert_allclose(found["area"][:, 0], 2 * (fine * x).mean(axis=1), atol=5e-4)


def test_a_trap_costs_nothing_for_its_length():
    _, found = on_each_path(FREE, Stable(0.1), [1e30], 1.0, 4000, USUAL)
    assert_mean((found["above"] / 1e30 - 0.5) ** 2, (1 - 0.1 / 2) / 4)


def test_an_integrand_that_varies_inside_a_trap_is_followed_there():
    observables = {"wave": "integral(cos(9*t))", "peak": "highest(sin(9*t))"}
    table = means(FREE, Stable(0.3), 5, 0.5, 50, observables, physical_step=0.001)
    np.testing.assert_allclose([table.wave[0], table.peak[0]], [math.sin(45) / 9, 1], rtol=2e-5)


def test_the_bias_of_an_integral_is_measured():
    """With y = (1 + h)^-n, the trapezoidal rule gives 1 + h/2 for the integral of exp(-t)."""
    table = means(SDE("-x", 0, 1), Identity(), 30, 0.1, 30, {"area": "integral(x)"}, bias=True)
    np.testing.assert_allclose([table.area[0], table.area_bias[0]], [1.05, 0.05], rtol=1e-6)


@pytest.mark.parametrize("way", WAYS[1:], ids=str)
def test_two_times_show_ageing(way):
    observables = {
        "moved": "(x - at(x, age))^2",
        "still": "x == at(x, age)",
        "held": "at(trap_left > 1, age)",
    }
    table = means(SDE(0, 1, 0, parameters={"age": 10}), Stable(0.5), 11, 0.2, 20_000, observables, **way)
    agree(table, moved=0.174162, still=0.805018, held=0.805018)


def test_the_correlation_in_equilibrium_ages_too():
    sde = SDE("-x", "sqrt(2)", "normal(0, 1)")
    table = means(sde, Stable(0.5), [2, 10], 0.005, 20_000, {"both": "x*at(x, 1)"})
    agree(table, both=[0.744790, 0.366131])


def test_at_nests_and_reads_the_future():
    observables = {"a": "at(at(t*x, t/2), t + 3)", "b": "at(integral(x), 2*t) - integral(x)"}
    table = means(SDE(1, 0, 0), Identity(), [1, 3], 0.25, 30, observables)
    np.testing.assert_allclose([table.a, table.b], [[4, 9], [1.5, 13.5]])


@pytest.mark.parametrize(
    ("clock", "way"), [(Stable(0.7), {}), (Stable(0.7, sampling="grid"), {}), (Stable(0.7), WAYS[2])], ids=str
)
def test_the_trap_has_the_arcsine_law(clock, way):
    observables = {"age": "trap_age", "left": "trap_left"}
    sample, found = on_each_path(FREE, clock, [0, 1, 1.1], 0.002, 2500, observables, **way)
    assert not (found["age"] + found["left"])[:, 0].any()
    assert_mean(found["age"][:, 1:], [0.3, 0.33])
    assert_mean(1 / (1 + found["left"][:, 1]), 0.7)  # t / D(E(t)) has the law Beta(a, 1 - a)
    stays = found["left"][:, 1] > 0.1
    np.testing.assert_array_equal(sample.s[stays, 1], sample.s[stays, 2])
    np.testing.assert_allclose(found["age"][stays, 2], found["age"][stays, 1] + 0.1)


def test_a_clock_with_a_drift_is_moving_for_a_share_of_the_time():
    observables = {"moving": "(trap_age == 0)*(trap_left == 0)"}
    agree(
        means(FREE, Bernstein("r + r^0.33"), [1, 100], 0.01, 10_000, observables), moving=[0.403644, 0.017403]
    )
    assert means(FREE, Identity(), 1, 0.1, 30, observables).moving[0] == 1


@pytest.mark.parametrize("way", WAYS[:2], ids=str)
def test_the_trap_can_be_integrated_and_has_a_longest(way):
    """At alpha = 1/2 the traps are the excursions of Brownian motion, whose longest is known."""
    observables = {"area": "integral(trap_age)", "longest": "highest(trap_age)", "age": "trap_age"}
    _, found = on_each_path(FREE, Stable(0.5), [0.3, 1], 0.002, 5000, observables, **way)
    assert_mean(found["area"], [0.25 * 0.3**2, 0.25])
    assert_mean(found["longest"], [0.3 * 0.626508, 0.626508])  # Pitman and Yor (1997)
    assert (found["longest"] >= found["age"] - 1e-12).all()


def test_the_time_spent_moving_is_the_clocks_drift_times_s():
    observables = {"moving": "integral(trap_age == 0)"}
    sample, found = on_each_path(FREE, Bernstein("2*r + r^0.33"), [3], 0.002, 300, observables)
    np.testing.assert_allclose(found["moving"], 2 * sample.s, atol=0.03)
    assert means(FREE, Identity(), 3, 0.1, 30, observables).moving[0] == pytest.approx(3)
    with pytest.raises(InputError, match="Use operational stepping"):
        means(FREE, Stable(0.5), 1, 0.1, 30, observables, stepping="physical")


def test_the_bias_of_a_trap_on_a_grid_is_measured():
    row = means(FREE, Stable(0.7, sampling="grid"), 1, 0.1, 40_000, {"age": "trap_age"}, bias=True).iloc[0]
    assert row.age_bias > 5 * row.age_se
    assert_within(row.age - row.age_bias, 0.3, math.hypot(row.age_se, row.age_bias_se))


@pytest.mark.filterwarnings("ignore:The error at the finest step")
def test_weak_errors_of_functionals_converge():
    found = tcsde.convergence(
        SDE("-x", 0, 1), Identity(), horizon=30, steps=[0.2, 0.1], reference_step=0.001, paths=30,
        observables={"area": "integral(x)", "half": "at(x, 1)"},
    )  # fmt: skip
    np.testing.assert_allclose(abs(found.table.area_error), [0.0995, 0.0495], rtol=1e-6)
    np.testing.assert_allclose(abs(found.table.half_error), [1.2**-5, 1.1**-10] - np.float64(1.001**-1000))


@pytest.mark.parametrize("way", ["endpoint: exact", "stepping: physical"])
def test_shards_change_no_byte(way):
    (run,) = experiment(
        "study: moments, equation: {drift: 0.3 - x, diffusion: 1, x0: 0, absorbing: {x: [null, 0.8]}, "
        f"reflecting: {{x: [-0.5, null]}}}}, clock: {{family: stable, alpha: 0.7}}, {way}, "
        "times: [0.3, 1, 2], step: 0.1, clock_step: 0.01, paths: 400, "
        f"observables: {USUAL | {'age': 'at(trap_age, t/2)'}}"
    ).runs
    assert_same_results(run.study.run(), in_shards(run.study, [1, 150]))


def test_new_names_yield_to_the_users():
    sde = SDE(1, 0, 0, variables=["at"], parameters={"trap_age": 3, "integral": 5})
    table = means(sde, TemperedStable(0.5, 1), 0, 0.1, 30, {"all": "at + trap_age*integral"})
    assert table["all"][0] == 15


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("at(x, t - 2)", "at t = 1, at.* the time -1"),
        ("at(at(x, t - 3), 2)", "the time -1"),
        ("at(x, log(t - 1))", "must be 0 or later"),
        ("at(x, s)", "the same for all paths"),
        ("at(x)", r"at\(formula, time\)"),
        ("at(x, 1e250)", "latest physical time"),
        ("integral(at(x, t/2))", "only the time 0"),
        ("highest(trap_left)", "trap_left cannot stand inside highest"),
        ("integral(gamma(x))", "no compiled form"),
        ("mean(x)", "only in `statistics`"),
        (" + ".join(f"highest(x + {k})" for k in range(65)), "integrals and extremes is 65"),
        (" + ".join(f"at(x, t + {k}e-7)" for k in range(1, 102)), "times that `at` adds"),
    ],
    ids=lambda text: text[:24],
)
def test_what_cannot_be_done_is_refused_by_name(formula, message):
    with pytest.raises(InputError, match=message):
        means(FREE, Stable(0.5), np.linspace(1, 2, 1000), 0.1, 10, {"a": formula})


def test_the_start_is_refused_inside_an_integral_where_the_clock_leaps_at_0():
    with pytest.raises(InputError, match=r"since E\(0\) > 0"):
        means(FREE, tcsde.Bernstein("r/(1 + r)"), 1, 0.1, 10, {"a": "integral(x - at(x, 0))"})


def test_a_coefficient_takes_no_functional():
    with pytest.raises(InputError, match="only in `observables`"):
        SDE("integral(x)", 1, 0)
