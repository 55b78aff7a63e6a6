"""What is written to a table is read back, by us and by others."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tcsde.outputs import tables
from tcsde.outputs.corrections import corrections_since

CELLS = [st.booleans(), st.integers(-(2**63), 2**63 - 1), st.floats(allow_nan=False), st.text("aé=,")]


@settings(max_examples=40)
@given(st.one_of(st.lists(cell, min_size=1, max_size=20) for cell in CELLS))
def test_a_column_of_any_kind_keeps_its_values(tmp_path_factory, values):
    file = tmp_path_factory.getbasetemp() / "table.parquet"
    tables.write_parquet(file, {"a": np.array(values)}, {})
    assert pd.read_parquet(file)["a"].tolist() == tables.read_parquet(file)[0]["a"].tolist() == values


def test_an_older_snapshot_of_a_swept_flag_has_its_correction_named():
    assert "true or false" in corrections_since("1.1.0", {"sweep": {"bias": [True]}})[0]
    assert corrections_since("1.1.0", {"sweep": {"seed": [1]}}) == []
