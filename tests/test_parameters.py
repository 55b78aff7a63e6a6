"""Parameters that are defined from others, and the short ways to write an equation."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import experiment

import tcsde


def study(equation, clock="identity", more=""):
    return (
        experiment(f"study: moments, equation: {equation}, clock: {clock}, times: 1, step: 1, {more}")
        .runs[0]
        .study
    )


@given(st.permutations([("K", 2), ("σ", "sqrt(2*K)"), ("L", "sigma + K"), ("far", "10*L")]))
def test_parameters_are_defined_in_any_order(pairs):
    sde = tcsde.SDE(0, "sigma", "far/2", parameters=dict(pairs))
    assert dict(sde.parameters) == {"K": 2, "σ": 2, "L": 4, "far": 40}
    assert sde.x0.tolist() == [20]


def test_what_is_defined_follows_an_assignment():
    sde = tcsde.SDE(0, "sigma", "2*sigma", parameters={"K": 2, "sigma": "sqrt(2*K)"})
    sde = pickle.loads(pickle.dumps(sde))
    sde.parameters = sde.parameters | {"K": 8}
    assert (sde.parameters["sigma"], sde.x0[0]) == (4, 8)
    sde.x0[0] = 1
    sde.parameters = {"K": 8, "sigma": 3}
    assert (sde.parameters["sigma"], sde.x0[0]) == (3, 1)


def test_one_diffusion_and_one_start_serve_all_variables():
    short = study("{drift: 0, diffusion: 2, x0: a, variables: [x, y], parameters: {a: 3}}").equation
    full = tcsde.SDE([0, 0], [2, 2], [3, 3], variables=["x", "y"])
    np.testing.assert_array_equal(*(tcsde.solve(sde, tcsde.Identity(), 1, 0.5, 4).x for sde in (short, full)))


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("drift: 0, x0: 0, parameters: {a: b, b: 2*c, c: a, d: 1}", "cycle: a needs b needs c needs a"),
        ("drift: 0, x0: 0, parameters: {a: a + 1}", "cycle: a needs a"),
        ("drift: 0, x0: 0, parameters: {K: -1, a: sqrt(K)}", "parameters.a: .* no finite value for K = -1"),
        ("drift: 0, x0: 0, parameters: {a: x}", "unknown name 'x'.*only numbers and parameters"),
        ("drift: 0, x0: L", "x0: unknown name 'L'"),
        ("drift: [-x, -y], x0: 0", r"`variables: \[x, y\]`"),
        ("drift: [v, -k*x], x0: 0, parameters: {k: 1}", r"`variables: \[x, v\]`, in the order"),
        ("drift: -x, x0: 0, variables: [x, y]", "drift: needs one entry for each variable"),
    ],
)
def test_a_slip_in_an_equation_is_named(equation, message):
    with pytest.raises(tcsde.InputError, match=message):
        study(f"{{diffusion: 1, {equation}}}")


def test_a_part_of_a_schemes_name_leads_to_it():
    with pytest.raises(tcsde.InputError, match="'semi-implicit-milstein' or 'truncated-milstein'"):
        study("{drift: 0, diffusion: 1, x0: 0}", more="scheme: milstein")


def test_a_constant_formula_in_a_file_keeps_its_meaning_with_a_warning():
    with pytest.warns(tcsde.TcsdeWarning, match="mathematical constant"):
        assert study("{drift: 0, diffusion: 1, x0: 2*e, parameters: {e: 1}}").equation.x0 == 2 * np.e


@pytest.mark.parametrize("endpoint", ["grid", "exact"])
@pytest.mark.parametrize(
    ("drift", "stepping"), [("-x", "operational"), ("t - x", "operational"), ("t - x", "physical")]
)
def test_alpha_one_is_no_time_change(drift, stepping, endpoint):
    def solved(clock):
        return tcsde.solve(
            tcsde.SDE(drift, 1, 0), clock, [0.333, 1], 0.01, 5, stepping=stepping, endpoint=endpoint
        ).x

    np.testing.assert_array_equal(solved(tcsde.Stable(1)), solved(tcsde.Identity()))
    np.testing.assert_allclose(
        solved(tcsde.TemperedStable(1, 3)), solved(tcsde.Identity(sampling="grid")), atol=1e-9
    )


def test_a_bernstein_formula_takes_its_own_parameters_and_the_equations():
    equation = "{drift: r*x, diffusion: 1, x0: 0, parameters: {r: 5, a: 0.3, b: 9}}"
    clock = study(equation, "{family: bernstein, exponent: r^a + r^b/gamma(b), parameters: {b: 2*a}}").clock
    plain = tcsde.Bernstein("r^0.3 + r^0.6/gamma(0.6)")
    np.testing.assert_array_equal(*(one.sample_E(1, step=0.01, paths=20) for one in (clock, plain)))
    other = tcsde.Bernstein("r^a", {"a": 0.5})
    assert other.mean(1) == pytest.approx(tcsde.Stable(0.5).mean(1))
    assert other != tcsde.Bernstein("r^a", {"a": 0.6})
    assert pickle.loads(pickle.dumps(other)) in {other}
