"""The Fokker-Planck route against closed forms, and against values from other finite differences."""

import math
import warnings
from decimal import Decimal

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.special import gamma, ndtr, ndtri
from support import experiment, judged, mittag_leffler, python
from test_clocks import KNOWN

import tcsde
from tcsde import SDE, Identity, InputError, Stable
from tcsde.methods.fokker_planck import refinement

LAW = {"method": "fokker-planck"}
FREE, GEOMETRIC = SDE(0, 1, 0), SDE("-x", "2*x", 1)
BETWEEN, BELOW = SDE(0, 1, 0, absorbing={"x": [-1, 1]}), SDE(0, 1, 0, absorbing={"x": [None, 1]})
EXAMPLE_1 = SDE("x - x**3", "x", 1)


def mean(sde, clock, t, formula):
    """The values, their errors and the notes, for a formula or a statistic."""
    key = "statistics" if "mean(" in formula or "quantile(" in formula else "observables"
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        result = tcsde.moments(sde, clock, t, **{key: {"f": formula}}, **LAW)
    return result.table["f"].to_numpy(), result.table["f_se"].to_numpy(), result.notes


def assert_digits(found, *shown):
    for value, text in zip(np.atleast_1d(found), shown, strict=True):
        assert abs(value - float(text)) <= 0.5 * 10.0 ** Decimal(text).as_tuple().exponent


def assert_covered(value, error, wanted, relative=1e-6):
    assert (np.abs(value - wanted) <= 3 * error + 1e-14 * np.abs(wanted)).all(), (value, error, wanted)
    assert (error <= relative * np.abs(wanted)).all(), (error, wanted)


STRAKA = SDE("exp(-x^2/0.08)/sqrt(0.08*pi)", "sqrt(2)", 0), Stable("0.525 + 0.45*atan(x/0.2)/pi")
BLACK_SCHOLES = SDE("0.05*x", "0.3*x", 1), Stable(0.7)
# From quadrature, Laplace inversion, or finite differences on several meshes, all without this package.
PUBLISHED = [
    (EXAMPLE_1, Stable(0.9), 1, "x", "0.7755705"),
    (EXAMPLE_1, Stable(0.9), 1, "x^2", "0.7731782"),
    (EXAMPLE_1, Stable(0.9), 1, "max(x - 1, 0)", "0.0863767"),
    (
        SDE("-x - x**3", "x", 5), Stable(0.9), [0.1, 1, 2, 5, 10, 100, 1e3, 1e4, 1e6], "x^2",
        "3.3654 0.31576 0.13078 0.045269 0.022692 2.716e-3 3.400e-4 4.277e-5 6.778e-7",
    ),
    (BETWEEN, Stable(0.7), [0.1, 1, 10, 100], "alive", "0.913079 0.418493 0.0757271 0.0136663"),
    (BELOW, Stable(0.7), [1, 100], "alive", "0.698761 0.190344"),
    (SDE(0, 1, 0, reflecting={"x": [0, None]}), Stable(0.7), 1, "x", "0.793475"),
    (FREE, Stable(0.7), 1, "quantile(x, 0.9)", "1.28904"),
    (FREE, Stable(0.7), 1, "mean(x^4)/(3*mean(x^2)^2) - 1", "0.329327"),
    (FREE, Stable("0.3 + 0.45*(x > 0)"), [1, 8, 64], "x > 0", "0.467478 0.352471 0.252468"),
    (*STRAKA, [1, 8], "x < 0", "0.3271 0.3892"),
    (*STRAKA, [1, 8], "x", "0.4596 0.8864"),
    (*STRAKA, [1, 8], "x^2", "2.2594 7.9456"),
    (SDE("0.04 - x", "0.6*sqrt(x)", 0.04), Stable(0.8), 1, "x^2", "0.007433464"),
    (*BLACK_SCHOLES, 1, "exp(-0.05*s)*max(x - 1.1, 0)", "0.102689"),
    (*BLACK_SCHOLES, 1, "max(1.1 - x, 0)/exp(0.05*s)", "0.144312"),
]  # fmt: skip


@pytest.mark.parametrize(("sde", "clock", "t", "formula", "digits"), PUBLISHED)
def test_it_gives_known_values_to_their_last_digit(sde, clock, t, formula, digits):
    value, error, notes = mean(sde, clock, t, formula)
    assert_digits(value, *digits.split())
    assert (error < 1e-6 * value).all()
    assert not notes


@pytest.mark.parametrize("exponent", KNOWN)
def test_factors_in_s_give_the_moments_of_every_clock(exponent):
    observables = {"a": "s", "b": "s^2", "c": "exp(-s)"}
    result = tcsde.moments(SDE(0, 0, 1), tcsde.Bernstein(exponent), [1, 10], observables=observables, **LAW)
    np.testing.assert_allclose(result.table[list(observables)], KNOWN[exponent], rtol=1e-8, atol=1e-10)


def relaxed(t, rate=1.0):
    return np.array([mittag_leffler(0.7, -rate * one**0.7) for one in t])


WELL = SDE("-5e6*(x - 0.37)*exp(-(x - 0.37)^2/2e-6)", 1, 0, reflecting={"x": [-1, 1]})
WELL_MASS = sum(10**n / math.factorial(n) * math.sqrt(2e-6 * math.pi / n) for n in range(1, 60))
T = np.array([0, 0.3, 0.4, 2])
CLOSED = {
    "free, late": (FREE, Stable(0.7), 1e6, "x^2", 1e6**0.7 / gamma(1.7)),
    "an indicator": (FREE, Identity(), 2, "x > 0.123", ndtr(-0.123 / 2**0.5)),
    "a rare event": (FREE, Identity(), 1, "x > 4.5", ndtr(-4.5)),
    "a moving jump": (FREE, Identity(), T[1:], "t*(x > t)", T[1:] * ndtr(-(T[1:] ** 0.5))),
    "a narrow peak": (FREE, Identity(), 1, "exp(-(x - 1)^2/2e-8)", 1e-4 * math.exp(-0.5 / (1 + 1e-8))),
    "a folded quantile": (FREE, Identity(), 1, "quantile(abs(x), 0.95)", ndtri(0.975)),
    "a growing factor": (FREE, Stable(0.7), 1, "exp(3*s)", mittag_leffler(0.7, 3)),
    "a factor that grows fast": (FREE, Identity(), 1, "2^(100*s)", 2.0**100),
    "e^6": (GEOMETRIC, Identity(), 3, "x^2", math.exp(6)),
    "e^20": (GEOMETRIC, Identity(), 10, "x^2", math.exp(20)),
    "a logarithm": (GEOMETRIC, Identity(), 3, "log(x)", -9),
    "Stratonovich": (SDE(0, "x", 1, calculus="stratonovich"), Stable(0.7), 1, "x", mittag_leffler(0.7, 0.5)),
    "two noises": (SDE(0, [[3, 4]], 0), Identity(), 1, "x^2", 25),
    "a function": (SDE(lambda s, x: -x, lambda s, x: 1.0, 1), Stable(0.7), T, "x", relaxed(T)),
    "a dt term, on no clock": (SDE(0, 1, 1, physical_drift="-x"), Identity(), 1, "x", math.exp(-1)),
    "no noise": (SDE("-x", 0, 1), Stable(0.7), 1, "x^3", relaxed([1], 3)),
    "a mean that rare paths carry": (SDE(0, "x", 1), Identity(), 300, "x", 1),
    "an exponential moment": (FREE, Identity(), 1, "exp(6*x)", math.exp(18)),
    "a start at rest": (SDE("x", "x", 0), Stable(0.7), 1, "x == 0", 1),
    "a wall out of reach": (SDE("-x", "x", 1, absorbing={"x": [0, None]}), Identity(), 300, "alive", 1),
    "a drift that holds": (SDE("-sign(x)", 0, 1), Stable(0.5), 1, "x > 0", math.erf(0.5)),
    "a wall on a rough noise": (
        SDE(0, "x^0.25", 1, reflecting={"x": [0, None]}),
        Identity(),
        1,
        "x^1.5",
        1.375,
    ),
    "a noise that ends": (SDE(0, "x > 0", 1), Identity(), 1, "x == 0", 2 * ndtr(-1)),
    "a weak mutation": (
        SDE("0.01 - 0.02*x", "sqrt(x*(1 - x))", 0.3),
        Identity(),
        10,
        "x",
        0.5 - 0.2 * math.exp(-0.2),
    ),
    "a narrow well": (WELL, Identity(), 1e4, "x > 0.3", 1 - 1.3 / (2 + WELL_MASS)),
    "a start on a pole": (SDE("0.5/x", 1, 0), Identity(), 1, "x^2", 2),
    "a pole that reflects": (SDE("0.25/x", 1, 1), Identity(), 1, "x^2", 2.5),
    "a tiny median": (SDE(0, "3*x", 1), Identity(), 10, "quantile(log(x), 0.5)", -45),
    "a pole": (SDE("1/x", 1, 1), Identity(), 1, "1/x", 2 * ndtr(1) - 1),
    "a strict local martingale": (SDE(0, "x^2", 1), Identity(), 1, "x", 2 * ndtr(1) - 1),
    "extinction": (SDE(0, "sqrt(x)", 1), Identity(), 2, "x == 0", math.exp(-1)),
    "two ends": (SDE(0, "sqrt(x*(1 - x))", 0.3), Stable(0.7), T, "x*(1 - x)", 0.21 * relaxed(T)),
    "a switching drift": (SDE("-sign(x - 0.3)", 1, 0), Identity(), 200, "abs(x - 0.3)", 0.5),
    "a normal start": (SDE("-x", 1, "normal(1, 2)"), Stable(0.7), T, "x^2", 0.5 + 4.5 * relaxed(T, 2)),
    "its tail": (SDE("-x", 1, "normal(1, 2)"), Stable(0.7), 0, "x > 0", ndtr(0.5)),
    "a start on two points": (SDE("-x", 1, "2*(uniform(0, 1) < 0.3)"), Stable(0.7), T, "x", 0.6 * relaxed(T)),
    "two draws": (
        SDE("-x", 1, "normal(0, 1) + uniform(0, 1)"),
        Stable(0.7),
        1,
        "x^2",
        0.5 + relaxed([1], 2) * 5 / 6,
    ),
    "a burn-in": (SDE("-x", 1, 3, burn_in=1), Stable(0.7), T, "x", 3 / math.e * relaxed(T)),
    "tiny units": (SDE("-1e20*x", "1e-20", 1e-30), Identity(), 1e-20, "x^2", 1e-60 * (1 + math.exp(-2)) / 2),
    "far from 0": (SDE(0, 1e-3, 1e4), Stable(0.7), 1, "(x - 1e4)^2", 1e-6 / gamma(1.7)),
    "a clock that leaps at 0": (FREE, tcsde.Bernstein("r/(1 + r)"), [0, 1], "x^2", np.array([1, 2])),
}


@pytest.mark.parametrize("name", CLOSED)
def test_its_error_covers_a_closed_form_and_is_small(name):
    *problem, wanted = CLOSED[name]
    value, error, _ = mean(*problem)
    assert_covered(value, error, wanted)


def test_with_hardly_any_noise_it_has_a_note_or_an_error_that_covers():
    value, error, notes = mean(SDE(1, 0.01, 0), Identity(), 1, "cos(20*x)")
    assert abs(value - math.cos(20) * math.exp(-0.02)) < error
    assert "the finest mesh is too coarse" in notes[0]


@pytest.mark.parametrize(
    ("sde", "clock", "formula", "words"),
    [
        (SDE("x^2", 1, 1), Identity(), "x > 0", "some of the mass gets to"),
        (SDE("sqrt(x)", 1, 0.1), Identity(), "x > 1", "some of the mass gets to 0"),
        (SDE("-1/x", 1, 1), Identity(), "x < 1", "some of the mass gets to 0"),
        (FREE, Stable("0.5 + 0.2*x"), "x^2", "some of the mass gets to"),
        (SDE(0, "sqrt(x)", 1), Identity(), "log(x)", "it may not exist"),
        (FREE, Stable(0.7), "1/x^2", "it may not exist"),
        (SDE(0, 1, 3), Identity(), "1/x", "it may not exist"),
        (SDE(0, 1, "1/uniform(0, 1)"), Identity(), "x", "it may not exist"),
        (SDE(0, "abs(x)^0.25", 1, calculus="stratonovich"), Identity(), "x < 0", "no solution, or several"),
        (FREE, tcsde.Bernstein("1 - exp(-r/30.25)"), "x^2", "the Laplace inversion does not settle"),
        (FREE, Stable(0.7), "sqrt(x)", "is not finite"),
        (FREE, tcsde.Bernstein("1 - exp(-r)"), "x^2", "the Laplace inversion does not settle"),
    ],
)
def test_a_value_without_a_meaning_has_a_note(sde, clock, formula, words, monkeypatch):
    """These use up any budget, so they get that of a question with many times."""
    monkeypatch.setattr(refinement, "_BUDGET", 0)
    assert words in " ".join(mean(sde, clock, 1, formula)[2])


def test_the_density_at_points():
    """Narrow bins give the density itself. At the cusp the bin is on one side of it."""
    for x, digits in {0: "0.510622", 0.5: "0.344523", 1: "0.206418", 2: "0.0548802", 3: "0.0103722"}.items():
        bins = {"x": {"start": x, "stop": x + 1e-8, "count": 1}}
        with pytest.warns(tcsde.TcsdeWarning, match="outside the bins"):
            assert_digits(tcsde.density(FREE, Stable(0.7), 1, bins=bins, **LAW).table["density"], digits)


def test_the_density_of_an_observable_beside_a_wall():
    bins = {"y": {"start": -7, "stop": 0, "count": 7}}
    result = tcsde.density(
        BELOW, Identity(), [2, 0.5], bins=bins, observables={"y": "(x - 1)/sqrt(t)"}, **LAW
    )
    table, edges = result.table, np.arange(-7, 1)
    for t in (2, 0.5):
        rows, shift = table[table["t"] == t], t**-0.5
        wanted = np.diff(ndtr(edges + shift) - ndtr(edges - shift))
        assert (np.abs(rows["density"] - wanted) <= 3 * rows["density_se"]).all()
        assert_covered(rows["absorbed"], rows["absorbed_se"], 2 * ndtr(-shift))
    assert table["density_se"].max() < 1e-7


def test_what_holds_at_an_exit():
    sde = SDE(0, 1, 0, physical_drift=1.2, absorbing={"x": [-0.8, 0.8]})
    summary = tcsde.passage(sde, Identity(), 30, observables={"up": "x > 0"}, **LAW).summary
    assert_digits([summary["mean_time"], summary["up"]], "0.496185", "0.872138")
    observables = {"in_t": "exp(-t)", "early": "t < 1", "in_s": "exp(-s)*(1 - alive)"}
    with pytest.warns(tcsde.TcsdeWarning, match="The mean time does not exist"):
        result = tcsde.passage(BETWEEN, Stable(0.7), [1, 0.1, 1e4], observables=observables, **LAW)
    assert_digits([result.median, 1 - result.summary["early"]], "0.724379", "0.418493")
    assert_covered(result.summary["in_t"], result.summary["in_t_se"], 1 / math.cosh(2**0.5))
    assert result.summary["in_s"] == pytest.approx(1 / math.cosh(2**0.5), abs=result.table["survival"][2])
    assert result.table["density"][0] == pytest.approx((0.913079 - 0.418493) / 0.9, abs=2e-6)
    with pytest.warns(tcsde.TcsdeWarning, match="The mean time does not exist"):
        assert_digits(tcsde.passage(BELOW, Stable(0.7), 5, **LAW).median, "4.066233")


def test_the_last_time_cuts_numbers_short_as_it_does_for_paths():
    with pytest.warns(tcsde.TcsdeWarning) as caught:
        result = tcsde.passage(BETWEEN, Identity(), 0.5, observables={"d": "exp(-s)"}, **LAW)
    assert (result.median, result.mean_time) == (None, None)
    assert "median and mean_time cannot be given, since 0.685 of the mass" in str(caught[0].message)
    assert "for d: it is cut short" in str(caught[1].message)
    nearly = tcsde.passage(BETWEEN, Identity(), 10, **LAW).summary
    assert 0 < 1 - nearly["mean_time"] < nearly["mean_time_se"] < 1e-4
    late = tcsde.passage(BETWEEN, Identity(), 1e9, **LAW).summary
    assert_covered(late["mean_time"], late["mean_time_se"], 1)
    assert tcsde.passage(SDE(0, 1, 1, absorbing={"x": [-1, 1]}), Identity(), 1, **LAW).median == 0


def test_a_fit_and_claims():
    keys = (
        "study: moments, method: fokker-planck, equation: {drift: 0, diffusion: 1, x0: 0}, times: [1, 3, 9]"
    )
    claims = ["exponent, value: 0.7", "exponent, value: 0.700001", "mean_square, at: 1, value: 1/gamma(1.7)"]
    claims += ["x_mean, at: 1, value: 0", "x_variance, at: 1, value: 1.1005, tolerance: 1e-5"]
    claims += [
        "x_variance, at: 1, value: 1.1005",
        "x_variance, at: 1, value: 1.1006",
        "x_variance, at: 1, value: 1.1",
    ]
    result, verdicts = judged(f"{keys}, clock: {{family: stable, alpha: 0.7}}, fit: {{start: 1}}", *claims)
    assert [one.outcome for one in verdicts] == [
        "holds",
        "fails",
        "holds",
        "holds",
        "fails",
        "holds",
        "fails",
        "fails",
    ]
    assert (result.summary["method"], len(result.samples)) == ("fokker-planck", 0)
    with pytest.warns(tcsde.TcsdeWarning, match="is no power law"):
        tcsde.moments(SDE("-x", 1, 0), Stable(0.7), [0.1, 1, 10], fit={}, **LAW)


def test_least_squares_finds_the_index_and_a_rate_with_its_own_steps():
    def misfit(numbers):
        sde = SDE("-k*x", 1, 1, parameters={"k": numbers[1]})
        return tcsde.moments(sde, Stable(numbers[0]), T[1:], **LAW).table["x_mean"] - wanted

    wanted = relaxed(T[1:], 1.3)
    np.testing.assert_allclose(least_squares(misfit, [0.6, 1], bounds=(0.1, [0.99, 9])).x, [0.7, 1.3], 1e-6)


def test_it_compiles_nothing(tmp_path):
    code = "import sys; from tcsde import *; moments(SDE('-x', 1, 0), Stable(0.7), 1, method='fokker-planck')"
    python("-c", f"{code}; assert not {{'numba', 'sympy'}} & set(sys.modules)", TCSDE_CACHE=str(tmp_path))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("equation: {drift: [v, -x], diffusion: 1, x0: 0, variables: [x, v]}", "serves one variable"),
        ("equation: {x0: 0, levy: {index: 1.5}}", "no equation with Lévy noise"),
        ("equation: {x0: 0, jumps: {rate: 1, size: 1}}", "no equation with jumps"),
        ("equation: {x0: 0, physical_drift: -x}", "no physical_drift"),
        ("equation: {x0: 0, drift: sin(t), diffusion: 1}", "the drift uses t"),
        ("equation: {x0: 0, drift: 0, diffusion: s}", "the diffusion uses s"),
        ("equation: {x0: 0, drift: 0, diffusion: 1, absorbing: {x + t: [null, 1]}}", "not on a formula"),
        ("clock: {family: stable, alpha: 0.5, inverse: false}", "`inverse: false`"),
        ("observables: {a: integral(x)}", r"and so not integral\(...\)"),
        ("observables: {a: trap_age}", "and so not trap_age"),
        ("observables: {a: exp(-s*x)}", "only in factors"),
        ("observables: {a: s > 1}", "only in factors"),
        ("observables: {a: s^5*s^4}", "powers of s up to 8"),
        ("statistics: {a: 'quantile(s, 0.5)'}", "no s in a quantile"),
    ],
)
@pytest.mark.parametrize("key", ["method", "theory"])
def test_what_it_does_not_cover_is_refused_with_the_method_to_use(keys, words, key):
    usual = ["equation: {drift: 0, diffusion: 1, x0: 0}", "clock: {family: stable, alpha: 0.7}"]
    given = ", ".join([keys, *(one for one in usual if one[:5] != keys[:5])])
    with pytest.raises(InputError, match=f"{key}: fokker-planck .*{words}.* Use paths"):
        experiment(f"study: moments, times: 1, step: 0.1, {key}: fokker-planck, {given}")


def test_a_start_that_it_cannot_follow_is_refused():
    with pytest.raises(InputError, match=r"x0: may be -.*, where the equation has no value"):
        mean(SDE("0.1 - x", "sqrt(x)", "normal(1, 1)"), Identity(), 1, "x")
    with pytest.raises(InputError, match="only one draw is under a kink"):
        mean(SDE(0, 1, "max(normal(0, 1), normal(0, 1))"), Identity(), 1, "x")


def test_too_many_jumps_are_refused(monkeypatch):
    monkeypatch.setenv("TCSDE_MAX_NODES", "100")
    with pytest.raises(InputError, match=r"a node on each jump.*room for 100"):
        mean(FREE, Identity(), 1, "floor(100*x)")
