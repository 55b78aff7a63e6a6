"""Each driver against plain NumPy on the same increments, and a path's independence of all else."""

import numpy as np
import plain_drivers as plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ignoring_statistics, untraced

import tcsde
from tcsde.solver.inspection import brownian_increments

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(solves another|taming removed|reference|no multiple|The first step)"
)

SCALAR = (
    tcsde.SDE("cos(3*t) + s - x^3", "x/2 + t", 1.2, physical_drift="s - (1 + t)*x"),
    plain.Model(
        k=lambda t, s, x: s - (1 + t) * x,
        f=lambda t, s, x: np.cos(3 * t) + s - x**3,
        g=lambda t, s, x: [x / 2 + t],
        Lg=lambda t, s, x: [x / 4 + t / 2],
        x0=[1.2],
    ),
)
FUNCTIONS = (
    tcsde.SDE(
        untraced(lambda t, s, x: np.cos(3 * t) + s - x**3),
        lambda t, s, x: x / 2 + t,
        1.2,
        physical_drift=lambda t, s, x: s - (1 + t) * x,
    ),
    SCALAR[1],
)
SYSTEM = (
    tcsde.SDE(
        ["-a^3 + 2*b", "sin(t) - c", "b - c"],
        [["a", "t"], [0, 1], ["s", "b"]],
        [1, -1, 0.5],
        variables=["a", "b", "c"],
        physical_drift=["-c", "a - 30*b", "t"],
    ),
    plain.Model(
        k=lambda t, s, x: [-x[2], x[0] - 30 * x[1], t],
        f=lambda t, s, x: [-(x[0] ** 3) + 2 * x[1], np.sin(t) - x[2], x[1] - x[2]],
        g=lambda t, s, x: [[x[0], t], [0, 1], [s, x[1]]],
        x0=[1, -1, 0.5],
    ),
)
CASES = [
    *(pytest.param(*SCALAR, scheme, id=scheme) for scheme in tcsde.SCHEMES),
    pytest.param(*FUNCTIONS, "semi-implicit-euler", id="functions"),
    pytest.param(*SYSTEM, "semi-implicit-euler", id="system"),
]
CLOCKS = [
    tcsde.Stable(0.6, sampling="grid"),
    tcsde.TemperedStable(0.6, 30),
    tcsde.GeometricStable(0.6),
    tcsde.Gamma(2, 3),
    tcsde.Bernstein("0.3*r + r^0.5"),
    tcsde.Identity(),
]
PATHS, CHECKED = 140, (0, 5, 77, 127, 139)  # from both blocks, and from lanes that move
TIMES = [0.13, 0.131, 0.5, 0.9]


def operational_increments(sde, clock, h, paths):
    steps = 24 * round(0.5 / h)
    tau = clock.sample_D(h * np.arange(1, steps + 1), step=h, paths=paths)
    return list(zip(tau, brownian_increments(range(paths), steps, h, 1, sde.noises), strict=True))


def physical_increments(sde, clock, dt, steps, paths):
    """The exact clock is checked by its law elsewhere, and here taken from an equation that does nothing."""
    times = dt * np.arange(1, steps + 1)
    if clock.is_exact:
        E = tcsde.solve(tcsde.SDE(0, 1, 0), clock, times, dt, paths, stepping="physical").s
    else:
        E = clock.sample_E(times, step=1e-3, paths=paths)
    return list(zip(E, brownian_increments(range(paths), steps, 1.0, 1, sde.noises), strict=True))


def assert_operational(sde, model, scheme, clock):
    found = tcsde.solve(sde, clock, TIMES, 0.04, PATHS, scheme=scheme, physical_step=0.07)
    increments = operational_increments(sde, clock, 0.04, PATHS)
    for path in CHECKED:
        points = plain.operational_points(*increments[path], 0.04, 0.07, TIMES[-1])
        wanted = plain.solution(model, scheme, 0.04, points, flows=True)
        np.testing.assert_allclose(found.x[path], [wanted(t) for t in TIMES], rtol=1e-9, atol=1e-10)


def assert_physical(sde, model, scheme, clock):
    found = tcsde.solve(sde, clock, TIMES, 0.02, PATHS, scheme=scheme, stepping="physical", clock_step=1e-3)
    increments = physical_increments(sde, clock, 0.02, 45, PATHS)
    for path in CHECKED:
        points = plain.physical_points(*increments[path], 0.02)
        wanted = plain.solution(model, scheme, 0.02, points, flows=False)
        np.testing.assert_allclose(found.x[path], [wanted(t) for t in TIMES], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(("sde", "model", "scheme"), CASES)
def test_both_drivers_equal_numpy(sde, model, scheme):
    assert_operational(sde, model, scheme, CLOCKS[0])
    assert_physical(sde, model, scheme, tcsde.Stable(0.8))


@pytest.mark.filterwarnings("ignore:.*(Of the|too long)")
@pytest.mark.parametrize("clock", CLOCKS, ids=lambda clock: clock.family)
def test_they_do_on_every_clock(clock):
    assert_operational(*SCALAR, "semi-implicit-euler", clock)
    assert_physical(*SCALAR, "semi-implicit-euler", clock)


@ignoring_statistics
@pytest.mark.filterwarnings("ignore:(No weak order|A path stands still)")
@pytest.mark.parametrize("stepping", ["operational", "physical"])
def test_each_step_of_a_convergence_study_sees_the_same_clock_and_noise(stepping):
    (sde, model), scheme, clock, h, paths = SCALAR, "euler", tcsde.Stable(0.8), 2**-6, 4
    errors, gaps = {"final": [], "uniform": []}, []
    for path in range(paths):
        if stepping == "physical":
            drawn = physical_increments(sde, clock, h, 48, paths)[path]
            grids = {r: plain.physical_points(*drawn, h, r) for r in (1, 2, 6)}
        else:
            drawn = operational_increments(sde, clock, h, paths)[path]
            grids = {r: plain.operational_points(*drawn, h, h, 0.75, r) for r in (1, 2, 6)}
        flows = stepping == "operational"
        fine, *coarse = (plain.solution(model, scheme, r * h, grids[r], flows) for r in grids)
        apart = np.array([[(x(t) - fine(t))[0] for x in coarse] for t, _, _ in grids[1]])
        errors["final"].append(abs(apart[-1]))
        errors["uniform"].append(abs(apart).max(axis=0))
        gaps.append(apart[-1])
    for error, wanted in errors.items():
        table = tcsde.convergence(
            sde, clock, horizon=0.75, steps=[2 * h, 6 * h], reference_step=h, paths=paths, scheme=scheme,
            stepping=stepping, error=error, observables={"twice": "2*x"},
        ).table  # fmt: skip
        np.testing.assert_allclose(table["l1"], np.mean(wanted, axis=0), rtol=1e-9)
        np.testing.assert_allclose(table["twice_error"], 2 * np.mean(gaps, axis=0), rtol=1e-9)


@pytest.mark.parametrize("endpoint", ["grid", "exact"])
@pytest.mark.parametrize("clock", CLOCKS[:2], ids=lambda clock: clock.family)
def test_a_t_that_counts_for_nothing_leaves_the_papers_paths(example1, clock, endpoint):
    idle = tcsde.SDE("x - x^3 + a*t", "x", 1, parameters={"a": 0})
    found, wanted = (tcsde.solve(sde, clock, TIMES, 0.01, 150, endpoint=endpoint) for sde in (idle, example1))
    np.testing.assert_allclose(found.s, wanted.s, rtol=1e-12)
    np.testing.assert_allclose(found.x, wanted.x, rtol=1e-10)


@settings(max_examples=25)
@given(
    stepping=st.sampled_from(["operational", "physical"]),
    endpoint=st.sampled_from(["grid", "exact"]),
    clock=st.sampled_from([tcsde.Stable(0.8), CLOCKS[1]]),
    times=st.lists(st.just(0.0) | st.floats(1e-250, 1), min_size=1, max_size=6),
    few=st.integers(1, 290),
)
def test_a_path_depends_on_its_seed_and_number_alone(stepping, endpoint, clock, times, few):
    options = {"stepping": stepping, "endpoint": endpoint, "seed": 7}
    some = tcsde.solve(SCALAR[0], clock, times, 0.02, few, threads=1, **options)
    many = tcsde.solve(SCALAR[0], clock, times, 0.02, 300, threads=3, **options)
    assert (some.x == many.x[:few]).all()
    assert (some.s == many.s[:few]).all()
