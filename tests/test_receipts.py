"""A file that tcsde did not write is never overwritten."""

import pytest
from support import command, contents, edit

from tcsde import InputError
from tcsde.outputs.receipts import Origin, Receipt, refuse_strange_report


def publish(folder, key="k", **files):
    with Receipt(folder).publishing(Origin("tables", key, "1")) as drafts:
        for name, text in files.items():
            (drafts / name).write_text(text)


def texts(folder):
    return {file.name: file.read_text() for file in folder.glob("[!.]*")}


def test_our_own_files_are_replaced_and_so_is_one_that_was_cut_off(tmp_path):
    publish(tmp_path, a="first", b="whole")
    (tmp_path / "b").write_text("who")
    publish(tmp_path, "other", a="second", b="whole")
    assert texts(tmp_path) == {"a": "second", "b": "whole"}
    current = [Receipt(tmp_path).stamp_if_current("tables", *case) for case in (("k", "a"), ("other", "ac"))]
    assert (*current, Receipt(tmp_path).stamp_if_current("tables", "other", "ab")) == (None, None, "1")


@pytest.mark.parametrize(("name", "message"), [("b", "has changed since"), ("c", "was not written by tcsde")])
def test_a_strange_or_edited_file_stops_all_the_drafts(tmp_path, name, message):
    publish(tmp_path, a="first", b="first")
    (tmp_path / name).write_text("mine!")
    before = texts(tmp_path)
    with pytest.raises(InputError, match=f"{name}: {message}.* Move it or delete it"):
        publish(tmp_path, a="second", b="second", c="second")
    assert (texts(tmp_path), list(tmp_path.glob(".*.partial"))) == (before, [])


@pytest.mark.parametrize("receipt", [None, "{}", "[", '{"files": {"a": 1}, "made": {}}'])
def test_without_a_receipt_our_files_are_known_by_their_content(folder, receipt):
    for place, names in (("results", ["claims.md", "claims.json"]), ("results/means", ["moments.png"])):
        file = folder / place / ".receipt.json"
        file.write_text(receipt) if receipt else file.unlink()
        Receipt(folder / place).refuse_strangers(names)
        publish(folder / place, **dict.fromkeys(names, "new"))
    (folder / "results/order/.receipt.json").unlink()
    (folder / "results/order/moments.png").write_text("mine")
    with pytest.raises(InputError, match="was not written"):
        Receipt(folder / "results/order").refuse_strangers(["convergence.png", "moments.png"])


@pytest.mark.parametrize(
    ("words", "file"),
    [
        ("run", "results/claims.md"),
        ("report", "report.html"),
        pytest.param("run", "results/means/summary.json", marks=pytest.mark.slow),
    ],
)
def test_a_users_own_file_stops_the_run_before_any_job(finished, tmp_path, words, file):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("# Claims of my own")
    output = command(tmp_path, words, finished / "mine.yaml", ok=False)
    assert output.splitlines()[-1].startswith(f"tcsde: {file}: was not written by tcsde")
    assert ((tmp_path / file).read_text(), list(tmp_path.rglob("*.npz"))) == ("# Claims of my own", [])


@pytest.mark.slow
def test_a_file_that_the_user_put_in_the_place_of_ours_stays_too(folder):
    (folder / "results/claims.md").write_text("my notes")
    before = contents(folder)
    edit(folder / "mine.yaml", "value: 0.5", "value: 0.4")
    output = command(folder, "run", "mine.yaml", ok=False)
    assert "results/claims.md: has changed since tcsde wrote it" in output.splitlines()[-1]
    assert contents(folder) == before
    (folder / "results/claims.md").unlink()
    command(folder, "report", "mine.yaml")
    refuse_strange_report(folder / "report.html")


def test_a_table_that_was_swapped_for_another_is_not_current(tmp_path):
    publish(tmp_path, **{"a.json": "[1]", "a.csv": "1"})
    (tmp_path / "a.csv").write_text("edited")
    assert Receipt(tmp_path).stamp_if_current("tables", "k", ["a.json", "a.csv"]) == "1"
    (tmp_path / "a.json").write_text("[2]")
    assert Receipt(tmp_path).stamp_if_current("tables", "k", ["a.json", "a.csv"]) is None


def test_the_figure_of_an_earlier_release_is_ours_though_its_tables_are_gone(tmp_path):
    for name in (".stamps/means.figure", "means"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "means/moments.png").write_text("old")
    publish(tmp_path / "means", **{"moments.png": "new"})
    assert texts(tmp_path / "means") == {"moments.png": "new"}
