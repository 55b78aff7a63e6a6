"""A long sweep's brief searches, against the full search of every run."""

import pytest
from support import experiment

from tcsde.experiments.swept_assumptions import assumptions


@pytest.mark.parametrize(
    ("drift", "diffusion", "values", "is_brief"),
    [
        ("a*x - x^3", "x", [-2, -0.3, 0.5, 9, 11, 4], True),
        ("-x + a*x^2", "1", [0, 1e-3, -1, 2, 0.0001], True),
        ("a*sin(x) + cos(s) - x", "sqrt(1 + x^2)/a", [1, 2, 3, 20, 5], True),
        ("a*(1 - x)", "sqrt(abs(x))", [1, 2, 3, 4, 5], True),
        ("-x + (a - 1)*(a - 5)*sign(x - 0.3)", "1", [1, 2, 3, 4, 5], False),
        ("-x", "1 + a*(1 - a)*sqrt(abs(x - 2))", [0, 0.25, 0.5, 0.75, 1], False),
        ("-x + 5*exp(-1000*(x - a)^2)", "1", [0, 0.7, 1.3, 2.9, 1], False),
        ("-x/(x^2 + a)", "1", [1, 2, -4, 3, 5], False),
        ("-x + a*sign(x - 3)", "1", [0, 1, 2, 3, -1], False),
        ("-x", "abs(x - 2)^a", [1, 0.5, 2, 3, 4], False),
        ("tanh(1e5*(x - a))", "1", [3, 4, 5, 6, 7], False),
    ],
)
def test_each_run_gets_the_verdicts_of_the_full_search(drift, diffusion, values, is_brief):
    runs = experiment(
        "study: paths, equation: "
        f"{{drift: '{drift}', diffusion: '{diffusion}', x0: 1, parameters: {{a: 1}}}}, "
        f"clock: identity, horizon: 1, step: 0.1, sweep: {{a: {values}}}"
    ).runs
    found = assumptions([run.study for run in runs])
    assert any("brief" in one.region for one in found) == is_brief
    for run, one in zip(runs, found, strict=True):
        if "brief" not in one.region:
            continue  # it had the full search
        for name, wanted in run.study.assumptions().items():
            assert one[name].holds == wanted.holds, (run.value, name)
            if wanted.holds:
                assert one[name].constants == pytest.approx(wanted.constants, rel=0.03, abs=1e-6), name


@pytest.mark.parametrize(("drift", "searches"), [("9*x - sign(x)", 1), ("s*x", 2)])
def test_runs_of_one_equation_share_a_search_and_keep_their_own_steps(drift, searches):
    runs = experiment(
        f"study: paths, equation: {{drift: {drift}, diffusion: 1, x0: 1}}, clock: identity, "
        "sweep: {horizon: [1, 4], step: [0.01, 0.2]}"
    ).runs
    found = assumptions([run.study for run in runs])
    assert len({one.region for one in found}) == searches
    assert {one["Unique root"].holds for one in found} == {True, False}
    for run, one in zip(runs, found, strict=True):
        assert [f.holds for f in one.values()] == [f.holds for f in run.study.assumptions().values()]
