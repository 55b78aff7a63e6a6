"""Coefficients in t, the dt term and steps in t, against answers that are known."""

import math
import re

import numpy as np
import pytest
from scipy.stats import beta
from support import assert_mean, assert_within, ignoring_statistics

import tcsde

STEPPINGS = pytest.mark.parametrize("stepping", ["operational", "physical"])
CLOCK = tcsde.Stable(0.7)
CLOCKS = [
    tcsde.Stable(0.1),
    tcsde.Stable(0.9, sampling="grid"),
    tcsde.TemperedStable(0.6, 2),
    tcsde.GeometricStable(0.6),
    tcsde.Gamma(2, 3),
    tcsde.Bernstein("0.3*r + r^0.5"),
    tcsde.Identity(),
]
# One equation for all, so that one kernel serves them.
GENERAL = {
    "drift": "force*sin(2*pi*t) + growth*x",
    "diffusion": "noise + ramp*t + volatility*x",
    "physical_drift": "-rate*x",
}
NAMES = ("force", "growth", "noise", "ramp", "volatility", "rate")
GEOMETRIC = {"rate": 2, "growth": 0.3, "volatility": 0.5, "x0": 1}
RELAXING = tcsde.SDE("-x*2", "x/2", 1)


def general(x0=0, **values):
    return tcsde.SDE(x0=x0, parameters=dict.fromkeys(NAMES, 0) | values, **GENERAL)


# At t = 1, by quadrature against U(t) = E[E(t)] = t^0.7 / Gamma(1.7), and by Mittag-Leffler functions.
KNOWN = [
    ({"force": 1, "noise": 1}, {"x_mean": 0.124564, "mean_square": 1.242430}),
    ({"ramp": 1}, {"mean_square": 0.285327}),
    ({"rate": 2, "noise": 1}, {"mean_square": 0.211176}),
    (GEOMETRIC, {"x_mean": 0.191752, "mean_square": 0.0542449}),
]


@STEPPINGS
@ignoring_statistics
@pytest.mark.parametrize(("values", "wanted"), KNOWN)
def test_moments_agree_with_quadrature(values, wanted, stepping):
    table = tcsde.moments(general(**values), CLOCK, 1, 5e-4, 2000, stepping=stepping, bias=False).table
    for name, value in wanted.items():
        assert_within(table[name], value, table[f"{name}_se"])


@STEPPINGS
@ignoring_statistics
@pytest.mark.parametrize("endpoint", ["grid", "exact"])
@pytest.mark.parametrize(("values", "wanted"), KNOWN[2:])
def test_the_bias_accounts_for_a_coarse_step(values, wanted, stepping, endpoint):
    options = {"stepping": stepping, "endpoint": endpoint, "clock_step": 0.01}
    row = tcsde.moments(general(**values), CLOCK, 1, 0.04, 100_000, **options).table.iloc[0]
    bias, se = row["mean_square_bias"], math.hypot(row["mean_square_se"], row["mean_square_bias_se"])
    assert_within(row["mean_square"] - bias, wanted["mean_square"], se, abs(bias) / 6)
    if values is GEOMETRIC:  # where the value alone would miss
        assert abs(row["mean_square"] - wanted["mean_square"]) > 4 * se + abs(bias) / 6


@pytest.mark.parametrize("clock", [tcsde.Stable(0.1), tcsde.Gamma(1, 1)], ids=lambda clock: clock.family)
@pytest.mark.filterwarnings("ignore:The (standard error|bias)")
def test_steps_in_t_that_leave_long_steps_in_E_get_a_note_and_their_whole_bias(clock):
    with pytest.warns(tcsde.TcsdeWarning, match="take most of the clock's gain"):
        result = tcsde.moments(RELAXING, clock, 1, 1e-3, 4000, stepping="physical")
    row = result.table.iloc[0]
    error = row["x_mean"] - clock.laplace(1, 2)
    assert error > 4 * row["x_mean_se"]
    assert_within(row["x_mean_bias"], error, math.hypot(row["x_mean_se"], row["x_mean_bias_se"]))
    assert any("bias" in note and "Use operational stepping" in note for note in result.notes)


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_the_advised_step_in_t_allows_for_the_clocks_order():
    def run(step):
        return tcsde.moments(RELAXING, tcsde.Stable(0.7), 1, step, 3000, stepping="physical")

    advised = float(re.search(r"a step of about (\S+)\.", " ".join(run(0.1).notes))[1])
    table = run(advised).table
    assert table["x_mean_bias"][0] < table["x_mean_se"][0] / 2


@pytest.mark.parametrize(
    ("sde", "options", "message"),
    [
        (RELAXING, {"times": [0.005, 100]}, "X is still its start at t = 0.005"),
        (RELAXING, {"clock": CLOCKS[2], "clock_step": 0.1}, "gains less than clock_step"),
        (tcsde.SDE("1/t", 0, 0), {}, "drift is infinite at t = 0"),
        (tcsde.SDE(lambda t, x: t, 0, 0), {}, "gets operational time s as its `t`"),
    ],
)
def test_what_misleads_on_steps_in_t_gets_a_note(sde, options, message):
    with pytest.warns(tcsde.TcsdeWarning, match=message):
        tcsde.solve(sde, **{"clock": CLOCK, "times": 1} | options, step=0.01, stepping="physical")


@STEPPINGS
def test_a_geometric_motion_with_a_dt_term_is_right_path_by_path(stepping):
    """The second variable is B(E)."""
    sde = tcsde.SDE(["0.3*x1", 0], [["0.5*x1"], [1]], [1, 0], physical_drift=["-2*x1", 0])
    options = {"scheme": "semi-implicit-milstein", "endpoint": "exact", "stepping": stepping}
    found = tcsde.solve(sde, tcsde.Stable(0.9), [0.31415, 1], 1e-4, 50, **options)
    wanted = np.exp(-2 * found.t + 0.175 * found.s + 0.5 * found.x[..., 1])
    np.testing.assert_allclose(found.x[..., 0], wanted, rtol=1e-3)


@STEPPINGS
@pytest.mark.parametrize("clock", CLOCKS, ids=lambda clock: clock.family)
def test_an_ordinary_differential_equation_is_solved_whatever_the_clock(clock, stepping):
    sde, t = tcsde.SDE(physical_drift="cos(t) - x", x0=1), np.array([0, 0.123456, 1, 3])
    found = tcsde.solve(sde, clock, t, 1e-3, 10, stepping=stepping, scheme="theta", endpoint="exact")
    np.testing.assert_allclose(found.x[..., 0], [(np.cos(t) + np.sin(t) + np.exp(-t)) / 2] * 10, atol=1e-6)


@STEPPINGS
def test_a_stiff_dt_term_is_stable(stepping):
    sde = tcsde.SDE(physical_drift="-1e6*(x - cos(t))", x0=5)
    found = tcsde.solve(sde, tcsde.Stable(0.3), [0.5, 2], 0.1, 50, stepping=stepping)
    np.testing.assert_allclose(found.x[..., 0], [np.cos(found.t)] * 50, atol=1e-5)


@STEPPINGS
@pytest.mark.filterwarnings("ignore:Of the")
@pytest.mark.parametrize("endpoint", ["grid", "exact"])
def test_a_coefficient_need_not_exist_beyond_the_horizon(stepping, endpoint):
    root = "(t*(1 - t))^(1/4)"
    sde, options = tcsde.SDE(f"{root} - x", root, 0, physical_drift=root), {"endpoint": endpoint}
    found = tcsde.solve(sde, tcsde.Stable(0.3), [0.5, 1], 0.03, 300, stepping=stepping, **options)
    assert np.isfinite(found.x).all()
    with pytest.raises(tcsde.SolverError, match="no value at t = 1"):
        tcsde.solve(sde, tcsde.Stable(0.3), 1.5, 0.03, 300, stepping=stepping, **options)


@pytest.mark.parametrize("alpha", [0.05, 0.5, 0.95])
def test_the_running_stable_clock_has_the_right_joint_law(alpha):
    clock, t = tcsde.Stable(alpha), np.array([0.25, 1])
    E = tcsde.solve(general(), clock, t, 0.125, 100_000, stepping="physical").s
    assert_mean(E, clock.mean(t))
    assert_mean(E**2, clock.moment(t, 2))
    assert_mean(np.exp(-E), clock.laplace(t, 1))
    assert_mean(E[:, 0] == E[:, 1], beta(alpha, 1 - alpha).cdf(0.25))  # the arcsine law of the last renewal


@pytest.mark.filterwarnings("ignore:Of the")
def test_a_step_in_E_that_is_too_long_gets_a_note_or_an_error(example1):
    options = {"paths": 2000, "stepping": "physical"}
    with pytest.warns(tcsde.TcsdeWarning, match="too long for the implicit equation"):
        tcsde.solve(example1, tcsde.Stable(0.3), 1, 0.01, **options)
    with pytest.raises(tcsde.SolverError, match="operational"):
        tcsde.solve(general(x0=1, growth=3), tcsde.Stable(0.3), 1, 0.01, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 1e6, "physical_step": 1e-12}, "physical_step: .*larger physical_step"),
        ({"times": 1e12, "stepping": "physical"}, "step: .*limit"),
        ({"times": 1, "physical_step": 0}, "physical_step: .*greater than 0"),
        ({"times": 1, "physical_step": 0.1, "stepping": "physical"}, "a step in t already"),
        ({"times": 1, "stepping": "physcal"}, "stepping: .*physical"),
    ],
)
def test_endless_or_senseless_work_is_refused(options, message):
    with pytest.raises(tcsde.InputError, match=message):
        tcsde.solve(general(rate=1), tcsde.Stable(0.3), step=0.01, **options)


@pytest.mark.parametrize("sde", [tcsde.SDE("-x", "t", 1), tcsde.SDE("-x", 1, 1, physical_drift="-x")])
def test_what_rests_on_the_duality_says_so(sde):
    with pytest.raises(tcsde.InputError, match=r"X\(t\) = Y\(E\(t\)\)"):
        tcsde.decay(sde, CLOCK, step=0.01)
    with pytest.warns(tcsde.TcsdeWarning, match=r"X\(t\) = Y\(E\(t\)\)"):
        findings = tcsde.check(sde, step=0.01)
    assert {finding.holds for finding in findings.values()} == {None}
