"""An exception in a user's function reaches them with its own message, the time and the state."""

import math
import re

import numpy as np
import pytest
from scipy.interpolate import interp1d

from tcsde import SDE, Identity, InputError, SolverError, TcsdeWarning, solve

U, MEASURED = np.arange(1.0, 11), interp1d([0, 1], [1, 1])


class Overflow(Exception):
    pass


def tank(s, x):
    if x > 2:
        raise Overflow(f"the tank holds 2, not {x:.1f}")
    return 1.0


def unfinished(s, x):
    if x <= 2:
        return 1.0


def in_numba(s, x):
    if x > 2:
        raise ValueError("the tank is full")
    return math.gamma(1 + 1e-99 * x)


@pytest.mark.parametrize(
    ("drift", "scheme", "kind", "message", "name", "place"),
    [
        (tank, "semi-implicit-euler", Overflow, "Overflow (the tank holds 2, not 2.0)", "x", 2),
        (tank, "euler", Overflow, "Overflow (the tank holds 2, not 2.0)", "s", 2),
        (unfinished, "euler", TypeError, "it returns None", "x", 2),
        (in_numba, "euler", ValueError, "ValueError (the tank is full)", "x", 2),
        (
            lambda t, s, x: U[int(t / 0.1)],
            "semi-implicit-euler",
            IndexError,
            "index 10 is out of bounds",
            "t",
            1,
        ),
        (
            lambda t, s, x: MEASURED(t),
            "semi-implicit-euler",
            ValueError,
            "above the interpolation range",
            "t",
            1,
        ),
    ],
)
def test_it_names_the_exception_and_the_point(drift, scheme, kind, message, name, place):
    with pytest.raises(SolverError, match=f"the drift raises .*{re.escape(message)}") as caught:
        solve(SDE(drift, 0, 0), Identity(), 3, 0.01, 3, scheme=scheme)
    point = dict(re.findall(r"(\w) = ([-\d.e]*\d)", str(caught.value).rpartition(") at ")[2]))
    assert {"s", "x"} <= point.keys()
    assert float(point[name]) == pytest.approx(place, abs=0.021)
    assert isinstance(caught.value.__cause__, kind)


def test_a_case_that_no_path_meets_does_no_harm():
    assert solve(SDE(tank, 0, 0), Identity(), 1.9, 0.01, scheme="euler").x.item() == pytest.approx(1.9)


def test_under_an_explicit_scheme_a_function_that_returns_nan_leaves_a_diverged_path():
    with pytest.warns(TcsdeWarning, match="1 of 1 paths diverged"):
        solve(SDE(lambda s, x: math.nan if x > 2 else 1.0, 0, 0), Identity(), 3, 0.01, scheme="euler")


def test_a_function_that_always_raises_is_refused_with_its_own_message():
    with pytest.raises(InputError, match=r"at x0 and the time 0, the function raises KeyError \('rate'\)"):
        SDE(lambda s, x: {}["rate"] * x, 0, 0)
