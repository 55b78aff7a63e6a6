"""Each scheme against plain NumPy, against a closed form, and against the order that it declares."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from support import assert_within, ignoring_statistics

import tcsde
from tcsde.solver.inspection import brownian_increments
from tcsde.statistics.totals import Totals
from tcsde.studies.convergence import Convergence


def implicit_cubic(known, h):
    """The root of x - h (x - x^3) = known, by bisection."""
    low, high = np.full_like(known, -50), np.full_like(known, 50)
    for _ in range(70):
        middle = (low + high) / 2
        above = middle - h * (middle - middle**3) > known
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low


def truncated(y, dB, h, radius=1, power=0.25, milstein=False, projects=False):
    z = np.clip(y, -radius * h**-power, radius * h**-power)
    return (z if projects else y) + (z - z**3) * h + z * dB + milstein * z * (dB**2 - h) / 2


PLAIN = {
    "semi-implicit-euler": lambda y, dB, h: implicit_cubic(y + y * dB, h),
    "semi-implicit-milstein": lambda y, dB, h: implicit_cubic(y + y * dB + y * (dB**2 - h) / 2, h),
    "euler": lambda y, dB, h: y + (y - y**3) * h + y * dB,
    "theta": lambda y, dB, h: implicit_cubic(y + (y - y**3) * h / 2 + y * dB, h / 2),
    "tamed-euler": lambda y, dB, h: y + (y - y**3) * h / (1 + np.abs(y - y**3) * h) + y * dB,
    "truncated-euler": truncated,
    "truncated-milstein": lambda y, dB, h: truncated(y, dB, h, milstein=True),
    "split-step-euler": lambda y, dB, h: implicit_cubic(y, h) * (1 + dB),
    "projected-euler": lambda y, dB, h: truncated(y, dB, h, projects=True),
}
ignoring_truncation = pytest.mark.filterwarnings("ignore:.*(solves another|taming removed)")


@ignoring_truncation
@pytest.mark.parametrize("h", [1e-6, 0.03])
@pytest.mark.parametrize("scheme", tcsde.SCHEMES)
def test_the_kernel_equals_numpy_on_the_same_increments(example1, scheme, h):
    y = np.ones(150)
    for dB in brownian_increments(range(150), 40, h, seed=5)[..., 0].T:
        y = PLAIN[scheme](y, dB, h)
    found = tcsde.solve(example1, tcsde.Identity(), 40 * h, h, 150, seed=5, scheme=scheme)
    np.testing.assert_allclose(found.x.ravel(), y, rtol=1e-11)


@pytest.mark.parametrize("h", [1e-4, 0.2])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_non_autonomous_system_with_full_noise_equals_numpy(dim, h):
    names = ["a", "b", "c"][:dim]
    drift = [f"-{u}^3 + 2*{v} + sin(s)" for u, v in zip(names, [*names[1:], "-a"], strict=True)]
    sde = tcsde.SDE(drift, [[u, "cos(s)"] for u in names], [2, -1, 0.5][:dim], variables=names)
    found = tcsde.solve(sde, tcsde.Identity(), 10 * h, h, 12).x[:, 0]
    for x, increments in zip(found, brownian_increments(range(12), 10, h, 1, noises=2), strict=True):
        y = sde.x0
        for i, dB in enumerate(increments):
            known = y + y * dB[0] + np.cos(i * h) * dB[1] + h * np.sin((i + 1) * h)
            y = fsolve(
                lambda z, b: z + h * (z**3 - 2 * np.append(z[1:], -z[0])) - b, known, (known,), xtol=1e-10
            )
        np.testing.assert_allclose(x, y, atol=1e-8)


def closed_form(dB, h, index):
    """Example 4.1's Y at the grid points `index`, with the integral by the trapezoid rule."""
    s, b = h * np.arange(dB.shape[1] + 1), np.pad(dB.cumsum(axis=1), ((0, 0), (1, 0)))
    integrand = np.exp(s + 2 * b)
    integral = h * (integrand.cumsum(axis=1) - (integrand + 1) / 2)
    return np.take_along_axis(np.sqrt(integrand / (1 + 2 * integral)), index, axis=1)


def test_the_reference_solution_approaches_the_closed_form_path_by_path(example1):
    study = Convergence(
        equation=example1,
        clock=tcsde.Stable(0.9, sampling="grid"),
        steps=[1e-2],
        reference_step=1e-6,
        paths=6,
    )
    arrays = study.chosen_method.generate_clock(range(6), None, {})
    index = np.rint(Totals.from_arrays(arrays).each["clock"] / 1e-6).astype(int)
    dB = brownian_increments(range(6), int(index.max()), 1e-6, 1, ratio=10_000)[..., 0]
    ends = Totals.from_arrays(study.chosen_method.solve_reference(range(6), None, arrays)).each["reference"]
    errors = ends[..., 0] - closed_form(dB, 1e-6, index)
    assert np.abs(errors).max() < 2e-3  # the mean error at this step is 2.3e-4; at 1e-4 it is ten times that


def test_milstein_with_partial_steps_converges_to_the_closed_form(example1):
    """The end lies on the fine grid, where the closed form is known, and inside every coarse step."""
    study = Convergence(
        equation=example1, clock=tcsde.Identity(), horizon=0.76543, steps=[1e-2, 1e-3], reference_step=1e-5,
        scheme="semi-implicit-milstein", endpoint="exact", paths=100,
    )  # fmt: skip
    (arrays,) = study.chosen_method.compute(100, None)
    dB = brownian_increments(range(100), 76543, 1e-5, 1, ratio=100)[..., 0]
    errors = np.abs(
        Totals.from_arrays(arrays).each["coarse"][..., 0] - closed_form(dB, 1e-5, np.full((100, 1), 76543))
    )
    assert_within(np.log10(errors[:, 0].mean() / errors[:, 1].mean()), 1, 0.05)
    assert errors[:, 1].mean() < 6e-4


@ignoring_truncation
@pytest.mark.parametrize("scheme", tcsde.SCHEMES)
@ignoring_statistics
def test_each_scheme_has_the_order_that_it_declares(example1, scheme):
    result = tcsde.convergence(
        example1, tcsde.Stable(0.9), steps=[2**-7, 2**-9, 2**-11], reference_step=2**-16, paths=400,
        scheme=scheme, endpoint="exact",
    )  # fmt: skip
    assert abs(result.order - tcsde.SCHEMES[scheme].order) < 0.1


@ignoring_statistics
def test_milstein_has_order_one_for_commutative_noise_and_refuses_other_noise():
    options = {
        "steps": [2**-5, 2**-8],
        "reference_step": 2**-14,
        "scheme": "semi-implicit-milstein",
        "endpoint": "exact",
    }
    commuting = tcsde.SDE(["-x1", "x1 - x2"], [["0.5*x1", "0.3*x1"], ["0.2*x2", "0.7*x2"]], [1, 1])
    assert abs(tcsde.convergence(commuting, tcsde.Stable(0.7), paths=1000, **options).order - 1) < 0.1
    for diffusion in ([[1, 0], [0, "x1"]], ["x2", "x1"]):
        with pytest.raises(tcsde.InputError, match="not commutative"):
            tcsde.convergence(tcsde.SDE([0, 0], diffusion, [1, 1]), tcsde.Stable(0.7), **options)


def test_theta_spans_explicit_and_implicit_euler(example1):
    def solve(scheme):
        return tcsde.solve(example1, tcsde.Identity(), 1, 0.01, 20, scheme=scheme).x

    np.testing.assert_allclose(solve(tcsde.Theta(0)), solve("euler"), rtol=1e-11)
    np.testing.assert_allclose(solve(tcsde.Theta(1)), solve("semi-implicit-euler"), rtol=1e-11)


@pytest.mark.parametrize("scheme", [tcsde.TruncatedEuler(0.7, power=0.1), tcsde.TruncatedMilstein(0.2, 0.5)])
def test_the_ball_follows_the_radius_and_the_power(example1, scheme):
    h, y = 0.03, np.ones(50)
    for dB in brownian_increments(range(50), 40, h, seed=1)[..., 0].T:
        y = truncated(y, dB, h, scheme.radius, scheme.power, scheme.order == 1)
    with pytest.warns(
        tcsde.TcsdeWarning, match=f"{scheme.radius * h**-scheme.power:.3g}, where {scheme.name}"
    ):
        found = tcsde.solve(example1, tcsde.Identity(), 40 * h, h, 50, scheme=scheme)
    np.testing.assert_allclose(found.x.ravel(), y, rtol=1e-11)


def test_truncation_is_reported(example2):
    with pytest.warns(tcsde.TcsdeWarning, match="outside"):
        tcsde.solve(example2, tcsde.Identity(), 3, 0.1, scheme="truncated-euler")
