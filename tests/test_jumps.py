"""Jumps: against closed forms and a plain loop, at walls, in functionals, and on every level."""

import math

import numpy as np
import plain_jumps
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_jumps import exponential, normal, uniform
from scipy import stats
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
from tcsde import SDE, Identity, InputError, SolverError, Stable, TcsdeWarning
from tcsde.solver.inspection import brownian_increments
from tcsde.studies.moments import Moments

pytestmark = ignoring_statistics


def geometric(a, b, rate, m, v, c):
    """Each jump multiplies x by c exp(normal(m, v)). One form serves several models, and is compiled once."""
    jump = {"rate": "r", "size": "x*(c*exp(normal(m, v)) - 1)", "compensated": True}
    return SDE("a*x", "b*x", 1, jumps=[jump], parameters={"a": a, "b": b, "r": rate, "m": m, "v": v, "c": c})


def population(x0, birth, death, **more):
    jumps = [{"rate": "b*x", "size": 1}, {"rate": "d*x", "size": -1}]
    return SDE(x0=x0, jumps=jumps, parameters={"b": birth, "d": death}, **more)


MERTON, HALVES = geometric(0.05, 0.2, 1, -0.1, 0.15, 1), geometric(-1, 0.5, 2, 0, 0, 1.5)
RESET = SDE(0, 1, 0, jumps={"rate": 1, "to": 0, "time": "physical"})
RUIN = SDE(1.5, 0, 1, jumps={"rate": 1, "size": "-exponential(1)"}, absorbing={"x": [0, None]})
WAYS = [{"endpoint": "exact"}, {"stepping": "physical"}]


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_compensated_jumps_give_the_mittag_leffler_moments(way):
    assert_unbiased(
        tcsde.moments(MERTON, Stable(0.7), 1, 0.02, 40_000, **way), x_mean=1.057098, mean_square=1.207505
    )
    assert_unbiased(
        tcsde.moments(HALVES, Stable(0.5), 1, 0.02, 40_000, **way), x_mean=0.4275836, mean_square=0.3678229
    )


def test_a_square_root_process_that_reaches_zero_has_its_second_moment():
    """It has no jumps, and its moments close as those above do."""
    root = SDE("0.04 - x", "0.6*sqrt(max(x, 0))", 0.04)
    found = tcsde.moments(root, Stable(0.8), 1, 0.01, 100_000, endpoint="exact")
    assert_unbiased(found, mean_square=0.007433464)


@pytest.mark.parametrize("way", WAYS, ids=str)
def test_resetting_inside_a_trap_leaves_the_clock_alone(way):
    """The values are from the Laplace transform of Kuśmierz and Gudowska-Nowak's model."""
    found = tcsde.moments(RESET, Stable(0.5), [1, 10], 0.04, 5000, **way)
    assert_unbiased(found, mean_square=[0.607158, 0.189251])


def test_a_path_that_is_reset_inside_its_trap_is_exactly_at_the_origin():
    """It is there if the last reset is younger than the trap, whose age has the arcsine law."""
    x = tcsde.solve(RESET, Stable(0.5), 2, 0.01, 10_000, endpoint="exact", clock_step=0.001).x
    assert_mean(x == 0, 1 - math.exp(-1) * np.i0(1), bias=0.01)


def test_a_regime_switches():
    sde = SDE(["m", 0], x0=[0, 1], variables=["x", "m"], jumps={"rate": 1, "to": {"m": "-m"}})
    found = tcsde.moments(sde, Stable(0.5), 1, 0.02, 40_000, endpoint="exact")
    assert_unbiased(found, x_mean=0.372302)  # (1 - M(-2)) / 2
    assert set(found.samples.m) <= {-1, 1}


@pytest.mark.parametrize("step", [0.1, 5])
def test_a_population_is_exact_at_any_step_and_stays_whole(step):
    """The chance of extinction is Kendall's (1948)."""
    times = np.array([0.3, 0.35, 2])
    x = tcsde.solve(population(5, 1, 1.5), Identity(), times, step, 20_000, endpoint="exact").x[:, :, 0]
    growth = np.exp(-times / 2)
    assert_mean(x, 5 * growth)
    assert_mean(x[:, 2] == 0, (1.5 * (growth[2] - 1) / (growth[2] - 1.5)) ** 5)
    assert (x.min(), (x % 1).max()) == (0, 0)
    assert (x[x[:, 0] == 0] == 0).all()


def test_jumps_alone_do_not_depend_on_the_step_or_on_the_other_paths():
    coarse, fine = (
        tcsde.solve(population(5, 1, 1.5), Stable(0.6), [0.5, 3], step, paths, endpoint="exact").x
        for step, paths in ((1, 150), (0.003, 300))
    )
    assert np.array_equal(coarse, fine[:150])


@settings(max_examples=10)
@given(st.floats(0, 30), st.floats(0, 5), st.integers(0, 2**64 - 1))
def test_a_path_equals_a_plain_loop_on_the_same_draws(r, q, seed):
    jumps = [
        {"rate": "r/(1 + x^2)", "marks": {"z": "normal(1, 2)"}, "size": ["z", "z*uniform(0, 2) + y/2"]},
        {"rate": "q", "to": {"y": "exponential(1 + x^2)"}, "time": "physical"},
    ]
    sde = SDE(
        ["y", "-x"], [[0], ["x"]], [1, 0], variables=["x", "y"], jumps=jumps, parameters={"r": r, "q": q}
    )
    found = tcsde.solve(sde, Identity(), 1, 0.125, 3, seed=seed, scheme="euler").x[:, 0]

    def kick(x, bits):
        z = 1 + 2 * normal(bits[0])
        return x[0] + z, 1.5 * x[1] + 2 * z * uniform(bits[1])

    kinds = [
        (lambda x: r / (1 + x[0] ** 2), kick, False),
        (lambda x: q, lambda x, bits: (x[0], exponential(bits[0]) / (1 + x[0] ** 2)), True),
    ]
    for path, increments in enumerate(brownian_increments(range(3), 8, 0.125, seed)[..., 0]):
        x, own = np.array([1.0, 0.0]), plain_jumps.Jumps(kinds, seed, path)
        for dB in increments:
            x = own.step(x, x + np.array([x[1] * 0.125, x[0] * (dB - 0.125)]), 0.125, 0.125)
        assert found[path] == pytest.approx(x, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("size", "mean"),
    [
        ("x*(exp(normal(-0.1, 0.15)) - 1)", 3 * math.expm1(-0.1 + 0.15**2 / 2)),
        ("exp((u < 0.3)*exponential(3) - (u >= 0.3)*exponential(2))", 0.3 * 1.5 + 0.7 * 2 / 3),  # Kou's
        ("max(normal(0, 1) - 1, 0)", stats.norm.pdf(1) - stats.norm.sf(1)),
        ("floor(exponential(1))", 1 / math.expm1(1)),
        ("u^-0.75", 4),
        ("exp(exponential(1.1))", 11),
        ("(x + normal(1, x))^2", 25),
        ("exp(x + 2*u)/x - u*u", math.exp(3) * math.expm1(2) / 6 - 1 / 3),
        ("+".join(["normal(1, 1)*uniform(0, 2)"] * 9), 9),
        ("1e-30*exponential(1e30)", 1e-60),
    ],
)
def test_the_compensator_is_the_rate_times_the_mean_size(size, mean):
    jump = {"rate": "2*x", "size": size, "marks": {"u": "uniform(0, 1)"}, "compensated": True}
    found = SDE(x0=3, jumps=jump).values("compensator", np.zeros(1), np.array([[3.0]]))
    assert found.item() == pytest.approx(-6 * mean, rel=1e-9, abs=0)


def test_jumps_in_physical_time_are_compensated_in_physical_time():
    sde = SDE(x0=0, jumps={"rate": 3, "size": 1, "time": "physical", "compensated": True})
    x = tcsde.solve(sde, Stable(0.4), 2.5, 0.2, 20_000).x.ravel()
    assert_mean(np.column_stack([x, x * x]), [0, 7.5])
    assert np.allclose(x % 1, 0.5)


def test_ruin_has_cramer_and_lundbergs_chance_and_an_exponential_deficit():
    deficit = {"deficit": "mean(x*(1 - alive))/mean(1 - alive)"}
    with pytest.warns(TcsdeWarning, match="had not left"):
        found = tcsde.passage(RUIN, Identity(), 150, 0.05, 10_000, statistics=deficit)
    assert_unbiased(found, survival=1 - math.exp(-1 / 3) / 1.5)
    assert_within(found.summary["deficit"], -1, found.summary["deficit_se"])


def test_an_exit_by_a_jump_is_dated_inside_its_step():
    sde = population(1, 0, 2, absorbing={"x": [0, None]})
    found = tcsde.passage(sde, Identity(), 100, 1, 10_000, samples=10_000, bias=False)
    assert stats.kstest(found.samples.t, stats.expon(scale=0.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize("key", ["x", "2*x - x"])
def test_walls_hold_whatever_the_jumps_do(key):
    walls = {"absorbing": {key: [None, 1]}, "reflecting": {key: [-1, None]}}
    sde = SDE(0, 0.5, 0, jumps={"rate": 4, "size": "normal(0, 1)"}, **walls)
    x = tcsde.solve(sde, Stable(0.8), np.linspace(0, 1, 41), 0.1, 2000, endpoint="exact").x[:, :, 0]
    has_left = x[:, :-1] >= 1
    assert x.min() >= -1 - 1e-12
    assert (x[:, -1] > 1.01).mean() > 0.3
    assert np.array_equal(x[:, 1:][has_left], x[:, :-1][has_left])


@pytest.mark.parametrize(
    ("formula", "walls", "size", "nearest"),
    [
        ("tanh(x)", [None, 0.5], [50, 3], [math.atanh(0.5), 3]),
        ("log(x + 1)", [-1, 1], [-50, 0], [math.expm1(-1), 0]),
        ("x^4 + y^4", [None, 1], [1e6, 0], [1, 0]),
        ("x^4 + y^4", [None, 1], [-30, 30], [-(0.5**0.25), 0.5**0.25]),
        ("atan2(y, x + 1)", [-0.5, 0.5], [0, 10], [3.977506, 2.719224]),
    ],
)
def test_a_jump_far_beyond_a_formula_ends_at_the_nearest_point_inside(formula, walls, size, nearest):
    jump = {"rate": "1e3*(1 - n)", "size": ["a", "b", 1]}
    sde = SDE(
        x0=0,
        variables=["x", "y", "n"],
        jumps=jump,
        reflecting={formula: walls},
        parameters=dict(zip("ab", size, strict=True)),
    )
    assert tcsde.solve(sde, Identity(), 1, 1).x[0, 0, :2] == pytest.approx(nearest, abs=1e-5)


def test_an_extreme_sees_every_state_between_the_jumps_of_one_step():
    """A critical population from 1 reaches n with the chance 1/n."""
    observables = {"peak": "highest(x) >= 4", "lived": "integral(x)"}
    sde = population(1, 1, 1, absorbing={"x": [0, 4]})
    found = tcsde.moments(sde, Identity(), 30, 0.1, 10_000, observables=observables)
    assert_unbiased(found, peak=0.25, lived=30)


def test_every_step_of_a_convergence_study_sees_the_same_jumps():
    steps = [2.0**-k for k in (4, 6, 8)]
    found = tcsde.convergence(MERTON, Stable(0.7), steps=steps, reference_step=2.0**-13, paths=400)
    assert found.summary["scheme_order"] == 0.5
    assert 0.4 < found.order < 0.7
    with pytest.warns(TcsdeWarning, match="No order is fitted"):
        found = tcsde.convergence(
            population(5, 1, 1.5),
            Stable(0.7),
            steps=steps,
            reference_step=2.0**-15,
            paths=50,
            endpoint="exact",
        )
    assert (found.table.l1.max(), found.summary["scheme_order"]) == (0, None)


def test_milsteins_order_is_not_promised():
    with pytest.warns(TcsdeWarning, match="Milstein's term for the Brownian motion alone"):
        found = tcsde.convergence(
            MERTON, Stable(0.7), steps=[0.1, 0.02], reference_step=0.001, scheme="semi-implicit-milstein"
        )
    assert found.summary["scheme_order"] == 0.5


@pytest.mark.parametrize("sde", [MERTON, RESET], ids=["merton", "reset"])
def test_shards_change_no_bit(sde):
    study = Moments(equation=sde, clock=Stable(0.7), times=[0.01, 1], step=0.1, paths=700, endpoint="exact")
    assert_same_results(in_shards(study, [1, 130, 500]), study.compute(2))


def test_a_file_gives_the_librarys_jumps_and_sweeps_one_by_its_number():
    keys = (
        "study: paths, clock: {family: stable, alpha: 0.5}, times: 1, step: 0.1, paths: 9, "
        "equation: {diffusion: 1, x0: 0, jumps: [{to: {x: 0}, time: physical, restart: false}]}, "
        "sweep: {equation.jumps.0.rate: [1, 2]}"
    )
    first, second = experiment(keys).runs
    assert np.array_equal(first.study.run().x, tcsde.solve(RESET, Stable(0.5), 1, 0.1, 9).x)
    assert second.study.equation.rates_at_start == [2]


def test_an_edit_of_a_jump_takes_effect():
    sde = SDE(x0=0, jumps=[{"rate": "r", "size": 1}], parameters={"r": 5})
    assert tcsde.solve(sde, Identity(), 9, 1).x.item() > 0
    sde.jumps[0]["size"] = -1
    assert tcsde.solve(sde, Identity(), 9, 1).x.item() < 0


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        ({"rate": -1, "size": 1}, "jumps.0.rate: is -1, but a rate must be finite, and 0 or more"),
        ({"rate": math.inf, "size": 1}, "jumps.0.rate: must be a finite number"),
        ({"rate": "uniform(0, 1)", "size": 1}, "jumps.0.rate: cannot be random"),
        ({"rate": lambda s, x: 1, "size": 1}, "jumps.0.rate: cannot be a Python function"),
        ({"size": 1}, "jumps.0: needs `rate`"),
        ({"rate": 1}, "needs either `size`"),
        ({"rate": 1, "size": 1, "to": 1}, "needs either `size`"),
        ({"rate": 1, "size": [1, 2]}, "jumps.0.size: needs one entry for each variable"),
        ({"rate": 1, "to": {"y": 1}}, "jumps.0.to: 'y' is no variable"),
        ({"rate": 1, "size": "normal(0, -1)"}, "standard deviation -1"),
        ({"rate": 1, "size": 1, "marks": {"x": "normal(0, 1)"}}, "jumps.0.marks: 'x' already stands"),
        ({"rate": 1, "size": 1, "time": "real"}, "jumps.0.time"),
        ({"rate": 1, "size": "1/uniform(0, 1)", "compensated": True}, "no finite mean"),
        ({"rate": 1, "size": "exp(exponential(1))", "compensated": True}, "no finite mean"),
        (
            {"rate": 1, "size": "tanh(x + normal(0, 1))", "compensated": True},
            "tanh joins the state with a draw",
        ),
        ({"rate": 1, "size": "uniform(" * 22 + "x" + ", 1)" * 22}, "is too long"),
    ],
)
def test_a_mistake_in_a_jump_is_named(jump, message):
    with pytest.raises(InputError, match=message):
        SDE(x0=0, jumps=[jump])


def test_a_rate_or_a_jump_that_fails_on_the_way_names_the_state(monkeypatch):
    with pytest.raises(SolverError, match=r"state x = -0.5 at s = .* jumps.0.rate is -0.5, but"):
        tcsde.solve(population(2.5, 1, 100), Identity(), 9, 1)
    with pytest.raises(SolverError, match=r"state x = -1 at s = .* jumps.0 leads to no finite state"):
        tcsde.solve(SDE(x0=-1, jumps={"rate": 1, "size": "normal(0, x)"}), Identity(), 99, 1)
    monkeypatch.setenv("TCSDE_MAX_JUMPS_IN_A_STEP", "1000")
    with pytest.raises(SolverError, match="jumped 1000 times in this step"):
        tcsde.solve(population(1, 50, 0), Identity(), 9, 1)


def test_the_jumps_count_as_work():
    with pytest.raises(InputError, match="estimated number of jumps of one path is 1e"):
        tcsde.solve(population(1, 1e12, 0), Identity(), 1, 0.1)
    with pytest.raises(InputError, match="steps of all paths"):
        tcsde.moments(population(1, 1e8, 0), Identity(), 1, 0.1, 10**6)


def test_the_theory_says_where_it_ends():
    with pytest.warns(TcsdeWarning, match="theorems know of no jumps"):
        assert tcsde.check(MERTON)["(3.9)"].holds is None
    with pytest.warns(TcsdeWarning, match=r"Condition \(3.9\) does not cover jumps"):
        found = tcsde.decay(geometric(-1, 0.3, 1, 0, 0, 0.5), Stable(0.7), [1e3, 1e6], step=0.02, paths=1000)
    assert_unbiased(found, mean_square=Stable(0.7).laplace([1e3, 1e6], 2 - 0.3**2 - 0.5**2))
    with pytest.raises(InputError, match="jumps in physical time"):
        tcsde.decay(RESET, Stable(0.7), step=0.1)
    with pytest.raises(InputError, match=r"burn_in: .*jumps in physical time"):
        SDE(x0=0, jumps=RESET.jumps, burn_in=1)


def test_a_pulse_of_the_rate_between_two_steps_is_a_doubt():
    sde = SDE(x0=0, jumps={"rate": "1e4*(abs(s - 0.5123) < 1e-4)", "size": 1})
    with pytest.warns(TcsdeWarning, match="effect of the jumps has a pulse from s = 0.512"):
        tcsde.moments(sde, Identity(), 1, 0.1, bias=False)
