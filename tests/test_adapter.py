"""Each private name of Snakemake and of its Slurm plugin that we use, against the real package."""

import ast
import asyncio
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import ROOT

from tcsde.pipeline import adapter, slurm

# `hook` is a test's own function. It gets the adapter while the file is parsed, and again before any job.
SNAKEFILE = """
import test_adapter
ours = test_adapter.adapter.Workflow(workflow)
test_adapter.HOOK.parsed(ours)
onstart:
    test_adapter.HOOK.started(ours, workflow)
rule write:
    output: update("results/{name}")
    shell: "echo new > {output}; test {wildcards.name} != bad"
"""
HOOK = SimpleNamespace()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs that Snakefile in this process, and returns whether it succeeded."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    handler = signal.getsignal(signal.SIGTERM)

    def run(*words, parsed=lambda ours: None, started=lambda ours, theirs: None, snakefile="Snakefile"):
        from snakemake.cli import main

        HOOK.parsed, HOOK.started = parsed, started
        with pytest.raises(SystemExit) as end:
            main([*words, "--snakefile", snakefile, "--jobs", "1", "--scheduler", "greedy", "--quiet"])
        return end.value.code == 0

    yield run
    signal.signal(signal.SIGTERM, handler)


pytestmark = pytest.mark.filterwarnings("ignore")  # Snakemake leaves files and loops open


def test_no_other_module_imports_either_package_or_reads_the_workflow():
    for file in (ROOT / "src/tcsde").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        names = [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
        names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        uses = [name for name in names if name.startswith("snakemake")]
        uses += [node for node in nodes if getattr(node, "attr", "") in ("_workflow", "_executor")]
        assert bool(uses) == (file.name == "adapter.py"), file


def test_what_the_snakefile_is_told(run, tmp_path):
    def started(ours, theirs):
        seen.append((ours.runs_jobs, ours.is_forced, ours.outlasts_a_failure, ours.slurm()))
        (job,) = ours.pending_jobs()
        seen.append((job.number, job.rule, job.wildcards.name, job.outputs))
        assert theirs.config_settings.configfiles
        ours.forget_configfiles()
        seen.append(list(theirs.config_settings.configfiles))

    seen = []
    (tmp_path / "given.yaml").write_text("a: 1")
    words = ("results/a", "--configfile", "given.yaml", "--config", "seed=2", "--forceall", "--keep-going")
    assert run(*words, parsed=lambda ours: seen.append((ours, ours.has_dag, ours.runs_jobs)), started=started)
    (ours, *early), *later = seen
    assert (ours.is_main_process, ours.is_on_a_node, ours.is_module, ours.has_dag) == (
        True,
        False,
        False,
        True,
    )
    assert (ours.home, ours.results, dict(ours.settings)) == (tmp_path, Path("results"), {"seed": 2})
    assert [Path(file).name for file in ours.configfiles] == ["given.yaml"]
    assert early == [False, False]
    assert later == [(True, True, True, None), (0, "write", "a", [Path("results/a")]), []]


@pytest.mark.parametrize("words", ["--dry-run", "--executor dryrun", "--touch", "--summary"])
def test_a_run_that_only_pretends_is_told_apart(run, words):
    seen = []
    assert run("results/a", *words.split(), parsed=seen.append)
    assert (seen[0].has_dag, seen[0].runs_jobs, seen[0].is_dry_run) == (True, False, words == "--dry-run")


def test_a_module_learns_its_prefix_and_its_own_folder(run, tmp_path):
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/Snakefile").write_text(
        'module ours:\n    snakefile: "../Snakefile"\n    prefix: "a/b"\nuse rule * from ours\n'
    )
    seen = []
    assert run("a/b/results/c", "-n", parsed=seen.append, snakefile="theirs/Snakefile")
    assert (seen[0].is_module, seen[0].results, seen[0].home.resolve()) == (
        True,
        Path("a/b/results"),
        tmp_path,
    )


@pytest.mark.parametrize(("is_ours", "left"), [(False, "old"), (True, "new\n")])
def test_snakemake_neither_deletes_nor_restores_what_it_is_to_leave_alone(run, tmp_path, is_ours, left):
    (tmp_path / "results").mkdir()
    (tmp_path / "results/bad").write_text("old")
    adapter.leave_alone([Path("results/bad")] * is_ours)
    try:
        assert not run("results/bad", "--force")
    finally:
        adapter._left_alone().discard(Path("results/bad"))
    assert (tmp_path / "results/bad").read_text() == left


def test_the_options_include_those_of_the_profiles_and_can_be_run(run, tmp_path, capfd):
    (tmp_path / "profiles/default").mkdir(parents=True)
    (tmp_path / "profiles/default/profile.yaml").write_text(
        "{config: {a: 1}, directory: elsewhere, cores: 1}"
    )
    options = adapter.Options(Path("Snakefile"), ["results/a", "-C", "b=2", "-C", "c=3"])
    assert (options.settings, options.directory, options.is_dry) == (
        ["a=1", "b=2", "c=3"],
        Path("elsewhere"),
        False,
    )
    HOOK.parsed, HOOK.started = lambda ours: None, lambda ours, theirs: None
    assert options.run(show_log=True, report=None)
    assert (tmp_path / "elsewhere/results/a").exists()
    assert "localrule write" in capfd.readouterr().err
    assert adapter.Options(Path("Snakefile"), ["--executor", "dryrun"]).is_dry
    assert [adapter.takes_a_value(word) for word in ("-nR", "--direc", "-n", "-c1")] == [
        True,
        True,
        False,
        False,
    ]


@pytest.fixture
def on_slurm(run, cluster):
    """Calls `test` with our adapter of the plugin's executor and with that executor, and runs no job."""

    def on_slurm(test, *words):
        def started(ours, theirs):
            try:
                test(ours.slurm(), theirs.scheduler._executor)
            except BaseException as error:
                failures.append(error)
            theirs.scheduler._executor.wait = False
            raise SystemExit(0)

        failures = []
        assert run("results/a", "--executor", "slurm", *words, started=started)
        for failure in failures:
            raise failure

    return on_slurm


def submitted(cluster, name, state):
    (cluster / "7.name").write_text(name)
    (cluster / "7.job").touch()
    (cluster / "7.state").write_text(state)
    return SimpleNamespace(external_jobid="7", aux={}, job=None)


def still_active(executor, job):
    """One look of the plugin's own at the job."""

    async def look():
        return [one async for one in executor.check_active_jobs([job])]

    executor.report_job_error = lambda *_, **__: None
    return asyncio.run(look()) == [job]


@pytest.mark.parametrize(
    ("accounting", "age", "given"),
    [
        ("on", 30, "squeue"),
        ("on", 3600, "squeue"),
        ("off", 6, "sacct"),
        ("off", 179, "squeue"),
        ("off", 0, "sacct"),
    ],
)
def test_the_plugin_sees_a_job_end_and_looks_often_enough(
    on_slurm, cluster, monkeypatch, accounting, age, given
):
    async def note(seconds):
        pauses.append(seconds * (threading.current_thread() is threading.main_thread()))

    def test(ours, executor):
        slurm.choose_status_command(ours)
        assert not still_active(executor, submitted(folder, ours.job_name, "FAILED"))
        assert (folder / "polled").exists() == (accounting == "on" and age < 540)
        executor.next_seconds_between_status_checks = 180
        with monkeypatch.context() as patched:
            patched.setattr(asyncio, "sleep", note)
            asyncio.run(executor.sleep())
        assert (folder / "polled").exists() or age == 0 or 0 < 2 * sum(pauses) < age

    folder, pauses = cluster(accounting, age), []
    on_slurm(test, "--slurm-status-command", given)


def test_the_plugin_takes_a_job_that_somebody_cancelled_for_running_unless_it_is_helped(
    on_slurm, cluster, monkeypatch
):
    import snakemake_executor_plugin_slurm as plugin

    def test(ours, executor):
        job = submitted(folder, ours.job_name, "CANCELLED by 1000")
        ours.use_sacct()
        assert still_active(executor, job)
        ours.notice_cancelled(lambda *news: told.append(news))
        assert not still_active(executor, job)

    folder, told = cluster(), []
    monkeypatch.setattr(plugin, "query_job_status", plugin.query_job_status)
    on_slurm(test)
    assert told == [("7", "CANCELLED by 1000")]


def test_cancelling_drops_the_waiting_submissions_and_does_not_wait_for_the_next_poll(on_slurm, cluster):
    def test(ours, executor):
        polling = executor.wait_thread
        ours.end_promptly()
        ours.cancel_with(lambda on_all_clusters: seen.append([one.done() for one in waiting]))
        waiting = [executor._job_submission_executor.submit(time.sleep, 0.2) for _ in range(50)]
        executor.cancel()
        assert waiting[-1].cancelled()
        assert polling.is_alive()

    cluster()
    seen = []
    on_slurm(test)
    assert (len(seen), seen[-1]) == (2, [True] * 50)
