"""The verdicts: their rule, and false claims that a careless rule lets pass."""

import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st

from tcsde.diagnostics.record import ABOVE, BELOW, EITHER, Diagnostic, in_summary
from tcsde.experiments.claims import Claim
from tcsde.experiments.loading import from_mapping


def judged(claim, **more):
    summary = {"order": 0.5, "order_se": 0.01, "paths": 100, "step": 0.01} | more
    return Claim(quantity="order", **claim).judge({}, "step", summary)


@pytest.mark.parametrize(
    ("claim", "outcome"),
    [
        ({"value": 0.529}, "holds"), ({"value": 0.531}, "fails"), ({"value": 1}, "fails"),
        ({"value": 0.59, "tolerance": 0.1}, "holds"), ({"value": 0.61, "tolerance": 0.1}, "inconclusive"),
        ({"value": 0.631, "tolerance": 0.1}, "fails"), ({"value": 0.5, "tolerance": 0.009}, "inconclusive"),
        ({"value": 0.6, "tolerance": 0.009}, "fails"),
        ({"at_least": 0.529}, "holds"), ({"at_least": 0.531}, "fails"),
        ({"at_most": 0.471}, "holds"), ({"at_most": 0.469}, "fails"),
        ({"above": 0.469}, "holds"), ({"above": 0.471}, "inconclusive"), ({"above": 0.531}, "fails"),
        ({"below": 0.531}, "holds"), ({"below": 0.529}, "inconclusive"), ({"below": 0.469}, "fails"),
        ({"above": 0.4, "below": 0.5}, "inconclusive"), ({"above": 0.6, "below": 0.5}, "fails"),
    ],
)  # fmt: skip
def test_a_verdict_takes_three_standard_errors(claim, outcome):
    verdict = judged(claim)
    assert verdict.outcome == outcome
    assert bool(verdict.reason) == bool(verdict.remedy) == (outcome == "inconclusive")


def test_too_few_paths_are_told_how_many_would_do():
    assert judged({"above": 0.48}).remedy == "Use about 400 paths."
    assert judged({"value": 0.5, "tolerance": 0.003}).remedy == "Use about 10,000 paths."
    assert "more than the claimed number" in judged({"value": 0.4}, order_se=0.2).reason


@pytest.mark.parametrize(
    ("side", "outcomes"),
    [(ABOVE, "h i i f i"), (BELOW, "i h f i i"), (EITHER, "i i i i i")],
)
def test_a_doubt_on_one_side_leaves_the_other_decided(side, outcomes):
    doubts = [Diagnostic("why", "How.", "order", side=side)]
    claims = [{"above": 0.1}, {"below": 0.9}, {"above": 0.9}, {"below": 0.1}, {"value": 0.5}]
    assert [judged(claim, **in_summary(doubts)).outcome[0] for claim in claims] == outcomes.split()


@pytest.mark.parametrize(
    ("claim", "outcome"),
    [
        ({"value": 0.5}, "inconclusive"), ({"value": 0.4}, "inconclusive"), ({"value": 0.9}, "fails"),
        ({"above": 0.45}, "inconclusive"), ({"above": 0.2}, "holds"), ({"below": 0.6}, "holds"),
        ({"value": 0.45, "tolerance": 0.1}, "holds"),
    ],
)  # fmt: skip
def test_a_verdict_stands_only_if_it_is_the_same_without_the_bias(claim, outcome):
    verdict = judged(claim, order_bias=0.1, order_bias_se=0.001)
    assert verdict.outcome == outcome
    assert ("a step of about 0.0003" in verdict.remedy) == (outcome == "inconclusive")


@pytest.mark.parametrize(
    ("steps", "outcome"),
    [({}, "fails"), ({"low_order": ["order"]}, "inconclusive"), ({"low_order": ["other"]}, "fails"),
     ({"physical_step": 0.25, "covered": [[1], [1]]}, "inconclusive"), ({"is_exact": True}, "fails")],
)  # fmt: skip
def test_a_bias_that_may_be_understated_refutes_nothing_within_three_times_itself(steps, outcome):
    assert judged({"value": 0.3}, order_bias=0.1, order_bias_se=0.001, steps=steps).outcome == outcome


@given(
    key=st.sampled_from(["value", "at_least", "at_most", "above", "below"]),
    number=st.floats(0.4, 0.6),
    tolerance=st.sampled_from([None, 0.001, 0.02, 0.05]),
    bias=st.floats(-0.1, 0.1),
    side=st.sampled_from([None, ABOVE, BELOW, EITHER]),
)
def test_what_release_1_0_0_failed_is_marked_and_never_holds(key, number, tolerance, bias, side):
    tolerance, gap, margin = tolerance if key == "value" else None, 0.5 - number, 0.03 + 5e-13
    held = {
        "value": abs(gap) <= max(margin, tolerance or 0),
        "at_least": gap >= -margin,
        "at_most": gap <= margin,
        "above": gap > margin,
        "below": gap < -margin,
    }[key]
    doubts = [] if side is None else [Diagnostic("why", "How.", side=side)]
    verdict = judged({key: number, "tolerance": tolerance}, order_bias=bias, **in_summary(doubts))
    assert verdict.contradicted != held
    assert held or not verdict.holds


def test_a_variance_that_release_1_0_0_failed_is_marked_too():
    table = {"t": np.ones(1), "x_variance": np.ones(1), "x_variance_se": np.array([0.1])}
    verdict = Claim(quantity="x_variance", at=1, value=1.02, tolerance=0.01).judge(table, "t", {})
    assert (verdict.outcome, verdict.contradicted) == ("inconclusive", True)


@pytest.mark.parametrize(("value", "se"), [(np.nan, np.nan), (np.inf, np.nan), (0.5, np.nan)])
def test_a_missing_number_supports_no_claim(value, se):
    table = {"t": np.array([1.0, 2.0]), "m": np.array([0.5, value]), "m_se": np.array([0.1, se])}
    assert Claim(quantity="m", at=1, at_most=1).judge(table, "t", {}).holds
    assert Claim(quantity="m", at=2, at_most=1).judge(table, "t", {}).contradicted
    assert not Claim(quantity="m", at=2, at_most=1).judge(table, "t", {}).holds
    assert judged({"at_most": 1}, order=None, order_se=None).outcome == "fails"


def verdict_on(claim, **changes):
    experiment = {
        "study": "moments",
        "equation": {"drift": 0, "diffusion": 1, "x0": 0},
        "clock": {"family": "stable", "alpha": 0.7},
        "times": [claim.get("at")],
        "step": 0.01,
        "expect": claim,
    }
    experiment = {key: value for key, value in (experiment | changes).items() if value is not None}
    (run,) = from_mapping({"experiments": {"e": experiment}}).experiments["e"].runs
    result = run.study.run()
    return run.claims[0].judge(result.tables[run.study.tables[0]], run.study.across, result.summary)


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize(
    ("claim", "changes", "reason", "remedy"),
    [
        (
            {"quantity": "far", "at": 1, "below": 1e-12},
            {"paths": 100, "observables": {"far": "(1 + sign(abs(x) - 4))/2"}},
            "none of them saw", "paths",
        ),
        (
            {"quantity": "x_mean", "at": 20, "below": 0.9},
            {"paths": 10_000, "equation": {"drift": 0, "diffusion": "3*x", "x0": 1}},
            "likely too low", "paths",
        ),
        (
            {"quantity": "w", "at": 1, "below": 2000},
            {"clock": "identity", "step": 0.1, "observables": {"w": "exp(4*x)"}},
            "likely too low", "paths",
        ),
        (
            {"quantity": "mean_square", "at": 1e-4, "below": 0.0015},
            {"paths": 10_000, "step": 1e-3},
            "bias of the step", "endpoint: exact",
        ),
        ({"quantity": "x_variance", "at": 1, "below": 1}, {"paths": 20}, "too few", "paths"),
        ({"quantity": "x_mean", "at": 1, "value": 0.5, "tolerance": 1e-3}, {"paths": 20}, "too few", "paths"),
        (
            {"quantity": "asymptote", "at": 1e6, "above": 1.1e-5},  # the truth is 1.05e-5
            {"study": "decay", "equation": {"drift": "-x", "diffusion": 0, "x0": 1}, "step": 0.1, "paths": 30,
             "times": [1e5, 1e6]},
            "bias of the step", "step",
        ),
    ],
    ids=["unseen", "heavy", "skewed", "early", "variance", "few", "coarse decay"],
)  # fmt: skip
def test_a_false_claim_is_told_what_would_settle_it(claim, changes, reason, remedy):
    verdict = verdict_on(claim, **changes)
    assert verdict.outcome == "inconclusive"
    assert reason in verdict.reason
    assert remedy in verdict.remedy


def test_the_remedy_settles_it():
    claim = {"quantity": "mean_square", "at": 1e-4, "below": 0.0015}
    assert verdict_on(claim, paths=10_000, step=1e-3, endpoint="exact").outcome == "fails"
    assert verdict_on(claim, paths=10_000, step=1e-5).outcome == "fails"


def model(drift, diffusion, x0, **changes):
    return {"equation": {"drift": drift, "diffusion": diffusion, "x0": x0}, "clock": "identity"} | changes


def decaying(drift, diffusion, x0):
    clock = {"family": "stable", "alpha": 0.7}
    return model(drift, diffusion, x0, study="decay", clock=clock, times=None, paths=32)


ROTATION = ["100*x2", "-100*x1"], [0.1, 0.1], [1, 0]  # its mean is (cos 100 t, -sin 100 t)
STUCK = model("-200*sign(x - 0.3)", 1, 0.3, paths=100)
EXPONENT = {"quantity": "exponent", "value": -0.7, "tolerance": 0.01}


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize(
    ("claim", "changes"),
    [
        ({"quantity": "mean_square", "at": 1, "below": 0.5}, model(*ROTATION)),  # the truth is 1.02
        ({"quantity": "mean_square", "at": 1, "value": 1.02}, model(*ROTATION)),
        ({"quantity": "w", "at": 1, "below": 0.5}, model(*ROTATION, observables={"w": "x1"})),  # 0.86
        ({"quantity": "x_variance", "at": 1, "below": 0.1}, model("-10000*x", 100, 0)),  # 0.5
        ({"quantity": "x_variance", "at": 1, "below": 1e-9}, STUCK),  # 1.25e-5
        (EXPONENT, decaying(["0.2*x1 + 30*x2", "0.2*x2 - 30*x1"], ["0.1*x1", "0.1*x2"], [1, 0])),  # it grows
    ],
    ids=["damped", "true", "observable", "stiff", "stuck", "decay"],
)
def test_a_step_that_resolves_nothing_decides_nothing(claim, changes):
    verdict = verdict_on(claim, **changes)
    assert verdict.outcome == "inconclusive"
    assert "damps or freezes" in verdict.reason
    assert "step of 0.0005" in verdict.remedy


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_a_fast_variable_leaves_a_slow_one_decided():
    stiff = model(["-10000*x1", "-0.1*x2"], [100, 0.1], [0, 1])
    assert verdict_on({"quantity": "x2_mean", "at": 1, "value": np.exp(-0.1)}, **stiff).holds


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize(
    ("rate", "outcome"),
    [("s/500", "inconclusive"), ("0.6*(1 + tanh(s - 2000))", "inconclusive"), ("0.5*sin(s)", "holds")],
)
def test_growth_after_the_end_of_the_run_leaves_a_decay_undecided(rate, outcome):
    assert verdict_on(EXPONENT, **decaying(f"({rate} - 1)*x", "0.1*x", 1)).outcome == outcome


def converging(equation, steps, reference_step):
    settings = {"study": "convergence", "times": None, "step": None}
    return model(*equation, steps=steps, reference_step=reference_step, **settings)


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize(("reference_step", "on_the_value"), [(1e-4, "inconclusive"), (1e-6, "holds")])
def test_a_close_reference_decides_only_what_its_own_error_cannot_change(reference_step, on_the_value):
    _, verdicts = support.judged(
        "study: convergence, equation: {drift: -x, diffusion: 0.1, x0: 1}, clock: identity, "
        f"steps: [1e-2, 1e-3], reference_step: {reference_step}",
        *(f"order, {claim}" for claim in ("above: 1", "value: 1", "value: 1, tolerance: 0.1", "value: 0.5")),
    )
    assert [verdict.outcome for verdict in verdicts] == ["inconclusive", on_the_value, "holds", "fails"]


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_a_reference_that_resolves_nothing_supports_no_small_error():
    verdict = verdict_on(
        {"quantity": "l2", "at": 0.01, "below": 0.1}, **converging(ROTATION, [0.02, 0.01], 1e-3)
    )
    assert (verdict.outcome, "as large as the solution" in verdict.reason) == ("inconclusive", True)
