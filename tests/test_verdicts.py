"""Claims whose truth is known, on problems where a standard error or a measured bias misleads."""

import re

import numpy as np
import pytest
from support import assert_within, judged

from tcsde import SDE, Identity, SolverError, Stable, moments, passage, solve
from tcsde.diagnostics.fidelity import _on_inertia
from tcsde.diagnostics.stepped_over import pulses
from tcsde.equations.checks.switches import Extent, Lengths

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

PLAIN = "study: moments, clock: identity"
SLOW = "clock: {family: stable, alpha: 0.8}, endpoint: exact"
CUBIC = f"study: convergence, equation: {{drift: x - x^3, diffusion: x, x0: 1}}, {SLOW}"
EULER = f"{CUBIC}, steps: [2^-5, 2^-6, 2^-7, 2^-8], reference_step: 2^-14"
MILSTEIN = f"{CUBIC}, scheme: semi-implicit-milstein, steps: [2^-4, 2^-5, 2^-6, 2^-7], reference_step: 2^-14"
LINEAR = "equation: {drift: a*x, diffusion: b*x, x0: 1, parameters: {a: %s, b: %s}}"
TWINS = """study: moments, clock: {family: stable, alpha: 0.7}, times: 1, step: 0.02, endpoint: exact,
    equation: {variables: [x, y], drift: 0, diffusion: [[1], [1]], x0: 0,
               reflecting: {x: [0, null], y: [0, null]}}"""
FORCED = PLAIN + ", equation: {drift: '%s', diffusion: %s, x0: 1}, times: 2, step: 0.01"


def early(t, step):
    """A relaxation that takes the time t, at which the mean is 1/e."""
    return f"""study: moments, clock: {{family: stable, alpha: 0.2}}, times: {t}, paths: 2000,
        equation: {{drift: 0, diffusion: 3, x0: 1, physical_drift: -x/u, parameters: {{u: {t}}}}},
        step: {step}, clock_step: {step / 10}, endpoint: exact"""


# The settings, the true claims and the false ones.
CASES = {
    "a mean square that grows while its paths die": (
        f"{PLAIN}, {LINEAR % (-1, 2)}, times: [60, 100, 200, 400], step: 4e-3, paths: 200",
        ["mean_square, at: 60, value: exp(2*t)", "mean_square, at: 200, above: 1",
         "x_mean, at: 400, above: 0"],
        [f"mean_square, at: {t}, below: 1" for t in (60, 100, 200, 400)],
    ),
    "a Lyapunov exponent past underflow": (
        f"study: moments, {LINEAR % (-1, 0.5)}, {SLOW}, times: 1e4, step: 0.1, paths: 100, "
        "observables: {rate: log(abs(x))/s}",
        ["rate, at: 1e4, value: -1.125, tolerance: 0.02"],
        ["rate, at: 1e4, above: -0.7"],
    ),
    "the same, where paths become 0": (
        f"{PLAIN}, {LINEAR % (-100, 0.5)}, times: 50, step: 0.02, observables: {{rate: log(abs(x))/s}}",
        ["rate, at: 50, below: -20"],
        ["rate, at: 50, above: -20"],
    ),
    "growth after underflow": (
        f"{PLAIN}, equation: {{drift: sign(s - 1000)*x, diffusion: 0, x0: 1}}, times: 2000, "
        "step: 0.01, paths: 30",
        ["x_mean, at: 2000, value: 1"],
        ["x_mean, at: 2000, above: 1e6"],
    ),
    "growth after underflow to 0": (
        f"{PLAIN}, scheme: euler, times: 70, step: 0.008, paths: 30, "
        "equation: {drift: 100*sign(s - 20)*x - x^p, diffusion: 0, x0: 1, parameters: {p: 3}}",
        ["x_mean, at: 70, value: 10"],
        ["x_mean, at: 70, below: 1"],
    ),
    "underflow onto a wall": (
        f"{PLAIN}, equation: {{drift: -100*x, diffusion: 0.5*x, x0: 1, absorbing: {{x: [0, null]}}}}, "
        "times: 50, step: 0.02",
        ["survival, at: 50, value: 1"],
        ["survival, at: 50, below: 0.5"],
    ),
    "an unseen event behind a variable": (
        f"{PLAIN}, equation: {{variables: [x, A], drift: [0, x > 4.5], diffusion: [1, 0], x0: 0}}, times: 1, "
        "step: 0.01, observables: {seen: A > 0}",
        ["A_mean, at: 1, above: 0", "seen, at: 1, above: 0"],
        ["A_mean, at: 1, value: 0", "seen, at: 1, value: 0"],
    ),
    "steps that are longer than the time of relaxation": (
        "study: convergence, clock: identity, equation: {drift: -20*x, diffusion: 1, x0: 1}, paths: 3000, "
        "steps: [2^-3, 2^-4, 2^-5], reference_step: 2^-11, observables: {square: x^2}",
        ["order, at_least: 1", "square_order, at_least: 1"],
        ["order, below: 1"],
    ),
    "Euler's order": (
        f"{EULER}, paths: 10000", ["order, value: 0.5", "order, at_most: 0.5"], ["order, above: 0.5"]
    ),
    "the order from two steps": (
        f"{MILSTEIN.replace(', 2^-6, 2^-7', '')}, paths: 10000", ["order, value: 1"], ["order, below: 1"]
    ),
    "an order that small noise hides": (
        f"study: convergence, clock: identity, {LINEAR % (-1, 0.05)}, steps: [2^-4, 2^-5, 2^-6, 2^-7], "
        "reference_step: 2^-15, paths: 2000",
        ["order_l2, value: 0.5"],
        ["order_l2, above: 0.5", "order_l2, at_least: 0.9"],
    ),
    **{
        f"a physical_step far beyond t = {t}": (
            early(t, t**0.2 / 100),
            [f"x_mean, at: {t}, value: 1/e"],
            [f"x_mean, at: {t}, above: 0.45"],
        )
        for t in (1e-15, 1e-100)
    },
    "a step far beyond t": (
        f"{PLAIN}, {LINEAR % (-1e40, 0)}, times: 1e-40, step: 0.01, endpoint: exact, paths: 30",
        ["x_mean, at: 1e-40, value: 1/e"],
        ["x_mean, at: 1e-40, above: 0.45"],
    ),
    "weak orders of 1/2 and 1/4": (
        f"{TWINS}, paths: 20000, observables: {{gap: abs(x - y), root: sqrt(abs(x - y))}}",
        ["gap, at: 1, value: 0", "root, at: 1, value: 0"],
        ["gap, at: 1, above: 0", "root, at: 1, above: 0"],
    ),
    "the time of an exit": (
        f"{PLAIN}, times: 8, step: 0.25, paths: 1e6, equation: {{variables: [x, T], drift: [1.2, 1], "
        "diffusion: [1, 0], x0: 0, absorbing: {x: [-0.8, 0.8]}}",
        ["T_mean, at: 8, value: 0.8/1.2*tanh(0.96)"],
        ["T_mean, at: 8, above: 0.497"],
    ),
    "the physical time of an exit": (
        "study: moments, clock: {family: gamma, shape: 5, rate: 5}, times: 2, step: 0.02, endpoint: exact, "
        "paths: 1e4, equation: {variables: [G, c], physical_drift: [1, 0], drift: [0, 1], x0: 0, "
        "absorbing: {c: [null, 0.1]}}",
        ["G_mean, at: 2, value: 0.1"],
        ["G_mean, at: 2, above: 0.1"],
    ),
    "a pulse between two points of the grid": (
        FORCED % ("-x + 1000*(1.003 < t < 1.004)", 0.1),
        ["x_mean, at: 2, value: 0.5045"],
        ["x_mean, at: 2, below: 0.3"],
    ),
    "a switch that a quarter step misplaces alike": (
        FORCED % ("100*(s > 1.0024)", 0.1),
        ["x_mean, at: 2, value: 100.76"],
        ["x_mean, at: 2, above: 100.8"],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_no_true_claim_fails_and_no_false_one_holds(name):
    keys, true, false = CASES[name]
    _, verdicts = judged(keys, *true, *false)
    assert "fails" not in [verdict.outcome for verdict in verdicts[: len(true)]]
    assert "holds" not in [verdict.outcome for verdict in verdicts[len(true) :]]


@pytest.mark.parametrize("paths", [200, 3000])
def test_a_scheme_of_order_one_half_fails_a_claim_of_order_one(paths):
    _, verdicts = judged(f"{EULER}, paths: {paths}", "order, at_least: 1", "order, at_least: 0.5")
    assert [verdict.outcome for verdict in verdicts] == ["fails", "holds"]


def test_milsteins_order_does_not_fail_and_the_steps_in_the_note_settle_it():
    claims = ("order, at_least: 1", "order, below: 1", "order, value: 1, same_reference: true")
    result, verdicts = judged(f"{MILSTEIN}, paths: 10000", *claims)
    assert [verdict.outcome for verdict in verdicts] == ["inconclusive", "inconclusive", "fails"]
    assert not verdicts[0].contradicted
    (note,) = (note for note in result.notes if "still rise" in note)
    settled = note.partition("Use ")[2].replace(" with", "").rstrip(".")
    result, (verdict,) = judged(
        f"{CUBIC}, scheme: semi-implicit-milstein, {settled}, paths: 300", "order, at_least: 1"
    )
    assert verdict.holds


def test_the_advice_names_physical_step_and_leads_to_the_truth():
    result, (verdict,) = judged(early(1e-12, 4e-5), "x_mean, at: 1e-12, value: 1/e")
    advice = verdict.remedy.removeprefix("Use a physical_step of about ").rstrip(".")
    assert result.notes[0].endswith(verdict.remedy)
    result, _ = judged(f"{early(1e-12, 4e-5)}, physical_step: {advice}")
    assert_within(result.table.x_mean, np.exp(-1), result.table.x_mean_se)


def test_underflow_is_counted_and_noted():
    result, _ = judged(CASES["a Lyapunov exponent past underflow"][0])
    assert 50 < result.summary["underflowed"] < 100
    assert (
        f"for rate at t = 10000: {result.summary['underflowed']} of 100 paths underflowed" in result.notes[0]
    )
    assert "1 of 1 paths underflowed" in solve(SDE("-x", 0, 1), Identity(), 1e3, 0.01).notes[0]
    assert solve(SDE("-sign(x)", 0, 1), Identity(), 2, 0.01).summary["underflowed"] == 0


def test_a_bias_that_no_probe_saw_has_the_standard_error_of_one_that_did():
    sde = SDE("1/r", "sqrt(2)", 0, variables=["r"], absorbing={"r": [None, 1]})
    table = moments(sde, Stable(0.7), np.linspace(0.2, 5, 25), 3e-3, 20_000).table
    one_probe = table.survival_bias[table.survival_bias > 0].min()
    assert (table.survival_bias == 0).any()
    assert (table.survival_bias_se > 0.99 * one_probe).all()


def test_a_bias_that_is_known_too_roughly_gets_a_note():
    """The price of this double barrier option is 0.534965, by its series of images."""
    sde = SDE("0.05*x", "0.25*x", 100, absorbing={"x": [85, 115]})
    call = {"call": "alive*exp(-0.05*t)*max(x - 100, 0)"}
    note = moments(sde, Identity(), 0.5, 1 / 12, 200_000, observables=call).notes[0]
    assert "exceeds the standard error for call" in note
    result = moments(sde, Identity(), 0.5, float(note.split()[-1][:-1]), 200_000, observables=call)
    assert_within(result.table.call, 0.534965, result.table.call_se)


@pytest.mark.parametrize("seed", [1, 8])
def test_an_exact_solver_leaves_a_fit_without_a_sure_bias(seed):
    result, (verdict,) = judged(
        "study: moments, equation: {drift: 0, diffusion: 1, x0: 0, absorbing: {x: [-0.5, 0.5]}}, step: 0.1, "
        "clock: {family: stable, alpha: 0.5}, times: [1e3, 3e3, 1e4], paths: 1e5, endpoint: exact, "
        f"fit: {{quantity: survival}}, seed: {seed}",
        "exponent, value: -0.5",
    )
    assert_within(result.summary["exponent_bias"], 0, result.summary["exponent_bias_se"] / 2)
    assert verdict.holds
    assert not result.notes


@pytest.mark.parametrize(
    ("drift", "place"),
    [
        ("1000*(abs(t - 1.0035) < 5e-4)", "t = 1.003 to"),
        ("1e5*((s - 1.0035)^2 < 1e-10)", "s = 1.00349 to 1.00351"),
        ("1e3*max(0, 1 - abs(t - 1.0035)/1e-3)", "t = 1.0025 to"),
        ("1e3*exp(-((t - 1.0035)/1e-4)^2)", "t = 1.0034 to 1.0036"),
        ("1e3*(t + 0.0035 - floor(t + 0.0035) < 1e-4)", "t = 0.9965 to 0.9966"),
        ("1 + 1000*(1.003 < t < 1.004)*(x > 1.5)*(s > 0.9)", "t = 1.003 to 1.004"),
        ("2000*sin(2000*pi*t)^2*(1.003 < t < 1.004)", "t = "),
        ("5e3*e^(-2 - ((t - 1.0037)/1e-4)^2)", "t = 1.0036 to 1.0038"),
        ("500*(tanh((t - 1.003)/1e-5) - tanh((t - 1.004)/1e-5))", "t = 1.00"),
        ("-1e4*(1.2 < x < 1.2001)", "x = 1.2 to 1.2001"),
    ],
)
def test_a_pulse_within_a_step_puts_the_run_in_doubt(drift, place):
    def found(step):
        return list(pulses(SDE(drift, 0.5, 1), Extent(2, 2, 3), Lengths(step, step, step), 1000))

    assert f"the drift has a pulse from {place}" in found(0.01)[0].reason
    assert not found(0.01 / float(found(0.01)[0].remedy.split()[-3].replace(",", "")))


@pytest.mark.parametrize(
    "drift", ["floor(1000*t)/1000", "(t > 1) - abs(x)", "sign(sin(10*t))", "exp(-x^2)", "min(t, 1)"]
)
def test_a_wide_or_harmless_feature_is_no_pulse(drift):
    assert not list(pulses(SDE(drift, 0.5, 1), Extent(2, 2, 3), Lengths(0.01, 0.01, 0.01), 10**7))


def test_paths_alone_get_a_note_on_a_switch_inside_a_step():
    sde = SDE("100*(s > 1.0024)", 0.1, 1)
    assert "switches at s = 1.0024, inside a step" in solve(sde, Identity(), 1.05, 0.01).notes[0]
    assert not solve(sde, Identity(), 1.05, 0.0004).notes


def test_the_advice_for_a_singular_start_leads_to_the_truth():
    """The variance at t is the integral of 0.5 / sqrt(t)."""
    with pytest.raises(SolverError, match=r"max\(t, (\S+)\)") as caught:
        solve(SDE(0, "sqrt(0.5*t^-0.5)", 0), Identity(), 1, 0.01)
    held = re.search(r"max\(t, \S+\)", str(caught.value))[0]
    table = moments(SDE(0, f"sqrt(0.5*{held}^-0.5)", 0), Identity(), 1, 0.01, 100_000, bias=False).table
    assert_within(table.mean_square, 1, table.mean_square_se)


def test_a_wall_that_does_not_turn_a_velocity_round_gets_a_note():
    sde = SDE(["v", "-v"], [0, "sqrt(2)"], 0.5, variables=["x", "v"], reflecting={"x": [0, 1]})
    assert "does not turn v round" in solve(sde, Identity(), 1, 0.01).notes[0]
    walls = {"u": [0, 1], "x": [0, 1]}
    sde = SDE([1, "v", "-v"], [0, 0, 1], 0.5, variables=["u", "x", "v"], reflecting=walls)
    assert "does not turn v round" in next(_on_inertia(sde))


@pytest.mark.parametrize(("level", "truth"), [(9, 0), (3.7, 1.078e-4)])
def test_few_or_no_events_bound_their_chance(level, truth):
    keys = f"{PLAIN}, equation: {{drift: 0, diffusion: 1, x0: 0}}, times: 1, step: 0.1, paths: 20000"
    claims = (
        f"far, at: 1, {claim}" for claim in ("below: 0.001", "above: 0.001", f"value: {truth}", "below: 1e-5")
    )
    _, verdicts = judged(f"{keys}, observables: {{far: x > {level}}}", *claims)
    assert [verdict.outcome[0] for verdict in verdicts] == ["h", "f", "i", "i"]
    assert truth or "has a chance below 0.00033" in verdicts[2].reason


def test_a_pulse_is_held_against_its_own_variable():
    sde = SDE(["0.1*(1.003 < t < 1.004)", 0], [1e-5, 1], 0)
    assert list(pulses(sde, Extent(2, 2, 5), Lengths(0.01, 0.01, 0.01), 1000))


def test_an_order_is_decided_where_a_parameter_turns_the_noise_off():
    keys = (
        f"study: convergence, clock: identity, {LINEAR % (-1, 0)}, steps: [2^-6, 2^-8], reference_step: 2^-17"
    )
    _, verdicts = judged(
        keys, "order, value: 1, tolerance: 0.02", "order, at_least: 1.5", "order, above: 0.4"
    )
    assert [verdict.outcome for verdict in verdicts] == ["holds", "fails", "holds"]


def test_a_flight_that_exits_between_the_steps_gets_a_note():
    """The mean time is 1 / Gamma(2.5), and this step makes it about four standard errors longer."""
    flight = SDE(x0=0, levy={"index": 1.5}, absorbing={"x": [-1, 1]})
    notes = passage(flight, Identity(), 1e9, 0.02, 2000).notes
    assert any("bias of the step" in note and "mean_time" in note for note in notes)
