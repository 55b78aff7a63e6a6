"""An accuracy in place of a step and paths, against closed forms and the Fokker-Planck route."""

import math
import re

import numpy as np
import pytest
from support import assert_same_results, assert_within, experiment, judged, mittag_leffler

import tcsde
from tcsde import SDE, Gamma, Identity, InputError, Stable, TcsdeWarning
from tcsde.methods.multilevel import evidence
from tcsde.methods.multilevel.allocation import MOST_BIAS, Evidence, Spread, allocated
from tcsde.methods.multilevel.parts import Part
from tcsde.native.batches import new_control
from tcsde.statistics.bias import Biased
from tcsde.statistics.means import MomentColumns, jumps_of, telescoped
from tcsde.statistics.tally import Tally
from tcsde.statistics.totals import Totals
from tcsde.studies.moments import Moments

MEAN, MEAN_SQUARE = 0.7755705, 0.7731782  # of Example 4.1 at t = 1, by other finite differences
EXAMPLE = "study: moments, equation: {drift: x - x**3, diffusion: x, x0: 1}, times: 1"
EXAMPLE += ", clock: {family: stable, alpha: 0.9}"
FREE = SDE(0, 1, 0)
on_other_columns = pytest.mark.filterwarnings("ignore:.*which nothing here asks for")


def assert_reached(result, name, wanted, accuracy):
    source = result.table if name in result.table else result.summary
    value, se, bias, bias_se = (np.array(source[name + part]) for part in ("", "_se", "_bias", "_bias_se"))
    assert (np.sqrt(se**2 + bias**2 + bias_se**2) <= accuracy).all()
    assert_within(value - bias, wanted, np.hypot(se, bias_se))


@on_other_columns
def test_over_some_seeds_the_error_is_about_the_accuracy(example1):
    runs = (
        tcsde.moments(example1, Stable(0.9), 1, accuracy={"x_mean": 4e-3}, seed=seed) for seed in range(20)
    )
    errors = np.array([run.table["x_mean"][0] - MEAN for run in runs]) / 4e-3
    assert 0.4 < np.sqrt(np.mean(errors**2)) < 1.5  # twenty seeds leave a sixth of it uncertain


def test_the_summary_has_the_levels(example1):
    result = tcsde.moments(example1, Stable(0.9), [0, 1], accuracy="0.3%", samples=3)
    assert_reached(result, "mean_square", [1, MEAN_SQUARE], 3e-3 * result.table["mean_square"])
    steps, paths = np.transpose([(level["step"], level["paths"]) for level in result.summary["levels"]])
    assert len(steps) > 1
    np.testing.assert_allclose(steps[:-1] / steps[1:], 4)
    assert (np.diff(paths) < 0).all()
    assert (result.summary["step"], result.samples["path"].nunique()) == (steps[-1], 3)


@on_other_columns
def test_variances_statistics_and_a_fit_are_corrected_too(example1):
    keys = {
        "statistics": {"q": "quantile(x, 0.2)", "r": "mean(x^2)/mean(x)^2"},
        "fit": {"quantity": "x_mean"},
    }
    law = tcsde.moments(example1, Stable(0.9), [1, 2], method="fokker-planck", **keys)
    accuracy = {"x_variance": 1e-3, "q": 2e-3, "r": 2e-3, "exponent": 3e-3}
    result = tcsde.moments(example1, Stable(0.9), [1, 2], accuracy=accuracy, **keys)
    assert len(result.summary["levels"]) > 1
    for name, allowed in accuracy.items():
        assert_reached(result, name, law.table.get(name, law.exponent), allowed)


def test_a_passage():
    sde = SDE("-x", 1, 0.2, absorbing={"x": [-1, 1]})
    keys, accuracy = (
        {"observables": {"up": "x > 0"}},
        {"survival": 4e-3, "median": 0.01, "mean_time": 0.01, "up": 0.004},
    )
    law = tcsde.passage(sde, Identity(), [0.5, 1e6], method="fokker-planck", **keys)
    result = tcsde.passage(sde, Identity(), [0.5, 1e6], accuracy=accuracy, **keys)
    for name, allowed in accuracy.items():
        wanted = law.table[name].round(9) if name in law.table else law.summary[name]
        assert_reached(result, name, wanted, allowed)
    assert len(result.samples) == 100


COARSE = {
    "a clock on a grid": (SDE("-x", 1, 2), Gamma(2, 1), "x"),
    "a dt term": (SDE("-x", 1, 2, physical_drift="-x"), Stable(0.7), "x"),
    "a wall": (SDE("-x", 1, 0.5, absorbing={"x": [0, None]}), Gamma(2, 1), "x^2*s"),
    "a burn-in": (SDE("-x", 1, 2, burn_in=1), Stable(0.7), "x"),
    "a varying index": (SDE("-x", 1, 2), Stable("0.5 + 0.2*tanh(x)"), "exp(-9*s)"),
    "leaps": (SDE("-x", 1, 2), Gamma(0.5, 0.1, inverse=False), "integral(x)"),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (k > 0)) for k, name in enumerate(COARSE)]
)
def test_a_coarser_level_has_the_law_of_the_level_before(name):
    """Else the sum would not telescope. The steps here are the longest, where any difference is largest."""
    sde, clock, formula = COARSE[name]
    study = Moments(equation=sde, clock=clock, times=1, observables={"f": formula}, accuracy=1)
    paths, control = range(200_000), new_control()
    alone = study.sampling(Part(0, False)).sampler.sample(paths, control)[0]
    coarser = study.sampling(Part(1, True)).sampler.with_coarser(paths, control, [4])[1]
    first, second = (one.value_of(sde, study.formulas["f"]) for one in (alone, coarser))
    assert_within(first.mean(), second.mean(), math.hypot(first.std(), second.std()) / len(paths) ** 0.5)


def test_the_clocks_grid_is_part_of_the_bias():
    result = tcsde.moments(SDE("-x", 1, 2), Gamma(2, 1), 0.1, accuracy=5e-4, observables={"f": "exp(-9*s)"})
    assert_reached(result, "f", Gamma(2, 1).laplace(0.1, 9), 5e-4)


def test_coarse_levels_that_damp_all_motion_do_not_pass_for_converged():
    result = tcsde.moments(SDE("-x", 1, 2), Stable(0.9), 3000, accuracy=0.03)
    assert_reached(result, "mean_square", 0.5, 0.03)


@on_other_columns
def test_nor_do_those_that_damp_an_oscillation():
    spring = SDE(["v", "-(2*pi)^2*x"], [0, 0.1], [1, 0], variables=["x", "v"])
    result = tcsde.moments(spring, Identity(), 5, accuracy=0.05, observables={"f": "x"})
    assert_reached(result, "f", 1, 0.05)


def test_nor_do_those_that_step_over_a_pulse():
    peak = {"f": "highest(x + exp(-((t - 0.7)/0.002)^2))"}
    assert tcsde.moments(SDE(0, 0, 0), Identity(), 1, accuracy=0.01, observables=peak).table["f"][0] > 0.97
    gate = SDE(1, 0, 0, absorbing={"x - 5 + 5*(t > 0.7)*(t < 0.71)": [None, 0]})
    with pytest.warns(TcsdeWarning) as caught:
        tcsde.passage(gate, Identity(), 1, 1 / 8, 10)
    assert any("has a pulse from t = 0.7" in str(one.message) for one in caught)


def test_times_that_span_decades_are_cheap_if_the_accuracy_is_absolute():
    result = tcsde.moments(SDE("-x", 1, 0), Identity(), [1e-6, 100], accuracy=0.1)
    assert_reached(result, "mean_square", [1e-6, 0.5], 0.1)
    assert result.summary["accuracy"]["work"] < 1e8


def test_levels_on_which_an_explicit_scheme_diverges_are_left_out(example2):
    result = tcsde.moments(example2, Stable(0.9), 1, accuracy="3%", scheme="euler")
    assert_reached(result, "mean_square", 0.31576, 0.03 * result.table["mean_square"])


def test_the_allocation_is_giles_and_takes_one_level_where_that_is_cheaper():
    def choice(variance):
        spreads = {Part(0, False): (1, 1e6), Part(1, False): (4, 1e6), Part(1, True): (5, variance)}
        spreads = {part: Spread(work, np.array([own]), 64) for part, (work, own) in spreads.items()}
        return allocated(Evidence(spreads, 1, np.zeros(1), np.zeros(1), 0.25))

    coarse, fine = choice(1e4).paths.values()
    assert coarse / fine == pytest.approx(math.sqrt(1e6 / 1) / math.sqrt(1e4 / 5))
    assert 0.8 < 1e6 / coarse + 1e4 / fine <= 1
    assert (choice(1e4).base, choice(5e5).base) == (0, 1)


def test_noise_in_many_rows_adds_no_level_but_a_bias_in_one_of_them_does():
    def adds_a_level(bias):
        before, last = (Biased(0, 0, part + 5 * random.normal(size=50), np.full(50, 5.0)) for part in bias)
        return evidence._bias(last, last, before)[0].max() > MOST_BIAS

    random, one = np.random.default_rng(1), np.eye(50)[0]
    assert sum(adds_a_level([0, 0]) for _ in range(100)) <= 5
    assert all(adds_a_level([200 * one, 50 * one]) for _ in range(100))


def test_a_noisy_correction_does_not_enlarge_the_jump_of_an_indicator():
    """The indicator jumps by 1, whatever the skewness of the corrected mean."""
    equation, up = SDE("-x", 1, 0), {"up": "x > 0.5"}
    study = Moments(equation=equation, clock=Identity(), times=1, step=0.01, paths=4096, observables=up)
    totals = Totals.of([Totals.from_arrays(study.chosen_method.simulate(range(4096), 1, {}))], 4096)
    base, layout = totals.tallies["paths"].result(), MomentColumns(["x"], up, True, [])
    assert jumps_of(base, 4096, layout)[2, 0] == pytest.approx(1, rel=1e-3)
    alone = study.estimate(totals).table
    differences = np.zeros((64, 2, 4, 1))
    differences[0, 1, 2] = 1
    totals.corrections = [Totals({"probes": Tally.of(range(64), differences)})]
    assert abs(telescoped(base, totals, layout).skewness[2, 0]) > 10
    corrected = study.estimate(totals).table
    assert corrected["up"] == pytest.approx(alone["up"] - 1 / 64)
    assert corrected["up_bias_se"] == alone["up_bias_se"]


def test_any_threads_give_the_same_bytes(example1):
    keys = {"accuracy": 5e-3, "statistics": {"q": "quantile(x, 0.5)", "m": "mean(x)"}}
    assert_same_results(*(tcsde.moments(example1, Stable(0.9), 1, threads=n, **keys) for n in (1, 3)))


def test_it_goes_on_until_a_rare_event_has_been_seen_often_enough():
    result = tcsde.moments(FREE, Identity(), 1, accuracy=0.1, observables={"p": "x > 3.3"})
    assert result.table["p"][0] * result.summary["paths"] > 25
    assert_reached(result, "p", math.erfc(3.3 / 2**0.5) / 2, 0.1)


@pytest.mark.parametrize("per_cent", [8, 15, 40])
def test_a_percentage_waits_for_an_event_that_the_pilot_did_not_see(per_cent):
    result = tcsde.moments(FREE, Identity(), 1, accuracy=f"{per_cent}%", observables={"p": "x > 3.7"})
    assert_reached(result, "p", math.erfc(3.7 / 2**0.5) / 2, per_cent / 100 * result.table["p"])


def test_it_stops_where_the_quantity_has_no_value():
    with pytest.warns(TcsdeWarning) as caught:
        tcsde.passage(SDE(0, 1, 0, absorbing={"x": [-1, 1]}), Stable(0.5), 20, accuracy={"mean_time": "1%"})
    assert "for mean_time: it has no value" in str(caught[0].message)
    with pytest.warns(TcsdeWarning) as caught:
        tcsde.moments(FREE, Identity(), 1, accuracy="5%", observables={"f": "log(x)"})
    assert "for f: it has no value" in str(caught[0].message)


@on_other_columns
@pytest.mark.filterwarnings("ignore:The standard error cannot be trusted")
def test_it_stops_where_the_error_will_not_fall():
    with pytest.warns(
        TcsdeWarning, match="stopped short of an accuracy of 1% for f: its error does not fall"
    ):
        result = tcsde.moments(FREE, Identity(), 1, accuracy="1%", observables={"f": "exp(x^2)", "g": "x^2"})
    assert result.summary["accuracy"]["missed"] == ["f"]
    assert_reached(result, "g", 1, 0.01)
    with pytest.warns(TcsdeWarning, match="for mean_square: its mean or its variance does not exist"):
        result = tcsde.moments(SDE(x0=0, levy={"index": 1.5}), Identity(), 1, accuracy=1e-3)
    assert result.summary["paths"] <= 1024


def test_work_beyond_the_limits_is_refused_with_an_accuracy_that_is_within_them(example1, monkeypatch):
    monkeypatch.setenv("TCSDE_MAX_TOTAL_STEPS", "5e7")
    with pytest.raises(
        InputError, match=r"accuracy: .* over the limit of 5e\+07\. Ask for x_mean to about"
    ) as caught:
        tcsde.moments(example1, Stable(0.9), 1, accuracy={"x_mean": 1e-5})
    within = float(re.search(r"to about ([\d.e-]+),", str(caught.value))[1])
    assert (
        5e6
        < tcsde.moments(example1, Stable(0.9), 1, accuracy={"x_mean": within}).summary["accuracy"]["work"]
        < 5e7
    )
    with pytest.raises(InputError, match="x_mean cannot be told from 0"):
        tcsde.moments(FREE, Identity(), 1, accuracy={"x_mean": "0.1%"})


def test_a_percentage_of_a_mean_of_0_is_refused_long_before_the_limits(monkeypatch):
    monkeypatch.setattr("tcsde.methods.multilevel.rounds._LONG_PILOT", 1e6)
    with pytest.raises(InputError, match="x_mean cannot be told from 0"):
        tcsde.moments(FREE, Identity(), 1, accuracy={"x_mean": "10%"})


def test_a_long_call_says_what_it_expects(example1, monkeypatch, capsys):
    monkeypatch.setattr("tcsde.methods.multilevel.method._LONG", 1e6)
    monkeypatch.setattr("tcsde.methods.multilevel.rounds._PILOT", 2e6)
    work = tcsde.moments(example1, Stable(0.9), 1, accuracy={"x_mean": 1e-3}).summary["accuracy"]["work"]
    said = re.findall(r"expects this accuracy to take (\S+) steps", capsys.readouterr().err)
    assert work / 3 < float(said[-1]) < 3 * work


def test_a_claim_that_is_too_fine_asks_for_an_accuracy():
    claims = ("x_mean, at: 1, value: 0.7755705", "x_mean, at: 1, value: 0.7755705, tolerance: 1e-4")
    _, (coarse, fine) = judged(f"{EXAMPLE}, accuracy: {{x_mean: 5e-3}}", *claims)
    assert (coarse.outcome, fine.outcome) == ("holds", "inconclusive")
    assert fine.remedy == "Give x_mean an accuracy of about 3e-05."


def test_the_fokker_planck_route_says_if_it_misses_an_accuracy():
    keys = {"observables": {"f": "exp(-s)"}, "method": "fokker-planck"}
    result = tcsde.moments(FREE, Stable(0.7), 1, accuracy=1e-6, **keys)
    assert result.table["f"][0] == pytest.approx(mittag_leffler(0.7, -1), abs=1e-6)
    with pytest.warns(TcsdeWarning, match="The error of f exceeds its accuracy, 1e-14"):
        tcsde.moments(FREE, Stable(0.7), 1, accuracy=1e-14, **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("seed: 1", "step: is missing. Add it, or ask for an `accuracy`"),
        ("accuracy: 0.1, step: 0.1", "step: is not needed beside `accuracy`"),
        ("accuracy: 0.1, paths: 10", "paths: is not needed beside `accuracy`"),
        ("accuracy: 0.1, bias: false", "bias: is not needed beside `accuracy`"),
        ("accuracy: 0.1, stepping: physical", "stepping: `accuracy` takes steps in s"),
        ("accuracy: 0", "accuracy: must be"),
        ("accuracy: -1%", "accuracy: must be"),
        ("accuracy: a%", "accuracy: must be a number or a percentage"),
        ("accuracy: {}", "accuracy: names no quantity"),
        ("accuracy: {x_maen: 0.1}", "accuracy: .*Did you mean 'x_mean'"),
        ("accuracy: {exponent: 0.1}", "accuracy: "),
    ],
)
def test_bad_input_is_refused_by_name(keys, words):
    with pytest.raises(InputError, match=words):
        experiment(f"{EXAMPLE}, {keys}")


def test_a_step_whose_noise_spans_the_walls_many_times_has_a_note():
    with pytest.warns(TcsdeWarning) as caught:
        tcsde.passage(SDE("-x", 1, 0.2, absorbing={"x": [-1, 1]}), Identity(), 1e6, 1e4, 100)
    assert "spans the room between two walls 50 times" in str(caught[0].message)
