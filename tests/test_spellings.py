"""The usual ways to write NumPy, SciPy and math all trace. `test_install.py` runs this in other versions."""

import bisect
import inspect
import math

import numba
import numpy as np
import pandas as pd
import pytest
import scipy.interpolate as si
import scipy.special
import scipy.stats
import sympy
from scipy.special import erfc
from scipy.stats import norm

from tcsde import SDE
from tcsde.equations.tracing.array_functions import OF_SPECIAL, REWRITTEN
from tcsde.equations.tracing.recording import OPERATIONS

pytestmark = pytest.mark.filterwarnings("ignore:numpy.fix is deprecated")

POINTS = np.random.default_rng(7).normal(size=(60, 4)) * np.geomspace(1e-2, 30, 60)[:, None]
POINTS[:, 0] = np.abs(POINTS[:, 0])
A = np.array([[-1.0, 0.3, 0], [0.3, -1, 0.7], [0, 0.7, -2]])
KNOTS, VALUES = np.array([-2, -0.7, 0, 0.1, 1, 3.5]), np.array([1, -2, 0.5, 0.5, 4, 1])
LISTED, FRAME = VALUES.tolist(), pd.DataFrame({"x": KNOTS, "u": VALUES})
DOSES, BY_SIGN = {0: 4.0, 3: 1.0, "unit": "mg"}, {True: 2, False: -1}
VECTORISED = numba.vectorize(lambda u: u if u > 1 else 0.0)
FROZEN, X = norm(1, scale=2), sympy.Symbol("x")


def assert_traced(function, dim):
    """The trace has the function's values wherever that has one, and none where it raises or gives NaN."""

    def value(s, *x):
        try:
            return np.ravel(function(s, np.array(x) if dim > 1 else x[0])).astype(float)
        except TypeError:  # NumPy does not subtract truth values
            return [function(float(s), float(x[0]))]
        except (ValueError, IndexError, KeyError):
            return np.full(dim, np.nan)

    sde = SDE(function, 1, [0.3, 0.6, -0.2][:dim])
    assert not sde.untraced, sde.untraced["drift"].obstacle
    points = np.vstack([POINTS, np.zeros(4)])[:, : dim + 1]
    with np.errstate(all="ignore"):
        wanted = np.array([value(*point) for point in points])
    found, known = sde.values("drift", points[:, 0], points[:, 1:]), np.isfinite(wanted)
    assert known.sum() >= 5
    np.testing.assert_allclose(found[known], wanted[known], rtol=1e-9, atol=1e-12)
    return found, known


UFUNCS = {
    ufunc.__name__: ufunc
    for library in (scipy.special, np)
    for name in sorted(OPERATIONS)
    if isinstance(ufunc := getattr(library, name, None), np.ufunc) and "d" in "".join(ufunc.types)
}


@pytest.mark.parametrize("ufunc", UFUNCS.values(), ids=UFUNCS)
def test_each_ufunc(ufunc):
    assert_traced(lambda s, x: 1.0 * ufunc(*(x, x[::-1])[: ufunc.nin]), 2)


@pytest.mark.parametrize("name", sorted(name for name in OPERATIONS - {"remainder"} if hasattr(math, name)))
def test_each_function_of_math(name):
    real = getattr(math, name)
    count = 2 if name in ("atan2", "pow", "fmod", "copysign", "hypot") else 1
    assert_traced(lambda s, x: 1.0 * real(*(x, s + 1)[:count]), 1)


OWN = {**REWRITTEN, **{getattr(scipy.special, name): own for name, own in OF_SPECIAL.items()}}


@pytest.mark.parametrize("real", [one for one in OWN if one is not np.where], ids=lambda real: real.__name__)
def test_what_stands_for_a_function_has_its_arguments(real):
    wanted, found = (inspect.signature(one).parameters.values() for one in (real, OWN[real]))
    assert [(one.name, one.kind) for one in found] == [(one.name, one.kind) for one in wanted]


def masked(s, x):
    out = x.copy()
    out[out < 0] = 0
    large = x > 1
    out[large] = np.log(x[large])
    return out


def with_an_import(s, x):
    from math import exp

    import numpy

    return exp(-x * x) + numpy.sin(x)


def filled(s, x):
    out = A[0].copy()
    out[1] = x[2]
    np.add.at(out, [0, 0], x[:2])
    return out


OF_A_NUMBER = [
    lambda s, x: np.clip(x, min=0),
    lambda s, x: np.clip(x, a_min=0, a_max=None) + np.clip(x, None, 1) + np.clip(x, max=s) + x.clip(0, 2),
    lambda s, x: (x > 0).astype(float) + x.astype(np.float64) + (x < 1).astype(int) + x.item(),
    lambda s, x: np.asarray(x, dtype=float) + np.array(x, float) + np.float64(x) + float(np.array([x])[0]),
    lambda s, x: x / (abs(x) + np.finfo(float).eps) + np.finfo(np.float64).tiny + np.finfo(x.dtype).eps,
    lambda s, x: np.select([x < -1, x < 1], [-x, x**2], default=np.log(x)),
    lambda s, x: np.piecewise(x, [x < 0, x > 1], [np.sin, lambda u: np.sqrt(u - 1), 7]),
    lambda s, x: np.piecewise(x, [x < 1, x < 0], [1, 2]),
    lambda s, x: erfc(x) + math.erfc(x) + scipy.special.erfc(x),
    lambda s, x: norm.cdf(x) + norm.pdf(x, 1, 2) + scipy.stats.norm.sf(x, scale=3) + norm.logpdf(x, loc=s),
    lambda s, x: FROZEN.cdf(x) + norm(loc=2).pdf(x) + norm.ppf(0.3),
    lambda s, x: np.where(x > 0, np.sqrt(x), 0) + np.where(x, 1 / x, np.inf).clip(-5, 5),
    lambda s, x: np.nan_to_num(np.sqrt(x)) + np.nan_to_num(np.log(x), nan=3, neginf=-1),
    lambda s, x: max(0.0, np.sqrt(x)) + min([1, x, s]) + max(x, -x, key=lambda u: u * s),
    lambda s, x: np.fmax(np.sqrt(x), 1) + np.isnan(np.log(x)) + math.isfinite(np.log(x)),
    lambda s, x: int(x) + round(x) + round(x, 1) + np.round(x, 2) + np.fix(x) + sum(divmod(x, 0.7)),
    lambda s, x: np.max([0, x]) + np.sum([x, s]) + np.exp([x / 99, 0])[0] + np.mean((x, 1)),
    lambda s, x: math.hypot(x, s, 1) + math.fsum([x, s]) + math.prod([x, 2]) + math.log(1 + s, 10),
    lambda s, x: np.isclose(x, 0) + 1.0 * math.isclose(x, s, abs_tol=1) + np.sinc(x),
    lambda s, x: x if isinstance(x, float) and np.isscalar(x) and not hasattr(x, "__len__") else 1 / 0,
    lambda s, x: np.divide(1, x, out=np.zeros_like(x), where=x != 0),
    lambda s, x: np.poly1d([1, 0, 2])(x) + np.polynomial.Polynomial([1, 2])(x),
    lambda s, x: np.full(1, x) + np.full_like(x, 2) + np.atleast_1d(x) * (x < np.inf),
    lambda s, x: scipy.special.softplus(x) + scipy.special.gamma(2.5) * scipy.special.sinc(x),
    sympy.lambdify((sympy.Symbol("s"), X), sympy.Piecewise((0, X < 0), (sympy.sqrt(X), X < 4), (2, True))),
    with_an_import,
    lambda s, x: (x > 0) - (x < 0) + (s > 1) + (s > 2),
    lambda s, x: DOSES.get(int(s), 0) + (int(x) in DOSES) + BY_SIGN[x > 0],
    lambda s, x: (
        np.interp(x, [-1, 0, 2], [np.interp(s, KNOTS, VALUES), s, 1]) + np.interp(x, KNOTS[:3], ROWS[2])
    ),
    lambda s, x: np.interp(np.log10(abs(x)), KNOTS, VALUES) + np.interp(np.exp(50 * x), KNOTS, VALUES),
    lambda s, x: np.digitize(x, [-np.inf, 0, np.inf]) + VECTORISED(x),
]
OF_A_VECTOR = [
    lambda s, x: x * np.linalg.norm(x, 2) + np.linalg.norm(x, ord=1) + np.linalg.norm(x, np.inf),
    lambda s, x: np.linalg.norm(x[:, None] - x, axis=1) + np.linalg.norm([x[0], x[1]], 3),
    lambda s, x: x * np.linalg.vector_norm(x) + np.linalg.norm(np.outer(x, x), "fro"),
    lambda s, x: x.astype(float) + np.zeros(3, dtype=float) + np.ones_like(x, dtype=float) + x.astype(int),
    lambda s, x: (x > 0).astype(float) * x.clip(min=-1) + x.round(1) + np.sum(x, dtype=float),
    lambda s, x: np.select([x < 0, x > 1], [0, 1], x) + np.piecewise(x, [x < 0], [lambda u: -u, np.sqrt]),
    lambda s, x: np.linalg.solve(A, x) + A.dot(x) + A.T @ x + np.vecdot(x, x),
    lambda s, x: x * np.all(x > 0) + (x > 1).any() + np.count_nonzero(x > 0) + np.ptp(x),
    lambda s, x: np.sort(x) + x[np.argmax(x)] + sorted(x)[1],
    lambda s, x: scipy.special.softmax(x) + scipy.special.logsumexp(x) + norm.cdf(x),
    lambda s, x: np.vectorize(lambda u: math.sqrt(u) if u > 0 else 0.0)(x),
    lambda s, x: np.r_[x[1:], 0] + np.hstack([x[0], x[:2]]) + np.cumprod(x) + np.maximum.accumulate(x),
    lambda s, x: np.fromiter((u * s for u in x), float) + np.array(x.tolist()) + np.linspace(0, 1, 3) * x,
    lambda s, x: -x if np.linalg.norm(x) > 1 and not np.allclose(x, 0) else np.zeros(3),
    lambda s, x: np.nan_to_num((d := x[:, None] - x) / np.abs(d)).sum(1) + np.where(d != 0, 1 / d, 0).sum(1),
    lambda s, x: np.gradient(x, 0.5) + np.gradient(x, KNOTS[:3], edge_order=2) + np.gradient(x),
    masked,
    filled,
]


def line_of(function):
    return function.__name__.strip("<>")


@pytest.mark.parametrize("function", OF_A_NUMBER, ids=line_of)
def test_a_spelling_in_one_variable(function):
    assert_traced(function, 1)


@pytest.mark.parametrize("function", OF_A_VECTOR, ids=line_of)
def test_a_spelling_in_a_system(function):
    assert_traced(function, 3)


KINDS = ("linear", "nearest", "nearest-up", "previous", "next", "zero", "slinear", "quadratic", "cubic")
INTERPOLATORS = {
    **{kind: si.interp1d(KNOTS, VALUES, kind) for kind in KINDS},
    **{f"{kind}, extrapolated": si.interp1d(KNOTS, VALUES, kind, fill_value="extrapolate") for kind in KINDS},
    "filled": si.interp1d(KNOTS[::-1], VALUES, bounds_error=False, fill_value=(3, 4)),
    "CubicSpline": si.CubicSpline(KNOTS, VALUES),
    "not extrapolated": si.CubicSpline(KNOTS, VALUES, extrapolate=False),
    "periodic": si.CubicSpline(KNOTS, VALUES, bc_type="periodic"),
    "a derivative": si.CubicSpline(KNOTS, VALUES, bc_type="clamped").derivative(),
    "PchipInterpolator": si.PchipInterpolator(KNOTS, VALUES),
    "Akima1DInterpolator": si.Akima1DInterpolator(KNOTS, VALUES),
    "make_interp_spline": si.make_interp_spline(KNOTS, VALUES, k=5),
    **{f"UnivariateSpline {k}": si.UnivariateSpline(KNOTS, VALUES, s=0.1, ext=k) for k in range(4)},
}
SPLINE, ROWS = INTERPOLATORS["CubicSpline"], np.outer(VALUES, [1, 2, -1])
TCK = si.splrep(KNOTS, VALUES)
TABLES = {
    **{name: lambda s, x, f=f: f(x) for name, f in INTERPOLATORS.items()},
    "a slope": lambda s, x: SPLINE(x, 1) + SPLINE(x, nu=3),
    "splev": lambda s, x: si.splev(x, TCK) + si.splev(s, TCK, der=1),
    "made inside": lambda s, x: si.interp1d([0, 1, 2], [0, 2, 0])(s),
    "np.interp": lambda s, x: np.interp(x, KNOTS, VALUES) + np.interp(s, [0, 1], np.array([2.0, 3.0])),
    "its ends": lambda s, x: np.interp(x, KNOTS, VALUES, left=7, right=-1) + np.interp(x, [1], [2]),
    "a jump": lambda s, x: np.interp(x, [-1, 0.2, 0.2, 1], [0, 1, 5, 2]),
    "a period": lambda s, x: np.interp(x, KNOTS, VALUES, period=6),
    "an array": lambda s, x: VALUES[int(s / 0.3)],
    "a list": lambda s, x: LISTED[math.floor(x)],
    "a list inside": lambda s, x: [3, 1, 4, 1, 5][int(s // 0.5)] - x,
    "a tuple from the end": lambda s, x: (3, 0, 4)[int(x)] * x,
    "formulas": lambda s, x: [x, 0, np.sin(x), x * x][int(s)],
    "cyclic": lambda s, x: VALUES[int(s * 7) % len(VALUES)] + LISTED[min(round(s), len(LISTED) - 1)],
    "scaled": lambda s, x: (2 * VALUES)[int(s)] + np.cumsum(VALUES)[np.int64(s)] + ROWS[int(s), 2],
    "a column": lambda s, x: ROWS[2, int(s)] + ROWS[int(s)][1] + np.take(VALUES, int(x), mode="clip"),
    "searched": lambda s, x: VALUES[np.searchsorted(KNOTS, x, side="right") - 1] + KNOTS.searchsorted(x),
    "binned": lambda s, x: np.digitize(x, KNOTS) + bisect.bisect(KNOTS, x) + bisect.bisect_left(KNOTS, x),
    "a row of a frame": lambda s, x: FRAME["u"].iloc[int(s)] + FRAME["x"][int(s)] + FRAME.loc[int(s), "u"],
    "pandas": lambda s, x: np.interp(x, FRAME["x"], FRAME.u) + FRAME.u.to_numpy()[int(s)],
}
OF_ROWS = si.interp1d(KNOTS, ROWS.T, "cubic"), si.interp1d(KNOTS, ROWS, axis=0), si.CubicSpline(KNOTS, ROWS)
TABLES_IN_A_SYSTEM = {
    "a row": lambda s, x: ROWS[int(s)] - x,
    "each entry": lambda s, x: np.interp(x, KNOTS, VALUES) + SPLINE(x) + VALUES[(x % 6).astype(int)],
    **{f"rows {k}": lambda s, x, f=f: f(s) - x for k, f in enumerate(OF_ROWS)},
}


@pytest.mark.parametrize("name", TABLES | TABLES_IN_A_SYSTEM)
def test_a_table_has_its_values_and_none_beyond_its_end(name):
    found, known = assert_traced((TABLES | TABLES_IN_A_SYSTEM)[name], 1 if name in TABLES else 3)
    assert np.isnan(found[~known]).all()
