"""Figures, and the HTML form of results."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from support import AWKWARD, experiment

import tcsde
from tcsde import plots

pytestmark = pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")

EQUATION = (
    "equation: {drift: -x, diffusion: c*x, x0: 1, parameters: {c: 0.5}}, clock: {family: stable, alpha: "
    "0.7}, paths: 40, "
)
STUDIES = {
    "paths": "times: [1, 0, 0.5], step: 0.1",
    "convergence": "steps: [2^-3, 2^-4], reference_step: 2^-7, theory: {l1: step}",
    "moments": (
        f"times: [0, 1, 2], step: 0.1, observables: {{'{AWKWARD}': x}}, fit: {{}}, theory: "
        f"{{x_variance: 1/t}}"
    ),
    "decay": "step: 0.1, times: [1e3, 1e4], theory: {mean_square: t^-alpha}",
    "density": "times: [1, 2], step: 0.1, bins: {x: {start: 0, stop: 1, count: 4}}, theory: {density: 1}",
    "ergodicity": "horizon: 2, lags: [0.5, 1], step: 0.1, theory: {tamsd: lag}",
}


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def texts(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.figure.findobj(Text) if text.get_visible()]


@pytest.mark.parametrize("study", STUDIES)
def test_every_result_plots_and_leaves_the_settings_alone(study):
    result = experiment(f"study: {study}, {EQUATION}{STUDIES[study]}, title: '{AWKWARD}'").run()
    figure, ax = pyplot.subplots()
    before = dict(matplotlib.rcParams)
    assert result.plot(ax) is ax
    assert ax.lines
    assert ax.get_xlabel()
    assert figure.axes == [ax]
    own = result.plot(xlabel=AWKWARD, ylabel=AWKWARD + "y", yscale="symlog")
    assert own.figure is not figure
    assert own.get_yscale() == "symlog"
    assert {AWKWARD, AWKWARD + "y"} <= set(texts(own))
    assert ("theory" in texts(own)) == (study != "paths")
    assert dict(matplotlib.rcParams) == before
    assert result.headline() in repr(result)
    assert "<table" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize("study", STUDIES)
def test_a_sweep_has_the_panels_that_its_study_declares(study):
    swept = experiment(
        f"study: {study}, {EQUATION}{STUDIES[study]}, sweep: "
        f"{{c: [0.1, 0.2, 0.3], scheme: [euler, tamed-euler]}}"
    )
    results = swept.run()
    series = [plots.Series({"c": c, AWKWARD: k}, r.tables, r.summary) for (c, k), r in results.items()]
    assert set(plots.panel_names(study, series)) == set(swept.runs[0].study.panels(is_swept=True))
    found = texts(plots.draw(study, series, None))
    assert any(text.startswith(f"{AWKWARD} = tamed-euler") for text in found)
    assert "c" in found
    assert "<b>" not in results._repr_html_()


def test_thirty_values_get_thirty_colours_and_a_bar():
    keys = "times: [1, 2], step: 0.5, bias: false, sweep: {c: {start: 0.1, stop: 1, count: 30}}"
    ax = experiment(f"study: moments, {EQUATION}{keys}, figure: {{panels: x, xscale: log}}").run().plot()
    ax.figure.draw_without_rendering()
    assert len({line.get_color() for line in ax.lines if line.get_linestyle() == "-"}) == 30
    assert [one.get_ylabel() for one in ax.figure.axes] == ["mean of x", "c"]
    assert len(ax.get_legend().get_texts()) < 3
    assert ax.get_position().width > 0.6
    assert ax.get_xscale() == "log"


def test_every_mean_is_drawn_or_said_to_be_left_out():
    sde = tcsde.SDE([1] * 13, 0, 0, absorbing={"x1": [None, 9]})
    ax = tcsde.moments(sde, tcsde.Identity(), [0, 1], 1, 30, bias=False, scheme="euler").plot()
    assert [one.get_ylabel() for one in ax.figure.axes[1:]] == [
        "survival",
        *(f"mean of x{k}" for k in range(1, 11)),
    ]
    assert all(one.collections for one in ax.figure.axes)
    assert "x11_mean, x12_mean and x13_mean" in ax.figure.get_supxlabel()


def test_a_density_of_two_variables_is_a_map_the_right_way_round():
    bins = {"x2": {"start": 0, "stop": 3, "count": 3}, "x1": {"start": 0, "stop": 2, "count": 2}}
    result = tcsde.density(tcsde.SDE([0, 0], 0, [0.5, 2.5]), tcsde.Identity(), 1, 1, 30, bins=bins)
    ax = result.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "x1")
    np.testing.assert_array_equal(ax.collections[0].get_array(), [[0, 0, 1], [0, 0, 0]])
    ax = result.plot(yscale="log")
    assert (ax.get_yscale(), type(ax.collections[0].norm).__name__) == ("linear", "LogNorm")


def test_steps_that_are_powers_of_two_are_labelled_so():
    ax = experiment(f"study: convergence, {EQUATION}{STUDIES['convergence']}").run().plot()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["$2^{-4}$", "$2^{-3}$"]


def test_figures_show_divergence(example2):
    given = {"sde": example2, "clock": tcsde.Identity(), "scheme": "euler", "paths": 300}
    for result in (
        tcsde.solve(times=[0, 3], step=0.1, **given),
        tcsde.moments(times=[0, 3], step=0.1, **given),
        tcsde.convergence(horizon=3, steps=[0.2, 0.1], reference_step=0.01, **given),
        tcsde.decay(step=0.1, **given),
        tcsde.density(times=[0, 3], step=0.1, bins={"x": {"start": 0, "stop": 9, "count": 3}}, **given),
        tcsde.ergodicity(horizon=3, lags=[0.5, 1], step=0.1, **given),
    ):
        ax = result.plot()
        ax.figure.draw_without_rendering()
        assert "diverged" in ax.get_title(loc="left")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("panels: [x_varience]", "figure.panels: 'x_varience' is not known. Did you mean 'x_variance'"),
        ("panels: exponent", "figure.panels: 'exponent' is not known"),
        ("yscale: {x: logarithmic}", "figure.yscale: 'logarithmic' is not known"),
        ("xlable: t", "Did you mean 'xlabel'"),
    ],
)
def test_a_bad_figure_is_refused_before_any_work(keys, message):
    with pytest.raises(tcsde.InputError, match=message):
        experiment(f"study: moments, {EQUATION}{STUDIES['moments']}, figure: {{{keys}}}")
