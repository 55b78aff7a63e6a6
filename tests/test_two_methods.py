"""Paths and the Fokker-Planck route against each other."""

import os
import warnings

import numpy as np
import pytest
from support import experiment, ignoring_statistics, judged

import tcsde
from tcsde import SDE, Stable

MODELS = int(os.environ.get("TCSDE_TEST_MODELS", "6"))
SIGMAS = 5  # 1,200 models make 15,000 comparisons


def drawn_model(random):
    """All models share their formulas, and so their kernels. A term is left out by a parameter of 0."""

    def sometimes(low, high):
        return random.uniform(low, high) * (random.random() < 0.5)

    numbers = {"a": sometimes(-2, 2), "b": sometimes(-2, 0.5), "c": sometimes(0, 1), "d": sometimes(-2, 2)}
    numbers |= {"j": sometimes(-1, 1), "p": random.uniform(0.2, 1.5), "q": sometimes(0, 0.7)}
    numbers |= {"k": random.uniform(-1, 1), "m": random.uniform(-1, 1), "w": sometimes(0, 0.3)}
    low, high = numbers["m"] - random.uniform(0.35, 2), numbers["m"] + random.uniform(0.35, 2)
    walls = [
        {},
        {"absorbing": {"x": [low, high]}},
        {"reflecting": {"x": [low, None]}, "absorbing": {"x": [None, high]}},
    ]
    sde = SDE(
        "a + b*x - c*x^3 + d*sin(3*x) + j*sign(x - k)", "sqrt(p^2 + (q*x)^2)", "m + w*uniform(-1, 1)",
        parameters=numbers, **walls[random.integers(3)],
    )  # fmt: skip
    alpha = random.uniform(0.25, 0.95)
    clocks = [
        Stable(alpha), Stable(alpha), tcsde.Identity(), tcsde.TemperedStable(alpha, random.uniform(0.1, 2)),
        tcsde.Gamma(2, 1), Stable("0.6 + 0.3*tanh(k*x)"),
    ]  # fmt: skip
    return sde, clocks[random.integers(len(clocks))], 10 ** random.uniform(-1, 0.7) * np.array([0.3, 1])


@pytest.mark.parametrize("seed", range(MODELS))
def test_on_a_random_model_they_agree_or_one_has_a_note(seed):
    sde, clock, times = drawn_model(np.random.default_rng(seed))
    observables = {"above": "x > k", "call": "exp(-s/2)*max(x - k, 0)*alive"}
    with warnings.catch_warnings(action="ignore", category=tcsde.TcsdeWarning):
        law = tcsde.moments(sde, clock, times, observables=observables, method="fokker-planck")
        paths = tcsde.moments(
            sde,
            clock,
            times,
            0.01,
            10_000,
            seed,
            observables=observables,
            endpoint="exact",
            clock_step=0.0025,
        )
    doubts = [doubt for one in (law, paths) for doubt in one.summary["doubts"] if not doubt["excess"]]
    noted = {doubt["quantity"] for doubt in doubts if not doubt["quiet"]}
    assert law.notes or paths.notes or not noted
    for name in (name for name in law.summary["numerical"] if noted.isdisjoint([name, ""])):
        value, se, bias, bias_se = (paths.table[name + part] for part in ("", "_se", "_bias", "_bias_se"))
        unseen = 10 / 10_000 * any(doubt["quantity"] == name for doubt in doubts)  # where few paths are left
        allowed = SIGMAS * np.hypot(se, bias_se) + 3 * law.table[f"{name}_se"] + unseen + 1e-12
        assert (np.abs(value - bias - law.table[name]) <= allowed).all(), (name, sde, clock, times)


EXAMPLE = (
    "equation: {drift: x - x**3, diffusion: x, x0: 1}, clock: {family: stable, alpha: 0.9}, times: [0, 1]"
)


@ignoring_statistics
def test_the_theory_stands_beside_the_paths_and_can_be_claimed():
    claims = (
        "mean_square_theory, at: 1, value: 0.7731782, tolerance: 1e-7",
        "x_mean_theory, at: 1, above: 0.776",
    )
    result, verdicts = judged(
        f"study: moments, {EXAMPLE}, step: 0.01, paths: 9, theory: fokker-planck", *claims
    )
    assert [one.outcome for one in verdicts] == ["holds", "fails"]
    assert list(result.table)[:4] == ["t", "mean_square", "mean_square_se", "mean_square_theory"]
    assert "Fokker-Planck" in [text.get_text() for text in result.plot().get_legend().get_texts()]


def test_a_note_says_where_they_differ(example1):
    keys = {"step": 0.25, "paths": 20_000, "theory": "fokker-planck"}
    with pytest.warns(tcsde.TcsdeWarning, match="The bias of the step|nothing here asks for"):
        assert "differ" not in " ".join(tcsde.moments(example1, Stable(0.9), 1, **keys).notes)
    with pytest.warns(tcsde.TcsdeWarning, match="x_variance at t = 1, the paths differ.*against 0.1716686"):
        tcsde.moments(example1, Stable(0.9), 1, bias=False, **keys)


def test_a_difference_that_a_note_has_foretold_joins_that_note(example2):
    with pytest.warns(tcsde.TcsdeWarning):
        result = tcsde.moments(example2, Stable(0.9), [10, 1000], 0.01, 30, theory="fokker-planck")
    (note,) = (note for note in result.notes if "Fokker-Planck" in note)
    assert "so it is likely too low" in note
    assert result.table["mean_square"][1] < result.table["mean_square_theory"][1] / 100


def test_the_theory_of_a_density_and_of_a_passage():
    sde, keys = SDE(0, 1, 0, absorbing={"x": [-1, 1]}), {"step": 0.01, "theory": "fokker-planck"}
    table = tcsde.density(sde, Stable(0.7), 1, bins={"x": {"start": -1, "stop": 1, "count": 4}}, **keys).table
    assert table["density_theory"].sum() / 2 == pytest.approx(1 - table["absorbed_theory"][0], abs=1e-8)
    result = tcsde.passage(sde, tcsde.Identity(), [1, 20], **keys)
    assert result.summary["mean_time_theory"] == pytest.approx(1, abs=1e-7)
    assert result.table["survival_theory"][0] == pytest.approx(0.3707774298, abs=1e-8)  # by Fourier's series


@ignoring_statistics
def test_a_sweep_over_the_method_has_one_table():
    keys = f"study: moments, {EXAMPLE}, step: 0.01, sweep: {{method: [paths, fokker-planck]}}"
    table = experiment(keys).run().table
    paths, law = (
        table[(table["method"] == name) & (table["t"] == 1)].iloc[0] for name in ("paths", "fokker-planck")
    )
    assert abs(paths["x_mean"] - law["x_mean"]) < 4 * paths["x_mean_se"]
