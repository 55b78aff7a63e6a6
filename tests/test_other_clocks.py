"""Clocks that follow the path, by their index or by restarts, and subordinators that are not inverted."""

import math

import numpy as np
import pytest
from plain_jumps import clock_increment
from support import (
    assert_mean,
    assert_same_results,
    assert_unbiased,
    assert_within,
    experiment,
    ignoring_statistics,
    in_shards,
)

import tcsde
from tcsde import (
    SDE,
    Bernstein,
    Gamma,
    GeometricStable,
    Identity,
    InputError,
    SolverError,
    Stable,
    TemperedStable,
)
from tcsde.solver.inspection import brownian_increments
from tcsde.studies.moments import Moments

pytestmark = ignoring_statistics

FREE, RELAXING = SDE(0, 1, 0), SDE("-x", 1, 1)
SMOOTH = Stable("0.5 + 0.2*tanh(x)")
RESTART = SDE(0, 1, 0, jumps={"rate": 1, "to": 0, "time": "physical", "restart": True})
LEAPING = Gamma(5, 5, inverse=False)


def test_a_varying_index_equals_a_plain_loop_on_the_same_draws():
    found = tcsde.solve(RELAXING, SMOOTH, [0.3, 1], 0.1, 20, seed=5)
    for path, dB in enumerate(brownian_increments(range(20), 200, 0.1, 5)[..., 0]):
        t, states = [0.0], [1.0]
        while t[-1] <= 1:
            n, x = len(t) - 1, states[-1]
            t.append(t[-1] + clock_increment(0.5 + 0.2 * math.tanh(x), 0.1, 5, path, n))
            states.append((x + dB[n]) / 1.1)
        steps = np.searchsorted(t, [0.3, 1], side="right") - 1
        assert found.x[path, :, 0] == pytest.approx(np.array(states)[steps], abs=1e-9)
        assert found.s[path] == pytest.approx(0.1 * steps)


@pytest.mark.parametrize("alpha", [0.6, 1])
@pytest.mark.parametrize("way", [{}, {"endpoint": "exact", "clock_step": 0.01}], ids=str)
def test_an_index_that_happens_not_to_vary_gives_the_paths_of_the_grid(alpha, way):
    sde = SDE(0, 1, 0, physical_drift="-x", parameters={"a": alpha, "b": 0})
    varying, fixed = (
        tcsde.solve(sde, clock, [0.33, 0.34, 2], 0.1, 300, physical_step=0.07, **way).x
        for clock in (Stable("a + b*x"), Stable(alpha, sampling="grid"))
    )
    assert varying == pytest.approx(fixed, abs=1e-9)


def test_paths_gather_in_the_slower_of_two_media():
    """The values are from the Laplace transform of the share above 0."""
    found = tcsde.moments(
        FREE, Stable("0.3 + 0.45*(x > 0)"), [1, 8, 64], 0.01, 5000, observables={"up": "x > 0"}
    )
    assert_unbiased(found, up=[0.467478, 0.352471, 0.252468])


@pytest.mark.filterwarnings("ignore:Of the .* steps in t")
@pytest.mark.parametrize(
    "way", [{"endpoint": "exact"}, {"stepping": "physical", "clock_step": 0.005}], ids=str
)
def test_strakas_example_agrees_with_finite_differences(way):
    sde, clock = SDE("exp(-x^2/0.08)/sqrt(0.08*pi)", "sqrt(2)", 0), Stable("0.525 + 0.45*atan(x/0.2)/pi")
    way = {"clock_step": 0.01} | way
    found = tcsde.moments(
        sde, clock, [1, 8], 0.01, 3000, observables={"left": "x < 0"}, scheme="euler", **way
    )
    assert_unbiased(found, left=[0.3271, 0.3892], x_mean=[0.4596, 0.8864], mean_square=[2.2594, 7.9456])


def test_the_levels_of_a_varying_index_stay_close():
    found = tcsde.convergence(RELAXING, SMOOTH, steps=[2.0**-4, 2.0**-8], reference_step=2.0**-12, paths=200)
    assert found.table.l1[1] < min(0.1, found.table.l1[0] / 2)
    assert found.summary["scheme_order"] is None


def test_an_index_out_of_range_names_the_state():
    with pytest.raises(SolverError, match=r"has the state x = .* alpha is .*between 0 and 1"):
        tcsde.solve(SDE(0, 1, 0, parameters={"a": 0.5, "b": 1}), Stable("a + b*x"), 1, 0.1, 100)
    with pytest.raises(InputError, match=r"clock.alpha: is 1.5 at the start x = 1,"):
        tcsde.solve(RELAXING, Stable("0.5 + x"), 1, 0.1)


@pytest.mark.parametrize("way", [{}, {"stepping": "physical", "clock_step": 0.01}], ids=str)
def test_a_restart_ends_the_trap(way):
    """The mean square is erf(sqrt(t)), for Kuśmierz and Gudowska-Nowak's model."""
    found = tcsde.moments(RESTART, Stable(0.5), [1, 10], 0.05, 5000, **way)
    assert_unbiased(found, mean_square=[0.842701, 0.999992])


def test_the_bias_of_restarts_is_measured_sharply():
    """After each restart E begins anew, and so lags by h/2 on the grid, as it does after the start."""
    row = tcsde.moments(RESTART, Stable(0.5), 10, 0.2, 20_000).table.iloc[0]
    assert_within(row.mean_square_bias, 0.2 / math.expm1(0.2) - 1, row.mean_square_bias_se, bias=0.003)
    assert row.mean_square_bias_se < row.mean_square_se


def test_restarts_give_a_mean_passage_time_on_any_clock():
    """It is (exp(sqrt(2 phi(r))) - 1) / r, from the renewal at each restart (Evans and Majumdar 2011)."""
    sde = SDE(0, 1, 0, jumps=RESTART.jumps, absorbing={"x": [None, 1]})
    for clock in (Stable(0.5), Gamma(2, 1)):
        found = tcsde.passage(sde, clock, 1e4, 0.02, 2000, clock_step=0.02).summary
        wanted, se = (
            math.expm1(math.sqrt(2 * clock.phi(1.0))),
            math.hypot(found["mean_time_se"], found["mean_time_bias_se"]),
        )
        assert_within(found["mean_time"] - found["mean_time_bias"], wanted, se)


@pytest.mark.parametrize(
    "clock",
    [
        Stable(0.4, inverse=False),
        TemperedStable(0.6, 3, inverse=False),
        GeometricStable(0.7, inverse=False),
        Bernstein("r/2 + r/(1 + r)", inverse=False),
        LEAPING,
    ],
    ids=repr,
)
def test_every_subordinator_can_be_the_clock(clock):
    times = np.array([0, 0.3, 0.5, 2])
    wanted = np.exp(-times * clock.phi(0.5))
    assert clock.laplace(times, 0.5) == pytest.approx(wanted)
    s = clock.sample_E(times, paths=20_000)
    assert_mean(np.exp(-s / 2), wanted)
    assert_mean(np.exp((s[:, 2] - s[:, 3]) / 2), math.exp(-1.5 * clock.phi(0.5)))
    assert_mean(
        np.cos(
            tcsde.solve(FREE, clock, times, 0.25, 20_000, stepping="physical", endpoint="exact").x[:, :, 0]
        ),
        wanted,
    )


@pytest.mark.parametrize("way", [{}, {"stepping": "physical"}], ids=str)
def test_variance_gamma_gives_the_published_calls(way):
    """They are from Table 7 of Fang and Oosterlee (2008)."""
    sde = SDE(-0.14, 0.12, 0, physical_drift="0.1 + 5*log(1 + 0.2*(0.14 - 0.12^2/2))")
    call = {"call": "exp(-0.1*t)*max(100*exp(x) - 90, 0)"}
    found = tcsde.moments(
        sde, LEAPING, [0.1, 1], 0.3, 50_000, observables=call, endpoint="exact", bias=False, **way
    ).table
    assert_within(found.call, [10.993703, 19.099355], found.call_se)


def test_the_identity_is_its_own_inverse():
    first, second = (tcsde.solve(RELAXING, Identity(inverse=one), 1, 0.1, 3).x for one in (False, True))
    assert np.array_equal(first, second)


def test_a_leap_of_the_clock_is_taken_in_steps():
    clock, times = Bernstein("r + log(1 + r)", inverse=False), np.array([0.25, 1])
    assert clock.mean(times) == pytest.approx(2 * times)
    assert_unbiased(tcsde.moments(RELAXING, clock, times, 0.05, 20_000), x_mean=clock.laplace(times))
    found = tcsde.moments(RELAXING, clock, times, 0.05, 10_000, observables={"area": "integral(x)"})
    assert_unbiased(found, area=(1 - clock.laplace(times)) / clock.phi(1.0))


def test_walls_see_the_whole_of_a_leap_and_say_so():
    """The survival is that of Brownian motion in (-1, 1), with phi of each eigenvalue."""
    times, odd = np.array([0.3, 1, 2]), np.arange(1, 20_001, 2)[:, None]
    terms = 4 / (np.pi * odd) * np.sin(np.pi * odd / 2) * np.exp(-times * LEAPING.phi((np.pi * odd) ** 2 / 8))
    with pytest.warns(tcsde.TcsdeWarning, match="see the whole path in s"):
        found = tcsde.passage(SDE(0, 1, 0, absorbing={"x": [-1, 1]}), LEAPING, [*times, 100], 0.05, 10_000)
    assert_unbiased(found, survival=[*terms.sum(axis=0), 0])


def test_a_leap_that_would_never_end_is_refused(monkeypatch):
    remedy = "clock: the estimated number of steps of one path .* `stepping: physical`"
    with pytest.raises(InputError, match=remedy):
        tcsde.solve(FREE, Stable(0.3, inverse=False), 1, 0.01, 1000)
    monkeypatch.setenv("TCSDE_MAX_PATH_STEPS", "1000")  # the mean path stays below it, but not every path
    for observables in ({}, {"area": "integral(x)"}):
        with pytest.raises(InputError, match=remedy):
            tcsde.moments(RELAXING, Gamma(0.01, 0.01, inverse=False), 1, 0.1, 2000, observables=observables)


@pytest.mark.parametrize(
    ("sde", "clock", "way"),
    [
        (RELAXING, SMOOTH, {}),
        (RESTART, Stable(0.5), {}),
        (RELAXING, LEAPING, {}),
        (FREE, LEAPING, {"stepping": "physical"}),
    ],
    ids=["varying", "restart", "leaping", "leaping in t"],
)
def test_shards_change_no_bit(sde, clock, way):
    study = Moments(equation=sde, clock=clock, times=[0.25, 1], step=0.1, paths=400, **way)
    assert_same_results(in_shards(study, [1, 70, 201]), study.compute(2))


def test_a_file_has_both_clocks():
    keys = "study: paths, times: 1, step: 0.1, paths: 5, equation: {drift: -x, diffusion: 1, x0: 1}, clock: "
    for text, clock in (
        ("{family: stable, alpha: 0.5 + 0.2*tanh(x)}", SMOOTH),
        ("{family: gamma, shape: 5, rate: 5, inverse: false}", LEAPING),
    ):
        (run,) = experiment(keys + text).runs
        assert np.array_equal(run.study.run().x, tcsde.solve(RELAXING, clock, 1, 0.1, 5).x)
        assert "rest on an inverse subordinator" in run.study.assumptions().obstacle


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: SMOOTH.mean(1), "no law apart from an equation"),
        (lambda: tcsde.solve(FREE, Stable("0.5 + t"), 1, 0.1), "neither t nor s"),
        (lambda: tcsde.solve(FREE, Stable("0.5 + y"), 1, 0.1), "clock.alpha: unknown name 'y'"),
        (lambda: tcsde.solve(FREE, Stable("0.5 + x", inverse=False), 1, 0.1), "with `inverse: false`"),
        (lambda: tcsde.decay(RELAXING, SMOOTH, step=0.1), "independent of the path"),
        (lambda: tcsde.decay(RELAXING, LEAPING, step=0.1), "independent of the path"),
        (lambda: tcsde.moments(FREE, SMOOTH, 1, 0.1, observables={"a": "trap_age"}), "follows the path"),
        (lambda: tcsde.moments(FREE, LEAPING, 1, 0.1, observables={"a": "trap_age"}), "there are no traps"),
        (
            lambda: tcsde.convergence(
                RESTART, Stable(0.5), steps=[0.1], reference_step=0.01, error="uniform"
            ),
            "share no grid",
        ),
        (lambda: tcsde.solve(RELAXING, LEAPING, 1, 0.1, stepping="physical"), "would not converge"),
        (lambda: LEAPING.moment(1, 2), "must be 1 with"),
        (lambda: Gamma(1, 1, inverse="no"), "inverse: must be true or false"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(run, message):
    with pytest.raises(InputError, match=message):
        run()
