"""Which notes a run gives, and in what order."""

import pytest
from support import command, judged

import tcsde
from tcsde.equations.checks.findings import note_on_assumptions
from tcsde.studies import STUDIES

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

FREE = "equation: {drift: 0, diffusion: 1, x0: 0}, clock: identity"
WILD = "study: moments, equation: {drift: 0, diffusion: 2*x, x0: 1}, clock: identity, times: 1, step: 0.001"


@pytest.mark.parametrize(
    ("naming", "named"),
    [
        ("", "mean_square"),
        (", figure: {panels: x}", "x_mean"),
        (", theory: {x_variance: exp(4*t) - 1}", "x_variance"),
        (", observables: {cube: x^3}", "cube"),
    ],
)
def test_doubts_on_what_nobody_named_come_to_one_line(naming, named):
    result, _ = judged(WILD + naming)
    own, others = result.notes
    assert own.startswith(f"The standard error cannot be trusted for {named} at t = 1:")
    doubted = {doubt["quantity"] for doubt in result.summary["doubts"]}
    assert doubted >= {"mean_square", "x_mean", "x_variance"}
    assert {name for name in doubted if name in others} == doubted - {named}
    assert "paths" not in others


def test_a_claim_names_its_column():
    result, _ = judged(WILD, "x_variance, at: 1, above: 1")
    assert "trusted for x_variance at" in result.notes[0]


def test_each_cause_has_one_note_and_the_most_serious_comes_first():
    result, _ = judged(
        "study: moments, equation: {drift: -x, diffusion: 1, x0: 1}, clock: identity, times: 1, step: 0.25, "
        "observables: {up: exp(4*x), down: -exp(4*x), mean: x, lost: log(x)}, paths: 2000"
    )
    starts = ["lost or its standard error is not finite", "The bias of the step", "The standard error cannot"]
    assert [note[: len(start)] for note, start in zip(result.notes, starts, strict=False)] == starts
    assert len(result.notes) == 4
    assert "too low. Nor can it be trusted for down at t = 1" in result.notes[2]


def test_what_happens_at_every_step_is_said_once():
    result, _ = judged(
        "study: convergence, equation: {drift: -x - x^3, diffusion: x, x0: 5}, clock: identity, "
        "scheme: truncated-euler, steps: [2^-3, 2^-4, 2^-5, 2^-6], reference_step: 2^-12"
    )
    assert sum("solves another equation" in note for note in result.notes) == 1


@pytest.mark.parametrize(
    "keys",
    [
        f"study: density, {FREE}, times: 1, step: 1, bins: {{x: {{start: -6, stop: 6, count: 60}}}}",
        "study: moments, equation: "
        "{drift: 0, diffusion: 1, x0: 0, absorbing: {x: [-1, 1]}}, clock: identity, "
        "times: [0.01, 50], step: 0.01, paths: 1e4, observables: {side: x > 0}",
        "study: moments, equation: {drift: -x, diffusion: 0, x0: 1}, clock: identity, times: 1, step: 1e-5",
    ],
    ids=["empty bins in the tails", "all absorbed, as was meant", "no noise and a fine step"],
)
def test_a_sound_run_has_no_note_of_its_own(keys):
    assert [note for note in judged(keys)[0].notes if "which nothing here asks for" not in note] == []


def test_only_the_studies_that_rest_on_the_assumptions_note_them():
    def noted(sde, step=0.01):
        searched = tcsde.check(sde, step).to_dict()
        return [name for name, study in STUDIES.items() if note_on_assumptions(searched, study.rests_on)]

    assert noted(tcsde.SDE("x^3", 1, 0)) == ["convergence", "decay"]
    assert noted(tcsde.SDE("-x", "sqrt(abs(x))", 1)) == ["convergence"]
    assert noted(tcsde.SDE("-x", 1, 0), step=1) == ["convergence"]
    assert noted(tcsde.SDE(0, 1, 0), step=1) == []
    assert noted(tcsde.SDE("-x", 1, 0, reflecting={"x": [0, None]})) == []
    assert noted(tcsde.SDE("sin(t)", 1, 0)) == []


def test_check_gives_a_sweep_one_block(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "experiments: "
        "{well: {study: moments, clock: identity, times: 1, step: 0.01, sweep: {a: [-2, -1, 1, 2]}, "
        "equation: {drift: a*x - x^3, diffusion: x, x0: 1, parameters: {a: 1}}}}"
    )
    lines = command(tmp_path, "check", "mine.yaml").splitlines()
    assert len(lines) == 11
    assert lines[0] == "well: moments, for a = -2, -1, 1 and 2"
    assert "K1 = -2 to 2" in lines[2]
    assert "with L1 = 0.5 to 1.5 for a = -2 and -1; violated" in lines[6]


def test_a_slope_that_misses_the_declared_order_at_coarse_steps_is_told_finer_ones():
    result, _ = judged(
        "study: convergence, equation: {drift: x - x^3, diffusion: x, x0: 1}, clock: identity, paths: 5000, "
        "scheme: semi-implicit-milstein, steps: [2^-3, 2^-5], reference_step: 2^-12",
        "order, value: 1",
    )
    assert result.summary["scheme_order"] == 1
    assert "too coarse to refute that. Use steps: [2^-" in result.notes[0]
