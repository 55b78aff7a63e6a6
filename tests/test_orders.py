"""The orders that are declared for physical time, uniform errors, and weak errors."""

import numpy as np
import pytest
from support import assert_within, ignoring_statistics

import tcsde
from tcsde import SDE
from tcsde.experiments.claims import Claim
from tcsde.solver.inspection import brownian_increments
from tcsde.studies.convergence import Convergence

ALPHA = 0.7
MILSTEIN = {"scheme": "semi-implicit-milstein", "endpoint": "exact"}
IN_T = {"stepping": "physical"}
GEOMETRIC = SDE("-x", "x/2", 1)
ADDITIVE = SDE("-x", 1, 1)
ORDERS = {
    "Euler, t in the drift": (SDE("sqrt(1 + t) - x", "x", 1), {}, 0.5),
    "Milstein, t in the drift": (SDE("sin(5*t) - x", "x/2", 1), MILSTEIN, 1),
    "Milstein, t in the diffusion": (SDE(0, "cos(5*t)", 1), MILSTEIN, 0.5),
    "a dt term that commutes": (SDE(0, "x/2", 1, physical_drift="-2*x"), MILSTEIN, 1),
    "a dt term that does not": (SDE(0, 1, 0, physical_drift="-2*x"), MILSTEIN, 0.5),
    "a dt term alone": (SDE(physical_drift="-2*x", x0=1), IN_T, 1),
    "additive noise, exact endpoint": (ADDITIVE, {"endpoint": "exact"}, 1),
    "uniform, exact endpoint": (GEOMETRIC, {"endpoint": "exact", "error": "uniform"}, 0.5),
    "steps in t, Euler": (SDE(0, "x/2", 1), IN_T, ALPHA / 2),
    "steps in t, uniform": (SDE(0, "x/2", 1), IN_T | {"error": "uniform", "endpoint": "exact"}, ALPHA / 2),
    "steps in t, additive noise": (ADDITIVE, IN_T, ALPHA),
    "steps in t, Milstein": (GEOMETRIC, IN_T | MILSTEIN, ALPHA),
    "steps in t, t in the diffusion alone": (SDE(0, "cos(5*t)", 1), IN_T, 1),
}


@ignoring_statistics
@pytest.mark.filterwarnings("ignore:The reference")
@pytest.mark.parametrize(("sde", "options", "order"), ORDERS.values(), ids=ORDERS)
def test_each_declared_order_is_measured(sde, options, order):
    """0.1 tells any two of these apart, and allows for the reference and the next term of the error."""
    clock_step = {} if "stepping" in options else {"clock_step": 2**-14}
    result = tcsde.convergence(
        sde, tcsde.Stable(ALPHA), steps=[2**-5, 2**-7, 2**-9], reference_step=2**-14, paths=400,
        **options, **clock_step,
    )  # fmt: skip
    assert result.summary["scheme_order"] == pytest.approx(order)
    assert abs(result.order - order) < 0.1


@ignoring_statistics
@pytest.mark.filterwarnings("ignore:The reference")
@pytest.mark.parametrize(("options", "order"), [({}, 0.5), (IN_T, ALPHA / 2)])
def test_on_the_grid_the_uniform_error_has_its_order_but_for_a_logarithm(options, order):
    h = np.array([2**-6, 2**-8, 2**-10])
    with pytest.warns(tcsde.TcsdeWarning, match="logarithmic factor"):
        result = tcsde.convergence(
            SDE(0, 1, 0), tcsde.Stable(ALPHA), steps=h, reference_step=2**-16, error="uniform", **options
        )
    assert result.summary["scheme_order"] == pytest.approx(order)
    slope = np.polyfit(np.log(h), np.log(result.table["l1"] / np.sqrt(-np.log(h))), 1)[0]
    assert abs(slope - order) < 0.05 < order - result.order


@pytest.mark.parametrize(
    ("sde", "clock", "options"),
    [
        (GEOMETRIC, tcsde.Gamma(2, 3), IN_T),
        (SDE("-x", "abs(t - 0.5)^0.25", 1), tcsde.Stable(ALPHA), {}),
        (SDE(0, "x*sign(sin(7*s))", 1), tcsde.Stable(ALPHA), MILSTEIN),
        (SDE("log(t)", 0, 1), tcsde.Stable(ALPHA), IN_T),
    ],
)
@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_without_a_theorem_there_is_no_order_and_no_line(sde, clock, options):
    result = tcsde.convergence(sde, clock, steps=[2**-3, 2**-4], reference_step=2**-8, paths=40, **options)
    assert result.summary["scheme_order"] is None
    assert not any("slope" in text.get_text() for text in result.plot().get_legend().get_texts())


@ignoring_statistics
def test_the_uniform_error_of_brownian_motion_is_its_largest_swing_within_a_step():
    options = {"steps": [0.25], "reference_step": 1 / 64, "paths": 150, "error": "uniform"}
    with pytest.warns(tcsde.TcsdeWarning, match="No order|as large as|logarithmic"):
        found = tcsde.convergence(SDE(0, 1, 0), tcsde.Identity(), **options).table["l1"]
    dB = brownian_increments(range(150), 64, 1 / 64, 1, ratio=16).reshape(150, 4, 16)
    np.testing.assert_allclose(found, np.abs(dB[..., :-1].cumsum(axis=2)).max(axis=(1, 2)).mean())


def test_the_uniform_error_keeps_nothing_for_each_step():
    def kept(reference_step):
        study = Convergence(
            equation=GEOMETRIC, clock=tcsde.Stable(ALPHA), steps=[0.1], reference_step=reference_step,
            error="uniform", paths=8,
        )  # fmt: skip
        return sum(array.size for array in study.chosen_method.simulate(range(8), 1, {}).values())

    assert kept(1e-2) == kept(1e-5)


@pytest.mark.filterwarnings("ignore:The (standard error|reference)")
def test_weak_errors_equal_those_of_a_linear_recursion():
    """Implicit Euler multiplies E X by 1/(1 + h) in a step, and E X^2 by (1 + h/4)/(1 + h)^2."""
    h = np.array([2**-2, 2**-3, 2**-4, 2**-10])
    result = tcsde.convergence(
        GEOMETRIC, tcsde.Identity(), steps=h[:-1], reference_step=h[-1], paths=20_000,
        observables={"minus": "-x", "square": "x^2"},
    )  # fmt: skip
    means = {"minus": -((1 + h) ** (-1 / h)), "square": ((1 + h / 4) / (1 + h) ** 2) ** (1 / h)}
    for name, mean in means.items():
        errors, summary = mean[:-1] - mean[-1], result.summary
        assert_within(result.table[f"{name}_error"], errors, result.table[f"{name}_error_se"])
        assert_within(summary[f"{name}_reference"], mean[-1], summary[f"{name}_reference_se"])
        order = np.polyfit(np.log(h[:-1]), np.log(abs(errors)), 1)[0]
        assert_within(summary[f"{name}_order"], order, summary[f"{name}_order_se"])
        assert (result.table[f"{name}_error_se"] < summary[f"{name}_reference_se"] / 3).all()  # coupled


@ignoring_statistics
def test_the_reference_gives_example_4_1s_expectations_and_noise_gets_no_order(example1):
    """From the resolvent, by finite differences."""
    wanted = {"x": 0.775571, "x^2": 0.773178, "max(x - 1, 0)": 0.0863767}
    with pytest.warns(tcsde.TcsdeWarning, match="No weak order is fitted .* within its noise"):
        result = tcsde.convergence(
            example1, tcsde.Stable(0.9), steps=[2**-7, 2**-9], reference_step=2**-13, paths=20_000,
            observables={formula: formula for formula in wanted},
        )  # fmt: skip
    for name, value in wanted.items():
        assert_within(result.summary[f"{name}_reference"], value, result.summary[f"{name}_reference_se"])
    assert result.summary["max(x - 1, 0)_order"] is None
    claim = Claim(quantity="max(x - 1, 0)_order", value=1)
    verdict = claim.judge(result.tables["errors"], "step", result.summary)
    assert (verdict.outcome, verdict.remedy) == (
        "inconclusive",
        "Use at least 80,000 paths, or larger steps.",
    )


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_a_reference_that_is_hardly_better_refutes_no_true_mean():
    clock = tcsde.Stable(0.1)
    result = tcsde.convergence(
        GEOMETRIC,
        clock,
        steps=[2**-3, 2**-5],
        reference_step=2**-11,
        paths=5000,
        observables={"m": "x"},
        **IN_T,
    )
    claim = Claim(quantity="m_reference", value=clock.laplace(1, 1))
    assert result.summary["m_reference"] - claim.value > 10 * result.summary["m_reference_se"]
    assert claim.judge(result.tables["errors"], "step", result.summary).outcome == "inconclusive"


def test_only_a_claim_against_the_same_reference_survives_a_close_one():
    """Liu, Wang and Zuo's Table 1 at alpha = 0.6, against an independent run of 20,000 paths."""
    sde = SDE("4*(0.1171875/x - x)", 0.25, 1)
    with pytest.warns(tcsde.TcsdeWarning, match="only 8 times finer"):
        result = tcsde.convergence(
            sde, tcsde.Stable(0.6), steps=2.0 ** -np.arange(7, 11), reference_step=2**-13, paths=3000, **IN_T
        )
    assert_within(result.order, 0.577, np.hypot(result.order_se, 0.003))
    assert_within(result.table["l1"][0], 0.0138, 1.1 * result.table["l1_se"][0])
    for same, outcome in ((False, "inconclusive"), (True, "holds")):
        claim = Claim(quantity="order", value=0.5834, tolerance=0.05, same_reference=same)
        assert claim.judge(result.tables["errors"], "step", result.summary).outcome == outcome
