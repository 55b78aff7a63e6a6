"""Walls on formulas, and particles that bounce."""

import math
import warnings

import numpy as np
import pytest
from scipy.special import ndtr
from support import (
    assert_mean,
    assert_same_results,
    assert_within,
    experiment,
    ignoring_statistics,
    in_shards,
    untraced,
)

import tcsde
from tcsde import SDE, Identity, InputError, SolverError, Stable

pytestmark = ignoring_statistics

PLANE = {"drift": 0, "diffusion": 1, "x0": 0, "variables": ["x", "y"]}
RADIUS = "sqrt(x^2 + y^2)"


def agrees(table, name, wanted):
    assert_within(table[name], wanted, table[f"{name}_se"])


def states(sde, clock, times, step, paths, **options):
    return tcsde.solve(sde, clock, times, step, paths, **options).x


@pytest.mark.parametrize(("wall", "place"), [(RADIUS, 1), ("2*x^2 + 2*y^2", 2)])
def test_survival_in_a_disc(wall, place):
    sde, clock = SDE(**PLANE, absorbing={wall: [None, place]}), Stable(0.7)
    table = tcsde.moments(sde, clock, [0.1, 1, 10], 0.002, 30_000, endpoint="exact", bias=False).table
    agrees(table, "survival", [0.789927, 0.210975, 0.0353928])
    np.testing.assert_allclose(np.hypot(*states(sde, clock, 1e9, 0.05, 500)[:, 0].T), 1, rtol=1e-14)


@pytest.mark.parametrize("times", [[1], [0.1, 0.55, 0.6, 1]])
@pytest.mark.parametrize("time", ["t", "s"])
def test_a_straight_wall_that_moves_is_exact_at_any_step(time, times):
    sde, t = SDE(0, 1, 0, absorbing={f"x + 0.5*{time}": [None, 1]}), np.array(times)
    table = tcsde.moments(sde, Identity(), times, 0.5, 40_000, endpoint="exact", bias=False).table
    agrees(table, "survival", ndtr((1 - t / 2) / t**0.5) - math.e * ndtr((-1 - t / 2) / t**0.5))


@pytest.mark.parametrize("stepping", ["operational", "physical"])
def test_a_wall_that_moves_reaches_a_trapped_path(stepping):
    def ends(**walls):
        return states(SDE(0, 1e-9, 0, **walls), Stable(0.3), [1, 3], 0.01, 50, stepping=stepping)[..., 0]

    np.testing.assert_allclose(ends(reflecting={"x + t/2": [None, 1]}), [[0, -0.5]] * 50, atol=1e-7)
    np.testing.assert_allclose(ends(absorbing={"x + t/2": [None, 1]}), 0, atol=1e-7)


def test_a_collapsing_bound_agrees_with_numpy():
    sde = SDE(0, 1, 0, physical_drift="1.2 - 10*x", absorbing={"x*exp(0.8*t)": [-0.8, 0.8]})
    upper = states(sde, Identity(), 20, 0.002, 10_000)[:, 0, 0] > 0
    assert_within(upper.mean(), 0.832, math.hypot(0.002, upper.std() / 100))


def test_a_slanted_wall_reflects_along_its_gradient():
    x, y = states(SDE(**PLANE, reflecting={"x + y": [0, None]}), Identity(), 1, 0.5, 40_000)[:, 0].T
    free = states(SDE(**PLANE), Identity(), 1, 0.5, 40_000)[:, 0]
    assert_mean(x + y, math.sqrt(4 / math.pi))
    np.testing.assert_allclose(x - y, free[:, 0] - free[:, 1], atol=1e-13)


def test_reflection_fills_a_sector_evenly():
    walls = {RADIUS: [None, 1], "y": [0, None], "x - 2*y": [0, None]}
    x, y = states(SDE(**PLANE, reflecting=walls), Identity(), 2, 0.001, 4000)[:, 0].T
    assert min(y.min(), (x - 2 * y).min(), 1 - np.hypot(x, y).max()) > -1e-12
    assert_mean(np.stack([x**2 + y**2, np.arctan2(y, x) / math.atan(0.5)], axis=1), 0.5)


@pytest.mark.parametrize(("wall", "place"), [(RADIUS, 1), ("2*x^2 + 2*y^2", 2)])
@pytest.mark.parametrize("kind", ["reflecting", "absorbing"])
def test_a_step_as_long_as_the_disc_is_wide_stays_inside(wall, place, kind):
    x = states(SDE(**PLANE, **{kind: {wall: [None, place]}}), Identity(), [2, 5], 1.0, 3000)
    assert np.hypot(*x.T).max() < 1 + 1e-12


def test_an_exit_has_its_law_along_a_slanted_wall():
    """The distance along the wall is a Cauchy variable, given enough time."""
    x, y = states(SDE(**PLANE, absorbing={"x + y": [None, 1]}), Identity(), 1e3, 0.02, 3000)[:, 0].T
    assert_mean(abs(x - y) < 1, 0.5)


def test_an_untraced_diffusion_serves_a_formula():
    sde = SDE(0, untraced(lambda s, x: 1.0), 0, absorbing={"2*x": [None, 2]})
    table = tcsde.moments(sde, Identity(), 1, 0.5, 20_000, bias=False).table
    agrees(table, "survival", math.erf(0.5**0.5))


def test_a_density_counts_the_absorbed():
    sde = SDE(**PLANE, absorbing={RADIUS: [None, 1]})
    bins = {"x": {"start": -1, "stop": 1, "count": 2}}
    agrees(tcsde.density(sde, Stable(0.7), 1, 0.002, bins=bins, bias=False).table, "absorbed", 1 - 0.210975)


@pytest.mark.filterwarnings("ignore:.* during the burn-in")
def test_shards_change_no_byte():
    (run,) = experiment(
        "study: moments, equation: {drift: 0, diffusion: 1, x0: 0, variables: [x, y], burn_in: 0.1, "
        "absorbing: {x^2 + y^2: [null, 1]}, reflecting: {y - t/4: [-0.3, null]}}, paths: 300, "
        "clock: {family: stable, alpha: 0.7}, times: [0, 0.3, 0.31, 2], step: 0.05, endpoint: exact"
    ).runs
    assert_same_results(run.study.run(), in_shards(run.study, [1, 150]))


@pytest.mark.parametrize(
    "walls", [{"reflecting": {"x + t": [None, 1], "x": [0, None]}}, {"absorbing": {"log(x)": [-99, None]}}]
)
def test_a_wall_that_cannot_be_kept_is_an_error(walls):
    with pytest.raises(SolverError, match="right side of the walls"):
        states(SDE(0, 1, 0.5, **walls), Identity(), 3, 0.1, 100)


def test_a_wall_whose_variance_overflows_lets_no_path_through():
    with pytest.raises(SolverError, match="must not overflow"):
        states(SDE(0, 1, 0, absorbing={"c*x": [-1, 1]}, parameters={"c": 1e200}), Identity(), 1, 0.1, 100)


INERTIAL = {"drift": ["v", "-v"], "diffusion": [0, "sqrt(2)"], "x0": [0.5, 0], "variables": ["x", "v"]}


def test_a_particle_that_bounces_fills_its_box_evenly():
    sde = SDE(**INERTIAL, reflecting={"x": [0, 1]}, velocity={"x": "v"}, position="x")
    table = tcsde.moments(sde, Identity(), 20, 0.01, 10_000, bias=False).table
    agrees(table, "x_variance", 1 / 12)
    agrees(table, "v_variance", 1)
    agrees(table, "mean_square", 1 / 3)


@pytest.mark.parametrize("walls", [[0, 1], [0, None], [None, 1]])
@pytest.mark.parametrize("speed", [0.9, -7.3])
def test_free_flight_is_folded_at_any_step(walls, speed):
    sde = SDE(["v", 0], 0, [0.3, speed], variables=["x", "v"], reflecting={"x": walls}, velocity={"x": "v"})
    t = np.linspace(0.1, 5, 12)
    free = 0.3 + speed * t
    wanted = {0: abs(free), None: 1 - abs(1 - free)}[walls[0]] if None in walls else abs((free + 1) % 2 - 1)
    np.testing.assert_allclose(
        states(sde, Identity(), t, 0.5, 1, endpoint="exact")[0, :, 0], wanted, atol=1e-12
    )


def test_a_billiard_keeps_its_speed_and_its_angular_momentum():
    sde = SDE(
        ["u", "v", 0, 0], 0, [0.5, 0, 0.6, 0.8], variables=["x", "y", "u", "v"],
        reflecting={RADIUS: [None, 1]}, velocity={"x": "u", "y": "v"},
    )  # fmt: skip
    x, y, u, v = states(sde, Identity(), 10, 1e-4, 1)[0, 0]
    np.testing.assert_allclose([np.hypot(u, v), x * v - y * u], [1, 0.4], rtol=1e-3)


def test_the_time_average_of_an_active_particle_is_of_its_position():
    sde = SDE(
        ["cos(q)", "sin(q)", 0], [[0], [0], ["sqrt(10)"]], 0, variables=["x", "y", "q"], position=["x", "y"]
    )
    agrees(tcsde.ergodicity(sde, Identity(), 5, [1], 0.002, 500, bias=False).table, "tamsd", 0.32054)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"absorbing": {"t + 1": [None, 2]}}, "no variable in it"),
        ({"absorbing": {"s": [None, 2]}}, "no variable in it"),
        ({"absorbing": {"x + w": [None, 2]}}, "unknown name 'w'"),
        ({"absorbing": {"x": [None, "1 - t"]}}, "put the rest into its key"),
        ({"absorbing": {"x + v": [None, 0.1]}}, "x . v starts at 0.5, outside"),
        ({"absorbing": {"gamma(x)": [None, 9]}}, "no compiled form"),
        ({"absorbing": {f"x + {k}*v": [None, 9] for k in range(1, 34)}}, "formulas with a wall is 33"),
        ({"position": ["w"]}, "'w' is no variable"),
        ({"position": []}, "one or more"),
        ({"velocity": {"x": "x"}}, "twice"),
        ({"velocity": {"v": "x"}, "reflecting": {"v": [-1, 1]}}, "noise of its own"),
        ({"velocity": {"x": "v"}, "reflecting": {"x + v": [-1, 1]}}, "v needs a velocity too"),
        ({"velocity": {"x": "v"}, "reflecting": {"x - t": [-1, 1]}}, "stands still"),
    ],
)
def test_bad_walls_and_velocities_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        SDE(**INERTIAL, **given)


@pytest.mark.parametrize(
    ("kind", "wall", "ends", "is_leapt"),
    [("absorbing", "abs(x - y)", [0.02, None], True), ("absorbing", RADIUS, [None, 1], False)],
)
def test_a_leap_over_a_thin_region_puts_the_run_in_doubt(wall, ends, is_leapt, kind):
    sde = SDE(**PLANE | {"x0": [0.5, 0], kind: {wall: ends}})
    with warnings.catch_warnings(action="ignore"):
        found = tcsde.moments(sde, Identity(), 1, 0.05, 1000, bias=False)
    assert any("leapt over a region" in one["reason"] for one in found.summary["doubts"]) == is_leapt
