"""Functions with branches and tables, as people bring them, and `where` and `interp` in formulas."""

import functools
import math
import pickle
from dataclasses import dataclass, field
from enum import Enum
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, PchipInterpolator, interp1d

from tcsde import SDE, Identity, InputError, TcsdeWarning, solve
from tcsde.equations.tracing.recording import Untraceable
from tcsde.equations.tracing.trace import Trace
from tcsde.formulas.tree import evaluate

STEP = 1e-4


def integral(drift, horizon=1, **options):
    sde = SDE(drift, 0, 0)
    assert not sde.untraced
    return solve(sde, Identity(), horizon, STEP, **options).x.item()


def pulse(t, start, end, height):
    if start <= t < end:
        return height
    return 0


class Kind(Enum):
    ON = 1


class Window(NamedTuple):
    start: float
    end: float


@dataclass(frozen=True)
class Pump:
    window: Window
    kind: Kind = Kind.ON
    rates: list = field(default_factory=lambda: [0.0, 2.0])

    @property
    def height(self):
        return math.sqrt(2 * self.rates[-1])

    @staticmethod
    def is_between(t, start, end):
        return math.exp(start) <= math.exp(min(t, 9)) < math.exp(end)

    def rate(self, t):
        return self.rates[int(self.is_between(t, *self.window))] if self.kind is Kind.ON else 0.0

    def drift(self, t, s, x):
        return self.height if self.rate(t) else 0


class CallablePump(Pump):
    def __call__(self, t, s, x):
        return super().drift(t, s, x)


def sets_the_inflow(flux, t):
    if t < 0.2 or t >= 0.5:
        flux.inflow = 0.0
    else:
        flux.inflow = 2.0
    return 0.0


def with_a_side_effect(t, s, x):
    flux = SimpleNamespace()
    return sets_the_inflow(flux, t) + flux.inflow


SETTINGS, SPACE = {"from": 0.2, "to": 0.5, "rate": 2.0}, SimpleNamespace(window=(0.2, 0.5), rate=pulse)


def with_a_dict(t, s, x):
    if t < SETTINGS["from"]:
        return 0.0
    elif SETTINGS["from"] <= t < SETTINGS["to"]:
        return SETTINGS["rate"]
    elif t >= SETTINGS["to"]:
        return 0.0


@pytest.mark.parametrize(
    "drift",
    [
        Pump(Window(0.2, 0.5)).drift,
        CallablePump(Window(0.2, 0.5)),
        lambda t, s, x: pulse(t, 0.2, 0.5, 2),
        lambda t, s, x: SPACE.rate(t, *SPACE.window, 2),
        functools.partial(lambda f, t, s, x, height: f(t, 0.2, 0.5, height), pulse, height=2.0),
        with_a_dict,
        with_a_side_effect,
        "where(0.2 <= t < 0.5, 2, 0)",
    ],
)
def test_a_pulse_has_its_area(drift):
    sde, t = SDE(drift, 0, 0), (np.arange(1000) + 0.5) / 1000
    assert not sde.untraced
    np.testing.assert_array_equal(
        sde.values("drift", t, np.zeros((1000, 1)), t)[:, 0], 2 * (abs(t - 0.35) < 0.15)
    )
    if drift is with_a_dict or isinstance(drift, str):
        assert integral(drift) == pytest.approx(0.6, abs=2.1 * STEP)


def test_a_piecewise_expression_is_a_formula():
    t, x = sympy.symbols("t x")
    assert integral(sympy.Piecewise((0, t < 1), (2, True)) - x, 2) == pytest.approx(2 - 2 / math.e, abs=1e-4)
    cases = sympy.Piecewise((1, ~((x > 0) & (t < 1))), (sympy.log(x), sympy.Ne(x, 2)))
    found = SDE(cases, 0, 0).values("drift", np.zeros(3), np.array([[-1.0], [3], [2]]))
    np.testing.assert_allclose(found[:, 0], [1, math.log(3), np.nan])


@pytest.mark.parametrize(
    ("drift", "start", "horizon", "wanted"),
    [
        (lambda s, x: -math.sqrt(x) if x > 0 else -1, 1, 3, -1),  # it reaches 0 at the time 2
        ("where(x > 0, -1/(1 + sqrt(x)), -1)", 1, 3, -4 / 3),  # at 5/3
        (lambda s, x: 1 / x if abs(x) > 1 else 1, -0.5, 3, 2),  # it passes 0, and reaches 1 at 3/2
    ],
)
def test_a_side_that_is_not_taken_spoils_neither_the_value_nor_the_implicit_step(
    drift, start, horizon, wanted
):
    assert solve(SDE(drift, 0, start), Identity(), horizon, STEP).x.item() == pytest.approx(wanted, abs=2e-3)


def test_a_condition_without_a_value_gives_none_in_a_formula_and_is_false_in_python():
    at = np.zeros(1), np.array([[-1.0]])
    assert np.isnan(SDE("where(sqrt(x) > 1, 1, 2)", 0, 1).symbolic.drift(*at))
    assert SDE(lambda s, x: 1 if np.sqrt(x) > 1 else 2, 0, 1).symbolic.drift(*at) == 2


def repelling(s, x):
    return [sum(1 / (u - v) if u != v else 0 for v in x) for u in x]


@pytest.mark.parametrize(
    ("drift", "x0"),
    [
        (lambda s, x: np.nan_to_num(np.sqrt(x) ** 2) + np.nan_to_num(np.sqrt(x) * np.sqrt(x)), [-1.0]),
        (lambda s, x: (1 if np.sqrt(x) ** 2 < 1 else 5) + np.nan_to_num(x / x), [-1.0, 0.0]),
        (lambda s, x: np.interp(np.log10(x), [-3, 0, 0], [1, 2, 4]), [0.0, 0.1, 1.0]),
        (repelling, [np.array([0.0, 1, 3])]),
    ],
)
def test_the_kernel_too_has_the_functions_value_where_a_part_has_none(drift, x0):
    with np.errstate(all="ignore"):
        wanted = [x + np.array(drift(0, np.float64(x))) for x in x0]
    sde = SDE(drift, 0, x0[0])
    assert not sde.untraced
    found = solve(sde, Identity(), 1, 1, scheme="euler", x0=np.reshape(x0, (len(x0), -1))).x
    np.testing.assert_allclose(found.ravel(), np.ravel(wanted))


def test_a_table_with_one_entry_for_each_step_has_no_pulse():
    dose = [4.0, 0, 0, 2, 0, 0, 1, 0, 0, 0]
    assert solve(SDE(lambda t, s, x: dose[int(t / 0.1)], 0, 0), Identity(), 1, 0.1).x.item() == pytest.approx(
        0.7
    )


def test_milstein_differentiates_a_diffusion_with_a_branch():
    drift, options = "1 - x", {"paths": 50, "scheme": "semi-implicit-milstein"}
    first, second = (
        solve(SDE(drift, g, 0.05), Identity(), 1, 0.01, **options).x
        for g in (lambda s, x: 3 * math.sqrt(x) if x > 0 else 0, "3*sqrt(max(x, 0))")
    )
    assert (first < 0).any()
    np.testing.assert_allclose(first, second, atol=1e-9)


def dosed(t, s, x):
    total = -x
    for day in range(28):
        if day <= t < day + 0.25:
            total += 1 + day
    return total


def test_cases_that_cannot_occur_are_left_out_and_helpers_multiply_none():
    t, x = np.linspace(0, 30, 241), np.random.default_rng(1).normal(size=(241, 40))
    found = SDE(dosed, 0, 0).symbolic.coefficients(t, x[:, :1], t)[:, 0, 1]
    np.testing.assert_allclose(
        found, [dosed(*point, x[k, 0]) for k, point in enumerate(zip(t, t, strict=True))]
    )
    sde = SDE(lambda s, x: [pulse(u, 0, 1, u) for u in x], 0, np.ones(40))
    np.testing.assert_array_equal(sde.values("drift", t, x), x * (abs(x - 0.5) < 0.5))


def halved(s, x):
    while x > 1:
        x /= 2
    return x


@pytest.mark.parametrize(
    ("function", "dim", "obstacle"),
    [
        (lambda s, x: [u if u > 0 else 0 for u in x], 5, "over 16 cases .TCSDE_MAX_CASES"),
        (lambda s, x: sum(x for _ in range(int(s))), 1, "over 16 cases"),
        (halved, 1, "over 16 cases"),
        (lambda s, x: x if x[0] > 0 else 0, 2, "different shapes"),
    ],
)
def test_the_cases_have_a_limit(function, dim, obstacle, monkeypatch):
    monkeypatch.setenv("TCSDE_MAX_CASES", "16")
    with pytest.raises(Untraceable, match=obstacle):
        Trace(function, [f"x{i}" for i in range(dim)], np.ones(dim), matrix=False)


def only_on_numbers(value):
    """This is what a trace cannot see."""
    return value.__class__.__name__.startswith("float")


@pytest.mark.parametrize(
    "is_there",
    [
        lambda s, x: x[0] > 3e11,
        lambda s, x: 1.003 < s < 1.00301,
        lambda s, x: abs(x[1] + 7) < 1e-6,
        lambda s, x: 2 < x[0] < 2.01 and -1e-9 < x[1] < -1e-10 and 5 < s < 5.1,
        lambda s, x: np.all((x > 40) & (x < 41)),
    ],
)
def test_the_check_reaches_each_side_of_each_branch(is_there):
    with pytest.raises(Untraceable, match="other values"):
        Trace(
            lambda s, x: x * (2 + only_on_numbers(x[0])) if is_there(s, x) else x,
            ["x", "y"],
            np.ones(2),
            False,
        )


def test_it_also_reaches_a_branch_that_leaves_no_mark_on_the_formula():
    with pytest.raises(Untraceable, match="other values"):
        Trace(lambda s, x: x + (only_on_numbers(x) if 7 < x < 7.001 else 0), ["x"], np.ones(1), False)


U = np.arange(1.0, 11)


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, s, x: U[int(t / 0.1)],
        lambda s, x: U[int(s / 0.1)],
        lambda t, s, x: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10][int(t / 0.1)],
    ],
)
def test_a_table_of_ten_steps_serves_to_its_very_end(drift):
    """Each step takes the drift at its end, which adds 9 h to the integral, less h for each late switch."""
    assert integral(drift) == pytest.approx(5.5, abs=9.1 * STEP)


def test_a_lookup_switches_on_the_grid_just_where_the_function_does():
    def drift(s, x):
        return U[int(s / 0.1)]

    wanted = sum(drift(k * 0.01, 0) for k in range(1, 100)) * 0.01
    assert solve(SDE(drift, 0, 0), Identity(), 0.99, 0.01).x.item() == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    "drift", [lambda t, s, x: interp1d([0, 1, 2], [0, 2, 0])(t), "interp(t, [0, 1, 2], [0, 2, 0])"]
)
def test_a_triangle_has_its_area(drift):
    assert integral(drift, 2) == pytest.approx(2, abs=1e-9)


RANDOM = np.random.default_rng(3)
KNOTS = {
    "even": np.linspace(-3, 3, 1_000_000),
    "random": np.sort(RANDOM.uniform(-3, 3, 20_000)),
    "crowded": np.append(-3, np.geomspace(1e-9, 3, 900)),
    "very crowded": np.append(-3, np.geomspace(1e-200, 3, 30_000)),
}


@pytest.mark.filterwarnings("ignore:The drift has a pulse")
@pytest.mark.parametrize(("knots", "dim"), [*((name, 1) for name in KNOTS), ("random", 3)])
def test_a_kernel_finds_the_piece_however_the_knots_lie(knots, dim):
    knots, values = KNOTS[knots], RANDOM.normal(size=len(KNOTS[knots]))
    x0 = np.concatenate([RANDOM.uniform(-4, 4, 297), RANDOM.choice(knots, 300), knots[[0, -1]], [1e-12]])
    sde = SDE(lambda s, x: np.interp(x, knots, values), 0, np.zeros(dim))
    found = solve(sde, Identity(), 1, 1, scheme="euler", x0=x0.reshape(-1, dim)).x.ravel()
    np.testing.assert_allclose(found - x0, np.interp(x0, knots, values), atol=1e-12)


def test_a_spike_in_a_fine_table_gets_a_note_and_its_smooth_extremes_get_none():
    times = np.linspace(0, 1, 100_001)
    wave = np.sin(7 * times) ** 2
    assert integral(lambda t, s, x: np.interp(t, times, wave)) == pytest.approx(
        0.5 - math.sin(14) / 28, abs=STEP
    )
    for values in (wave, 0 * wave):
        values[33_371] = 1e3
        with pytest.warns(TcsdeWarning, match="pulse from s = 0.3337"):
            solve(SDE(lambda s, x, u=values: np.interp(s, times, u), 0, 0), Identity(), 1, 0.01)


@pytest.mark.filterwarnings("ignore:The drift has a pulse")
@pytest.mark.parametrize("kind", [CubicSpline, PchipInterpolator])
def test_the_implicit_step_solves_through_a_spline(kind):
    spline = kind(grid := np.linspace(-3, 3, 50), -np.sinh(grid))
    x0 = np.linspace(-4, 4, 41)
    x = solve(SDE(lambda s, x: spline(x), 0, 0), Identity(), 0.5, 0.5, x0=x0).x.ravel()
    np.testing.assert_allclose(x - 0.5 * spline(x), x0, atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("interp(t, [0, 1], [1])", "as many"),
        ("interp(t, 0, 1)", r"written interp\(t, \[knots\]"),
        ("interp(t, [0, 1, [1, 2])", "where a number"),
        ("interp(t, [0, 0], [1, 2])", "must increase"),
        ("interp(t, [0, a], [1, 2])", "must increase"),
        ("interp(t, [0, 1], [1, x])", "numbers and parameters only"),
        ("where(x > 0, 1)", r"\(condition, a, b\)"),
    ],
)
def test_a_wrong_call_is_explained(formula, message):
    with pytest.raises(InputError, match=message):
        SDE(formula, 1, 1, parameters={"a": -1})


def test_a_table_survives_pickling_at_another_address():
    (formula,) = SDE("interp(x, [0, 1], [3, 5])", 0, 0).entries("drift")
    copy = pickle.loads(pickle.dumps(formula))
    assert copy == formula
    assert float(copy.value) != float(formula.value)
    assert evaluate(copy, {"x": 0.25}) == 3.5


NUMBERS = st.sampled_from([0, 1, -1, 0.3, 2.5, -0.7, 1e-3, 40])
GRID, HEIGHTS = np.array([-2, -0.5, 0, 0.3, 1, 4]), np.array([1.5, -1, 0, 0.3, 2, 2])
SPLINE = CubicSpline(GRID, HEIGHTS)
OF_ONE = [
    np.sin,
    np.sqrt,
    math.log,
    abs,
    lambda u: np.interp(u, GRID, HEIGHTS),
    lambda u: HEIGHTS[int(u)],
    lambda u: [3, u, -1][int(abs(u))],
    lambda u: SPLINE(np.clip(u, -9, 9))[()],
]
OF_TWO = [lambda u, v: u + v, lambda u, v: u * v, lambda u, v: u - v, max, min]
TESTS = [
    lambda u, v: u < v,
    lambda u, v: u >= v,
    lambda u, v: not u <= v,
    lambda u, v: v - 1 < u <= v,
    lambda u, v: abs(u - v) < 0.5 or u > 3,
    lambda u, v: 2 * u - 1 > v,
]
# Each takes one list, so that no part is a helper with cases of its own.
FUNCTIONS = st.recursive(
    st.builds(lambda k: lambda p: p[k], st.integers(0, 2)) | st.builds(lambda c: lambda p: c, NUMBERS),
    lambda parts: (
        st.builds(lambda f, a: lambda p: f(a(p)), st.sampled_from(OF_ONE), parts)
        | st.builds(lambda f, a, b: lambda p: f(a(p), b(p)), st.sampled_from(OF_TWO), parts, parts)
        | st.builds(
            lambda test, u, v, a, b: lambda p: a(p) if test(u(p), v(p)) else b(p),
            st.sampled_from(TESTS),
            *[parts] * 4,
        )
    ),
    max_leaves=14,
)
AT = np.random.default_rng(5).normal(size=(150, 3)) * np.geomspace(0.05, 30, 150)[:, None]
AT[:, :2] = np.abs(AT[:, :2])


def test_each_trace_of_nested_branches_and_tables_equals_its_function_or_is_refused():
    traced = []

    @settings(max_examples=40)
    @given(FUNCTIONS, FUNCTIONS, FUNCTIONS, NUMBERS)
    def check(u, a, b, edge):
        def function(t, s, x):
            return a([t, s, x]) if u([t, s, x]) + x > edge else b([t, s, x])

        def value(point):
            try:
                return float(function(*point))
            except (ValueError, IndexError, OverflowError):
                return math.nan

        with np.errstate(all="ignore"):
            wanted = np.array(list(map(value, AT)))
        known = np.isfinite(wanted)
        try:
            ((formula,),) = Trace(function, ["x"], np.ones(1), matrix=False).rows
        except Untraceable:
            traced.extend([False] * bool(known.any()))
            return
        traced.append(True)
        found = np.broadcast_to(evaluate(formula, dict(zip("tsx", AT.T, strict=True))), len(AT))
        np.testing.assert_allclose(found[known], wanted[known], rtol=1e-8, atol=1e-11)

    check()
    assert np.mean(traced) > 0.9
