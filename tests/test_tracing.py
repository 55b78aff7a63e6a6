"""Python functions and sympy expressions become the formulas that they stand for, or are left alone."""

import functools
import math
import pickle
from math import tanh

import numba
import numpy as np
import pytest
import scipy.interpolate
import scipy.special
import scipy.stats
import sympy
from hypothesis import given
from hypothesis import strategies as st
from support import python

import tcsde
from tcsde import SDE, Identity, InputError, Stable, TcsdeWarning, solve
from tcsde.equations.tracing.recording import Untraceable
from tcsde.equations.tracing.trace import Trace

MATRIX = np.array([[-1.0, 0.3, 0], [0.3, -1, 0.7], [0, 0.7, -2]])
POINTS = np.random.default_rng(7).normal(size=(40, 4)) * np.geomspace(1e-3, 1e2, 40)[:, None]


def by_entries(s, x):
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = tanh(x[i - 1]) - math.sin(s) * max(x[i], 0.5, x[0])
    return out


def in_place(s, x):
    out = np.zeros_like(x)
    out[1:] += np.diff(x) ** 2
    out *= float(x.mean())
    return out


def from_integers(s, x):
    out, rates = np.array([0, 0, 0], dtype=float), np.full(3, 1, np.float64)
    out[0], rates[1] = x[1], 0.5
    with np.errstate(all="ignore"):
        return out + rates * np.maximum(x - 1, 0)


@numba.njit
def compiled_helper(u):
    return math.exp(-u * u)


class Model:
    rate = 0.4

    def drift(self, s, x):
        return -self.rate * x * math.cos(s)


FUNCTIONS = {
    "a matrix": lambda s, x: MATRIX @ x - np.dot(x, MATRIX) / 3 - x**3,
    "by entries": by_entries,
    "in place": in_place,
    "a ring": lambda s, x: np.roll(x, 1) - 2 * x + np.concatenate([x[1:], [0.0]]),
    "pairs": lambda s, x: np.sin(x[:, None] - x).sum(axis=1) + np.outer(x, x).max(),
    "a norm": lambda s, x: -x * np.linalg.norm(x),
    "a tuple": lambda s, x: (x[1], 2, compiled_helper(x[2])),
    "choices": lambda s, x: (
        np.where((x > 0) & ~(x > 2), x**2, np.sin(x)) + np.clip(x, -1, None) * (x[0] <= 1)
    ),
    "SciPy": lambda s, x: scipy.special.erf(x) + x % 2,
    "a base": lambda s, x: [math.log(1 + v * v, 10) for v in x],
    "from integers": from_integers,
    "a badly conditioned sine": lambda s, x: np.sin(MATRIX @ x),
    "moving entries": lambda s, x: (
        np.pad(x, 1)[:3] + np.tile(x, 2)[1:4] * np.flip(x) + np.insert(x, 1, s)[:3]
    ),
    "products": lambda s, x: np.cross(x, MATRIX[0]) + np.kron(x, x)[2:5] + np.einsum("ij,j", MATRIX, x),
    "polynomials": lambda s, x: (
        np.convolve(x, [1, -2, 1], "same") + np.polyval([1, 0, 2], x) / (1 + np.var(x))
    ),
    "a method": Model().drift,
    "a partial": functools.partial(lambda k, s, x: k * np.array([math.atan(v) for v in x], dtype=float), 2.5),
}


@pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)
def test_a_trace_has_the_functions_values_far_from_where_it_was_checked(function):
    sde = SDE(function, 1, [1, 2, 3])
    assert not sde.untraced
    wanted = [function(s, np.array(x)) for s, *x in POINTS]
    np.testing.assert_allclose(
        sde.values("drift", POINTS[:, 0], POINTS[:, 1:]), wanted, rtol=1e-9, atol=1e-14
    )


def counting():
    calls = []
    return lambda s, x: calls.append(1) or -x * (len(calls) < 10**6)


def with_a_nonlocal():
    n = 0

    def function(s, x):
        nonlocal n
        n += 1
        return -x

    return function


def swallowing(s, x):
    try:
        return math.sqrt(1e9 - x)
    except ValueError:
        return 0.0


def doubling(s, x):
    for _ in range(60):
        x = np.sin(x) + np.cos(x)
    return x


@numba.njit
def rare_kick():
    return 100.0 if np.random.random() < 1e-9 else 0.0


GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("function", "obstacle"),
    [
        (swallowing, "catches exceptions"),
        (counting(), "keeps a state"),
        (with_a_nonlocal(), "keeps a state"),
        (lambda s, x: -x + (np.random.rand() < 1e-9), "random"),
        (lambda s, x: -x + (GENERATOR.random() < 1e-9), "random"),
        (lambda s, x: min(x, 100.0) if x.__class__.__name__.startswith("float") else x, "other values"),
        (lambda s, x: np.nanmean([x, 1]), "calls nanmean"),
        (lambda s, x: scipy.stats.t.cdf(x, 3), "calls SciPy's cdf"),
        (lambda s, x: np.searchsorted([0, x], s), "table whose numbers depend"),
        (lambda s, x: int(s) & 1, "bits"),
        (lambda s, x: rare_kick() - x, "random"),
        (lambda s, x: np.random.default_rng().poisson(1e-9) - x, "random"),
        (lambda s, x: np.interp(s, [1, 0], [0, 1]), "increasing order"),
        (lambda s, x: scipy.special.j0(x), "calls j0"),
        (lambda s, x: scipy.interpolate.splev(x, ([0, 0, 2, 2], [0, 1, 0, 0], 1), ext=1), "splev an `ext`"),
        (lambda s, x: np.gradient(np.outer([x, 1], [1, s]))[0][0, 0], "gradient of a matrix"),
        (lambda s, x: np.gradient([x, 1], 1 + s)[0], "grid that depends"),
        (lambda s, x: scipy.special.logsumexp([x, 1], return_sign=True)[0], "logsumexp for a sign"),
        (lambda s, x: math.gamma(x), "plain numbers"),
        (lambda s, x: 1j * x, "complex"),
        (doubling, "too long"),
    ],
)
def test_what_a_trace_would_get_wrong_is_not_traced(function, obstacle):
    with pytest.raises(Untraceable, match=rf"{obstacle}.* line \d+ of test_tracing.py"):
        Trace(function, ["x"], np.ones(1), matrix=False)


def special(u):
    scaled = 2 * u
    return scipy.special.j0(scaled)


def test_the_line_that_is_in_the_way_is_shown_even_inside_a_helper():
    line = rf"in line {special.__code__.co_firstlineno + 2} of test_tracing.py \(`return scipy.special.j0"
    with pytest.raises(InputError, match=f"calls j0, which formulas do not have, {line}"):
        SDE(lambda s, x: special(x) if x > 0 else 0, 1, 1)


def test_an_untraced_function_is_compiled_with_a_note_and_follows_what_it_captures():
    rates = np.array([1.0])
    sde = SDE(lambda s, x: rates[0] * math.gamma(1 + 1e-99 * x), 0, 0)
    with pytest.warns(
        TcsdeWarning, match="drift cannot be traced.*plain numbers, in line .*math.gamma.*slowly"
    ):
        assert solve(sde, Identity(), 1, 0.01).x.item() == pytest.approx(1)
    rates[0] = 2
    with pytest.warns(TcsdeWarning, match="rates has changed"):
        sde.catch_up()
    assert sde.values("drift", np.zeros(1), np.zeros((1, 1))) == 2


def test_each_call_traces_anew_and_a_new_value_compiles_nothing():
    model, settings = Model(), {"noise": 0.0}
    sde = SDE(model.drift, lambda s, x: settings["noise"], 1)
    structure, first = sde.structure, solve(sde, Identity(), 0.5, 0.5).x.item()
    model.rate = 0.7
    with pytest.warns(TcsdeWarning, match="a value that a function uses has changed"):
        second = solve(sde, Identity(), 0.5, 0.5).x.item()
    assert [first, second] == pytest.approx([1 / (1 + rate * math.cos(0.5) / 2) for rate in (0.4, 0.7)])
    assert sde.structure == structure


@pytest.mark.parametrize("options", [{"scheme": "semi-implicit-milstein"}, {"stepping": "physical"}], ids=str)
def test_a_traced_function_has_derivatives_and_gives_its_formulas_paths(options, example1):
    traced = SDE(lambda s, x: x[0] / 2 - x[0] ** 3, lambda s, x: x, 1, calculus="stratonovich")
    first, second = (solve(sde, Stable(0.9), [0.5, 1], 0.01, 20, **options).x for sde in (traced, example1))
    np.testing.assert_allclose(first, second, rtol=1e-12)


def test_milstein_knows_whether_captured_noises_commute():
    first = np.round(10 * MATRIX)

    def noises(second):
        return SDE([0, 0, 0], lambda s, x: np.stack([first @ x, second @ x], axis=1), [1, 2, 3])

    noises(first @ first).symbolic.require_commutative_noise()
    with pytest.raises(InputError, match="not commutative"):
        noises(first[::-1]).symbolic.require_commutative_noise()


def test_a_warm_solve_of_functions_loads_neither_numba_nor_sympy(example1):
    solve(example1, Identity(), 1, 0.1)
    code = (
        "import sys, tcsde; tcsde.solve(tcsde.SDE(lambda s, x: x - x**3, lambda s, x: x, 1), "
        "tcsde.Identity(), 1, 0.1)"
    )
    assert python("-c", f"{code}; print({{'numba', 'sympy'}} & set(sys.modules))") == "set()\n"


X, V, A, S = sympy.symbols("x v a s")
EXPRESSIONS = st.recursive(
    st.sampled_from(
        [X, V, A, S, sympy.pi, sympy.E, sympy.Rational(-2, 3), sympy.Float(1.25e-7), sympy.Integer(-3)]
    ),
    lambda parts: (
        st.builds(
            lambda f, u: f(u),
            st.sampled_from([sympy.sin, sympy.Abs, sympy.atan, sympy.erf, sympy.Heaviside]),
            parts,
        )
        | st.builds(lambda f, u, v: f(u, v), st.sampled_from([sympy.Add, sympy.Mul, sympy.Max]), parts, parts)
        | st.builds(lambda u, v: (2 + u**2) ** -sympy.cos(v), parts, parts)
    ),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_a_sympy_expression_is_a_formula(expression):
    sde = SDE(
        sympy.Matrix([expression, X]), 1, [A, 2], variables=[X, V], parameters={A: sympy.Rational(1, 4)}
    )
    wanted = expression.subs({X: 0.7, V: -1.3, A: 0.25, S: 0.4})
    assert sde.values("drift", np.array([0.4]), np.array([[0.7, -1.3]]))[0, 0] == pytest.approx(float(wanted))
    assert repr(pickle.loads(pickle.dumps(sde))) == repr(sde)


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_so_it_is_as_an_observable_and_a_theory():
    t = sympy.Symbol("t")
    table = tcsde.moments(
        SDE(X - X**3, X, 1), Identity(), 1, 0.1, 10, observables={"y": X**2}, theory={"y": 2 * t}
    ).table
    assert table["y"].item() == pytest.approx(table["mean_square"].item())
    assert table["y_theory"].item() == 2


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (sympy.besselj(0, X), "nothing for 'besselj"),
        (sympy.Function("sin")(X), "nothing for"),
        (sympy.Symbol("x + 1"), "nothing for"),
        (sympy.I * X, "nothing for"),
        (V, "unknown name 'v'"),
    ],
)
def test_what_is_no_formula_is_refused_by_name(expression, message):
    with pytest.raises(InputError, match=message):
        SDE(expression, 1, 1)


class WithADefault:
    def drift(self, s, y, k=2.0):
        return -k * y


def with_a_branch(s, y, k):
    return -k * y if s >= 0 else 0.0


@pytest.mark.parametrize(
    "drift",
    [
        lambda t, y, k: -k * y,
        lambda t, y, k=2.0: -k * y,
        lambda t, y, k_=2: -sum(y for _ in range(k_)),
        lambda t, y, one=1.0, *, k=2.0: -k * one * y,
        lambda t, s, y, k, one=1.0: -k * one * y,
        WithADefault().drift,
        functools.partial(lambda one, s, y, k: -k * one * y, 1.0),
        with_a_branch,
    ],
)
def test_an_argument_with_a_parameters_name_gets_that_parameter(drift):
    sde = SDE(drift, 0, 1, parameters={"k": 5})
    assert sde.values("drift", np.ones(1), np.array([[3.0]])) == -15
    sde.parameters = {"k": 7}
    assert sde.values("drift", np.ones(1), np.array([[3.0]])) == -21


def test_the_logistic_equation_as_scipy_takes_it():
    sde = SDE(lambda t, N, r: r * N * (1 - N), 0, 0.1, parameters={"r": 2})
    assert tcsde.solve(sde, tcsde.Identity(), 1, 1e-5).x.item() == pytest.approx(0.45085, abs=1e-5)


@pytest.mark.parametrize(
    "drift",
    [
        lambda k, s, y: -k * y,
        lambda s, k, y: -k * y,
        lambda t, s, k: -k,
        lambda s, k: -k,
        np.vectorize(lambda s, y, k=2.0: -k * y),
        (lambda f: lambda *given: f(*given))(lambda s, y, k=2.0: -k * y),
        functools.partial(lambda s, y, k: -k * y, k=2.0),
    ],
)
def test_one_that_cannot_be_given_it_is_refused(drift):
    with pytest.raises(tcsde.InputError, match="argument k has the name of a parameter"):
        SDE(drift, 0, 1, parameters={"k": 5})
