"""Sweeps over several keys, and the formulas that follow each run: theories and claims."""

import math

import numpy as np
import pytest
from support import experiment, ignoring_statistics

import tcsde
from tcsde.experiments.sweep import label
from tcsde.outputs import folder

SPREAD = """study: moments, equation: {drift: 0, diffusion: sqrt(2*K), x0: 0, parameters: {K: 1, c: 0}},
    clock: {family: stable}, times: [1, 4], step: 0.1, paths: 50, """
TWO_KEYS = "sweep: {clock.alpha: {start: 0.5, stop: 1, count: 6}, K: [1, 2]}, "


def test_every_combination_is_run_with_its_own_claims():
    swept = experiment(
        SPREAD
        + TWO_KEYS
        + """expect: [{quantity: mean_square, at: 4, value: 2*K*t^alpha, tolerance: K/10},
        {quantity: diverged, at_most: 0, where: {K: 2, clock.alpha: 7/10}},
        {quantity: diverged, below: 1, where: {parameters.K: 1}}]"""
    )
    assert swept.sweep == ("clock.alpha", "equation.parameters.K")
    assert [run.value for run in swept.runs] == [(a / 10, K) for a in range(5, 11) for K in (1, 2)]
    for (alpha, K), _, _, claims in swept.runs:
        assert (claims[0].value, claims[0].tolerance) == pytest.approx((2 * K * 4**alpha, K / 10))
        assert len(claims) == 1 + (K == 1) + ((alpha, K) == (0.7, 2))


@ignoring_statistics
def test_a_folder_gives_back_each_run_with_its_theory(tmp_path):
    swept = experiment(SPREAD + TWO_KEYS + "theory: {mean_square: 2*K*t^alpha/gamma(1 + alpha)}")
    results = swept.run()
    assert results.table["equation.parameters.K"].tolist() == [1, 1, 2, 2] * 6
    runs = [(run.value, run.settings) for run in swept.runs]
    folder.write(tmp_path, swept.sweep, runs, list(results.values()), [{}] * len(runs))
    for ((alpha, K), result), stored in zip(results.items(), folder.read(tmp_path), strict=True):
        assert label(stored.point) == f"clock.alpha = {alpha:g}, K = {K:g}"
        table = stored.tables["moments"]
        assert list(table)[:4] == ["t", "mean_square", "mean_square_se", "mean_square_theory"]
        np.testing.assert_array_equal(table["mean_square"], result.table.mean_square)
        np.testing.assert_allclose(
            table["mean_square_theory"], 2 * K * table["t"] ** alpha / math.gamma(1 + alpha)
        )


def test_a_range_may_pass_through_zero():
    swept = experiment(
        SPREAD + "sweep: {clock.alpha: [1], c: {start: -0.3, stop: 0.3, count: 7}}, theory: {x_mean: c}"
    )
    assert [run.value[1] for run in swept.runs] == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("sweep: {clock.alpha: {start: 0.1, stop: 1, count: 1e12}}", "over the limit of 1000"),
        ("sweep: {seed: {stop: 899, count: 900}, K: {stop: 1, count: 900}}", "810000, over the limit"),
        ("sweep: {clock: [identity], clock.alpha: [1]}", "already set by the swept key clock"),
        ("sweep: {K: [1], parameters.K: [2]}", "already set"),
        ("sweep: {K: {start: 1, count: 2}}", r"sweep.K.stop: is missing"),
        ("sweep: {clock.alpha: [1], c: [1, 2]}", "no formula uses the parameter 'c'"),
        (TWO_KEYS + "expect: {quantity: diverged, value: 0, where: 0.5}", "must give values of the keys"),
        (TWO_KEYS + "expect: {quantity: diverged, value: 0, where: {K: 3}}", "one of the values"),
        (TWO_KEYS + "expect: {quantity: diverged, value: 1/(1 - alpha)}", "expect.value: .* no finite value"),
        (TWO_KEYS + "expect: {quantity: diverged, value: t}", "unknown name 't'"),
        (
            TWO_KEYS + "expect: {quantity: diverged, value: 0, where: {K: [1, 2]}}",
            "expect.where: must be one",
        ),
        (TWO_KEYS + "theory: t", "theory: .* Write it as in"),
        (TWO_KEYS + "absorbing: {x: [0, 1]}", "Put it under `equation`"),
        (TWO_KEYS + "clock_step: K/100", "knows no parameters"),
        ("sweep: {alpha: {stop: 1, step: 0.1}}", "Give their number as `count`"),
        (TWO_KEYS + "theory: {mean_sqare: t}", "Did you mean 'mean_square'"),
        (TWO_KEYS + "theory: {mean_square: x}", "theory.mean_square: unknown name 'x'"),
    ],
)
def test_slips_are_refused_by_name(keys, message):
    with pytest.raises(tcsde.InputError, match=message):
        experiment(SPREAD + keys)


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_each_study_takes_a_theory_in_its_own_abscissa(example2):
    clock = tcsde.Stable(0.9)
    errors = tcsde.convergence(
        example2, clock, steps=[0.04], reference_step=0.01, theory={"l1": "sqrt(step)*horizon"}
    )
    assert errors.table.l1_theory[0] == pytest.approx(0.2)
    decay = tcsde.decay(example2, clock, [0, 1e10], step=0.1, paths=50, theory={"mean_square": "t/t^2"})
    assert decay.table.mean_square_theory[1] == pytest.approx(1e-10)
    assert "The theory for mean_square has no value in some rows, the first at t = 0." in decay.notes


def test_the_clock_may_take_its_number_from_a_parameter():
    keys = (
        "study: moments, times: 1, step: 1, equation: {drift: 0, diffusion: g, x0: 0, parameters: {alpha: "
        "0.5, g: 1/alpha}}"
    )
    tied = experiment(
        f"{keys}, clock: {{family: stable, alpha: alpha}}, sweep: {{alpha: [0.25, 1], x0: [2]}}"
    )
    assert [(run.study.clock.alpha, run.study.equation.parameters["g"]) for run in tied.runs] == [
        (0.25, 4),
        (1, 1),
    ]
    with pytest.warns(tcsde.TcsdeWarning, match="write `alpha: alpha` in the clock"):
        experiment(f"{keys}, clock: {{family: stable, alpha: 0.7}}, theory: {{mean_square: t^alpha}}")


def test_a_sweep_may_change_only_a_statistic_or_the_burn_in():
    swept = experiment(
        SPREAD + "statistics: {q: 'quantile(x, c)'}, sweep: {alpha: [0.5], c: [0.1, 0.9], burn_in: [1]}"
    )
    assert swept.sweep == ("clock.alpha", "equation.parameters.c", "equation.burn_in")
