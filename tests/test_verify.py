"""The target `verify`."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import edit, mine

from tcsde.outputs import snapshot
from tcsde.pipeline.failures import Mismatch
from tcsde.pipeline.verification import Verification


def test_it_names_a_difference_a_false_claim_and_an_edited_file(folder):
    mine(folder, "refresh")
    kept = folder / "results/expected/order/errors.parquet"
    table = pq.read_table(kept)
    pq.write_table(table.set_column(1, "l1", pa.array(table["l1"].to_numpy() * [1, 1.001])), kept)
    edit(folder / "mine.yaml", "value: 0.5", "value: 1")
    edit(folder / "results/means/moments.csv", "\n0.5,", "\n0.5,1")
    output = mine(folder, "verify", ok=False)
    assert "results/order/errors.parquet, column l1: 1 of 2 values differ" in output
    assert "(relative 0.000999)" in output
    assert "fails: order: order = 1" in output
    assert "results/means/moments.csv is not what the Parquet tables give" in output
    assert "| fails |" in (folder / "results/claims.md").read_text()


@pytest.mark.slow
def test_it_says_what_it_did_not_recompute(folder):
    mine(folder, "refresh")
    output = mine(folder, "verify")
    assert "Verified 2 snapshots and 1 claim.\nNothing was recomputed" in output
    assert "--forceall" in output
    next(folder.glob("results/means/shards/*/*.npz")).write_bytes(b"damage")
    assert "kept from an earlier run: order and means in part." in mine(folder, "verify")
    output = mine(folder, "verify", "--forceall")
    assert "Verified 2 snapshots" in output
    assert "recomputed" not in output


@pytest.mark.slow
def test_strict_turns_its_warnings_into_failures(folder):
    mine(folder, "refresh")
    (folder / "results/expected/means").rename(folder / "results/expected/renamed")
    (folder / "results/expected/renamed/summary.json").unlink()
    edit(folder / "mine.yaml", "value: 0.5", "value: 0.5, tolerance: 1e-3")
    lapses = (
        "inconclusive: order: order = 0.5",
        "means has no snapshot",
        "the snapshot results/expected/renamed",
    )
    output = mine(folder, "verify")
    assert all(f"Warning: {lapse}" in output for lapse in lapses)
    (claim,) = json.loads((folder / "results/claims.json").read_text())["claims"]
    assert claim["verdict"] == "inconclusive"
    assert f"{claim['reason']}. {claim['remedy']}" in (folder / "results/claims.md").read_text()
    edit(folder / "mine.yaml", "seed: 3", "seed: 3\nstrict: true")
    output = mine(folder, "verify", ok=False)
    assert all(f"\n  {lapse}" in output for lapse in lapses)


def test_an_inconclusive_claim_that_its_number_contradicts_still_fails_it(folder):
    order = json.loads((folder / "results/order/summary.json").read_text())["order"]
    edit(folder / "mine.yaml", "value: 0.5", f"above: {order - 1e-4}")
    assert "\n  inconclusive: order: order >" in mine(folder, "verify", ok=False)


@pytest.mark.parametrize(
    ("file", "content"),
    [
        *(
            ("summary.json", text)
            for text in ("{}", "[]", "null", '{"study": "conv', '{"study": "convergence"}')
        ),
        *(
            ("summary.json", change)
            for change in ({"runs": []}, {"order": "x"}, {"version": 1}, {"study": 1})
        ),
        ("errors.parquet", "PAR1"),
    ],
    ids=str,
)
def test_a_damaged_snapshot_is_named_with_the_remedy(folder, file, content):
    fresh, expected = folder / "results/order", folder / "results/expected/order"
    snapshot.refresh(fresh, expected)
    if isinstance(content, dict):
        content = json.dumps(json.loads((expected / file).read_text()) | content)
    (expected / file).write_text(content)
    verification = Verification([fresh], strict=False, papers_snapshots=None, began=0)
    verification.check_snapshots()
    with pytest.raises(
        Mismatch, match=rf"(?s){file} is damaged, so the snapshot was NOT compared.*`refresh`"
    ):
        verification.outcome()
