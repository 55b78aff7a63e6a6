"""What the Snakefile does around its rules: before the run, at its start and at its end."""

import os
import signal
import sys
import time
from collections.abc import Container, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from tcsde.disk.atomic_writes import remove_drafts
from tcsde.disk.package_files import fingerprint
from tcsde.messages.errors import InputError, SolverError
from tcsde.pipeline import adapter, failures, heartbeat, inputs, interpreter, leftovers, slurm, stages
from tcsde.pipeline.plan import Plan
from tcsde.pipeline.products import CLAIMS, Products
from tcsde.pipeline.rounds import Rounds

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_RESUME = "Finished shards are kept: run it again to resume."


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (InputError, SolverError) as error:
        sys.exit(f"tcsde: {error}")
    except OSError as error:
        sys.exit(f"tcsde: {failures.of_the_disk(error)}")


class Session:
    """A session ties the plan and its products to Snakemake's `workflow` and `config`.

    Snakemake parses the Snakefile again for each job on a cluster, and so makes a session there too.
    """

    checked: ClassVar[Plan | None] = None  # by `tcsde run`, which has read the command line itself
    latest: ClassVar["Session | None"] = None  # for the logger
    is_displayed: ClassVar[bool] = False  # whether that logger is in use

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        interpreter.collect_garbage_seldom()
        self.workflow = adapter.Workflow(workflow)
        self.root = Path.cwd()
        self.variable = f"TCSDE_INPUT_{fingerprint(str(self.workflow.results))}"  # one for each module
        self.notices: list[str] = []
        self.pending: list[adapter.PendingJob] = []
        self.signal, self.stop_cause, self.succeeded_at = 0, "", 0.0
        self._is_stopping = False
        with _refusing():
            interpreter.name_it_safely()
            self._begin(config) if self.workflow.is_main_process else self._join()
        self.rounds = Rounds(self.plan, self.products.located)
        self.rounds.read_all()
        adapter.leave_alone(map(self.products.located, self.products.files))

    def _begin(self, config: Mapping[str, Any]) -> None:
        """Plan the run in the main process, and leave a copy of its input for the jobs.

        Files given with --configfile are read again, by a reader that catches what Snakemake's lets by. As a
        module, this workflow sees only the config that it is handed.
        """
        workflow = self.workflow
        given = ([], config) if workflow.is_module else (workflow.configfiles, workflow.settings)
        self.plan = (not workflow.is_module and self.checked) or Plan(*given, workflow.home)
        self.heartbeat = heartbeat.of_this_run()
        self.products = Products(self.plan, workflow.results)
        if not workflow.is_dry_run:
            self.products.outdate()
        os.environ[self.variable] = f"{inputs.keep_copy(self.plan.content)}-{self.products.new_stamp}"
        os.environ.pop(stages.KEEP, None)
        if not self.heartbeat.others:
            remove_drafts(workflow.results)
        if not workflow.is_module:
            Session.latest, self.notices = self, leftovers.notices(self.plan, self.products)
        for notice in self.notices:
            print(f"tcsde: {notice}", file=sys.stderr)

    def _join(self) -> None:
        """Rebuild the plan from the run's copy of the input, in a job that parses the Snakefile again."""
        if self.workflow.is_on_a_node:
            os.environ.pop(heartbeat.VARIABLE, None)
        content, _, stamp = os.environ.get(self.variable, "").partition("-")
        self.plan = Plan([], inputs.read_copy(content))
        self.products = Products(self.plan, self.workflow.results, stamp)

    def start(self) -> None:
        workflow = self.workflow
        workflow.forget_configfiles()
        if not workflow.is_forced:
            os.environ[stages.KEEP] = "1"
        self.pending = workflow.pending_jobs()
        with _refusing():
            self.products.refuse_strangers({file for job in self.pending for file in job.outputs})
            if executor := workflow.slurm():
                slurm.prepare(executor, self._take_cancellation, self._add_to_cause)
        for number in SIGNALS:  # only now, since Snakemake has just taken SIGTERM for itself
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self._stop)

    def _stop(self, number: int, _: object) -> None:
        """End the local jobs on a signal. Snakemake cancels those of a cluster, as it does on Ctrl-C."""
        if self._is_stopping:  # a second signal would break off the tidying up
            return
        self._is_stopping = True
        if not self.stop_cause:
            self.signal, self.stop_cause = number, f"interrupted. {_RESUME}"
        self.heartbeat.end_jobs()
        raise KeyboardInterrupt

    def _take_cancellation(self, job: str, state: str) -> None:
        """Stop the run when a Slurm job is cancelled, or Snakemake would wait hours for queued ones."""
        if not (self.stop_cause or self.workflow.outlasts_a_failure):
            self.stop_cause = (
                f"Slurm's job {job} was cancelled (its state is {state}), so the run has stopped. {_RESUME}"
            )
            os.kill(os.getpid(), signal.SIGTERM)

    def _add_to_cause(self, text: str) -> None:
        if text not in self.stop_cause:
            self.stop_cause = f"{self.stop_cause} {text}".strip()

    def succeed(self) -> None:
        self.succeeded_at = time.time()
        if self.products.are_current():
            leftovers.record(self.plan)
        if self.workflow.runs_jobs and not self.is_displayed:  # under a profile of the user's own
            print(self.summary(Path(), ()), flush=True)

    def summary(self, shown_root: Path, rules: Container[str]) -> str:
        """Return the closing text of a run, with its headlines, verdicts, figures and notices.

        `shown_root` is the working folder as the user sees it, and `rules` are those that ran.
        """
        from tcsde.outputs import claims_report, tables

        if not self.products.are_current():
            return "Only the targets that were asked for are up to date. For the verdicts, run without any."
        overview = tables.read_json(self.root / CLAIMS["data"])
        parts = ["", claims_report.as_text(overview, shown_root / "results")]
        for name in (name for name in ("verify", "refresh") if name in rules):
            parts.append((self.root / f"results/logs/{name}.log").read_text("utf-8").strip())
        text = "\n".join([*parts, *(f"Note: {notice}" for notice in self.notices)])
        encoding = sys.stdout.encoding or "utf-8"  # not every terminal has a ±
        return text.encode(encoding, "backslashreplace").decode(encoding)
