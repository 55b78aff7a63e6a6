"""The tally's moments, and the notes and marks on standard errors that cannot be trusted."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats
from support import assert_within

import tcsde
from tcsde import SDE, Identity, Stable, TcsdeWarning, moments
from tcsde.statistics.tally import Tally

BROWNIAN = SDE(0, 1, 0)


@settings(max_examples=40)
@given(st.integers(3, 200), st.sets(st.integers(1, 199), max_size=20), st.sampled_from([0, 1000]))
def test_a_tally_is_the_same_to_the_bit_however_it_is_split(count, cuts, more):
    """With `more` paths it is grouped, in groups of 2 or 4."""
    count, cuts = count + more, {cut * (1 + more // 200) for cut in cuts}
    tally_of = partial(Tally.of, is_grouped=bool(more))
    values = 1e6 + np.random.default_rng(count).exponential(size=(count, 3))
    edges, tally = [0, *sorted(cut for cut in cuts if cut < count), count], Tally(bool(more))
    for first, stop in pairwise(edges):
        tally.extend(Tally.from_arrays(tally_of(range(first, stop), values[first:stop]).arrays()))
        np.testing.assert_allclose(tally.result().mean, values[:stop].mean(axis=0), rtol=1e-13)
    found, centred = tally.result(), values - 1e6
    np.testing.assert_array_equal(found, tally_of(range(count), values).result())
    np.testing.assert_allclose(found.variance, centred.var(axis=0, ddof=1), rtol=1e-7)
    np.testing.assert_allclose(found.skewness, stats.skew(centred), atol=1e-7)
    np.testing.assert_allclose(found.kurtosis, stats.kurtosis(centred, fisher=False), rtol=1e-7)


def test_the_standard_error_of_a_variance_is_its_scatter_over_seeds():
    rows = [moments(BROWNIAN, Stable(0.7), 1, 0.1, 3000, k, bias=False).table.iloc[0] for k in range(200)]
    scatter = np.std([row.x_variance for row in rows], ddof=1)
    assert_within(np.mean([row.x_variance_se for row in rows]), scatter, scatter / np.sqrt(400))


def test_a_note_names_the_column_and_the_times_and_the_figure_marks_those_alone():
    with pytest.warns(TcsdeWarning) as caught:
        result = moments(BROWNIAN, Identity(), [9, 0.01, 4, 0.02], 0.01, observables={"w": "exp(2*x)"})
    assert [str(one.message).partition(":")[0] for one in caught] == [
        "The standard error cannot be trusted for w at t = 4 to 9"
    ]
    assert "decay" not in result.notes[0]
    with pytest.warns(TcsdeWarning, match="cannot be trusted"):
        ax = moments(SDE(0, "x", 1), Identity(), [0.01, 0.02, 4, 9], 1e-3).plot()
    solid = next(line for line in ax.lines if line.get_linestyle() == "-")
    assert solid.get_xdata()[np.isnan(solid.get_ydata())].tolist() == [4, 9]
    assert ax.get_title(loc="left") == "(a)"
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_the_advice_fits_the_cause(example2):
    early = " ".join(moments(BROWNIAN, Stable(0.7), [5e-4, 1], 0.01, 1000).notes)
    assert "yet taken a step" in early
    assert "decay" not in early
    late = moments(example2, Stable(0.9), 30, 0.01, 200)
    assert "the decay study" in " ".join(late.notes)
    assert late.summary["few_paths_from"] == 30


def test_no_spread_is_a_doubt_only_where_the_inputs_have_some():
    with pytest.warns(TcsdeWarning, match="for far at t = 1: all paths give the same value"):
        moments(BROWNIAN, Identity(), [0, 1], 0.1, observables={"far": "max(x - 9, 0)", "now": "s + t"})
    assert not moments(SDE(1, 0, 0), Identity(), 1, 0.1, observables={"far": "max(x - 9, 0)"}).notes


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_an_order_is_judged_apart_from_the_errors_under_it(example1):
    def doubted(sde, seed):
        options = {"steps": [1e-1, 1e-2, 1e-3], "reference_step": 1e-4, "paths": 200, "seed": seed}
        return {
            doubt["quantity"] for doubt in tcsde.convergence(sde, Stable(0.9), **options).summary["doubts"]
        }

    paper = [doubted(example1, seed) for seed in range(40)]
    assert np.mean(["l2" in names for names in paper]) > 0.5
    assert np.mean([bool(names & {"order", "order_l2"}) for names in paper]) < 0.1
    assert np.mean(["order_l2" in doubted(SDE(0, "2*x", 1), seed) for seed in range(40)]) > 0.9


def test_the_decay_tests_its_means_too():
    with pytest.warns(TcsdeWarning) as caught:
        tcsde.decay(SDE("-x", "1.2*x", 1), Stable(0.7), step=0.01, paths=200, bias=False)
    assert any("cannot be trusted" in str(w.message) and "integral" in str(w.message) for w in caught)
