"""Walls against closed forms, which for constant coefficients they must meet at any step."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_mean, assert_within, untraced

import tcsde
from tcsde import SDE, Identity, Stable

NORMAL = NormalDist().cdf
SLOW = Stable(0.7)
# Under each, an equation with this term in its drift takes another driver.
DRIVERS = [("0", "operational"), ("0*t", "operational"), ("0", "physical")]
each_driver = pytest.mark.parametrize(("drift", "stepping"), DRIVERS)

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")


def states(sde, clock, times, step, paths, **options):
    return tcsde.solve(sde, clock, times, step, paths, **{"endpoint": "exact"} | options).x.squeeze(-1)


def survival_in_interval(width, start, s):
    k = np.arange(1, 400, 2)[:, None] * np.pi
    return (4 / k * np.sin(k * start / width) * np.exp(-(k**2) * np.array(s) / (2 * width**2))).sum(axis=0)


@each_driver
def test_the_subdiffusive_reference_values(drift, stepping):
    """From the Laplace transforms, for the 0.7-stable clock. Grid points alone would miss them by far."""
    is_quick = (drift, stepping) == DRIVERS[0]
    times, paths = ([0.1, 1, 10, 100], 60_000) if is_quick else ([0.1, 1], 10_000)

    def solved(times, **walls):
        return states(SDE(drift, 1, 0, **walls), SLOW, times, 0.05, paths, stepping=stepping)

    wanted = [0.913079, 0.418493, 0.0757271, 0.0136663]
    assert_mean(np.abs(solved(times, absorbing={"x": [-1, 1]})) < 1, wanted[: len(times)])
    assert_mean(solved(times[1::2], absorbing={"x": [None, 1]}) < 1, [0.698761, 0.190344][: len(times) // 2])
    assert_mean(solved([1], reflecting={"x": [0, None]}), 0.793475)


@each_driver
def test_stops_inside_a_step_see_one_path(drift, stepping):
    """Each stretch must be checked once, and the law at two times must be that of the true process."""
    times = np.array([0.1, 0.2, 0.3, 0.9, 1, 1.2])

    def solved(rate, **walls):
        sde = SDE(f"{drift} + a", 1, 0.5, parameters={"a": rate}, **walls)
        return states(sde, Identity(), times, 0.5, 60_000, stepping=stepping)

    x = solved(-0.4, absorbing={"x": [0, None]})
    wanted = [
        NORMAL((0.5 - 0.4 * t) / t**0.5) - math.exp(0.4) * NORMAL((-0.5 - 0.4 * t) / t**0.5) for t in times
    ]
    assert_mean(x > 0, wanted)
    assert (np.diff((x > 0) * 1) <= 0).all()

    x = solved(0, reflecting={"x": [0, None]})
    free = 0.5 + (np.random.default_rng(1).normal(size=(10**6, 6)) * np.diff(times, prepend=0) ** 0.5).cumsum(
        1
    )
    assert_mean(x, np.abs(free).mean(axis=0))
    assert_mean(np.diff(x) ** 2, (np.diff(np.abs(free)) ** 2).mean(axis=0))


@pytest.mark.parametrize("step", [0.02, 0.1, 0.3, 100])
def test_a_step_wider_than_the_interval_is_still_exact(step):
    times = np.array([0.1, 0.3])
    x = states(SDE(0, 1, 0.3, absorbing={"x": [0, 1]}), Identity(), times, step, 40_000)
    assert_mean((x > 0) & (x < 1), survival_in_interval(1, 0.3, times))
    assert_mean(x, 0.3)
    x = states(SDE(0, 1, 0.3, reflecting={"x": [0, 1]}), Identity(), times, step, 40_000)
    assert_mean(np.cos(np.pi * x), math.cos(0.3 * np.pi) * np.exp(-(np.pi**2) * times / 2))
    x = states(
        SDE(0, 1, 0.3, reflecting={"x": [0, None]}, absorbing={"x": [None, 1]}),
        Identity(),
        times,
        step,
        40_000,
    )
    assert_mean(x < 1, survival_in_interval(2, 1.3, times))


def test_a_step_of_a_hundred_widths_ends_in_the_stationary_law():
    x = states(SDE(0, 100, 0.3, reflecting={"x": [0, 1]}), Identity(), 1, 1, 2000)
    assert_mean(x ** [1, 2], [1 / 2, 1 / 3])


@pytest.mark.parametrize("scheme", tcsde.SCHEMES)
def test_every_scheme_prices_a_barrier_option(scheme):
    """A down-and-out call, struck at its barrier. The drift sets the schemes apart: without it two remain."""
    rate, sigma, barrier = 0.3, 0.4, 0.8
    sde = SDE("r*x", "0.4*x", 1, absorbing={"x": ["B", "inf"]}, parameters={"B": barrier, "r": rate})
    method = tcsde.SCHEMES[scheme](radius=9) if scheme.startswith(("truncated", "projected")) else scheme
    x = states(sde, Identity(), 1, 0.002, 30_000, scheme=method)

    def survival(growth):
        depth, speed = -math.log(barrier) / sigma, growth / sigma
        return NORMAL(depth + speed) - math.exp(-2 * depth * speed) * NORMAL(speed - depth)

    alive = survival(rate - sigma**2 / 2)
    assert_mean(x > barrier, alive)
    assert_mean(x - barrier, math.exp(rate) * survival(rate + sigma**2 / 2) - barrier * alive)


def test_a_system_stops_where_it_meets_the_wall():
    """y shares x's noise, u has its own and a wall of its own, and age is the time of the exit."""
    sde = SDE(
        [0, 0, 0, 1], [[1, 0], [2, 0], [0, 1], [0, 0]], 0, variables=["x", "y", "u", "age"],
        absorbing={"x": [-1, 2]}, reflecting={"u": [0, None]},
    )  # fmt: skip
    solved = tcsde.solve(sde, Identity(), [40, 41], 0.02, 20_000).x
    np.testing.assert_array_equal(solved[:, 0], solved[:, 1])
    x, y, u, age = solved[:, 1].T
    np.testing.assert_allclose(y, 2 * x, atol=1e-12)
    assert_mean(x == 2, 1 / 3)
    assert_mean(age, 2)
    assert_mean(u**2, 2)


@each_driver
@pytest.mark.parametrize("endpoint", ["grid", "exact"])
def test_distant_walls_change_nothing(drift, stepping, endpoint):
    walls = {"reflecting": {"x": [-50, None]}, "absorbing": {"x": [None, 50]}}
    free, walled = (
        states(SDE(drift, 1, 0, **own), SLOW, [0.3, 0.31, 1], 0.05, 200, stepping=stepping, endpoint=endpoint)
        for own in ({}, walls)
    )
    np.testing.assert_allclose(walled, free, rtol=1e-12, atol=1e-15)


@settings(max_examples=30)
@given(st.sampled_from(DRIVERS), st.floats(0.01, 3), st.floats(0, 1), st.floats(0.003, 2), st.integers(0, 99))
def test_a_path_keeps_to_its_walls_whatever_its_neighbours(driver, width, share, step, seed):
    sde = SDE(driver[0], 1, share * width, reflecting={"x": [0, None]}, absorbing={"x": [None, width]})
    many, few = (
        tcsde.solve(sde, SLOW, np.linspace(0, 3, 30), step, n, seed, stepping=driver[1], endpoint="exact")
        for n in (300, 3)
    )
    x = many.x[..., 0]
    assert ((x >= 0) & (x <= width)).all()
    assert (np.diff((x == width) * 1) >= 0).all()
    np.testing.assert_allclose(np.diff(x)[np.diff(many.s) == 0], 0, atol=1e-12)
    np.testing.assert_array_equal(many.x[:3], few.x)
    np.testing.assert_array_equal(many.s[:3], few.s)


@pytest.mark.parametrize("stepping", ["operational", "physical"])
@pytest.mark.slow
def test_the_dt_term_meets_walls_inside_a_trap(stepping):
    held = SDE(0, 1, 0, physical_drift=-1, reflecting={"x": [0, None]})
    x = states(held, Stable(0.5), [1.9, 2], 0.01, 8000, stepping=stepping)[:, 1]
    # By time reversal X(t) is the running maximum of the free motion's increments back from t.
    t = np.linspace(0, 2, 2001)
    ds = np.diff(Stable(0.5).sample_E(t, paths=3000, seed=2))[:, ::-1]
    random = np.random.default_rng(3)
    move = np.sqrt(ds) * random.normal(size=ds.shape) - 1e-3
    peaks = move.cumsum(axis=1) + (np.sqrt(move**2 + 2 * ds * random.exponential(size=ds.shape)) - move) / 2
    wanted = np.stack([peaks.max(axis=1), peaks.max(axis=1) < 0.01])
    se = wanted.std(axis=1) * np.sqrt(1 / 3000 + 1 / 8000)
    assert_within([x.mean(), (x < 0.01).mean()], wanted.mean(axis=1), se)

    drifting = SDE(physical_drift=-1, x0=1, absorbing={"x": [0.25, None]})
    np.testing.assert_allclose(
        states(drifting, SLOW, [0.5, 0.8], 0.1, 2, stepping=stepping), [[0.5, 0.25]] * 2
    )


@pytest.mark.parametrize(
    "drift", ["-sqrt(x)", untraced(lambda s, x: -np.sqrt(x))], ids=["formula", "function"]
)
def test_a_drift_needs_no_value_beyond_a_wall(drift):
    sde = SDE(drift, 1, 0.5, reflecting={"x": [0, None]})
    assert_mean(states(sde, Identity(), 15, 0.01, 1500) ** 1.5, 0.5)  # a Gamma(2/3) variable over 4/3


def test_a_diffusion_needs_no_value_beyond_a_wall():
    sde = SDE(0, "2*sqrt(x*(1 - x)) + 1", 0.9, reflecting={"x": [0, 1]})
    x = states(sde, Identity(), np.linspace(0, 2, 40), 0.5, 500)
    assert ((x >= 0) & (x <= 1)).all()


def test_a_path_may_fall_into_a_pole_at_an_absorbing_wall():
    """A Bessel process of dimension 0 survives to t with the chance 1 - exp(-x0^2 / (2 t))."""
    x = states(SDE("-0.5/x", 1, 1, absorbing={"x": [0, None]}), Identity(), 1, 1e-3, 3000)
    assert_mean(x > 0, -math.expm1(-0.5))


@pytest.mark.parametrize(
    ("walls", "message"),
    [
        ({"absorbing": {"x": [1, 2]}}, r"x0: x starts at 0, outside its walls \[1, 2\]"),
        ({"absorbing": {"y": [0, 1]}}, "absorbing: 'y' is no variable"),
        ({"absorbing": {"x": 1}}, r"absorbing.x: must be \[lower, upper\]"),
        ({"absorbing": [0, 1]}, "absorbing: must map variables"),
        ({"reflecting": {"x": [1, -1]}}, "must lie below"),
        ({"reflecting": {"x": ["-t", 1]}}, "place is a constant"),
        ({"reflecting": {"x": [math.nan, 1]}}, "finite"),
        ({"reflecting": {"x": [-1, 1]}, "absorbing": {"x": [None, 2]}}, "upper wall already"),
    ],
)
def test_bad_walls_are_refused(walls, message):
    with pytest.raises(tcsde.InputError, match=message):
        SDE(0, 1, 0, **walls)


def test_walls_follow_their_parameters_and_guard_every_start():
    sde = SDE(0, 1, 0, absorbing={"x": ["-L", math.inf]}, parameters={"L": 1})
    sde.parameters = {"L": 0.1}
    assert states(sde, Identity(), 9, 0.1, 50).min() == -0.1
    sde.absorbing["x"][1] = 0.2
    assert states(sde, Identity(), 9, 0.1, 50).max() == 0.2
    with pytest.raises(tcsde.InputError, match="starts at 3"):
        tcsde.solve(sde, Identity(), 1, 0.1, x0=[0, 3])
