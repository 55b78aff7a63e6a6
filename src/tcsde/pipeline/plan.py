"""The files that the experiments call for, and what each rule needs to make them.

A shard's folder is named by a fingerprint of its settings and of the numerical code, so a stale shard is
never asked for. A table or a figure has a fixed name, so it depends on a stamp that is named in the same
way. Unlike Snakemake's own records, both survive the loss of .snakemake/.
"""

import html
import json
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tcsde.disk.package_files import digest, fingerprint
from tcsde.experiments.experiment import Experiment, Run
from tcsde.experiments.loading import blaming, from_mapping
from tcsde.messages.errors import under
from tcsde.outputs import folder
from tcsde.pipeline import inputs, sharding

SHARD = "results/{experiment}/shards/{key}/%s_{first}-{stop}.npz"  # with the stage for %s
STAMP = "results/.stamps/{target}/{key}"
CLAIMS = {"markdown": "results/claims.md", "data": "results/claims.json", "html": "results/.claims.html"}


def _param(value: Any) -> str:
    """JSON, which Snakemake compares reliably. It has no <, since the report puts params inside a script."""
    return json.dumps(value).replace("<", "\\u003c")


def _simulated(run: Run) -> dict[str, Any]:
    """The settings that a shard depends on."""
    return {key: value for key, value in run.settings.items() if key not in ("paths", "theory")}


def _key(run: Run) -> str:
    return fingerprint(_simulated(run), digest("numerics"))


class Plan:
    """The arguments are those of `inputs.gather`. Any mistake in them is raised here, before any job."""

    def __init__(self, files: Sequence[str | Path], overrides: Mapping[str, Any]) -> None:
        self.began, self.code = time.time(), digest("numerics")
        content, source, self.is_paper = inputs.gather(files, overrides)
        with blaming(source):
            self.experiments, shard_paths, self.strict = from_mapping(content)
            self.shards = {}
            for name, experiment in self.experiments.items():
                with under(f"experiments.{name}"):
                    for run in experiment.runs:
                        run.study.preflight()
                    self.shards[name] = [sharding.ranges(run.study, shard_paths) for run in experiment.runs]
        self._runs = {(name, _key(run)): run for name, e in self.experiments.items() for run in e.runs}

    def names(self, study: str) -> str:
        """A regular expression for the experiments of one study."""
        return "|".join(re.escape(name) for name, e in self.experiments.items() if e.study == study) or "(?!)"

    def settings(self, wildcards: Any) -> str:
        run = self._runs[wildcards.experiment, wildcards.key]
        return _param(_simulated(run) | {"paths": int(wildcards.stop)})

    def shard_memory(self, wildcards: Any) -> int:
        return sharding.memory_mb(*self._shard(wildcards))

    def shard_minutes(self, wildcards: Any) -> int:
        return sharding.minutes(*self._shard(wildcards))

    def _shard(self, wildcards: Any) -> tuple[Any, int]:
        return self._runs[wildcards.experiment, wildcards.key].study, int(wildcards.stop) - int(
            wildcards.first
        )

    def shard_files(self, wildcards: Any) -> list[str]:
        name = wildcards.experiment
        files = []
        for run, shards in zip(self.experiments[name].runs, self.shards[name], strict=True):
            key = _key(run)
            files += [
                (SHARD % stage).format(experiment=name, key=key, first=paths.start, stop=paths.stop)
                for paths in shards
                for stage in run.study.stages
            ]
        return files

    def runs(self, wildcards: Any) -> str:
        return _param(_resolved(self.experiments[wildcards.experiment]))

    def table_memory(self, wildcards: Any) -> int:
        return sum(
            sharding.memory_mb(run.study, run.study.paths)
            for run in self.experiments[wildcards.experiment].runs
        )

    def title(self, wildcards: Any) -> str:
        return _param(self.experiments[wildcards.experiment].title)

    def figure(self, wildcards: Any) -> str:
        return _param(self.experiments[wildcards.experiment].figure)

    def caption(self, wildcards: Any) -> str:
        """HTML, on one line."""
        experiment = self.experiments[wildcards.experiment]
        title = " ".join(experiment.title.split())
        return html.escape(f"{title}. {folder.describe(experiment.runs[0].settings, experiment.sweep)}")

    def table_stamp(self, wildcards: Any) -> str:
        return self._stamps(self.experiments[wildcards.experiment])[0]

    def figure_stamp(self, wildcards: Any) -> str:
        return self._stamps(self.experiments[wildcards.experiment])[1]

    def _stamps(self, experiment: Experiment) -> list[str]:
        keys = {
            "tables": fingerprint(_resolved(experiment), digest("numerics"), digest("outputs")),
            "figure": fingerprint(experiment.title, experiment.figure, digest("plots")),
        }
        return [STAMP.format(target=f"{experiment.name}.{kind}", key=key) for kind, key in keys.items()]

    @property
    def claims(self) -> str:
        return _param(
            {name: [list(map(asdict, run.claims)) for run in e.runs] for name, e in self.experiments.items()}
        )

    @property
    def claims_stamp(self) -> str:
        return STAMP.format(target="claims", key=fingerprint(self.claims, digest("outputs")))

    @property
    def summaries(self) -> list[str]:
        return [f"results/{name}/{folder.SUMMARY}" for name in self.experiments]

    @property
    def tables(self) -> list[str]:
        return [
            f"results/{name}/{file}"
            for name, e in self.experiments.items()
            for file in folder.table_files(e.study)
        ]

    @property
    def targets(self) -> list[str]:
        """Stamps are among them: Snakemake would not miss one that only an existing file depends on."""
        files = [*CLAIMS.values(), self.claims_stamp, *self.summaries, *self.tables]
        for name, experiment in self.experiments.items():
            shown = [*folder.figure_files(experiment.study), *folder.export_files(experiment.study)]
            files += [*(f"results/{name}/{file}" for file in shown), *self._stamps(experiment)]
        return files


def _resolved(experiment: Experiment) -> dict[str, Any]:
    return {"sweep": experiment.sweep, "runs": [(run.value, run.settings) for run in experiment.runs]}
