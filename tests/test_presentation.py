import csv
import io
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from support import ignoring_statistics

import tcsde
from tcsde import plots
from tcsde.messages.notation import rounded
from tcsde.outputs import claims_report
from tcsde.outputs.csv_text import as_csv
from tcsde.outputs.latex import as_latex

AWKWARD = r"_a $\nope{ 5% <b> & |c| #1 ^~ λ é $"


@pytest.fixture(scope="module")
def results(example2):
    clock = tcsde.Stable(0.9)
    return [
        tcsde.solve(example2, clock, [1, 0, 0.5], 0.01, 3),
        tcsde.convergence(example2, clock, steps=[0.1, 0.01], reference_step=1e-3),
        tcsde.moments(example2, clock, [0, 1], 0.01, observables={AWKWARD: "x"}),
        tcsde.decay(example2, clock, step=0.01, paths=1000),
    ]


@ignoring_statistics
def test_every_result_plots_and_leaves_the_settings_alone(results):
    pyplot.close(pyplot.figure())  # which picks the backend
    before = dict(matplotlib.rcParams)
    for result in results:
        figure, ax = pyplot.subplots()
        assert result.plot(ax) is ax
        assert ax.lines
        assert ax.get_xlabel()
        assert result.plot().figure is not figure
        assert result.headline() in repr(result)
        pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


@ignoring_statistics
def test_text_stays_text_in_figures(results, tmp_path):
    """Read as mathematics, AWKWARD would raise."""
    for result in results:
        series = [plots.Series(label, result.tables, result.summary) for label in (AWKWARD, "b")]
        plots.save(result.study, series, AWKWARD, [tmp_path / "figure.png"])
        ax = plots.draw(result.study, series, None)
        assert ax.get_legend().get_texts()[0].get_text().startswith(AWKWARD)
        pyplot.close("all")


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
def test_figures_show_divergence(example2):
    given = {"sde": example2, "clock": tcsde.Identity(), "scheme": "euler", "paths": 300}
    for result in (
        tcsde.solve(times=[0, 3], step=0.1, **given),
        tcsde.moments(times=[0, 3], step=0.1, **given),
        tcsde.convergence(horizon=3, steps=[0.2, 0.1], reference_step=0.01, **given),
        tcsde.decay(step=0.1, **given),
    ):
        ax = result.plot()
        ax.figure.canvas.draw()
        assert "diverged" in ax.get_title(loc="left")
        pyplot.close("all")


@given(st.floats(-1e30, 1e30), st.floats(1e-9, 10))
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
    body = r"\documentclass{article}\usepackage{booktabs,longtable}"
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


def test_text_stays_text_in_markdown_and_html():
    claim = dict.fromkeys(["experiment", "claim", "source", "measured", "reason", "remedy"], AWKWARD)
    claim["verdict"] = "inconclusive"
    result = {"experiment": "e", "headline": AWKWARD, "notes": [AWKWARD]}
    overview = {"claims": [claim], "results": [result], "version": "1", "digest": "0"}
    assert r"\_a \$\\nope{ 5% &lt;b&gt; &amp; \|c\|" in claims_report.as_markdown(overview)
    assert "<b>" not in claims_report.as_markdown(overview) + claims_report.as_html(overview)
