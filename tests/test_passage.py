"""The passage study, and what an absorbed path costs in every study."""

import math

import pytest
from support import (
    assert_mean,
    assert_same_results,
    assert_within,
    experiment,
    ignoring_statistics,
    in_shards,
    judged,
)

import tcsde
from tcsde import SDE, Bernstein, Identity, InputError, Stable, TemperedStable
from tcsde.native.batches import new_control
from tcsde.studies.moments import Moments
from tcsde.studies.passage import Passage

pytestmark = [
    ignoring_statistics,
    pytest.mark.filterwarnings("ignore:(The mean time does|.* cannot be given)"),
]

INTERVAL = SDE(0, 1, 0, absorbing={"x": [-1, 1]})
IN_A_FILE = "study: passage, equation: {drift: 0, diffusion: 1, x0: 0, absorbing: {x: [-1, 1]}}, step: 0.05"
WAYS = [
    pytest.param(Stable(0.7), {}, id="by duality"),
    pytest.param(Stable(0.7, sampling="grid"), {}, id="with D on the grid"),
    pytest.param(Stable(0.7), {"stepping": "physical"}, id="in t"),
]


def agrees(result, **wanted):
    for name, value in wanted.items():
        assert_within(result.summary[name], value, result.summary[f"{name}_se"])


@pytest.mark.parametrize("term", ["drift", "physical_drift"])
def test_a_drifting_particle_leaves_at_the_right_time_and_side_at_any_step(term):
    sde = SDE(**{"drift": 0, term: 1.2}, diffusion=1, x0=0, absorbing={"x": [-0.8, 0.8]})
    found = tcsde.passage(sde, Identity(), 50, 0.25, 40_000, observables={"up": "x > 0"}, bias=False)
    agrees(found, mean_time=0.496185, up=0.872138)


@pytest.mark.parametrize(("clock", "way"), WAYS)
def test_the_median_on_a_stable_clock(clock, way):
    found = tcsde.passage(INTERVAL, clock, 5, 0.02, 30_000, **way)
    agrees(found, median=0.724379)
    assert abs(found.summary["median_bias"]) < 0.01 + 4 * found.summary["median_bias_se"] < 0.1
    half_line = SDE(0, 1, 0, absorbing={"x": [None, 1]})
    agrees(tcsde.passage(half_line, clock, 8, 0.05, 20_000, bias=False, **way), median=4.066233)


@pytest.mark.parametrize("clock", [Stable(0.4), TemperedStable(0.6, 2), Bernstein("r + r^0.33")], ids=repr)
def test_the_time_of_the_exit_has_its_laplace_transform(clock):
    observables = {"transform": "exp(-2*t)", "operational": "s", "both": "exp(-2*t)*cosh(k*x)"}
    k = math.sqrt(2 * clock.phi(2.0))
    sde = SDE(0, 1, 0, absorbing={"x": [-1, 1]}, parameters={"k": k})
    found = tcsde.passage(sde, clock, 1e15, 0.01, 20_000, observables=observables, bias=False)
    agrees(found, transform=1 / math.cosh(k), operational=1, both=1)


def test_the_curves_are_those_of_levys_law():
    times = [4, 0, 0.5, 1, 1]
    table = tcsde.passage(SDE(0, 1, 0, absorbing={"x": [None, 1]}), Identity(), times, 0.3, 40_000).table
    late, early, middle = (math.erf((2 * t) ** -0.5) for t in (4, 0.5, 1))
    assert_within(table.survival, [late, 1, early, middle, middle], table.survival_se)
    slopes = [(middle - late) / 3, 0, (1 - early) * 2, (early - middle) * 2, (early - middle) * 2]
    assert_within(table.density, slopes, table.density_se)


def test_a_path_that_has_not_left_is_taken_at_the_last_time():
    """By optional stopping, x^2 and s have the same mean, wherever the path stops."""
    observables = {"gap": "x^2 - s", "left": "1 - alive"}
    found = tcsde.passage(INTERVAL, Stable(0.7), 0.5, 0.2, 20_000, observables=observables, samples=20_000)
    agrees(found, gap=0)
    samples, stays = found.samples, abs(found.samples.x) < 1
    assert ((samples.t == 0.5) == stays).all()
    assert stays.mean() == found.table.survival[0] == pytest.approx(1 - found.summary["left"])
    assert (found.median, found.mean_time) == (None, None)


def test_functionals_end_at_the_exit():
    """The mean of D(s) is 0.7 s, and the mean integral of x^2 over s up to the exit is 1/6."""
    observables = {
        "area": "integral(x^2)",
        "gap": "abs(integral(1) - t)",
        "top": "highest(x)",
        "first": "at(x, 0)",
    }
    found = tcsde.passage(INTERVAL, TemperedStable(0.7, 1), 1e9, 0.002, observables=observables, bias=False)
    agrees(found, mean_time=0.7, area=0.7 / 6, top=math.log(2), first=0)
    assert found.summary["gap"] < 1e-12


def test_a_collapsing_bound_gives_a_mean_time_on_a_stable_clock():
    sde = SDE(0, 1e-9, 0, absorbing={"x + t/2": [None, 1]})
    assert tcsde.passage(sde, Stable(0.5), 1e15, 0.03, 100).mean_time == pytest.approx(2)


def test_a_mean_time_that_is_missing_says_why():
    claim = "mean_time, value: 1"
    with pytest.warns(tcsde.TcsdeWarning, match="The mean time does not exist"):
        result, (verdict,) = judged(f"{IN_A_FILE}, clock: {{family: stable, alpha: 0.99}}, times: 1e9", claim)
    assert (result.mean_time, verdict.outcome) == (None, "fails")
    with pytest.warns(tcsde.TcsdeWarning, match="mean_time cannot be given, since .* had not left by t = 2"):
        result, (verdict,) = judged(f"{IN_A_FILE}, clock: identity, times: 2", claim)
    assert (result.mean_time, verdict.outcome) == (None, "inconclusive")


def test_the_summary_and_the_table_can_be_claimed():
    _, verdicts = judged(
        f"{IN_A_FILE}, clock: identity, times: [1, 40], observables: {{up: x > 0}}, "
        "statistics: {spread: mean(t^2) - mean(t)^2}",
        "mean_time, value: 1",
        "up, value: 0.5",
        "spread, value: 2/3",
        "survival, at: 1, value: 0.370777",
        "median, value: 1",
    )
    assert [one.outcome for one in verdicts] == [*["holds"] * 4, "fails"]


def test_a_heavy_tail_on_the_identity_clock_decides_no_mean_time():
    keys = IN_A_FILE.replace("[-1, 1]", "[null, 0.1]").replace("0.05", "10")
    _, (verdict,) = judged(f"{keys}, clock: identity, times: 1e7, paths: 300", "mean_time, at_most: 1e5")
    assert verdict.outcome == "inconclusive"


def test_a_users_name_comes_first():
    found = tcsde.passage(INTERVAL, Identity(), 40, 0.5, 100, observables={"median": "7"})
    assert (found.summary["median"], found.median) == (7, found.summary["median_"])


@pytest.mark.parametrize(
    ("sde", "observables", "message"),
    [
        (SDE(0, 1, 0, reflecting={"x": [0, 1]}), {}, "no wall to leave by"),
        (INTERVAL, {"a": "at(x, t/2)"}, "only a fixed time"),
        (INTERVAL, {"a": "at(x, 2)"}, "only a fixed time"),
        (INTERVAL, {"a": "trap_age"}, "not known at an exit"),
        (INTERVAL, {"paths": "x"}, "two numbers 'paths'"),
        (INTERVAL, {"a": "x", "a_se": "x"}, "two numbers 'a_se'"),
    ],
)
def test_what_cannot_be_done_is_refused(sde, observables, message):
    with pytest.raises(InputError, match=message):
        tcsde.passage(sde, Stable(0.5), 1, 0.1, observables=observables)


@pytest.mark.parametrize(
    "way", ["clock: {family: stable, alpha: 0.7}", "clock: {family: gamma, shape: 2, rate: 1}"]
)
def test_shards_change_no_byte(way):
    (run,) = experiment(
        f"{IN_A_FILE}, {way}, times: [0.5, 9], paths: 900, observables: {{a: highest(x)}}"
    ).runs
    assert_same_results(run.study.run(), in_shards(run.study, [1, 70, 500]))


@pytest.mark.parametrize(
    "settings",
    [
        {"equation": INTERVAL, "times": 1e15},
        {"equation": INTERVAL, "times": 1e15, "samples": 0, "observables": {"area": "integral(x^2)"}},
        {"equation": INTERVAL, "times": 1e15, "samples": 0, "stepping": "physical", "clock": Identity()},
    ],
    ids=["in s", "with D", "in t"],
)
def test_an_absorbed_path_takes_no_more_steps_and_the_estimate_knows(settings):
    study, control = Moments(**{"clock": Stable(0.7), "step": 0.01} | settings), new_control()
    (sample,) = study.sampler.sample(range(500), control)
    assert_mean(sample.reported["stopped_s"], 1)
    assert study.sampler.steps * study.sampler.share_of_steps == pytest.approx(100, rel=0.3)
    assert control[1] < 500 * 300


def test_the_estimate_allows_for_a_heavy_tail():
    """The mean of min(exit, S) on a half-line is sqrt(8 S / pi)."""
    study = Passage(equation=SDE(0, 1, 0, absorbing={"x": [None, 1]}), clock=Identity(), times=1e6, step=0.1)
    assert 0.1 < study.chosen_method.work / (math.sqrt(8e6 / math.pi) / 0.1) < 10


def test_a_sample_path_whose_clock_cannot_be_followed_is_refused():
    with pytest.raises(InputError, match="samples: 0"):
        tcsde.moments(INTERVAL, Stable(0.7), 1e15, 0.01, observables={"area": "integral(x)"})


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize("error", ["final", "uniform"])
def test_a_path_keeps_its_noise_wherever_it_waits_or_moves(error):
    """Each of the shards is a single block, in which no path waits. The noise is bridged from steps of 10."""
    (run,) = experiment(
        "study: convergence, equation: {drift: -x, diffusion: 1, x0: 0, absorbing: {x: [-1, 1]}}, "
        "clock: {family: stable, alpha: 0.7}, horizon: 3, steps: [0.2, 0.1], reference_step: 0.01, "
        f"paths: 600, error: {error}, observables: {{top: highest(x)}}"
    ).runs
    assert_same_results(in_shards(run.study, []), in_shards(run.study, range(100, 600, 100)))


def test_a_run_without_any_number_at_the_exit_still_has_its_curves():
    found = tcsde.passage(INTERVAL, tcsde.Gamma(2, 3), 0.1, 0.01, 1000)
    assert (found.median, found.mean_time) == (None, None)
    assert 0.5 < found.table.survival[0] < 1


@pytest.mark.filterwarnings("ignore:The start is on")
def test_a_start_on_the_wall_leaves_at_once_on_any_clock():
    assert tcsde.passage(SDE(0, 1, 1, absorbing={"x": [-1, 1]}), Stable(0.5), 1, 0.1, 100).mean_time == 0


def test_the_drift_of_a_clock_runs_up_to_the_exit():
    """This clock is all but the identity, and the step is longer than the median of Levy's law."""
    half_line = SDE(0, 1, 0, absorbing={"x": [None, 0.3]})
    found = tcsde.passage(half_line, Bernstein("r + 1e-6*r^0.33"), 3, 0.5, 20_000, bias=False)
    agrees(found, median=(0.3 / 0.6744898) ** 2)


@pytest.mark.filterwarnings("ignore:.* is cut short")
def test_a_number_that_the_last_time_cuts_short_is_in_doubt():
    statistics = {
        "late": "quantile(t, 0.95)",
        "early": "quantile(t, 0.25)",
        "spent": "mean(integral(x > 0))",
        "meant": "mean(min(t, 10))",
        "discounted": "mean(exp(-2*t))",
        "of_the_others": "mean((1 - alive)*t)",
    }
    found = tcsde.passage(INTERVAL, Stable(0.5), 10, 0.1, 4000, statistics=statistics, bias=False)
    cut = {one["quantity"]: one["side"] for one in found.summary["doubts"] if "cut short" in one["reason"]}
    assert cut == {"late": 1, "spent": 1}


@pytest.mark.filterwarnings("ignore:.* is infinite unless")
@pytest.mark.parametrize(("term", "may_be_infinite"), [("3", False), ("-x", True)])
def test_a_mean_time_on_a_stable_clock_needs_a_way_out_of_every_trap(term, may_be_infinite):
    sde = SDE(0, 3, 0, physical_drift=term, absorbing={"x": [-1, 1]})
    doubts = tcsde.passage(sde, Stable(0.95), 1e4, 0.05, 200, bias=False).summary["doubts"]
    assert any("infinite unless" in one["reason"] for one in doubts) == may_be_infinite
