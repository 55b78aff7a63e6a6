import warnings

import pytest
from support import untraced

import tcsde
from tcsde import SDE, check


def violated(sde, step=None):
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        findings = check(sde, step)
    return {name: finding for name, finding in findings.items() if finding.holds is False}


def test_the_papers_examples_have_their_constants(example1, example2):
    first, second = check(example1, step=0.1), check(example2, step=0.1)
    assert first["Assumption 2.1"].constants["K1"] == pytest.approx(1, abs=1e-6)
    assert first["Assumption 2.3"].constants["b"] == 4
    assert first["Step of Theorem 3.2"].constants["bound"] == pytest.approx(0.25, rel=1e-5)
    x = first["(3.9)"].point["x"]
    assert x * (x - x**3) + x**2 / 2 >= 0
    assert all(finding.holds for finding in second.values())
    assert second["(3.9)"].constants == pytest.approx({"L1": 0.5})
    assert second["(3.10)"].constants == pytest.approx({"L2": 1, "L3": 1})
    assert "|x| <= 5e+05. It is not a proof" in repr(second)


@pytest.mark.parametrize(
    ("step", "names"), [(0.3, {"Step of Theorem 3.2"}), (1, {"Step of Theorem 3.2", "Unique root"})]
)
def test_a_step_that_is_too_large_gets_a_warning(example1, step, names):
    with pytest.warns(tcsde.TcsdeWarning, match="smaller step"):
        check(example1, step=step)
    assert set(violated(example1, step)) - {"(3.9)", "(3.10)"} == names


@pytest.mark.parametrize(
    ("drift", "diffusion", "numbers"),
    [
        ("x^3", 1, {1, 4}),
        ("-x", "x^2", {3, 4}),
        ("-exp(x)", 1, {3}),
        ("sign(x - 2)", 1, {1, 3}),
        ("-x + 0.001*sign(x - 2)", 1, {1, 3}),
        ("-x", "sqrt(abs(x - 1))", {3}),
        ("-x + sign(s - 1)", 1, {2}),
        ("log(x)", 1, {1, 2, 3, 4}),
        ("-x^3", "abs(x)^1.2", {3}),
        ("-x", "abs(x)^0.9", {3}),
        ("-x", "sin(x^2)", {3}),
        ("x*abs(x)^0.25", 1, {1, 4}),
        ("-x + sin(x^2)", 1, {1}),
        ("-x + 0.01*x^2", 1, {1, 4}),
        ("-x^3 + 1000*x^2", 1, set()),
        ("(1 - cos(x))/x^2 - x", "log(1 + (x - 2)^2)/(x - 2)", set()),
        ("x/(1 + x^2) - atan(x)", "sqrt(1 + x^2)", set()),
        ("sin(x) - x^3", "cos(x)*exp(-s)", set()),
        ("-x^5*(2 + sin(s)) + abs(x)", "tanh(100*x)*cos(s)", set()),
    ],
)
def test_exactly_the_broken_assumptions_are_found_each_with_a_point(drift, diffusion, numbers):
    found = {
        name: f for name, f in violated(SDE(drift, diffusion, 1)).items() if name.startswith("Assumption")
    }
    assert set(found) == {f"Assumption 2.{number}" for number in numbers}
    assert all("x" in finding.point for finding in found.values())


def test_a_hoelder_exponent_in_time_is_estimated():
    gamma = check(SDE("-x + abs(s - 1)^0.25", 1, 1))["Assumption 2.2"].constants["gamma"]
    assert gamma == pytest.approx(0.5, abs=0.1)


def test_k1_of_a_linear_system_is_its_logarithmic_norm():
    drift = [f"-x{i + 1} + 3*x{(i + 1) % 6 + 1}" for i in range(6)]
    assert check(SDE(drift, [1] * 6, [0] * 6))["Assumption 2.1"].constants["K1"] == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("drift", "diffusion"), [("-x^3", 0), ("-0.4*x", "x"), ("-x", 1), ("-x + x*sin(x)", 0)]
)
def test_stability_needs_a_linear_pull_that_beats_the_noise(drift, diffusion):
    assert set(violated(SDE(drift, diffusion, 1))) - {"Assumption 2.1"} == {"(3.9)", "(3.10)"}


def test_one_unstable_direction_among_many_is_found():
    drift = [f"-x{i} + 1.01*(x1 + x2 + x3 + x4)/4" for i in range(1, 5)]
    assert "(3.9)" in violated(SDE(drift, [0] * 4, [1] * 4))


def test_terms_that_cancel_are_no_violation():
    lorenz = SDE(["10*(x2 - x1)", "x1*(28 - x3) - x2", "x1*x2 - 8/3*x3"], [1] * 3, [1] * 3)
    assert set(violated(lorenz)) == {"Assumption 2.1", "(3.9)", "(3.10)"}


@pytest.mark.parametrize("drift", ["exp(x)", "(exp(x) - 1)/x", "(exp(x) - 1 - x)/x^2"])
def test_growth_that_ends_in_overflow_is_no_bound(drift):
    found = violated(SDE(drift, 1, 1), 0.01)
    assert "Assumption 2.1" in found
    assert "Unique root" not in found  # without K1, no step can be advised


def in_units(formula, unit):
    return f"{unit}*({formula.replace('x', f'(x/{unit})').replace(f'e(x/{unit})p', 'exp')})"


@pytest.mark.parametrize(
    ("drift", "diffusion", "start"),
    [
        ("10*x*(1 - x^2)", "0", 1),
        ("x - x^3", "x", 1e-9),
        ("x - x^3", "0.5", 0),
        ("-x + x^3", "x", 0),
        ("x^2/(1 + x^2)", "0", 1e-9),
        ("sign(x - 2) - x", "sqrt(abs(x - 1))", 1),
        ("-x + sign(s - 1)", "1", 0),
        ("1/x - x", "1", 1),
        ("x/(exp(x) - 1) - x", "1", 0.5),
        ("-x + 0.01*sign(x - 2)", "0.1*x", 1),
        ("-exp(x)", "abs(x)^0.9", 3),
    ],
)
def test_no_finding_depends_on_the_units(drift, diffusion, start):
    def found(unit):
        sde = SDE(in_units(drift, unit), in_units(diffusion, unit), start * unit)
        with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
            findings = check(sde, 0.5)
        return {name: f.holds for name, f in findings.items()}, findings["Assumption 2.1"].constants

    verdicts, constants = found(1)
    for unit in (3e-25, 7e12):
        assert found(unit) == (verdicts, pytest.approx(constants, rel=1e-3, abs=1e-6))


def test_a_small_start_hides_nothing_and_invents_nothing():
    assert "Unique root" in violated(SDE("10*x*(1 - (x/L)^2)", 0, 1e-9, parameters={"L": 1e-9}), 0.5)
    assert "Assumption 2.1" in violated(SDE("-x + x^3", 0, 1e-9))
    assert "Assumption 2.1" in violated(SDE("x^3", 0, 1e-15))
    assert "Assumption 2.3" not in violated(SDE("x^2/(1 + x^2)", 0, 1e-9))
    assert check(SDE("x - x^3", 0, 1e9))["Assumption 2.1"].constants["K1"] == pytest.approx(1, rel=1e-4)


def test_a_constant_is_in_the_users_units():
    """<x, f> / (1 + x^2) = (4 x - x^2) / (1 + x^2) peaks at (sqrt(17) - 1) / 2."""
    found = check(SDE("4 - x", 0, 30))["Assumption 2.4"].constants["K4"]
    assert found == pytest.approx((17**0.5 - 1) / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("sde", "reachable"),
    [
        (SDE("1/x - x", 1, 1), lambda x: x > 0),
        (SDE("1/x - x", 1, -1), lambda x: x < 0),
        (SDE(untraced(lambda s, x: 1 / x - x), 1, 1), lambda x: x > 0),
        (SDE("-tan(x)", 1, 0), lambda x: abs(x) < 1.5708),
        (SDE(["1/(x1 - x2) - x1", "1/(x2 - x1) - x2"], [1, 1], [1, 0]), lambda x: x[0] > x[1]),
    ],
)
def test_only_the_starts_side_of_a_pole_is_searched(sde, reachable):
    found = violated(sde, 0.1)
    assert "Assumption 2.1" not in found
    assert "Assumption 2.3" in found
    assert all(reachable(f.point[end]) for f in found.values() for end in "xy" if end in f.point)


def test_a_singularity_that_paths_cross_fences_nothing():
    assert violated(SDE("sin(x)/x + min(x, 0)^3", 1, 1))["Assumption 2.1"].point["x"] < 0
