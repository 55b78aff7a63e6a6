"""What earlier releases computed and wrote stays valid. Nothing in tests/formats is ever regenerated."""

import json
import re
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import released
import released_1_1_0
from support import ROOT, edit, python

import tcsde
from tcsde.outputs import snapshot
from tcsde.outputs.tables import read_parquet

FORMAT_1, RELEASE_1_1_0 = ROOT / "tests/formats/1", ROOT / "tests/formats/1.1.0"


def assert_kept(folder, runs, name):
    found = released.numbers(runs[name])
    for column, wanted in json.loads((folder / "numbers.json").read_text())[name].items():
        if "_bias" not in column:
            np.testing.assert_allclose(found[column], wanted, rtol=1e-6, atol=1e-300, err_msg=column)


@pytest.mark.parametrize("name", released.RUNS)
def test_the_numbers_of_1_0_0_are_kept(name):
    assert_kept(FORMAT_1, released.RUNS, name)


@pytest.mark.parametrize("name", released_1_1_0.RUNS)
def test_the_numbers_of_1_1_0_are_kept(name):
    assert_kept(RELEASE_1_1_0, released_1_1_0.RUNS, name)


@pytest.mark.slow
def test_a_snapshot_of_1_1_0_verifies_but_for_a_correction_that_is_named(tmp_path):
    shutil.copytree(RELEASE_1_1_0 / "expected", tmp_path / "results/expected")
    file = RELEASE_1_1_0 / "experiments.yaml"
    output = python("-m", "tcsde", "run", file, "verify", cwd=tmp_path, ok=False)
    assert set(re.findall(r"results/(\w+)/\S+, column", output)) == {"exit"}
    assert "results/expected/exit is from release 1.1.0, and needs a correction: where a wall" in output
    assert "Run the target `refresh`" in output
    log = (tmp_path / "results/logs/verify.log").read_text()  # the terminal shortens a long failure
    assert set(re.findall(r"results/(\w+)/\S+, column", log)) == {"exit"}
    assert "Release 1.1.0 wrote the snapshot of forced, boxed, averaged and exit, so the `_bias`" in log


@pytest.mark.parametrize(
    ("file", "column", "is_diagnostic"),
    [
        ("forced/moments.parquet", "mean_square_bias", True),
        ("forced/moments.parquet", "x_mean_bias__se", True),
        ("forced/moments.parquet", "x_mean_bias", False),  # an observable
        ("boxed/density.parquet", "density_bias_se", True),
        ("boxed/density.parquet", "density_se", False),
    ],
)
def test_only_another_releases_biases_are_left_out(tmp_path, file, column, is_diagnostic):
    shutil.copytree(RELEASE_1_1_0 / "expected", tmp_path, dirs_exist_ok=True)
    table, changed = pq.read_table(tmp_path / file), (tmp_path / file).parent
    moved = pa.array(table[column].to_numpy() + 1)
    pq.write_table(table.set_column(table.column_names.index(column), column, moved), tmp_path / file)
    original = RELEASE_1_1_0 / "expected" / changed.name
    assert len(list(snapshot.differences(original, changed))) == (not is_diagnostic)
    edit(changed / "summary.json", '"version": "1.1.0"', f'"version": "{tcsde.__version__}"')
    assert len(list(snapshot.differences(original, changed))) == 1


@pytest.mark.slow
def test_a_snapshot_of_1_0_0_verifies(tmp_path):
    """Without the file's claims, which are there to use every key, and not to be true."""
    shutil.copytree(FORMAT_1 / "expected", tmp_path / "results/expected")
    file, no_claims = FORMAT_1 / "experiments.yaml", "experiments={errors: {expect: []}}"
    output = python("-m", "tcsde", "run", file, "verify", "--config", no_claims, cwd=tmp_path)
    assert "Verified 4 snapshots" in output


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_files_of_format_1_still_open_and_mean_the_same():
    experiments = tcsde.load_experiments(FORMAT_1 / "experiments.yaml")
    assert {experiment.study for experiment in experiments.values()} == {
        "paths",
        "convergence",
        "moments",
        "decay",
    }
    for name, experiment in experiments.items():
        columns, provenance = read_parquet(FORMAT_1 / f"{name}.parquet")
        assert provenance["format_version"] == 1
        result = experiment.run()
        tables = [one.table for one in result.values()] if experiment.sweep else [result.table]
        for column in columns.keys() - {experiment.sweep}:
            np.testing.assert_allclose(
                np.concatenate([table[column] for table in tables]), columns[column], rtol=1e-6
            )
