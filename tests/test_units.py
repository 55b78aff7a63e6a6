"""No verdict, doubt or standard error depends on the unit of the state or of time."""

from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import judged

from tcsde.statistics.fits import mean_and_se
from tcsde.statistics.tally import Tally

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

# The state is measured in 1/U, physical time in 1/T, and operational time in 1/S.
NUMBERS = "parameters: {{U: {U!r}, T: {T!r}, S: {S!r}}}"
CUBIC = "equation: {{drift: (x - x*(x/U)^2)/S, diffusion: x/sqrt(S), x0: U, " + NUMBERS + "}}"
DYING = "equation: {{drift: -x/S, diffusion: 1.2*x/sqrt(S), x0: U, " + NUMBERS + "}}"
BOXED = "equation: {{drift: -U*sign(x - U)/S, diffusion: U/sqrt(S), x0: 0, reflecting: {{x: [0, null]}}, "
BOXED += "absorbing: {{x: [null, 2*U]}}, " + NUMBERS + "}}"
FORCED = "equation: {{drift: 0, diffusion: U/sqrt(S), physical_drift: -2*x/T, x0: 0, " + NUMBERS + "}}"
TIMES = "times: [0.01*{T!r}, {T!r}, 16*{T!r}], step: {S!r}/16"

# The settings, and the claims.
PROBLEMS = {
    "heavy tails": (
        f"study: moments, {DYING}, {TIMES}, paths: 300, observables: {{{{far: x > 9*U}}}}, fit: {{{{}}}}",
        ["mean_square, at: 16*{T!r}, below: U^2", "x_mean, at: {T!r}, above: 0.2*U",
         "far, at: {T!r}, below: 0.1"],
    ),
    "an explicit scheme": (
        f"study: moments, {CUBIC}, {TIMES}, paths: 300, scheme: euler, endpoint: exact",
        ["x_variance, at: {T!r}, below: U^2", "mean_square, at: 0.01*{T!r}, value: U^2"],
    ),
    "walls": (
        f"study: density, {BOXED}, {TIMES}, paths: 500, bins: "
        f"{{{{x: {{{{start: 0, stop: 2*{{U!r}}, count: 4}}}}}}}}",
        ["absorbed, at: {T!r}, above: 0.01", "outside, at: {T!r}, below: 0.1"],
    ),
    "a dt term": (
        f"study: moments, {FORCED}, {TIMES}, physical_step: {{T!r}}/4, paths: 2000",
        ["mean_square, at: {T!r}, value: 0.2*U^2", "x_mean, at: {T!r}, below: U"],
    ),
    "time averages": (
        f"study: ergodicity, {FORCED}, horizon: 4*{{T!r}}, lags: {{T!r}}, step: "
        f"{{T!r}}/8, stepping: physical, paths: 100, windows: 16",
        ["tamsd, at: {T!r}, above: 0.01*U^2", "ergodicity_breaking, at: {T!r}, above: 0.1"],
    ),
    "errors": (
        f"study: convergence, {CUBIC}, horizon: {{T!r}}, steps: [{{S!r}}/8, {{S!r}}/16, {{S!r}}/32], "
        "reference_step: {S!r}/1024, error: uniform, observables: {{square: x^2}}",
        ["order, value: 1", "order_l2, at_least: 0.5", "square_reference, below: 2*U^2"],
    ),
    "decay": (
        f"study: decay, {DYING}, times: [1e4*{{T!r}}, 1e8*{{T!r}}], step: {{S!r}}/256, paths: 40",
        ["exponent, value: -0.5, tolerance: 0.01", "mean_square, at: 1e4*{T!r}, below: U^2"],
    ),
}  # fmt: skip


@cache
def in_units(name, of_state, of_time):
    """With the units 2^of_state and 4^of_time, on a clock of index 1/2."""
    units = {"U": 2.0**of_state, "T": 4.0**of_time, "S": 2.0**of_time}
    keys, claims = PROBLEMS[name]
    keys = f"clock: {{family: stable, alpha: 0.5}}, {keys.format(**units)}"
    result, verdicts = judged(keys, *(claim.format(**units) for claim in claims))
    doubts = [
        (one["quantity"], one["side"], one["cause"], len(one["spans"])) for one in result.summary["doubts"]
    ]
    shares = [(verdict.se or 0) / (verdict.measured or 1) for verdict in verdicts]
    return [verdict.outcome for verdict in verdicts], doubts, len(result.notes), shares


@pytest.mark.parametrize("name", PROBLEMS)
@settings(max_examples=2)
@given(of_state=st.integers(-400, 300), of_time=st.integers(-200, 100))
@example(of_state=-400, of_time=100)
@example(of_state=300, of_time=-200)
@example(of_state=-400, of_time=-200)
def test_rescaling_changes_no_verdict_and_no_doubt(name, of_state, of_time):
    *found, shares = in_units(name, of_state, of_time)
    *wanted, wanted_shares = in_units(name, 0, 0)
    assert found == wanted
    np.testing.assert_allclose(shares, wanted_shares, rtol=1e-5)


@given(st.integers(-1000, 1000))
def test_a_standard_error_and_a_skewness_hold_over_the_range_of_float64(power):
    values = np.random.default_rng(1).lognormal(size=(37, 2))
    one, scaled = (Tally.of(range(37), np.ldexp(values, k)).result() for k in (0, power))
    np.testing.assert_array_equal(np.ldexp([one.mean, one.se], power), [scaled.mean, scaled.se])
    np.testing.assert_array_equal([one.skewness, one.kurtosis], [scaled.skewness, scaled.kurtosis])
    np.testing.assert_allclose(mean_and_se(np.ldexp(values, power)), [scaled.mean, scaled.se], rtol=1e-12)


@pytest.mark.parametrize("of_state", [-700, 700])
def test_squares_beyond_float64_decide_nothing_and_leave_the_mean_alone(of_state):
    units = {"U": 2.0**of_state, "T": 1.0, "S": 1.0}
    keys = f"study: moments, clock: identity, {DYING}, times: 0.1, step: 0.001".format(**units)
    result, verdicts = judged(keys, "mean_square, at: 0.1, above: 0", "x_mean, at: 0.1, value: U*exp(-t)")
    assert [verdict.outcome for verdict in verdicts] == ["inconclusive", "holds"]
    assert "unit" in result.notes[0]


@pytest.mark.parametrize("drift", ["-x^3/U^2", "-x/U*x/U*x"])
def test_a_power_that_underflows_in_a_formula_puts_the_run_in_doubt(drift):
    equation = f"equation: {{drift: {drift}, diffusion: 0, x0: U, parameters: {{U: 1e-120}}}}"
    result, _ = judged(f"study: paths, clock: identity, {equation}, times: 1, step: 0.01")
    assert result.notes[0].startswith("A power in the drift underflows")
