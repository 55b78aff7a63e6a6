"""Stable noise: its law, its steps, and what it does at walls."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_jumps import levy_increment
from scipy import special, stats
from support import assert_mean, assert_within, experiment, ignoring_statistics

import tcsde
from tcsde import SDE, Identity, InputError, Stable, TcsdeWarning
from tcsde.solver.inspection import brownian_increments

pytestmark = ignoring_statistics

near_one = pytest.mark.filterwarnings("ignore:With a skew and an index so near 1")


def flight(index, skew=0, **more):
    return SDE(x0=0, levy={"index": index, "skew": skew}, **more)


def characteristic(k, index, skew, s):
    """In the form S1 (Samorodnitsky and Taqqu 1994), for k > 0."""
    twist = -2 / math.pi * np.log(k) if index == 1 else 1 / math.tan(math.pi / 2 * (1 - index))
    return np.exp(-s * k**index * (1 - 1j * skew * twist))


@near_one
@pytest.mark.parametrize("index", [0.1, 0.5, 0.9, 1 - 1e-4, 1 - 1e-10, 1, 1 + 1e-10, 1.001, 1.5, 1.99, 2])
def test_the_noise_has_its_characteristic_function(index):
    k, times = np.array([0.3, 1, 2.5]), np.array([0.3, 0.4, 0.7])
    for skew in (-1, -0.4, 0, 0.7, 1):
        x = tcsde.solve(flight(index, skew), Identity(), times, 0.25, 20_000, endpoint="exact").x[:, :, 0]
        for moves, s in ((x[:, 2], 0.7), (x[:, 1] - x[:, 0], 0.1)):
            gaps = np.exp(1j * k * moves[:, None]) - characteristic(k, index, skew, s)
            assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / math.sqrt(len(x))).all(), skew


@pytest.mark.parametrize(("index", "skew"), [(0.7, 0.5), (1, -0.6), (1.4, 1)])
def test_the_form_is_scipys_default(index, skew):
    x = tcsde.solve(flight(index, skew), Identity(), 1, 0.2, 50_000).x[:, 0]
    places = np.array([-2, -0.5, 0.5, 3])
    assert_mean(x < places, stats.levy_stable.cdf(places, index, skew))


@near_one
@settings(max_examples=12)
@given(st.sampled_from([0.6, 1.0, 1.3, 2.0]), st.floats(-1, 1), st.integers(0, 2**64 - 1))
def test_a_path_equals_the_plain_scheme_on_the_same_draws(index, skew, seed):
    sde = SDE("-x", 0.5, 1, levy={"index": index, "skew": skew, "coefficient": "1 + sin(x)/2"})
    found = tcsde.solve(sde, Identity(), 0.9, 0.1, 3, seed=seed).x.ravel()
    for path, dB in enumerate(brownian_increments(range(3), 9, 0.1, seed)[..., 0]):
        x = 1.0
        for n in range(9):
            dL = levy_increment(index, skew, 0.1, seed, 1, path, n)
            x = (x + 0.5 * dB[n] + (1 + math.sin(x) / 2) * dL) / 1.1
        assert found[path] == pytest.approx(x, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("way", [{}, {"stepping": "physical"}], ids=str)
def test_space_time_fractional_diffusion_has_the_mittag_leffler_function(way):
    x = tcsde.solve(flight(1.5), Stable(0.5), 1, 0.25, 100_000, endpoint="exact", **way).x[:, 0]
    assert_mean(np.cos([1, 2] * x), [0.4275836, 0.1888213])  # M(-k^1.5), for the index 1/2


def test_a_system_may_share_a_noise_or_have_one_each():
    shared = SDE(x0=[0, 0], levy={"index": 1.2, "coefficient": [[1], [-2]]})
    x = tcsde.solve(shared, Identity(), 1, 0.5, 100).x[:, 0]
    assert np.array_equal(x[:, 1], -2 * x[:, 0])
    x = tcsde.solve(SDE(x0=[0, 0], levy={"index": 1.2}), Identity(), 1, 0.5, 50_000).x[:, 0]
    assert_mean(np.cos(x[:, 0] - x[:, 1]), math.exp(-2))


def test_a_leap_over_a_wall_is_an_exit_that_keeps_its_overshoot():
    """The mean time is Getoor's (1961), and the law of the landing that of Blumenthal, Getoor and Ray."""
    sde, observables = flight(0.8, absorbing={"x": [-1, 1]}), {"far": "abs(x) > 2", "out": "abs(x) > 1"}
    found = tcsde.passage(sde, Identity(), 100, 0.01, 20_000, observables=observables).summary
    for name, wanted in (("mean_time", 1 / math.gamma(1.8)), ("far", special.betainc(0.4, 0.6, 0.25))):
        assert_within(
            found[name] - found[f"{name}_bias"],
            wanted,
            math.hypot(found[f"{name}_se"], found[f"{name}_bias_se"]),
        )
    assert (found["out"], found["survivors"]) == (1, 0)


def test_an_absorbed_path_stays_beyond_its_wall_and_a_reflected_one_inside():
    sde = flight(1.2, diffusion=0.5, absorbing={"x": [None, 1]}, reflecting={"x": [-1, None]})
    x = tcsde.solve(sde, Stable(0.8), np.linspace(0, 2, 41), 0.05, 2000, endpoint="exact").x[:, :, 0]
    has_left = x[:, :-1] >= 1
    assert -1 <= x.min() < -0.999
    assert min((x[:, -1] == 1).mean(), (x[:, -1] > 1).mean()) > 0.1  # some creep there, and some leap
    assert np.array_equal(x[:, 1:][has_left], x[:, :-1][has_left])


def test_walls_on_formulas_hold_and_keep_the_overshoot():
    plane = {"x0": 0, "diffusion": 0.3, "variables": ["x", "y"], "levy": {"index": 0.5}}
    x = tcsde.solve(SDE(reflecting={"x^4 + y^4": [None, 1]}, **plane), Identity(), 1, 0.1, 5000).x
    assert (x**4).sum(axis=2).max() == pytest.approx(1, abs=1e-9)
    plain, squared = (
        tcsde.solve(SDE(absorbing=walls, **plane), Identity(), 1, 0.01, 5000).x[:, 0, 0]
        for walls in ({"x": [-1, 1]}, {"x^2": [None, 1]})
    )
    assert_mean((abs(plain) > 2).astype(float) - (abs(squared) > 2), 0)


def test_every_step_of_a_convergence_study_sees_the_same_noise():
    with pytest.warns(TcsdeWarning, match="No order is fitted"):
        found = tcsde.convergence(
            flight(1.5), Stable(0.7), steps=[0.1, 0.02], reference_step=0.0002, paths=50, endpoint="exact"
        )
    assert found.table.l1.max() < 1e-12
    assert found.summary["scheme_order"] is None


def test_an_index_near_one_with_a_skew_gets_a_note_on_the_shift():
    with pytest.warns(TcsdeWarning, match="moves the bulk of L by about 637 "):
        tcsde.solve(flight(0.999, 1), Identity(), 1, 0.5)


def test_a_file_sweeps_the_index_through_a_parameter_or_its_key():
    keys = "study: paths, clock: identity, times: 1, step: 0.5, equation: {x0: 0, "
    by_name = experiment(keys + "levy: {index: 2*a}, parameters: {a: 1}}, sweep: {a: [0.25, 0.75]}")
    by_key = experiment(keys + "levy: {}}, sweep: {equation.levy.index: [0.5, 1.5]}")
    for runs in (by_name.runs, by_key.runs):
        assert [run.study.equation.processes[-1].index for run in runs] == [0.5, 1.5]


@pytest.mark.parametrize(
    ("levy", "more", "message"),
    [
        ({"index": 0}, {}, "levy.index: must lie between 0 and 2"),
        ({"index": 2.1}, {}, "levy.index: must lie between 0 and 2"),
        ({"index": "x"}, {}, "levy.index: unknown name 'x'"),
        ({"index": 1, "skew": 1.5}, {}, "levy.skew: must be from -1 to 1"),
        ({"alpha": 1.5}, {}, "levy: .*index"),
        ({}, {}, "levy: needs `index`"),
        (1.5, {}, "levy: must map index"),
        ({"index": 1, "coefficient": [1, 1]}, {}, "levy: needs one entry for each variable"),
        ({"index": 1}, {"calculus": "stratonovich"}, "calculus: cannot be used with Lévy noise"),
    ],
)
def test_a_mistake_is_named(levy, more, message):
    with pytest.raises(InputError, match=message):
        SDE(x0=0, levy=levy, **more)


def test_milsteins_scheme_is_refused():
    with pytest.raises(InputError, match=r"cannot be used with Lévy noise.*Use an Euler scheme"):
        tcsde.solve(flight(1.5), Identity(), 1, 0.5, scheme="semi-implicit-milstein")
