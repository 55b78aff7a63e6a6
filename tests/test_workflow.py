import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import ROOT, SMALL, contents, edit, ignoring_statistics, jobs, mine, python, snakemake

import tcsde
from tcsde.experiments import reader
from tcsde.pipeline import sharding
from tcsde.pipeline.plan import Plan


@ignoring_statistics
def test_a_users_file_runs_alone_and_gives_the_librarys_numbers(finished):
    assert {place.name for place in finished.glob("results/[!.]*/")} == {"order", "means", "logs"}
    experiments = tcsde.load_experiments(finished / "mine.yaml")
    for name, table in (("order", "errors"), ("means", "moments")):
        wanted = experiments[name].run().table
        assert pd.read_parquet(finished / f"results/{name}/{table}.parquet").equals(wanted)
        assert pd.read_csv(finished / f"results/{name}/{table}.csv").to_numpy() == pytest.approx(
            wanted.to_numpy(), rel=1e-14, nan_ok=True
        )
    metadata = json.loads(pq.read_metadata(finished / "results/order/errors.parquet").metadata[b"tcsde"])
    assert (metadata["format_version"], metadata["seed"], metadata["version"]) == (1, 3, tcsde.__version__)
    assert metadata["experiment"]["reference_step"] == 1e-4
    summary = json.loads((finished / "results/order/summary.json").read_text())
    assert summary["order"] == experiments["order"].run().order
    claims = json.loads((finished / "results/claims.json").read_text())["claims"]
    assert (experiments["order"].run().claims, experiments["means"].run().claims) == (claims, [])
    assert summary["assumptions"]["findings"][0]["constants"] == pytest.approx({"K1": 1})


def test_other_shards_and_cores_give_the_same_bytes(finished, tmp_path):
    (tmp_path / "mine.yaml").write_text(SMALL)
    mine(tmp_path, "--cores", "1")
    assert len(contents(finished)) == 15
    assert contents(tmp_path) == contents(finished)


def test_a_job_runs_with_a_space_in_pythons_path(folder, finished, tmp_path, monkeypatch):
    (tmp_path / "an environment").symlink_to(sys.prefix)
    monkeypatch.setattr(sys, "executable", str(tmp_path / "an environment/bin" / Path(sys.executable).name))
    (folder / "results/claims.md").unlink()
    assert jobs(mine(folder)) == [("judge_claims", "")]
    assert contents(folder) == contents(finished)


IN_PHYSICAL_TIME = """
shard_paths: 70
experiments:
  errors:
    study: convergence
    equation: &equation {drift: cos(t) - x, diffusion: x/2, physical_drift: -x, x0: 1}
    clock: {family: stable, alpha: 0.7}
    stepping: physical
    steps: [2^-3, 2^-5]
    reference_step: 2^-9
    error: uniform
    observables: {square: x^2}
    paths: 140
  means:
    study: moments
    equation: *equation
    clock: {family: stable, alpha: 0.7}
    times: [0.3, 1]
    step: 0.02
    physical_step: 0.05
    paths: 140
"""


@pytest.mark.filterwarnings("ignore::tcsde.TcsdeWarning")
@pytest.mark.slow
def test_shards_in_physical_time_give_the_librarys_numbers(tmp_path):
    (tmp_path / "mine.yaml").write_text(IN_PHYSICAL_TIME)
    assert jobs(mine(tmp_path)).count(("simulate_paths", "errors")) == 2
    experiments = tcsde.load_experiments(tmp_path / "mine.yaml")
    for name, table in (("errors", "errors"), ("means", "moments")):
        assert pd.read_parquet(tmp_path / f"results/{name}/{table}.parquet").equals(
            experiments[name].run().table
        )


def test_only_what_changed_runs_again_even_without_snakemakes_records(folder):
    assert "Nothing to be done" in mine(folder)
    edit(folder / "mine.yaml", "value: 0.5", "value: 0.4")
    assert jobs(mine(folder, "-n")) == [("judge_claims", "")]
    edit(folder / "mine.yaml", "paths: 70", "paths: 70\n    figure: {ylabel: spread}")
    assert jobs(mine(folder, "-n")) == [("judge_claims", ""), ("plot_moments", "means")]
    edit(folder / "mine.yaml", "paths: 70", "paths: 70\n    theory: {x_mean: 1}")
    wanted = [("aggregate_moments", "means"), ("judge_claims", ""), ("plot_moments", "means")]
    assert jobs(mine(folder, "-n")) == wanted
    edit(folder / "mine.yaml", "step: 1e-2", "step: 2e-2")
    shutil.rmtree(folder / ".snakemake")
    assert jobs(mine(folder, "-n")) == wanted + [("simulate_paths", "means")] * 3


@pytest.mark.slow
def test_raising_paths_keeps_the_complete_shards_and_going_back_is_noticed(folder, finished):
    edit(folder / "mine.yaml", "paths: 70", "paths: 100")
    assert jobs(mine(folder)).count(("simulate_paths", "means")) == 2
    edit(folder / "mine.yaml", "paths: 100", "paths: 70")
    shutil.rmtree(folder / ".snakemake")
    assert ("simulate_paths", "means") not in jobs(mine(folder))
    assert contents(folder) == contents(finished)


def test_default_shards_follow_the_work_and_not_the_number_of_paths():
    def ranges(**changes):
        plan = Plan([], {"experiments": {"example1_convergence": changes}})
        return sharding.ranges(plan.experiments["example1_convergence"].runs[0].study, None)

    few, many = ranges(paths=2000), ranges(paths=20_000)
    assert few[:-1] == many[: len(few) - 1]
    assert [path for shard in many for path in shard] == list(range(20_000))
    assert len(ranges(paths=2000, reference_step=1e-5)) < len(few)


@pytest.mark.slow
def test_editing_a_plot_redraws_and_editing_the_solver_simulates_with_new_code(tmp_path):
    source = shutil.copytree(ROOT / "src", tmp_path / "src") / "tcsde"
    (tmp_path / "mine.yaml").write_text("experiments:\n  means:" + SMALL.partition("means:")[2])
    options = {"PYTHONPATH": str(source.parent)}
    mine(tmp_path, **options)
    before = pd.read_parquet(tmp_path / "results/means/moments.parquet")
    edit(source / "plots/style.py", "#0072B2", "#000000")
    assert jobs(mine(tmp_path, "-n", **options)) == [("plot_moments", "means")]
    edit(source / "solver/failures.py", "Try a smaller step:", "Take a smaller step:")
    edit(source / "schemes/semi_implicit_euler.py", "The paper's method: implicit", "Implicit")
    assert ("simulate_paths", "means") not in jobs(mine(tmp_path, "-n", **options))
    edit(source / "schemes/semi_implicit_euler.py", "step.y + step.g(step.y) @ step.dB", "step.y")
    assert ("simulate_paths", "means") in jobs(mine(tmp_path, **options))
    assert (before.x_variance > 0).all()
    assert (pd.read_parquet(tmp_path / "results/means/moments.parquet").x_variance == 0).all()


@ignoring_statistics
@pytest.mark.slow
def test_a_sweep_makes_one_table_and_a_new_value_runs_alone(folder, example1):
    edit(folder / "mine.yaml", "paths: 70", "paths: 20\n    sweep: {clock.alpha: [0.5]}")
    mine(folder)
    edit(
        folder / "mine.yaml",
        "[0.5]}",
        "[0.7, 0.5]}\n    expect: {quantity: x_mean, at: 1, where: 1/2, above: 0}",
    )
    assert jobs(mine(folder)).count(("simulate_paths", "means")) == 1
    table = pd.read_parquet(folder / "results/means/moments.parquet")
    assert table["clock.alpha"].tolist() == [0.7, 0.7, 0.5, 0.5]
    wanted = tcsde.moments(example1, tcsde.Stable(0.5, sampling="grid"), [0.5, 1], 1e-2, 20, seed=3).table
    assert table.x_mean[2:].tolist() == wanted.x_mean.tolist()
    claim = json.loads((folder / "results/claims.json").read_text())["claims"][1:]
    assert [(c["experiment"], c["value"]) for c in claim] == [("means (clock.alpha = 0.5)", wanted.x_mean[1])]
    assert tcsde.load_experiments(folder / "mine.yaml")["means"].run().claims == claim


def swept(values, **keys):
    experiments = reader.parse(SMALL)["experiments"]
    return Plan([], {"experiments": {"means": experiments["means"] | keys | {"sweep": {"x0": values}}}})


def test_small_runs_share_a_job_and_a_large_sweep_has_many():
    assert len(swept(list(range(40))).jobs["means"]) == 1
    assert len(swept(list(range(600))).jobs["means"]) >= 3
    assert len(swept(list(range(8)), step=1e-6, paths=100).jobs["means"]) == 8


@ignoring_statistics
@pytest.mark.slow
def test_runs_that_share_a_job_give_the_librarys_numbers_and_are_kept_unless_forced(tmp_path):
    def dates():
        return {file: file.stat().st_mtime_ns for file in tmp_path.glob("results/*/shards/[0-9a-f]*/*.npz")}

    file = tmp_path / "mine.yaml"
    file.write_text(SMALL.partition("  means:")[0] + "    sweep: {x0: [1, 2, 3]}")
    assert jobs(mine(tmp_path)).count(("solve_coarse", "order")) == 1
    first = dates()
    edit(file, "[1, 2", "[0.5, 1, 2")
    mine(tmp_path)
    assert (len(first), len(dates())) == (9, 12)
    assert first.items() <= dates().items()
    wanted = tcsde.load_experiments(file)["order"].run().table
    assert pd.read_parquet(tmp_path / "results/order/errors.parquet").equals(wanted)
    mine(tmp_path, "--forceall")
    assert not first.items() & dates().items()


def test_the_paper_is_the_default_and_a_mistake_stops_it_before_any_job(tmp_path):
    planned = jobs(snakemake(tmp_path, "-n", "--config", "shard_paths=100"))
    assert planned.count(("solve_reference", "example1_convergence")) == 2
    (tmp_path / "mine.yaml").write_text(SMALL.replace("paths: 60", "paths: 60\n    paths: 6"))
    output = mine(tmp_path, ok=False)
    assert "duplicate key 'paths'" in output
    assert "Traceback" not in output
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_another_workflow_can_use_this_one_as_a_module(tmp_path, finished):
    (tmp_path / "mine.yaml").write_text(SMALL)
    (tmp_path / "theirs.yaml").write_text("their_key: 1")
    (tmp_path / "Snakefile").write_text("""
import tcsde

module study:
    snakefile: str(tcsde.snakefile())
    config: {"experiment_file": "mine.yaml"}
    prefix: "sub"

use rule * from study as tcsde_*

rule theirs:
    input: rules.tcsde_all.input, rules.tcsde_judge_claims.output.markdown
    output: "copy.csv"
    shell: "cp sub/results/order/errors.csv {output}"
""")
    reporting = ("--report", "report.html", "--report-after-run")
    snakemake(tmp_path, "theirs", "--cores", "2", "--configfile", "theirs.yaml", *reporting, root=tmp_path)
    assert "hold: 1 of 1" in (tmp_path / "report.html").read_text()
    assert contents(tmp_path / "sub") == contents(finished)
    assert (tmp_path / "copy.csv").exists()
    assert "Nothing to be done" in snakemake(tmp_path, "theirs", "-n", root=tmp_path)


@pytest.mark.slow
def test_braces_in_any_of_a_users_texts_stay_text(folder):
    keys = """
    title: '{title}'
    observables: {'E{x}': x}
    figure: {xlabel: '{experiment}', panels: ['E{x}']}
    expect: {quantity: 'E{x}', at: 1, above: 0, source: '{{a}} {0} {'}"""
    edit(folder / "mine.yaml", "paths: 70", "paths: 20" + keys)
    output = python("-m", "tcsde", "report", "mine.yaml", "verify", cwd=folder)
    assert "means: E{x} at 1 > 0" in output
    assert "{{a}} {0} {" in (folder / "report.html").read_text()


@pytest.mark.slow
def test_the_report_has_figures_captions_claims_and_provenance(folder):
    edit(folder / "mine.yaml", "paths: 70", "paths: 70\n    title: '</script><i>$5_{{ 1 + 1 }}'")
    python("-m", "tcsde", "report", "mine.yaml", cwd=folder)
    report = (folder / "report.html").read_text()
    assert report.count("data:image/png") >= 2
    for text in ("drift x - x**3", "hold: 1 of 1", "digest", "&lt;/script&gt;&lt;i&gt;$5_{{ 1 + 1 }}"):
        assert text in report
    assert "</script><i>" not in report
