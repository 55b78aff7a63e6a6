"""Moments that do not exist, and jumps that are too rare for the sample."""

import math

import pytest
from support import ignoring_statistics, judged

import tcsde
from tcsde import SDE, Identity, Stable, TcsdeWarning
from tcsde.diagnostics.record import doubts_on
from tcsde.equations.checks.tails import Tails
from tcsde.formulas.calls import FUNCTIONALS

LEVY, LIGHT = {"index": 1.5}, math.inf
FLIGHT = SDE(x0=0, levy=LEVY)
DOWNWARDS = SDE(x0=0, levy={"index": 1.5, "skew": -1})
PLANE = {"x0": 0, "variables": ["x", "y"]}


def jumping(size):
    return SDE(x0=1, jumps={"rate": 1, "size": size})


@pytest.mark.parametrize(
    ("sde", "formula", "index"),
    [
        (FLIGHT, "x", 1.5),
        (FLIGHT, "x^2", 0.75),
        (FLIGHT, "abs(x)^0.5", 3),
        (FLIGHT, "exp(x)", 0),
        (FLIGHT, "(x - at(x, 1))^2", 0.75),
        (FLIGHT, "integral(x)", 1.5),
        *((FLIGHT, one, LIGHT) for one in ("cos(x)", "x > 1", "x^2/(1 + x^2)", "x*exp(-x^2)", "min(x^2, 9)")),
        (SDE(x0=0, levy={"index": 2}), "x^4", LIGHT),
        (SDE(x0=0, levy={"index": 1.5, "coefficient": "c"}, parameters={"c": 0}), "x", LIGHT),
        (DOWNWARDS, "exp(x)", LIGHT),  # Carr and Wu's model of a price
        (DOWNWARDS, "highest(x)", LIGHT),
        (DOWNWARDS, "lowest(x)", 1.5),
        (SDE(x0=0, levy={"index": 1.5, "skew": -1, "coefficient": -1}), "exp(x)", 0),
        (SDE("-x", x0=0, levy=LEVY), "x", 1.5),
        (SDE("-x^3", x0=0, levy={"index": 1}), "x", 3),  # the density is 1 / (pi (1 - x^2 + x^4))
        (SDE("x^3", x0=0, levy=LEVY), "x", 1.5),
        (SDE(x0=0, levy=LEVY, reflecting={"x": [-1, 1]}), "x^2", LIGHT),
        (SDE(x0=0, levy=LEVY, reflecting={"x": [-1, None]}), "x", 1.5),
        (SDE(x0=0, levy=LEVY, absorbing={"x": [-1, 1]}), "x", 1.5),
        (SDE(levy=LEVY, reflecting={"x^2 + y^2": [None, 1]}, **PLANE), "x", LIGHT),
        (SDE(levy=LEVY, reflecting={"x - y": [-1, 1]}, **PLANE), "x", 1.5),
        (SDE(["y^2", 0], levy=LEVY | {"coefficient": [0, 1]}, **PLANE), "x", 0.75),
        (SDE(["cos(y)", 0], levy=LEVY | {"coefficient": [0, 1]}, **PLANE), "x", LIGHT),
        (jumping("uniform(0, 1)^(-1/1.2)"), "x", 1.2),
        (jumping("normal(0, 1)/normal(0, 1)"), "x", 1),
        (jumping("tan(uniform(-pi/2, pi/2))"), "x", 1),
        (jumping("x*(exp(exponential(3)) - 1)"), "x", 3),
        (jumping("tan(pi*uniform(0, 1))"), "x", 1),
        (jumping("1/normal(1, 1)"), "x", 1),
        (SDE("-x^7", x0=0, levy=LEVY), "highest(x^2)", 0.75),
        (SDE("-x^3", x0=0, jumps={"rate": 1, "size": "1/uniform(0, 1)", "time": "physical"}), "x", 1),
        *((jumping(one), "x^8", LIGHT) for one in ("exp(normal(0, 2))", "exponential(1)^3", "x")),
    ],
)
def test_the_index_of_a_tail_follows_from_the_formulas(sde, formula, index):
    found = Tails(sde, LIGHT, 1.0, True).index_of(sde.parse(formula, calls=FUNCTIONALS))
    assert found == pytest.approx(index, rel=0.01)


@pytest.mark.parametrize(
    ("sde", "formula", "index"),
    [
        (SDE(0, 1, 0), "x", 1.2),
        (SDE(0, 1, 0), "s", 0.6),
        (SDE(0, 1, 0), "exp(-s)", LIGHT),
        (SDE(1, 1, 0), "x", 0.6),
        (SDE(1, 1, 0), "min(x, 0)", LIGHT),
        (SDE("-x", 1, 0), "x^4", LIGHT),
        (FLIGHT, "x", 0.9),
        (SDE("-x", "2*x", 1), "x", 1.5),  # E Y(s)^p grows exponentially from p = 1.5 on
        (SDE("-10*x/(1 + x^2)", 1, 0), "x", 21),
        (SDE(["y", "-x - y"], [0, 1], **PLANE), "x", LIGHT),
        (SDE(0, 1, 0, physical_drift="-x^3"), "x", 3.2),
        (SDE(0, 1, 0, jumps={"rate": 1, "to": 0}), "x", LIGHT),
    ],
)
def test_a_subordinator_passes_its_tail_on(sde, formula, index):
    assert Tails(sde, 0.6, 1.0, True).index_of(sde.parse(formula)) == pytest.approx(index, rel=0.01)


def test_a_moment_that_does_not_exist_is_never_judged():
    keys = (
        "study: moments, equation: {x0: 0, levy: {index: 1.5}}, clock: identity, times: 1, step: 0.5, "
        "paths: 1e4, observables: {wave: cos(x)}, statistics: {mid: 'quantile(x, 0.5)', ratio: mean(x^2)/2}"
    )
    claims = ("mean_square, at: 1, below: 1e9", "ratio, at: 1, value: -5", "x_mean, at: 1, value: 0")
    with pytest.warns(TcsdeWarning) as caught:
        result, verdicts = judged(keys, *claims, "wave, at: 1, value: exp(-1)", "mid, at: 1, value: 0")
    assert [one.outcome for one in verdicts] == ["inconclusive"] * 3 + ["holds"] * 2
    assert "mean does not exist" in verdicts[0].reason
    assert "variance is infinite" in verdicts[2].reason
    assert "quantile(abs(x), 0.5)" in str(caught[0].message)
    assert [one.split()[0] for one in result.headline().split(", ") if "undefined" in one] == [
        "mean_square",
        "ratio",
    ]


@ignoring_statistics
def test_every_study_doubts_such_a_moment():
    relaxing, boxed = SDE("-x", x0=1, levy=LEVY), SDE(x0=0, levy=LEVY, absorbing={"x": [-1, 1]})
    for name, found in (
        ("tamsd", tcsde.ergodicity(FLIGHT, Stable(0.7), 4, 1, 0.5, 50, windows=16)),
        (
            "order_l2",
            tcsde.convergence(relaxing, Identity(), steps=[0.1, 0.02], reference_step=0.001, paths=50),
        ),
        ("leap", tcsde.passage(boxed, Identity(), 99, 0.1, 100, observables={"leap": "x^2"})),
    ):
        assert "mean does not exist" in doubts_on(name, found.summary)[0].reason


@ignoring_statistics
@pytest.mark.parametrize(
    ("rate", "outcomes"), [(1e-5, ["inconclusive", "holds", "holds"]), (0, ["holds"] * 3)]
)
def test_a_jump_that_no_path_has_had_puts_in_doubt_what_it_could_move(rate, outcomes):
    keys = (
        "study: moments, clock: identity, times: 1, step: 0.5, observables: {up: x > 0}, equation: {x0: 0, "
        f"variables: [x, y], diffusion: 1, jumps: {{rate: r, size: {{x: 1e5}}}}, parameters: {{r: {rate}}}}}"
    )
    _, verdicts = judged(
        keys, "x_mean, at: 1, below: 0.5", "y_mean, at: 1, below: 0.5", "up, at: 1, below: 0.7"
    )
    assert [one.outcome for one in verdicts] == outcomes


def test_no_integral_up_to_an_exit_sees_the_landing():
    sde = SDE(x0=0, levy=LEVY, absorbing={"x": [-1, 1]})
    integral = sde.parse("integral(x^2)", calls=FUNCTIONALS)
    assert [Tails(sde, LIGHT, 1.0, True, ends).index_of(integral) for ends in (False, True)] == [0.75, LIGHT]


@ignoring_statistics
def test_a_rare_jump_reaches_every_variable_through_the_clock():
    sde = SDE(diffusion=[1, 0], jumps={"rate": 1e-5, "to": {"y": 1}}, **PLANE)
    found = tcsde.moments(sde, Stable("0.1 + 0.85*y"), 1e7, 0.5, 200, bias=False)
    assert any("expected to have had a jump" in one.reason for one in doubts_on("x_variance", found.summary))


@ignoring_statistics
def test_the_doubt_on_rare_jumps_ends_once_there_are_enough():
    sde = SDE(
        diffusion=1, x0=0, variables=["x", "y"], jumps={"rate": "r", "size": {"x": 1e5}}, parameters={"r": 1}
    )
    with pytest.warns(
        TcsdeWarning, match="at t = 0.001: fewer than 25 paths are expected to have had a jump"
    ):
        found = tcsde.moments(sde, Identity(), [0, 1e-3, 1], 0.5, endpoint="exact")
    assert {one.spans for one in doubts_on("x_mean", found.summary)} == {((1e-3, 1e-3),)}
