"""The moment at which a wall absorbs a path, as other variables record it."""

import numpy as np
import pytest
from scipy import stats
from support import assert_mean

from tcsde import SDE, Gamma, Identity, Stable, solve

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")


def timed(drift=1.2, noise=1, lower=-0.8, upper=0.8):
    """T counts operational time, and G physical time."""
    return SDE(
        ["a", 1, 0], [["b"], [0], [0]], 0, physical_drift=[0, 0, 1], variables=["x", "T", "G"],
        parameters={"a": drift, "b": noise}, absorbing={"x": [lower, upper]},
    )  # fmt: skip


@pytest.mark.parametrize("times", [[40], [0.1, 0.3, 0.35, 0.7, 40]], ids=["one time", "stops inside steps"])
@pytest.mark.parametrize("step", [0.25, 2])
def test_the_time_to_one_wall_is_inverse_gaussian_at_any_step(step, times):
    ends = solve(timed(lower=-1e3), Identity(), times, step, 20_000, endpoint="exact").x[:, -1]
    law = stats.invgauss(0.8 / 1.2 / 0.8**2, scale=0.8**2)
    assert stats.kstest(ends[:, 1], law.cdf).pvalue > 1e-3
    np.testing.assert_allclose(ends[:, 2], ends[:, 1], rtol=1e-6)


@pytest.mark.parametrize("step", [0.25, 4])
def test_the_time_to_either_of_two_walls(step):
    ends = solve(timed(), Identity(), 16, step, 200_000).x[:, 0]
    assert_mean(ends[:, 1], 0.8 / 1.2 * np.tanh(0.96))
    assert_mean(np.exp(-ends[:, 1]), np.cosh(0.96) / np.cosh(0.8 * np.sqrt(1.2**2 + 2)))


@pytest.mark.parametrize("endpoint", ["grid", "exact"])
@pytest.mark.parametrize("wall", [0.1, 0.1033])
def test_a_timer_in_t_is_charged_only_up_to_the_exit(wall, endpoint):
    """The exit is at s = wall, so G is D(wall), which has a gamma law."""
    options = {"endpoint": endpoint, "clock_step": 0.01}
    ends = solve(timed(1, 0, upper=wall), Gamma(5, 5), 2.5, 0.01, 20_000, **options).x[:, 0, 2]
    assert_mean(np.c_[ends, ends**2], [wall, wall**2 + wall / 5])


@pytest.mark.parametrize("physical_step", [0.01, 0.1])
def test_a_timer_in_t_has_the_law_of_D_at_the_exit(physical_step):
    """E exp(-r G) = E exp(-phi(r) T). Ending at t = 6 changes that by under exp(-12)."""
    ends = solve(timed(), Stable(0.6), 6, 0.05, 50_000, physical_step=physical_step).x[:, 0, 2]
    assert_mean(np.exp(-2 * ends), np.cosh(0.96) / np.cosh(0.8 * np.sqrt(1.2**2 + 2 * 2**0.6)))


def test_the_earlier_of_two_exits_in_a_step_counts():
    walls = {"a": [None, 0.32], "b": [None, 0.305]}
    sde = SDE([1, 1, 1], [1e-3, 1e-3, 0], 0, variables=["a", "b", "T"], absorbing=walls)
    assert_mean(solve(sde, Identity(), 2, 0.1, 1000).x[:, 0, 2], 0.305)
