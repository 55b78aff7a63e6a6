"""A convergence study against an exact solution or another scheme, in other norms, and with its work."""

import numpy as np
import pytest
from support import assert_same_results, assert_within, in_shards, judged

import tcsde
from tcsde import SDE, Identity, InputError, Stable
from tcsde.solver.inspection import brownian_increments
from tcsde.studies.convergence import Convergence

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

GEOMETRIC = SDE("mu*x", "sigma*x", 1, parameters={"mu": 0.1, "sigma": 0.5})
SOLUTION = "x0*exp((mu - sigma^2/2)*s + sigma*B)"
KEYS = (
    "study: convergence, equation: {drift: 0.1*x, diffusion: 0.5*x, x0: 1}, "
    "clock: {family: stable, alpha: 0.8}, steps: [2^-7, 2^-8, 2^-9, 2^-10], paths: 2000, "
)


def plain_errors(rate, sigma, ratios, paths, steps=32):
    """Euler's errors against the exact geometric motion at each point of its grid, on [0, 1]."""
    dB = brownian_increments(range(paths), steps, 1 / steps, 1)[..., 0]
    exact = np.exp((rate - sigma**2 / 2) * np.arange(1, steps + 1) / steps + sigma * dB.cumsum(axis=1))
    for ratio in ratios:
        factors = 1 + rate * ratio / steps + sigma * dB.reshape(paths, -1, ratio).sum(axis=2)
        yield np.abs(factors.cumprod(axis=1) - exact[:, ratio - 1 :: ratio])


def test_the_errors_the_local_orders_and_the_work_equal_numpy():
    h = np.array([1 / 4, 1 / 8, 1 / 32])
    found = tcsde.convergence(
        GEOMETRIC, Identity(), steps=h, exact=SOLUTION, scheme="euler", norms=[3, 1.5], paths=300
    )
    errors = np.transpose([one[:, -1] for one in plain_errors(0.1, 0.5, (8, 4, 1), 300)])
    for p in (1, 1.5, 2, 3):
        norm = (errors**p).mean(axis=0) ** (1 / p)
        np.testing.assert_allclose(found.table[f"l{p}"], norm, rtol=1e-10)
        se = (errors**p).std(axis=0, ddof=1) / 300**0.5 * norm ** (1 - p) / p
        np.testing.assert_allclose(found.table[f"l{p}_se"], se, rtol=1e-10)
        assert found.summary[f"order_l{p}"] == pytest.approx(np.polyfit(np.log(h), np.log(norm), 1)[0])
    np.testing.assert_allclose(found.table.local_order, [np.nan, *np.diff(np.log(norm)) / np.diff(np.log(h))])
    assert found.table.work.tolist() == [8, 16, 64]


def test_the_largest_mean_error_equals_numpy_where_it_peaks_early():
    sde, h = SDE("mu*x", "sigma*x", 1, parameters={"mu": -6, "sigma": 1}), [1 / 16, 1 / 32]
    found = tcsde.convergence(sde, Identity(), steps=h, exact=SOLUTION, scheme="euler", error="largest-mean")
    for row, errors in enumerate(plain_errors(-6, 1, (2, 1), 200)):
        assert found.table.l1[row] == pytest.approx(errors.mean(axis=0).max())
        assert found.table.l2[row] == pytest.approx(np.sqrt((errors**2).mean(axis=0).max()))
        assert found.summary["largest_at"][row] == (errors.mean(axis=0).argmax() + 1) * h[row] < 0.5


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("semi-implicit-milstein", 1)])
def test_against_the_exact_geometric_motion_each_has_its_order_and_not_the_others(scheme, order):
    claims = (
        f"{name}, value: {value}"
        for value in (order, 1.5 - order)
        for name in ("order_l1", "local_order, at: 2^-10")
    )
    _, verdicts = judged(f"{KEYS}exact: exp(B/2 - s/40), endpoint: exact, scheme: {scheme}", *claims)
    assert [one.outcome for one in verdicts] == ["holds", "holds", "fails", "fails"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stepping": "physical", "horizon": 0.7},
        {"error": "uniform", "endpoint": "exact"},
        {"error": "largest-mean", "clock": tcsde.Bernstein("r^0.6 + r^0.9")},
        {"physical_drift": "-2*x", "observables": {"area": "integral(x)"}},
    ],
    ids=str,
)
def test_the_exact_solution_gives_the_errors_that_a_fine_reference_tends_to(options):
    sde = SDE("0.1*x", "0.5*x", 1, physical_drift=options.get("physical_drift"))
    options = {"clock": Stable(0.8), "scheme": "euler", "steps": [2**-3, 2**-5], "paths": 600} | options
    exact = "exp(B/2 - s/40 - 2*t)" if options.pop("physical_drift", None) else "exp(B/2 - s/40)"
    found, fine = (
        tcsde.convergence(sde, **options, **reference).table
        for reference in (
            {"exact": exact},
            {"reference_step": 2**-12, "reference_scheme": "semi-implicit-milstein"},
        )
    )
    for name in ("l1", "work", *(f"{one}_error" for one in options.get("observables", ()))):
        assert_within(found[name], fine[name], np.hypot(found[f"{name}_se"], fine[f"{name}_se"]))


def test_the_lag_behind_the_exact_solution_is_that_of_a_uniform_remainder():
    """B(E) on the grid errs by B over a remainder that is uniform in [0, h), whose mean square is h/2."""
    found = tcsde.convergence(SDE(0, 1, 0), Stable(0.7), steps=[0.01, 0.003], exact="B", paths=20_000).table
    assert_within(found.l2, np.sqrt(found.step / 2), found.l2_se)


def test_a_slope_that_a_dt_term_holds_back_refutes_no_true_order():
    keys = KEYS.replace("x0: 1", "x0: 1, physical_drift: -2*x").replace(
        "2^-7, 2^-8, 2^-9, 2^-10", "2^-5, 2^-7, 2^-9"
    )
    keys += "exact: exp(B/2 - s/40 - 2*t), endpoint: exact, scheme: semi-implicit-milstein"
    _, verdicts = judged(keys, "order, value: 1", "order, value: 0.5")
    assert [one.outcome for one in verdicts] == ["inconclusive", "fails"]


def test_a_reference_of_a_lower_order_puts_the_errors_in_doubt():
    keys = f"{KEYS}endpoint: exact, reference_step: 2^-15, scheme: %s, reference_scheme: %s"
    result, (verdict,) = judged(keys % ("semi-implicit-milstein", "euler"), "order, value: 1")
    assert result.order < 0.5
    assert verdict.outcome == "inconclusive"
    assert "the reference's own error is a notable part" in verdict.reason
    assert judged(keys % ("euler", "semi-implicit-milstein"), "order, value: 0.5")[1][0].holds


@pytest.mark.parametrize(
    "reference", [{"exact": SOLUTION}, {"reference_scheme": "tamed-euler", "reference_step": 2**-9}]
)
def test_shards_change_no_bit(reference):
    study = Convergence(
        equation=GEOMETRIC,
        clock=Stable(0.8),
        steps=[2**-3, 2**-5],
        error="largest-mean",
        norms=[4],
        **reference,
    )
    assert_same_results(study.compute(1), in_shards(study, [7, 150]))


def test_the_work_counts_each_coefficient_at_each_point_and_ends_at_an_exit():
    def work(scheme, sde=GEOMETRIC):
        return tcsde.convergence(sde, Identity(), steps=[0.1], reference_step=0.01, scheme=scheme).table.work[
            0
        ]

    assert [work(one) for one in ("euler", "semi-implicit-euler", "semi-implicit-milstein")] == [20, 50, 60]
    assert work({"step": "y + (f(y) + f(y + f(y)*h))*h/2 + g(y)*dB"}) == 30
    assert work("euler", SDE(1, 0, 0, absorbing={"x": [None, 0.35]})) == 8


def test_the_new_names_yield_to_the_users():
    sde = SDE(0, "B", 0, parameters={"B": 2})
    found = tcsde.convergence(sde, Stable(0.7), steps=[0.1, 0.01], exact="B*B1", observables={"local": "x^2"})
    assert "local_order_" in found.table
    assert "local_order" in found.summary


@pytest.mark.parametrize(
    ("sde", "exact", "message"),
    [
        (GEOMETRIC, "exp(mu*s + sigma*B)", "half of the second by B, is .* but the drift is .*Itô's term"),
        (GEOMETRIC, SOLUTION.replace("/2", "*0.50001"), "but the drift is"),
        (GEOMETRIC, SOLUTION.replace("*s ", "*t "), r"its derivative by t is .* E\(t\) is written s"),
        (GEOMETRIC, SOLUTION.replace("+ sigma", "- sigma"), "its derivative by B is .* but the diffusion is"),
        (GEOMETRIC, f"2*{SOLUTION}", "gives x = 2 at t = s = B = 0, but x0 is 1"),
        (GEOMETRIC, "mittag_leffler(alpha, mu*t^alpha)", "For a formula of its mean, use `theory`"),
        (GEOMETRIC, "exp(W)", "is written B"),
        (SDE("-x/2", "min(x, 3)/2", 1), "exp(B/2 - 5*s/8)", "but the diffusion is 1.5"),
        (SDE("s < 2", 1, 0), "B + s", "but the drift is 0"),
        (SDE(0, 1, 0), "B + (B > 0.5)", "jumps at .* B = 0.5,"),
        (SDE(0, 1, 0), "B + floor(3*s)", "jumps at"),
        (SDE("-x", "x", 1, parameters={"B": 1}), "exp(B - 1.5*s)", "B is one of your parameters"),
        (SDE([0, 0], 1, 0), ["B1", "B1"], "does not solve the equation for x2.* by B1"),
        (SDE([0, 0], 1, 0), ["B", "B"], "is written B1 to B2"),
        (SDE([0, 0], 1, 0), "B1", "one formula for each variable"),
        (SDE(0, 1, 0, reflecting={"x": [0, None]}), "abs(B)", "cannot be used with walls"),
        (SDE(0, 1, "normal(0, 1)"), "B", "cannot be used with a random start"),
        (SDE(x0=0, jumps={"rate": 1, "size": 1}), "B", "cannot be used with jumps"),
    ],
)
def test_a_slip_in_the_solution_is_named(sde, exact, message):
    with pytest.raises(InputError, match=f"^exact: .*{message}"):
        tcsde.convergence(sde, Stable(0.8), steps=[0.1], exact=exact)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "reference_step: is missing"),
        ({"exact": "B1", "reference_scheme": "euler"}, "reference_scheme: `exact` is the reference already"),
        (
            {"reference_step": 0.01, "reference_scheme": "semi-implicit-milstein"},
            "reference_scheme: the noise is not",
        ),
        (
            {"reference_step": 0.01, "reference_scheme": {"step": "y + g(y)"}},
            "reference_scheme.step: this is a 2 by 2",
        ),
        ({"reference_step": 0.01, "norms": [0]}, "norms: must list each p"),
        ({"reference_step": 0.01, "norms": [2, 2.0]}, "norms: a norm appears twice"),
    ],
)
def test_settings_that_do_not_fit_are_refused(options, message):
    with pytest.raises(InputError, match=f"^{message}"):
        tcsde.convergence(SDE([0, 0], [[1, "x2"], [0, "x1"]], 1), Identity(), steps=[0.1], **options)


def test_a_solution_may_have_a_kink_in_time():
    found = tcsde.convergence(SDE("s > 0.5", 1, 0), Stable(0.8), steps=[0.1], exact="B + (s - 0.5)*(s > 0.5)")
    assert found.table.l1[0] < 0.3


def test_the_largest_mean_error_is_not_hidden_by_a_periodic_force():
    options = {"steps": [2**-6], "horizon": 32, "scheme": "euler", "endpoint": "exact", "paths": 2}
    sde, exact = SDE("s*sin(2*pi*s)", 0, 0), "sin(2*pi*s)/(4*pi^2) - s*cos(2*pi*s)/(2*pi)"
    found, wanted = (
        tcsde.convergence(sde, Identity(), exact=exact, error=error, **options).table.l1[0]
        for error in ("largest-mean", "uniform")
    )
    assert 0.8 * wanted < found <= wanted


def test_slopes_that_surely_rise_to_the_declared_order_do_not_refute_it():
    keys = (
        KEYS + "exact: exp(B/2 - s/40), scheme: {order: 0.5, step: 'y + (f(y)*h + g(y)*dB)/(1 + 10*abs(dB))'}"
    )
    result, verdicts = judged(keys, "order, value: 0.5", "order, value: 1")
    assert result.order < 0.4
    assert [one.outcome for one in verdicts] == ["inconclusive", "fails"]
