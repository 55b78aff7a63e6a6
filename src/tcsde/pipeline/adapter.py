"""Every use of a name that Snakemake or its Slurm plugin does not promise to keep.

Such names move in minor releases, so pyproject.toml caps both packages at the versions that were tested.
tests/test_adapter.py tries each use against the real packages. Run it before you raise a cap.
"""

import argparse
import asyncio
import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import redirect_stderr
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple


class PendingJob(NamedTuple):
    number: int
    rule: str
    wildcards: Any
    outputs: list[Path]


class Workflow:
    """This wraps the `workflow` of a Snakefile. Create it while that file is being parsed."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.is_main_process: bool = workflow.is_main_process
        self.is_on_a_node: bool = workflow.remote_exec
        self.is_module = not workflow.modifier.is_main_snakefile()
        self.is_dry_run: bool = workflow.output_settings.dryrun
        self.home = Path(str(workflow.current_basedir))  # the Snakefile's folder
        self.results = Path(workflow.modifier.modify_path("results/file", "output")).parent  # modules move it
        self.configfiles: Sequence[Path] = workflow.overwrite_configfiles or []
        self.settings: Mapping[str, Any] = workflow.config_settings.config or {}  # those of --config

    @property
    def has_dag(self) -> bool:
        """Tell whether Snakemake has made its graph of jobs. Only then can `runs_jobs` be trusted."""
        return self._workflow.dag is not None

    @property
    def runs_jobs(self) -> bool:
        """Tell whether Snakemake has begun a real run, in which it waits for the jobs."""
        workflow = self._workflow
        if workflow.executor_plugin is None or workflow.dryrun or workflow.touch:
            return False
        return not workflow.remote_execution_settings.immediate_submit

    @property
    def is_forced(self) -> bool:
        asked = self._workflow.dag_settings
        return bool(asked.forceall or asked.forcetargets or asked.forcerun)

    @property
    def outlasts_a_failure(self) -> bool:
        asked = self._workflow.execution_settings
        return bool(asked.keep_going or asked.retries)

    def pending_jobs(self) -> list[PendingJob]:
        dag = self._workflow.dag
        return [
            PendingJob(dag.jobid(job), job.rule.name, job.wildcards, list(map(Path, job.output)))
            for job in dag.needrun_jobs()
        ]

    def forget_configfiles(self) -> None:
        """Drop the config files, or each cluster job would parse them again, with any later edits."""
        self._workflow.config_settings.configfiles = []

    def slurm(self) -> "Slurm | None":
        workflow = self._workflow
        is_slurm = workflow.executor_plugin.name == "slurm"
        return Slurm(workflow.scheduler._executor, workflow.executor_settings) if is_slurm else None


def leave_alone(outputs: Iterable[Path]) -> None:
    """Keep Snakemake from backing up and restoring these outputs, which have the flag `update`.

    Their jobs replace them atomically, and its backup would undo that. On a cluster, a failed job uses up
    the backup, and the main process then deletes the file. On a full disk, it restores half a copy.
    """
    _left_alone().update(outputs)


@cache
def _left_alone() -> set[Path]:
    from snakemake.persistence import FileBackupMixin as Backups

    files: set[Path] = set()
    back_up, restore = Backups.backup_output, Backups.restore_output
    Backups.backup_output = lambda self, path: path in files or back_up(self, path)
    Backups.restore_output = lambda self, path: path in files or restore(self, path)
    return files


class Slurm:
    """This adjusts the executor of the Slurm plugin. Create it before the first job is submitted."""

    def __init__(self, executor: Any, settings: Any) -> None:
        self._executor, self._settings = executor, settings
        self._shortest_pause, self._longest_pause = 0.1, math.inf
        self.job_name: str = executor.run_uuid  # which all jobs of the run share
        executor.sleep = self._sleep

    async def _sleep(self) -> None:
        """Wait between two polls. The plugin's own sleep lasts up to 180 s, even if the run has ended."""
        wanted = max(self._shortest_pause, self._executor.next_seconds_between_status_checks)
        for _ in range(math.ceil(10 * min(wanted, self._longest_pause))):
            await asyncio.sleep(0.1 * self._executor.wait)

    def use_sacct(self) -> None:
        self._settings.status_command = "sacct"

    def use_squeue(self, longest_pause: float) -> None:
        self._shortest_pause = self._settings.init_seconds_before_status_checks
        self._longest_pause = longest_pause
        self._settings.status_command = "squeue"
        self._settings.init_seconds_before_status_checks = 0  # or the plugin may turn to sacct after all

    def end_promptly(self) -> None:
        """Let the plugin wait only 1 s at its end for the polling thread, which sacct can hold up."""
        polling = self._executor.wait_thread
        self._executor.wait_thread = SimpleNamespace(join=lambda: polling.join(1))

    def cancel_with(self, cancel: Callable[[bool], None]) -> None:
        """Make the plugin end all jobs by calling `cancel`, which is told if some went to other clusters.

        The plugin would cancel only those that it has registered, and then submit all that were waiting.
        """

        def cancel_jobs(_: object) -> None:
            for waits in (False, True):  # at once, and again for an sbatch that was under way
                self._executor._job_submission_executor.shutdown(waits, cancel_futures=True)
                cancel(bool(self._executor._submitted_job_clusters))

        self._executor.cancel_jobs = cancel_jobs

    def notice_cancelled(self, tell: Callable[[str, str], None]) -> None:
        """Call `tell` with the id and the state of each job that a poll finds cancelled.

        The plugin alone would take sacct's "CANCELLED by 1000" for a running job.
        """
        import snakemake_executor_plugin_slurm as plugin
        from snakemake_executor_plugin_slurm.job_status_query import query_job_status

        async def query(*arguments: Any) -> tuple[Any, Any]:
            states, seconds = await query_job_status(*arguments)
            for job, state in (states or {}).items():
                if state.startswith("CANCELLED"):
                    states[job] = "CANCELLED"
                    tell(job, state)
            return states, seconds

        plugin.query_job_status = query


class Options:
    """This holds Snakemake's command line with what its profiles add. The caller applies the config."""

    def __init__(self, snakefile: Path, words: Sequence[str]) -> None:
        typed = (_parser().parse_args(words).config if words else None) or []
        self._parser, self._given = _with_profiles(["--snakefile", str(snakefile), *words])
        given = profiles = self._given
        if typed:  # Snakemake would keep only the last --config, and drop the profiles'
            chosen = [f"--profile={name}" for name in given.profile or ["none"]]
            chosen += [f"--workflow-profile={given.workflow_profile}"] * bool(given.workflow_profile)
            profiles = _with_profiles(["--snakefile", str(snakefile), *chosen])[1]
        self.settings: list[str] = [*(profiles.config or []), *typed]  # each KEY=VALUE
        self.configfiles = [Path(file) for file in given.configfile or ()]
        self.directory = Path(given.directory or "")
        self.is_dry = bool(given.dryrun or given.touch or given.executor in ("dryrun", "touch"))

    def run(self, show_log: bool, report: Path | None) -> bool:
        """Run Snakemake in this process, and return whether it succeeded."""
        from snakemake.cli import args_to_api
        from snakemake.exceptions import print_exception

        given, others = self._given, [name for name in self._given.logger if name != "tcsde"]
        given.config, given.configfile = None, []
        given.logger = [*others, "tcsde"]
        if show_log or given.debug or others:
            given.logger_tcsde_show_log = True
        if report:
            given.report, given.report_after_run = report, True
        try:
            return args_to_api(given, self._parser)
        except Exception as error:
            print_exception(error)
            return False


def takes_a_value(word: str) -> bool:
    """Tell whether this option takes the next word as its value: it needs one, or it names rules."""
    if not word.startswith("-") or "=" in word:
        return False
    actions = _parser()._option_string_actions
    if word.startswith("--"):
        meant = [word] if word in actions else [name for name in actions if name.startswith(word)]
    else:  # flags may be joined, as in -nR. After any other letter comes its value, as in -c1
        letters = [f"-{letter}" for letter in word[1:]]
        joined = all(name in actions and actions[name].nargs == 0 for name in letters[:-1])
        meant = [name for name in letters[-1:] if joined and name in actions]
    options = {actions[name] for name in meant}
    return len(options) == 1 and all(o.nargs in (None, "+") or o.metavar == "TARGET" for o in options)


def _with_profiles(words: list[str]) -> tuple[argparse.ArgumentParser, argparse.Namespace]:
    from snakemake.cli import parse_args

    try:
        with redirect_stderr(said := io.StringIO()):  # it says which profiles it uses
            return parse_args(words)
    except SystemExit:
        raise SystemExit(f"tcsde: {said.getvalue().strip().splitlines()[-1]}") from None


@cache
def _parser() -> argparse.ArgumentParser:
    """Return Snakemake's argument parser, changed so that repeated --config options add up."""
    from snakemake.cli import get_argument_parser

    theirs = get_argument_parser()
    usage = "tcsde run [FILE] [verify | refresh] [Snakemake's options]"
    parser = type(theirs)("tcsde", usage, parents=[theirs], conflict_handler="resolve", add_help=False)
    parser.add_argument("--config", "-C", nargs="*", action="extend")
    return parser
