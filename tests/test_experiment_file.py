import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SMALL, experiment, ignoring_statistics

import tcsde
from tcsde.experiments import reader
from tcsde.experiments.loading import from_mapping


@pytest.fixture
def load(tmp_path):
    def run(text):
        (tmp_path / "mine.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tcsde.load_experiments(tmp_path / "mine.yaml")

    return run


@ignoring_statistics
def test_a_file_gives_the_numbers_of_the_library(load, example1):
    direct = tcsde.moments(example1, tcsde.Stable(0.9, sampling="grid"), [0.5, 1], 1e-2, 70, seed=3)
    assert load(SMALL)["means"].run().table.equals(direct.table)
    assert not load(SMALL + "    seed: 4")["means"].run().table.equals(direct.table)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [("1e-6", 1e-6), ("1.0e-6", 1e-6), ("2^-10", 2**-10), ("2**-10", 2**-10), ("1/1024", 2**-10)],
)
def test_numbers_mean_what_they_say(load, text, wanted):
    study = load(SMALL.replace("step: 1e-2", f"step: {text}").replace("70", "1e4"))["means"].runs[0].study
    assert (study.step, study.paths) == (wanted, 10_000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_common_encoding_is_read(load, encoding):
    text = (SMALL + "    title: Hölder – µ\n").replace("\n", "\r\n")
    assert load(text.encode(encoding))["means"].title == "Hölder – µ"


def test_pasted_spaces_are_spaces_and_a_stray_byte_is_named(load):
    assert list(load(SMALL.replace(" ", "\xa0"))) == ["order", "means"]
    with pytest.raises(tcsde.InputError, match="line 3 is not text"):
        load("# Hölder\n\n".encode() + b"# \xeb" + SMALL.encode())


def test_anchors_and_merge_keys_work(load):
    experiments = load(
        SMALL.replace("means:", "means: &base") + "  more: {<<: *base, paths: 9, times: [0,5]}"
    )
    np.testing.assert_array_equal(experiments["more"].runs[0].study.t, [0, 5])


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9)
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "reference_step",
            "referense_step",
            "experiments.order.referense_step: .*Did you mean 'reference_step'",
        ),
        ("alpha: 0.9", "alpah: 0.9", "experiments.order.clock.alpah: .*Did you mean 'alpha'"),
        ("family: stable", "family: stabel", "clock.family: .*Did you mean 'stable'"),
        ("study: convergence", "stduy: convergence", "order: needs the key `study`.*'stduy'"),
        ("seed", "sead", "Did you mean 'seed'"),
        ("    steps: [1e-1, 1e-2]\n", "", "order.steps: is missing"),
        ("alpha: 0.9", "alpha: 1.2", "order.clock.alpha: must lie between 0"),
        ("x - x**3", "2x", "order.equation.drift: an operator is missing"),
        ("paths: 60", "paths: 60\n    paths: 6", "line 11: duplicate key 'paths'"),
        ("[1e-1, 1e-2]", "[0,01, 0,001]", "order.steps: .*decimal comma. Write 0.01"),
        ("[1e-1, 1e-2]", "[0,01,0,001]", "decimal comma"),
        ("alpha: 0.9", "alpha: 0,9", "clock.alpha: .*decimal comma"),
        ("1e-4", "0,0001", "reference_step: .*decimal comma"),
        ("x - x**3", "min(x, 1)", "equation.drift: .*Quote it"),
        ("x - x**3", "[min(x, 1)]", "Quote it"),
        ("1e-4", "1e-15", "reference_step: .*TCSDE_MAX_PATH_STEPS"),
        ("1e-4", "3e-4", "These would do"),
        ("paths: 60", "paths: 9**9**9**9", "too large"),
        ("paths: 60", "paths: 1.5", "whole number"),
        ("paths: 60", "paths: 10,000", "Write 10000"),
        ("paths: 60", "paths: 10.000", "could mean thousands"),
        ("[0.5, 1]", "0.5, 1", "list in brackets"),
        ("paths: 60", r'title: "$\alpha$"', "Text is plain"),
        ("paths: 60", "sweep: {alpha: [2]}", "clock.alpha: must lie"),
        ("paths: 60", "paths:", "order.paths: is empty"),
        ("order:\n", "../x:\n", "cannot name a folder"),
        ("order:\n", "expected:\n", "already taken"),
        ("order:\n", "MEANS:\n", "already taken"),
        ("quantity: order", "quantity: ordre", "expect.quantity: .*Did you mean 'order'"),
        ("quantity: order", "quantity: l1, at: 0.02", "no row has step = 0.02"),
        (", value: 0.5", "", "needs `value` or a bound"),
        ("paths: 60", "sweep: {clock.alhpa: [0.5]}", "Did you mean 'alpha'"),
        ("paths: 60", "sweep: {parameters.a: [1, 2]}", "no formula uses"),
        ("paths: 60", "sweep: {clock.alpha: [0.5, 1/2]}", "twice"),
        ("seed: 3", "seed: !!python/object/apply:os.getcwd []", "tags are not read"),
        ("seed: 3", "seed: [3", r"line \d+, column \d+: this is not valid YAML"),
        ("seed: 3", "format_version: 2", "Upgrade"),
        ("seed: 3", "seed: &a [*a]", "refers to itself"),
        pytest.param("seed: 3", BOMB, "TCSDE_MAX_FILE_VALUES", id="aliases"),
        pytest.param("seed: 3", "seed: " + "[" * 5000, "nesting", id="deep"),
        pytest.param("seed: 3", "#" * 2_000_000, "TCSDE_MAX_FILE_BYTES", id="large"),
    ],
)
def test_a_mistake_is_named_with_its_file_key_and_remedy(load, old, new, message):
    with pytest.raises(tcsde.InputError, match=f"mine.yaml: .*{message}") as caught:
        load(SMALL.replace(old, new, 1))
    assert len(str(caught.value)) < 600


def test_a_limit_can_be_raised(load, monkeypatch):
    monkeypatch.setenv("TCSDE_MAX_PATH_STEPS", "1e12")
    assert load(SMALL.replace("1e-4", "1e-11"))["order"].runs[0].study.reference_step == 1e-11


def places(value):
    for key in (
        list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    ):
        yield value, key
        yield from places(value[key])


RICH = reader.parse(
    SMALL
    + "    observables: {a: x}\n    scheme: {name: theta, theta: 1}\n"
    + "    sweep: {times: [[1], {stop: 1, count: 3}]}"
)
ODD = st.recursive(
    st.sampled_from(
        [None, "", "0", "-1", "1e308", "1e-308", "x", "stable", True, 2.5, 10**400, float("nan")]
    ),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["name", "stop", "x", 1]), inner)
    ),
    max_leaves=3,
)


@settings(max_examples=200)
@given(st.integers(0, len(list(places(RICH))) - 1), ODD)
def test_any_value_anywhere_is_accepted_or_refused_cleanly(place, value):
    data = copy.deepcopy(RICH)
    parent, key = list(places(data))[place]
    parent[key] = value
    try:
        experiments = from_mapping(data).experiments
    except tcsde.InputError:
        return
    assert all(
        np.isfinite(run.study.chosen_method.work)
        for experiment in experiments.values()
        for run in experiment.runs
    )


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.parametrize(
    "keys",
    [
        "study: moments, times: [0.5, 1], step: 0.1, sweep: {x0: [1, 2]}",
        "study: moments, times: [0.5, 1], step: 0.1, stepping: physical",
        "study: paths, horizon: 1, step: 0.1",
        "study: convergence, steps: [0.1, 0.05], reference_step: 0.01",
        "study: density, times: [1], step: 0.1, bins: {x: {start: 0, stop: 2, count: 4}}",
        "study: ergodicity, horizon: 1, lags: [0.1], step: 0.1",
    ],
)
def test_an_experiment_that_has_run_can_be_pickled_and_so_can_its_result(keys):
    first = experiment(
        f"{keys}, paths: 40, equation: {{drift: x - x**3, diffusion: x, x0: 1}}, "
        "clock: {family: stable, alpha: 0.9}"
    )
    result = first.run()
    second, copied = pickle.loads(pickle.dumps((first, result)))
    assert second.run().table.equals(result.table)
    assert copied.table.equals(result.table)
