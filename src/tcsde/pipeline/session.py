"""What the Snakefile does around its rules: before the run, at its start and at its end."""

import os
import sys
from collections.abc import Mapping
from typing import Any, ClassVar

from tcsde.messages.errors import InputError
from tcsde.pipeline import frozen, inputs, interpreter, leash, leftovers, presence, slurm, stages
from tcsde.pipeline.plan import Plan

_FROZEN = "TCSDE_INPUT_"  # and a number, since a workflow may use this one as several modules


class Session:
    """`workflow` and `config` are Snakemake's. It parses the Snakefile again for each job on a cluster."""

    checked: ClassVar[Plan | None] = None  # by `tcsde run`, which need not be done twice
    latest: ClassVar["Session | None"] = None  # for `tcsde run` to watch

    def __init__(self, workflow: Any, config: Mapping[str, Any]) -> None:
        interpreter.name_it_safely()
        self.workflow, self.notices = workflow, []
        variable = f"{_FROZEN}{sum(name.startswith(_FROZEN) for name in workflow.envvars)}"
        if workflow.is_main_process:
            self.plan = self._planned(config)
            os.environ[variable] = frozen.keep(self.plan.content)
            if variable == f"{_FROZEN}0":
                os.environ.pop(stages.KEEP, None)
                self.leash, self.presence = leash.Leash(), presence.Presence()
                Session.latest = self
            if workflow.modifier.is_main_snakefile():
                self.notices = leftovers.notices(self.plan)
        else:
            if workflow.remote_exec:
                os.environ.pop(leash.VARIABLE, None)
            self.plan = Plan([], frozen.read(os.environ.get(variable, "")))
        workflow.register_envvars(variable)
        for notice in self.notices:
            print(f"tcsde: {notice}", file=sys.stderr)

    def _planned(self, config: Mapping[str, Any]) -> Plan:
        """Files given with --configfile are read again, by a reader that catches what Snakemake's lets by.

        As a module, this workflow sees only the config that it is handed.
        """
        if not self.workflow.modifier.is_main_snakefile():
            return Plan([], config)
        given = self.workflow.overwrite_configfiles or [], self.workflow.config_settings.config or {}
        if self.checked and self.checked.content == inputs.gather(*given).content:
            return self.checked
        return Plan(*given)

    def start(self) -> None:
        workflow, asked = self.workflow, self.workflow.dag_settings
        workflow.config_settings.configfiles = []  # each cluster job would parse them, as they are by then
        if not (asked.forceall or asked.forcetargets or asked.forcerun):
            os.environ[stages.KEEP] = "1"
        if workflow.executor_plugin.name == "slurm":
            try:
                slurm.choose_status_command(workflow.executor_settings, workflow.scheduler._executor)
            except InputError as error:
                workflow.scheduler._executor.shutdown()
                sys.exit(f"tcsde: {error}")

    def succeed(self) -> None:
        if self.is_whole:
            leftovers.record(self.plan)

    @property
    def is_whole(self) -> bool:
        """Whether the run covers all results. If not, the claims and the figures may be an earlier run's."""
        jobs = () if self.workflow.dag is None else self.workflow.dag.jobs
        return {str(file) for job in jobs for file in job.output} >= set(self.plan.targets)
