"""What `tcsde run` shows."""

import io
import os
import pty
import re
import shutil
import signal
import subprocess
import sys

import pytest
from support import MEANS, ROOT, before_scripts, command, contents, edit, jobs, python, rows

from tcsde.cli import progress
from tcsde.cli.commands import main
from tcsde.pipeline import adapter


def in_a_terminal(folder, *arguments):
    """All that was written, and the lines as they are left on the screen."""
    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, "-m", *arguments], cwd=folder, stdout=theirs, stderr=theirs):
        os.close(theirs)
        written = b""
        with os.fdopen(ours, "rb", buffering=0) as screen:
            try:
                while part := screen.read(4096):
                    written += part
            except OSError:  # as Linux ends it
                pass
    text = written.decode().replace("\r\n", "\n")
    return text, "\n".join(line.rpartition("\r")[2] for line in text.split("\n"))


@pytest.mark.slow
def test_the_paper_shows_one_bar_and_a_summary_and_logs_the_rest(tmp_path):
    written, screen = in_a_terminal(tmp_path, "snakemake", "--cores", "2", "-s", ROOT / "Snakefile")
    assert re.search(r"\r *\d+%\|.*\| [1-9]\d* of \d+ jobs done, about \d+ s left", written)
    assert rows(screen) + progress._LINES <= 42  # a log has those lines for the bar
    assert (screen.count("\nholds: "), screen.count("  note: "), screen.count(".png\n")) == (5, 4, 4)
    log = (tmp_path / re.search(r"output is in (\S+log)", screen)[1]).read_text()
    chain = ("generate_clock", "solve_reference", "solve_coarse", "aggregate_convergence", "plot_convergence")
    assert {(rule, "example1_convergence") for rule in chain} <= set(jobs(log))


def test_the_time_left_follows_the_pace_and_a_log_gets_few_lines(monkeypatch):
    now, log = [0.0], io.StringIO()
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    shown = progress.Progress(log, dict.fromkeys(range(1000), 2.0), at_once=4)
    for job in range(1000):
        now[0] += 6  # twelve times as slow as guessed
        shown.finish(job)
    assert log.getvalue().splitlines() == [
        "  0%  0 of 1000 jobs done, about 8 min left",
        " 25%  250 of 1000 jobs done, about 73 min left",
        " 50%  500 of 1000 jobs done, about 49 min left",
        " 75%  750 of 1000 jobs done, about 25 min left",
    ]


def test_a_flag_shows_snakemakes_output_and_configfile_is_taken(folder):
    output = command(folder, "run", "--show-log", "--configfile", "mine.yaml", "-R", "judge_claims")
    assert jobs(output) == [("judge_claims", "")]
    assert "holds: order" in output


def test_a_bare_snakemake_reads_the_file_beside_it_and_ends_as_tcsde_run_does(folder):
    shutil.copy(ROOT / "Snakefile", folder)
    for name in ("workflow", "profiles"):
        shutil.copytree(ROOT / name, folder / name)
    edit(folder / "mine.yaml", "value: 0.5", r"value: 0.5, source: '\cite{Deng2020} {wildcards}'")
    shutil.copy(folder / "mine.yaml", folder / "config.yaml")
    (folder / "results/.source").unlink()
    first, again = (python("-m", "snakemake", "--cores", "2", cwd=folder) for _ in range(2))
    summary = command(folder, "run", "mine.yaml").partition("\n\n")[2]
    assert "holds: order: order = 0.5" in summary
    assert first.endswith(summary)
    assert again.endswith(summary)
    assert ("Done in" in first, "Nothing to be done" in again, len(first.splitlines()) < 25) == (True,) * 3
    assert r"\\cite{Deng2020} {wildcards}" in (folder / "results/claims.md").read_text()


def test_without_tcsde_snakemake_says_how_to_install_it(tmp_path):
    code = f"""
import sys
sys.path = [place for place in sys.path if place != {str(ROOT / "src")!r}]
sys.modules["tcsde"] = None
from snakemake.cli import main
main(["--cores", "2", "-s", {str(ROOT / "Snakefile")!r}])
"""
    output = python("-c", code, cwd=tmp_path, ok=False)
    assert "Install it with `pip install .` here, or run `make`" in output.splitlines()[-1]
    assert rows(output) < 8


@pytest.mark.slow
def test_under_a_profile_without_our_logger_the_verdicts_are_still_given(folder):
    words = ("-s", ROOT / "Snakefile", "--workflow-profile", "none", "-c1", "-R", "judge_claims")
    assert "holds: order" in python("-m", "snakemake", *words, "--configfile", "mine.yaml", cwd=folder)


@pytest.mark.slow
def test_the_executor_dryrun_runs_nothing_and_gives_no_verdict(folder):
    output = command(folder, "report", "mine.yaml", "--executor", "dryrun", "--config", "seed=9")
    assert ("solve_coarse", "order") in jobs(output)
    assert ("holds" in output, "Done" in output, (folder / "report.html").exists()) == (False,) * 3


def test_a_failure_ends_with_the_experiment_the_cause_and_the_remedy(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "experiments: {broken: {study: paths, equation: {drift: x^2, diffusion: 0, x0: 1}, clock: identity, "
        "horizon: 1, step: 0.1, sweep: {x0: [0.1, 10]}}}"
    )
    output = command(tmp_path, "run", "mine.yaml", ok=False)
    assert rows(output) <= 20
    assert re.match(
        r"tcsde: broken \(equation.x0 = 10\): Path 0 cannot take the step.* smaller step",
        output.splitlines()[-1],
    )
    assert not list(tmp_path.glob("results/broken/*.*"))


@pytest.mark.slow
def test_many_false_claims_fail_verify_in_twenty_lines(folder):
    edit(
        folder / "mine.yaml",
        "{quantity: order, value: 0.5}",
        str([{"quantity": "order", "value": k} for k in range(2, 40)]),
    )
    output = command(folder, "run", "mine.yaml", "verify", ok=False)
    assert rows(output) <= 20
    assert "fails: order: order = 2," in output
    assert output.splitlines()[-1].startswith("Correct each claim")


@pytest.mark.slow
def test_a_job_that_is_killed_is_explained(tmp_path):
    (tmp_path / "mine.yaml").write_text(MEANS)
    killing = before_scripts(tmp_path, "simulate_paths", "import os; os.kill(os.getpid(), 9)")
    output = command(tmp_path, "run", "mine.yaml", ok=False, **killing)
    assert output.splitlines()[-1].startswith("tcsde: means: the job simulate_paths ended without a word")


@pytest.mark.parametrize(
    "words", [["results/means/summary.json"], ["--until", "aggregate_moments"]], ids=["file", "until"]
)
@pytest.mark.slow
def test_a_partial_run_does_not_repeat_the_old_verdicts(folder, words):
    edit(folder / "mine.yaml", "step: 1e-2", "step: 2e-2")
    shutil.rmtree(folder / ".snakemake")
    output = command(folder, "report", "mine.yaml", *words, ok=False)
    assert "Only the targets that were asked for" in output
    assert "mean_square" not in output
    assert '"step": 0.02' in (folder / "results/means/summary.json").read_text()
    assert "report.html: is not made, since it would show earlier verdicts" in output


@pytest.mark.slow
def test_a_reader_that_leaves_early_does_not_stop_the_run(folder):
    (folder / "results/claims.md").unlink()
    words = [sys.executable, "-m", "tcsde", "run", "mine.yaml"]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
        run.stdout.close()
    assert (run.returncode, (folder / "results/claims.md").exists()) == (128 + signal.SIGPIPE, True)


@pytest.mark.slow
def test_an_unknown_target_is_named(folder):
    output = command(folder, "run", "mine.yaml", "results/nothing.png", ok=False)
    assert output.splitlines()[-1].startswith("tcsde: nothing makes results/nothing.png.")


def test_a_second_file_and_a_renamed_experiment_are_pointed_out_and_nothing_is_deleted(folder):
    before = contents(folder)
    (folder / "other.yaml").write_text(MEANS.replace("means:", "renamed:"))
    (folder / "results/renamed").mkdir()
    for name in ("summary.json", "decay.png"):
        (folder / "results/renamed" / name).touch()
    output = command(folder, "run", "other.yaml")
    assert "overwrites results/claims.md, which held the claims of mine.yaml" in output
    assert "for other.yaml: results/means/, results/order/ and results/renamed/decay.png." in output
    after = contents(folder)
    assert {name for name in before if before[name] != after[name]} == {
        "results/claims.md",
        "results/claims.json",
    }
    assert "overwrites" not in command(folder, "run", "other.yaml", "-n", "--config", "seed=5")


def test_a_bare_run_beside_a_users_file_says_what_it_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(adapter.Options, "run", lambda *_: True)
    main(["run"])
    assert not capsys.readouterr().err
    main(["init"])
    main(["run"])
    assert "runs the paper's experiments. For yours: tcsde run experiments.yaml" in capsys.readouterr().err
    main(["run", "experiments.yaml"])
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_it_runs_without_a_home(folder, finished):
    (folder / "a file").touch()
    command(
        folder, "run", "mine.yaml", "-R", "plot_moments", HOME=str(folder / "a file/home"), XDG_CACHE_HOME=""
    )
    assert contents(folder) == contents(finished)
    assert (folder / ".snakemake/cache/snakemake").is_dir()


@pytest.mark.slow
def test_under_sdm_conda_jobs_stay_in_the_environment_that_holds_tcsde(folder):
    words, tools = ("run", "mine.yaml", "-R", "judge_claims", "--sdm", "conda"), folder / "tools"
    tools.mkdir()
    for name in ("bash", "which"):
        (tools / name).symlink_to(shutil.which(name))
    assert "Leave out --sdm conda" in command(folder, *words, ok=False, PATH=str(tools)).splitlines()[-1]
    (tools / "conda").write_text("""#!/bin/sh
case "$1" in
    info) echo '{"conda_prefix": "/", "platform": "linux-64"}' ;;
    --version) echo conda 25.1.0 ;;
    config) echo '{"get": {"channel_priority": "strict"}}' ;;
    *) exit 1 ;;
esac
""")
    (tools / "conda").chmod(0o755)
    assert "holds: order" in command(folder, *words, PATH=str(tools))
