"""What is written to a table is read back, by us and by others."""

import tracemalloc

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from support import experiment, in_shards

from tcsde.outputs import folder, tables
from tcsde.outputs.corrections import corrections_since

CELLS = [st.booleans(), st.integers(-(2**63), 2**63 - 1), st.floats(allow_nan=False), st.text("aé=,")]


@settings(max_examples=40)
@given(st.one_of(st.lists(cell, min_size=1, max_size=20) for cell in CELLS))
def test_a_column_of_any_kind_keeps_its_values(tmp_path_factory, values):
    file = tmp_path_factory.getbasetemp() / "table.parquet"
    tables.write_parquet(file, [{"a": np.array(values)}], {})
    assert pd.read_parquet(file)["a"].tolist() == tables.read_parquet(file)[0]["a"].tolist() == values


def test_an_older_snapshot_of_a_swept_flag_has_its_correction_named():
    assert "true or false" in corrections_since("1.1.0", {"sweep": {"bias": [True]}, "runs": []})[0]
    assert corrections_since("1.1.0", {"sweep": {"seed": [1]}, "runs": []}) == []


def test_many_paths_are_written_in_little_more_than_their_memory_and_a_figure_reads_few(tmp_path):
    one = experiment(
        "study: paths, equation: {drift: x - x**3, diffusion: x, x0: 1}, clock: identity, horizon: 1, "
        "step: 0.1, paths: 800, sweep: {x0: [1, 2]}"
    )
    results = [in_shards(run.study, [7, 700]) for run in one.runs]
    assert np.array_equal(results[1].x, one.runs[1].study.run().x)
    tracemalloc.start()
    folder.write(tmp_path, one.sweep, [run[:2] for run in one.runs], results, [{}, {}])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < results[0].s.nbytes + results[0].x.nbytes
    whole = pd.read_parquet(tmp_path / "paths.parquet")
    assert np.array_equal(whole.x, np.concatenate([result.x.ravel() for result in results]))
    assert np.array_equal(whole.path, np.tile(np.repeat(np.arange(800), 4001), 2))
    for stored, result in zip(folder.read(tmp_path), results, strict=True):
        x = stored.tables["paths"]["x"]
        assert 10 * 4001 <= len(x) <= 200 * 4001
        assert np.array_equal(x, result.x.ravel()[: len(x)])
