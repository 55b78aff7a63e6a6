import csv
import io
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import AWKWARD

from tcsde.messages.notation import rounded
from tcsde.messages.shared_notes import sorted_out
from tcsde.outputs import claims_report
from tcsde.outputs.latex import as_latex
from tcsde.outputs.tables import as_csv


@given(st.floats(-1e30, 1e30), st.floats(1e-9, 10))
@example(1 / 6, 1e-9)
def test_rounding_keeps_a_value_well_within_its_error(value, share):
    se = share * abs(value) + 1e-200
    shown, error = map(float, rounded(value, se))
    assert abs(shown - value) <= 0.06 * se
    assert error == pytest.approx(se, rel=0.06)


def test_no_csv_cell_starts_a_formula():
    columns = {
        "=name": np.array(["=1+1", "-x", "@a", " +2", "a,b"]),
        "v": np.array([-1.5, np.nan, np.inf, 0.1, 2]),
    }
    rows = list(csv.reader(io.StringIO(as_csv(columns))))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "'-x", "'@a", "' +2", "a,b"]
    np.testing.assert_array_equal([float(row[1]) for row in rows[1:]], columns["v"])


def table(rows):
    values = np.resize([1e-9, np.nan, np.inf, 1234.5], rows)
    columns = {AWKWARD: np.resize(["[x]", "*", AWKWARD, "字"], rows), "t": np.arange(rows) / 7}
    for name in ("l1", "second", "third"):
        columns |= {name: values, f"{name}_se": values / 10}
    return as_latex(columns, "t", AWKWARD)


def test_latex_is_escaped():
    assert r"\_a \$\textbackslash{}nope\{ 5\% \textless{}b\textgreater{} \&" in table(4)
    assert r"$1.00 \times 10^{-9} \pm 1.0 \times 10^{-10}$" in table(4)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page(tmp_path):
    body = r"\documentclass{article}\usepackage{booktabs}"
    body += rf"\begin{{document}}{table(4)}{table(90)}\end{{document}}"
    (tmp_path / "paper.tex").write_text(body)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]
    assert b"Overfull" not in done.stdout
    assert b"Float too large" not in done.stdout


def test_a_long_table_is_thinned_evenly_and_says_so():
    columns = {"a": np.repeat([0.5, 0.7], 301), "step": np.tile(0.5 ** np.arange(301), 2)}
    columns |= dict.fromkeys(["l1", "l1_se", "l1_bias", "l1_bias_se"], np.ones(602))
    text = as_latex(columns, "step", "long")
    assert len(text.splitlines()) < 55
    assert "of 602 rows and 1 of 2 quantities" in text
    assert all(f"${a}$ & $2^{{{k}}}$" in text for a in (0.5, 0.7) for k in (0, -300))


def test_text_stays_text_in_markdown_and_html():
    claim = dict.fromkeys(["experiment", "claim", "source", "measured", "reason", "remedy"], AWKWARD)
    claim["verdict"] = "inconclusive"
    result = {"experiment": "e", "headline": AWKWARD, "notes": [AWKWARD]}
    overview = {"claims": [claim], "results": [result], "version": "1", "digest": "0"}
    assert r"\_a \$\\nope{ 5% &lt;b&gt; &amp; \|c\|" in claims_report.as_markdown(overview)
    assert "<b>" not in claims_report.as_markdown(overview) + claims_report.as_html(overview)


def test_a_shared_note_is_given_once_with_its_values():
    runs = [
        (
            {"a": a, "b": b},
            [f"Rare paths carry x at t = {a} to 9.", "All alike.", *["Diverged."] * (a + b == "21")],
        )
        for a in "123"
        for b in "12"
    ]
    own, shared = sorted_out(runs)
    assert own == [[], [], ["Diverged."], [], [], []]
    assert shared[1] == "All alike. (For a = 1, 2 and 3; b = 1 and 2.)"
    assert shared[0].endswith("1 and 2. The numbers are those for a = 1; b = 1.)")
    assert sorted_out([runs[0], runs[3]]).shared[1] == "All alike. (For (a, b) = (1, 1) and (2, 2).)"
