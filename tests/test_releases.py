"""What release 1.0.0 computed and wrote stays valid. tests/formats/1 is never regenerated."""

import json
import shutil

import numpy as np
import pytest
import released
from support import ROOT, python

import tcsde
from tcsde.outputs.tables import read_parquet

FORMAT_1 = ROOT / "tests/formats/1"


@pytest.mark.parametrize("name", released.RUNS)
def test_the_numbers_of_1_0_0_are_kept(name):
    found = released.numbers(name)
    for column, wanted in json.loads((FORMAT_1 / "numbers.json").read_text())[name].items():
        np.testing.assert_allclose(found[column], wanted, rtol=1e-6, atol=1e-300, err_msg=column)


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
