"""Derivatives of the coefficients at the edge of their domain, and at a jump."""

import numpy as np
import pytest
from support import assert_mean

from tcsde import SDE, Identity, InputError, solve
from tcsde.solver.inspection import brownian_increments


def milstein(sde, paths=200):
    return solve(sde, Identity(), 1, 0.01, paths, scheme="semi-implicit-milstein").x[:, 0]


@pytest.mark.parametrize(
    ("diffusion", "start"),
    [
        ("sqrt(max(x*(1 - x), 0))", 0),
        ("sqrt(max(x*(1 - x), 0))", 1),
        ("sqrt(x)", 0),
        ("abs(x)^0.3", 0),
        ("max(x, 0)^b", 0),
        ("x*sqrt(abs(x))", 0),
    ],
)
def test_a_path_without_drift_or_noise_stays_where_it_is(diffusion, start):
    assert (milstein(SDE(0, diffusion, start, parameters={"b": 0.5})) == start).all()


def test_a_drift_off_the_edge_keeps_the_milstein_term():
    dB = brownian_increments(range(9), 1, 0.01, 1).ravel()
    found = solve(SDE(1, "sqrt(x)", 0), Identity(), 0.01, 0.01, 9, scheme="semi-implicit-milstein").x.ravel()
    np.testing.assert_allclose(found, 0.01 + (dB**2 - 0.01) / 4)


@pytest.mark.parametrize("power", [0.25, 0.5, 0.75, 1, 1.5])
@pytest.mark.parametrize("share", [0, 0.2])
def test_a_parameter_in_a_power_has_the_derivative_of_its_number(share, power):
    """A low power takes paths below 0, where it is flat. More steps would magnify rounding."""
    sde = SDE(0, "a*x + sin(max(x, 0)^b)", 0.05, parameters={"a": share, "b": power})
    found = solve(sde, Identity(), [0.1, 0.2], 0.1, 400, scheme="semi-implicit-milstein").x[..., 0]
    x = np.full(400, 0.05)
    for k, dB in enumerate(brownian_increments(range(400), 2, 0.1, 1)[..., 0].T):
        inner, slope = np.maximum(x, 0) ** power, np.where(x > 0, power * np.abs(x) ** (power - 1), 0)
        g = share * x + np.sin(inner)
        x = x + g * dB + g * (share + np.cos(inner) * slope) * (dB**2 - 0.1) / 2
        np.testing.assert_allclose(found[:, k], x, rtol=1e-9, atol=1e-12)
    assert (found[:, 0] < 0).any() or power > 0.5


def test_the_other_derivatives_take_a_parameter_too():
    def both(b):
        drift, diffusion = [f"-max(x1, 0)^{b} + x2", "-x2"], [f"max(x1, 0)^{b}", 1]
        sde = SDE(drift, diffusion, [0.2, 0], parameters={"b": 0.75}, calculus="stratonovich")
        return solve(sde, Identity(), 1, 0.01, 200).x

    found = both("b")
    assert (found[..., 0] < 0).any()
    np.testing.assert_allclose(found, both(0.75), atol=1e-8)


@pytest.mark.parametrize(
    ("diffusion", "start", "place"),
    [
        ("1.5 + 0.5*sign(x)", 0, "0"),
        ("2 + x/abs(x)", 1, "0"),
        ("2 + atan(1/(x - 3))", 0, "3"),
        ("1 + floor(x)^2", 0.5, "0"),
        ("1e-9*(2 + sign(x - 2e-9))", 1e-9, "2e-09"),
    ],
)
def test_a_stratonovich_diffusion_that_jumps_is_refused(diffusion, start, place):
    with pytest.raises(InputError, match=f"diffusion: it jumps at x = {place},.*Smooth the jump"):
        SDE(0, diffusion, start, calculus="stratonovich")
    assert SDE(0, diffusion, start).calculus == "ito"


@pytest.mark.parametrize(
    "diffusion", [["1 + x1*sign(x1)", 0], ["2 + sign(s - 1)", 0], ["2 + sign(x2)", 1], ["sin(x1)/x1", 0]]
)
def test_a_jump_that_the_conversion_does_not_meet_is_accepted(diffusion):
    sde = SDE([0, 0], diffusion, [0.5, 0.5], calculus="stratonovich")
    assert np.isfinite(solve(sde, Identity(), 2, 0.01, 20).x).all()


def test_the_smoothed_jump_has_the_mean_of_the_limit():
    sde = SDE(0, "1.5 + 0.5*tanh(x/0.05)", 0, calculus="stratonovich")
    assert_mean(solve(sde, Identity(), 1, 1e-4, 2000).x.ravel(), (2 * np.pi) ** -0.5)
