import math
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tcsde
from tcsde.formulas.functions import CALLABLE, FUNCTIONS
from tcsde.formulas.parser import parse
from tcsde.formulas.tree import evaluate
from tcsde.solver.inspection import brownian_increments


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("x^3", 8), ("−x", -2), ("-x^2", -4), ("2^-x", 0.25), ("2^3^x", 512), ("x²", 4), ("1/2/x", 0.25),
        ("3·x", 6), ("pi", math.pi), ("ln(e)", 1), ("min(x, 1, 3)", 1), ("max(x, 1)", 2), ("sign(-x)", -1),
        ("sqrt(abs(-8*x))", 4), ("tanh(x)", math.tanh(2)), (1.5, 1.5), ("1e-1", 0.1),
        ("lambda*λ", 9), ("gamma + beta", 9), ("E - I", -1), ("γ", 4),
    ],
)  # fmt: skip
def test_formulas_mean_what_people_expect(formula, wanted):
    parameters = {"lambda": 3, "gamma": 4, "β": 5, "E": 6, "I": 7}
    sde = tcsde.SDE(formula, 0, 2, parameters=parameters)
    assert sde.symbolic.drift(np.zeros(1), np.full((1, 1), 2.0)).item() == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("2x", r"operator is missing(.|\n)*column 2"),
        ("x + sigmaa", r"unknown name 'sigmaa'. Did you mean 'sigma'(.|\n)*column 5"),
        ("9**9**9**9", "too large"),
        ("1 + mod(x, tan(0))", r"divides by zero(.|\n)*column 5"),
        ("(x", "closing parenthesis"),
        ("0,5*x", "decimal comma"),
        ("__import__('os').system('true')", "not a function"),
        ("x.real", "not allowed"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("x+" * 3000 + "x", "TCSDE_MAX_FORMULA_LENGTH"),
        ("", "the formula ends"),
        (float("nan"), "finite"),
    ],
)
def test_a_bad_formula_is_refused_with_the_reason(formula, message):
    with pytest.raises(tcsde.InputError, match=message):
        tcsde.SDE(formula, 0, 1, parameters={"sigma": 1})


TOKENS = [*"xs10+-*/^(),<>=−².'_[λ", "2.5", "1e308", "pi", "**", *CALLABLE]

# st.text would take seconds to index Unicode, in each new checkout.
CHARACTERS = st.one_of(st.integers(0, last) for last in (0x7F, 0x2FFF, sys.maxunicode)).map(chr)


@settings(max_examples=500)
@given(
    st.lists(CHARACTERS, max_size=30).map("".join)
    | st.lists(st.sampled_from(TOKENS), max_size=12).map(" ".join)
)
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text, ["x", "s"])
    except tcsde.InputError:
        return
    assert isinstance(float(evaluate(tree, {"x": 0.7, "s": 0.2})), float)


def grown(inner):
    pairs = st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join)
    calls = st.tuples(st.sampled_from(["sin", "tanh", "abs", "", "-"]), inner).map(
        lambda p: "{}({})".format(*p)
    )
    return pairs | calls | inner.map("({})**2".format)


@given(st.recursive(st.sampled_from(["x", "s", "3.0", "0.25"]), grown, max_leaves=8))
def test_a_formula_has_pythons_value_before_and_after_sympy(formula):
    try:
        wanted = eval(formula, {"x": 0.7, "s": 0.3, "sin": math.sin, "tanh": math.tanh})
    except ZeroDivisionError:
        return
    if abs(wanted) < 1e12:
        assert evaluate(parse(formula, ["x", "s"]), {"x": 0.7, "s": 0.3}) == pytest.approx(wanted, abs=1e-9)
        f = tcsde.SDE(formula, 0, 1).symbolic.drift(np.array([0.3]), np.array([[0.7]]))
        assert f.item() == pytest.approx(wanted, abs=1e-9)


def test_every_function_and_its_derivative_are_right_in_the_kernel():
    """One Milstein step moves by g dB + g g' (dB^2 - h) / 2."""
    names = [f"y{k}" for k in range(len(FUNCTIONS))]
    formulas = [
        f"{f}({y}, 0.5)" if f in ("min", "max", "atan2") else f"{f}({y})"
        for f, y in zip(FUNCTIONS, names, strict=True)
    ]
    sde = tcsde.SDE([0] * len(names), formulas, [0.3] * len(names), variables=names)
    found = tcsde.solve(sde, tcsde.Identity(), 1, 1, scheme="semi-implicit-milstein").x[0, 0]
    g = np.array(
        [
            f.on_arrays(*(0.3 + np.array([-1e-6, 0, 1e-6]), 0.5)[: len(f.derivatives)])
            for f in FUNCTIONS.values()
        ]
    )
    dB = brownian_increments(range(1), 1, 1.0, 1, len(names))[0, 0]
    np.testing.assert_allclose(
        found, 0.3 + g[:, 1] * (dB + (g[:, 2] - g[:, 0]) / 4e-6 * (dB**2 - 1)), atol=1e-8
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drift": ["x1", "x2"], "diffusion": [1], "x0": [0, 0]}, "diffusion: needs one entry for each"),
        ({"drift": ["x1", "x2"], "diffusion": [[1], [1, 2]], "x0": [0, 0]}, "every row"),
        ({"drift": "x", "diffusion": 1, "x0": [0, 0]}, "x0: needs one number"),
        ({"drift": "x", "diffusion": 1, "x0": 0, "parameters": {"s": 1}}, "operational time"),
        ({"drift": [0] * 65, "diffusion": [0] * 65, "x0": [0] * 65}, "TCSDE_MAX_DIMENSION"),
        ({"drift": lambda s, x: float(str(x)), "diffusion": 1, "x0": 0}, "numba cannot compile"),
    ],
)
def test_a_bad_equation_is_refused(arguments, message):
    with pytest.raises(tcsde.InputError, match=message):
        tcsde.SDE(**arguments)


@pytest.mark.slow
def test_a_formula_too_long_to_vectorise_is_solved_too():
    sde = tcsde.SDE(" + ".join(f"sin({k}*x)/{k}" for k in range(1, 40)), 0, 0.3)
    x, k = tcsde.solve(sde, tcsde.Identity(), 0.01, 0.01, paths=3).x.ravel(), np.arange(1, 40)[:, None]
    np.testing.assert_allclose(x - 0.01 * (np.sin(k * x) / k).sum(axis=0), 0.3, rtol=1e-13)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("abs(x) > 2", [1, 0, 0, 1]), ("x >= 2", [0, 0, 1, 1]), ("x ≤ 0", [1, 1, 0, 0]),
        ("x < 0", [1, 0, 0, 0]), ("x == 2", [0, 0, 1, 0]), ("x != 2", [1, 1, 0, 1]),
        ("-1 < x <= 2", [0, 1, 1, 0]),
        ("x + 1 > 2*x", [1, 1, 0, 0]), ("x*(x > 0)", [0, 0, 2, 3]), ("max(x < 0, x > 2)", [1, 0, 0, 1]),
        ("log(x + 1) > 0", [np.nan, 0, 1, 1]), ("(2 > 1)*x", [-3, 0, 2, 3]),
    ],
)  # fmt: skip
def test_a_comparison_is_worth_one_or_zero(formula, wanted):
    x = np.array([-3.0, 0, 2, 3])
    np.testing.assert_array_equal(evaluate(parse(formula, ["x"]), {"x": x}), wanted)
    np.testing.assert_array_equal(tcsde.SDE(formula, 0, 1).symbolic.drift(0 * x, x[:, None]).ravel(), wanted)


def test_nested_chains_of_comparisons_are_refused_before_they_grow():
    with pytest.raises(tcsde.InputError, match="chain of comparisons"):
        parse("(0 < " * 22 + "x" + " < 1)" * 22, ["x"])


def test_a_comparison_switches_a_drift_off():
    found = tcsde.solve(tcsde.SDE("x < 1", 0, 0), tcsde.Identity(), [0.5, 3], 0.01).x.ravel()
    np.testing.assert_allclose(found, [0.5, 1])


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("gamma(x + 3)", 24), ("Γ(1/x)", math.pi**0.5), ("atan2(x, -x)", 3 * math.pi / 4),
        ("mittag_leffler(1, -25*x)", math.exp(-50)), ("mittag_leffler(2, -x^2)", math.cos(2)),
        ("mittag_leffler(1, 2, x)", math.expm1(2) / 2),
        ("mittag_leffler(0.5, -x)", math.exp(4) * math.erfc(2)),
        ("mittag_leffler(0.7, -1e9*x)", 5e-10 / math.gamma(0.3)),
        ("erfc(10*x)", math.erfc(20)), ("mod(x, 0.75)", 0.5), ("mod(-x, 0.75)", 0.25), ("mod(x, -3)", -1),
    ],
)  # fmt: skip
def test_special_functions_have_their_closed_forms(formula, wanted):
    assert evaluate(parse(formula, ["x"]), {"x": 2.0}) == pytest.approx(wanted, rel=1e-9, abs=0)


def test_a_nest_of_mod_is_refused_before_it_outgrows_the_memory():
    with pytest.raises(tcsde.InputError, match="fewer calls inside one another"):
        parse("mod(" * 22 + "x" + ", x)" * 22, ["x"])


@settings(max_examples=40)
@given(st.floats(0.1, 2), st.floats(0.05, 4), st.floats(-1, 1))
def test_mittag_leffler_is_its_series(alpha, beta, share):
    z = share * 30**alpha
    with mpmath.workdps(40):
        terms = (
            mpmath.mpf(z) ** n * mpmath.rgamma(mpmath.mpf(alpha) * n + beta) for n in range(int(130 / alpha))
        )
        wanted = float(mpmath.fsum(terms))
    found = evaluate(parse("mittag_leffler(a, b, z)", "abz"), {"a": alpha, "b": beta, "z": z})
    assert found == pytest.approx(wanted, rel=1e-11, abs=1e-11)


def test_a_special_function_of_parameters_goes_into_a_coefficient_and_compiles_once():
    equations = [tcsde.SDE("gamma(1 + a)/x", 0, 1, parameters={"a": a}) for a in (2, 3)]
    found = [tcsde.solve(sde, tcsde.Identity(), 1, 1).x.item() for sde in equations]
    assert found == pytest.approx([2, 3])  # the roots of x = 1 + a!/x
    assert equations[0].structure == equations[1].structure


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Gamma(x)", r"drift: gamma\(...\) has no compiled form, .* and not x"),
        ("mittag_leffler(gamma, -t)", "only numbers and parameters, and not t"),
        ("gamma(1 - x)", r"For a product write gamma\*.*Gamma"),
        ("mittag_leffler(-1, 0.5)", "0 < alpha <= 2"),
        ("Gamma(-gamma)", "no finite value"),
        ("atan2(x)", "two arguments"),
    ],
)
def test_a_misplaced_function_is_refused(formula, message):
    with pytest.raises(tcsde.InputError, match=message):
        tcsde.SDE(formula, 0, 1, parameters={"gamma": 1})


@pytest.mark.parametrize("formula", ["mittag_leffler(5e307, x)", "mittag_leffler(1, -1e300, x)"])
def test_mittag_leffler_has_no_value_far_outside_its_domain(formula):
    assert np.isnan(evaluate(parse(formula, ["x"]), {"x": 1.0}))
