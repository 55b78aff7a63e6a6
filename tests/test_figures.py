"""Figures, and the HTML form of results."""

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.text import Text
from support import AWKWARD, ROOT, assert_same_results, experiment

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
    "decay": "step: 0.02, times: [1e3, 1e4], theory: {mean_square: t^-alpha}",
    "density": "times: [1, 2], step: 0.1, bins: {x: {start: 0, stop: 1, count: 4}}, theory: {density: 1}",
    "passage": f"times: [0.5, 99], step: 0.1, observables: {{'{AWKWARD}': x}}, theory: {{survival: 1/t}}",
    "ergodicity": "horizon: 2, lags: [0.5, 1], step: 0.1, theory: {tamsd: lag}",
}


def keys_of(study):
    wall = "absorbing: {x: [0.5, null]}, " * (study == "passage")
    return f"study: {study}, {EQUATION.replace('x0: 1, ', 'x0: 1, ' + wall)}{STUDIES[study]}"


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def texts(ax):
    ax.figure.set_layout_engine("none")  # it is laid out already
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.figure.findobj(Text) if text.get_visible()]


@pytest.mark.parametrize("study", STUDIES)
def test_what_is_plotted_does_not_depend_on_the_threads(study):
    (run,) = experiment(keys_of(study)).runs
    assert_same_results(run.study.compute(1), run.study.compute(3))


@pytest.mark.parametrize("study", STUDIES)
def test_every_result_plots_and_leaves_the_settings_alone(study):
    result = experiment(f"{keys_of(study)}, title: '{AWKWARD}'").run()
    figure, ax = pyplot.subplots()
    before = dict(matplotlib.rcParams)
    assert result.plot(ax) is ax
    assert ax.lines
    assert ax.get_xlabel()
    assert figure.axes == [ax]
    own = result.plot(xlabel=AWKWARD, ylabel=AWKWARD + "y", yscale="symlog")
    assert own.figure is not figure
    assert own.get_yscale() == "symlog"
    found = set(texts(own))
    assert {AWKWARD, AWKWARD + "y"} <= found
    assert ("theory" in found) == (study != "paths")
    assert dict(matplotlib.rcParams) == before
    assert result.headline() in repr(result)
    assert "<table" in result._repr_html_()
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize("study", STUDIES)
def test_a_sweep_has_the_panels_that_its_study_declares(study):
    swept = experiment(f"{keys_of(study)}, sweep: {{c: [0.1, 0.2], scheme: [euler, tamed-euler]}}")
    results = swept.run()
    series = [plots.Series({"c": c, AWKWARD: k}, r.tables, r.summary) for (c, k), r in results.items()]
    assert set(plots.panel_names(study, series)) == set(swept.runs[0].study.panels(is_swept=True))
    found = texts(plots.draw(study, series, None))
    assert any(f"{AWKWARD} = tamed-euler" in text.replace("\n", " ") for text in found)
    assert "c = 0.2" in found
    assert "<b>" not in results._repr_html_()


def test_thirty_values_get_thirty_colours_and_a_bar():
    keys = "times: [1, 2], step: 0.5, bias: false, sweep: {c: {start: 0.1, stop: 1, count: 30}}"
    ax = (
        experiment(f"study: moments, {EQUATION}{keys}, figure: {{panels: x, xscale: log}}")
        .run()
        .plot(marks=False)
    )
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
        ("size: [800, 600]", "figure.size: a figure's width or height in inches is 800.* and not pixels"),
        ("size: [3]", "figure.size: must be a width and a height"),
        ("size: [3, -2]", "figure.size: must be a width and a height"),
        ("marks: maybe", "figure.marks"),
        (r"math: true, xlabel: '$\nope$'", "figure.xlabel: matplotlib's mathtext cannot read"),
        (f"math: true, ylabel: '${'{' * 99}{'}' * 99}$'", "figure.ylabel: matplotlib's mathtext cannot read"),
        ("xlable: t", "Did you mean 'xlabel'"),
    ],
)
def test_a_bad_figure_is_refused_before_any_work(keys, message):
    with pytest.raises(tcsde.InputError, match=message):
        experiment(f"study: moments, {EQUATION}{STUDIES['moments']}, figure: {{{keys}}}")


def entries(figure):
    return [text.get_text() for ax in figure.axes if ax.get_legend() for text in ax.get_legend().get_texts()]


def points(ax, is_doubted):
    """Those drawn only dashed or hollow, or else those drawn in full."""
    drawn = {True: set(), False: set()}
    for line in ax.lines:
        if to_hex(line.get_color()) == "#0072b2" and line.get_marker() not in ("_", "x"):
            x, y = line.get_data()
            drawn[line.get_markerfacecolor() == "white"] |= set(np.asarray(x)[np.isfinite(y)].tolist())
    return sorted(drawn[True] - drawn[False] if is_doubted else drawn[False])


@pytest.fixture
def means():
    """A result whose doubts a test may replace."""
    return experiment(f"study: moments, {EQUATION}times: [1, 2, 3, 4], step: 0.1, fit: {{}}").run()


@pytest.mark.parametrize(
    ("doubt", "marked"),
    [
        ({"quantity": "mean_square", "spans": [[2, 3]]}, [2, 3]),
        ({"quantity": "mean_square", "spans": [[4, 4]], "of_bias": True}, [4]),
        ({"quantity": ""}, [1, 2, 3, 4]),
        ({"quantity": "mean_square", "quiet": True}, []),
        ({"quantity": "x_mean"}, []),
    ],
)
def test_a_figure_marks_what_the_notes_doubt_in_the_curves_own_colour(means, doubt, marked):
    means.summary["doubts"] = [{"reason": "", "remedy": ""} | doubt]
    ax = means.plot(panels="mean_square")
    assert (points(ax, True), points(ax, False)) == (marked, sorted({1, 2, 3, 4}.difference(marked)))
    assert sum(text.startswith("in doubt") for text in entries(ax.figure)) == bool(marked)
    assert not ax.get_title(loc="left")
    ax = means.plot(panels="mean_square", marks=False)
    assert (points(ax, True), "doubt" in "".join(entries(ax.figure))) == ([], False)
    assert len(means.summary["doubts"]) == 1


def test_a_biased_exponent_is_not_printed_bare_and_a_biased_band_holds_the_truth():
    """Free motion has the mean square E(t), whose mean is t^alpha/gamma(1 + alpha). The grid's lies below."""
    t = np.array([0.1, 0.3, 1])
    result = tcsde.moments(tcsde.SDE(0, 1, 0), tcsde.Stable(0.7), t, 0.1, 40_000, fit={})
    truth, ax = t**0.7 / 0.9086387, result.plot(panels="mean_square")
    assert truth[0] - result.table.mean_square[0] > 10 * result.table.mean_square_se[0]
    assert points(ax, True) == t.tolist()
    assert any(text.startswith("fit, exponent") and "in doubt" in text for text in entries(ax.figure))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert [y[x == time].max() for time in t] == pytest.approx(truth, rel=0.04)


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("size", [None, pytest.param([3.4, 4.5], marks=pytest.mark.slow)])
def test_a_sweeps_legend_is_short_small_and_inside_the_picture(study, size):
    swept = experiment(f"{keys_of(study)}, sweep: {{clock.alpha: [0.5, 0.9]}}")
    figure = swept.run().plot(size=size).figure
    assert {"α = 0.5", "α = 0.9"} <= set(entries(figure))
    assert "measured" not in "".join(texts(figure.axes[0]))
    boxes = [ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend()]
    assert sum(box.width * box.height for box in boxes) < figure.bbox.width * figure.bbox.height / 4
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert size is None or figure.get_size_inches().tolist() == size


def test_mathematics_is_read_only_on_request(means):
    for keys in ({}, {"math": True}):
        for ax in (None, pyplot.subplots()[1]):
            ax = means.plot(ax, xlabel=r"$\tau$", label="$a^2$", **keys)
            own = [ax.xaxis.label, ax.get_legend().get_texts()[0]]
            assert [(text.get_parse_math(), text.get_usetex()) for text in own] == [(bool(keys), False)] * 2
    with pytest.raises(tcsde.InputError, match="title: matplotlib's mathtext cannot read"):
        experiment(f"study: paths, {EQUATION}{STUDIES['paths']}, title: '{AWKWARD}', figure: {{math: true}}")


@pytest.mark.parametrize("study", STUDIES)
def test_two_results_and_a_users_data_share_one_axes(study):
    first, second = experiment(f"{keys_of(study)}, sweep: {{x0: [1, 50]}}").run().values()
    _, ax = pyplot.subplots()
    (own,) = ax.plot([1e-4, 1e5], [1e-9, 1e5], "k*", label="my $d_2$")
    ax.set(xlabel="mine", title="Mine")
    first.plot(ax, label="_first", color=np.array([1.0, 0, 0]))
    second.plot(ax, label=AWKWARD)
    found = entries(ax.figure)
    assert found[0] == "my $d_2$"
    assert ax.get_legend().get_texts()[0].get_parse_math()
    assert all(any(text.startswith(label) for text in found) for label in ("_first", AWKWARD))
    assert len({"#ff0000", "#0072b2"} & {to_hex(line.get_color()) for line in ax.lines}) == 2
    assert {"mine", "Mine"} <= set(texts(ax))
    for (low, high), data in zip((ax.get_xlim(), ax.get_ylim()), own.get_data(), strict=True):
        assert low <= min(data) <= max(data) <= high
    first.plot(ax, label="costs $5 or $6")
    ax.legend()
    assert any(text.startswith(r"costs \$5 or \$6") for text in texts(ax))


def test_limits_and_scales_that_the_user_set_stay(means):
    _, ax = pyplot.subplots()
    ax.set(ylim=(-1, 7), xscale="symlog")
    means.plot(ax)
    assert (ax.get_ylim(), ax.get_yscale(), ax.get_xscale()) == ((-1, 7), "linear", "symlog")
    with pytest.raises(tcsde.InputError, match="color: 'blurple' is no colour"):
        means.plot(ax, color="blurple")


def test_the_papers_figures_have_the_papers_panels():
    from tcsde.experiments.sweep import drawn
    from tcsde.outputs import folder

    found = {}
    for name, one in tcsde.load_experiments(ROOT / "config.yaml").items():
        (run,) = folder.read(ROOT / "results/expected" / name)
        series = [plots.Series(drawn(run.point), run.tables, run.summary)]
        found[name] = plots.draw(one.study, series, None, one.title, one.figure).figure.axes
    assert [ax.get_ylabel().split()[0] for ax in found["example1_paths"]] == [
        "subordinator",
        "clock",
        "solution",
    ]
    assert entries(found["example1_convergence"][0].figure) == ["L¹, order 0.51 ± 0.02", "slope 1/2"]
    square, samples = found["example2_stability"]
    assert {line.get_marker() for line in square.lines} == {"None"}
    assert (len(samples.lines), len(samples.collections)) == (5, 0)


def test_the_panel_of_samples_yields_to_a_users_name():
    keys = f"study: moments, {EQUATION}times: [1, 2], step: 0.1, observables: {{samples: x}}"
    figure = experiment(f"{keys}, figure: {{panels: [samples, samples_]}}").run().plot().figure
    assert [ax.get_ylabel() for ax in figure.axes] == ["mean of samples", "sample paths $X(t)$"]


def test_results_that_are_doubted_for_different_causes_share_one_entry(means):
    _, ax = pyplot.subplots()
    for cause in ("paths", "step", "paths"):
        means.summary["doubts"] = [{"reason": "", "remedy": "", "quantity": "mean_square", "cause": cause}]
        means.plot(ax, label=cause)
    assert [text for text in entries(ax.figure) if "doubt" in text] == ["in doubt: see the notes"]


def test_a_densitys_times_differ_in_colour_on_axes_that_hold_something():
    _, ax = pyplot.subplots()
    ax.plot([0, 1], [0, 1])
    experiment(f"study: density, {EQUATION}{STUDIES['density']}").run().plot(ax)
    assert len({to_hex(line.get_color()) for line in ax.lines if line.get_label().startswith("t = ")}) == 2


def test_each_map_that_is_in_doubt_says_so():
    bins = {name: {"start": 0, "stop": 3, "count": 3} for name in ("x1", "x2")}
    result = tcsde.density(tcsde.SDE([0, 0], 0, [0.5, 2.5]), tcsde.Identity(), [1, 2], 1, 10, bins=bins)
    assert entries(result.plot().figure) == ["in doubt: too few paths"] * 2


def test_a_labelled_result_has_one_colour_and_leaves_earlier_data_their_ticks():
    result = experiment(f"study: convergence, {EQUATION}steps: [2^-3, 2^-4], reference_step: 2^-7").run()
    _, (ax, other) = pyplot.subplots(2)
    result.plot(ax, label="mine")
    assert {to_hex(line.get_color()) for line in ax.lines if len(line.get_xdata())} == {"#0072b2", "#737373"}
    other.plot([1e-4, 10], [0.01, 1])
    assert min(result.plot(other).get_xticks()) <= 1e-4


def test_a_diverged_result_does_not_flatten_what_is_added_later(example2):
    _, ax = pyplot.subplots()
    tcsde.moments(example2, tcsde.Identity(), np.linspace(0, 3, 31), 0.1, 300, scheme="euler").plot(ax)
    ax.plot([0, 3], [1, 500])
    assert 500 < ax.get_ylim()[1] < 1000


def test_swept_values_that_are_nearly_equal_are_told_apart_and_a_size_must_hold_the_panels():
    swept = experiment(
        f"study: paths, {EQUATION}{STUDIES['paths']}, sweep: {{x0: [1.0000001, 1.0000002]}}"
    ).run()
    assert entries(swept.plot().figure) == ["x₀ = 1.0000001", "x₀ = 1.0000002"]
    with pytest.raises(tcsde.InputError, match=r"size: leaves under 1\.0 inches for each of 3 panels"):
        swept.plot(size=[1.5, 1.5])


@pytest.mark.parametrize("keys", ["fit: {}", "figure: {xscale: log}"])
def test_a_logarithmic_time_axis_shows_no_line_from_zero(keys):
    one = experiment(f"study: moments, {EQUATION}times: [0, 0.5, 1, 2], step: 0.1, {keys}")
    axes = one.run().plot(**one.figure).figure.axes
    assert {ax.get_xlim()[0] for ax in axes if ax.get_xscale() == "log"} == {0.5}
