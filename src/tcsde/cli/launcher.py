"""`tcsde run`: checks the input, starts Snakemake on the packaged workflow, and sums up."""

import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from tcsde.cli import command_line
from tcsde.disk.package_files import snakefile
from tcsde.experiments import reader
from tcsde.messages.errors import InputError, shown
from tcsde.outputs import claims_report, tables
from tcsde.pipeline.inputs import merged
from tcsde.pipeline.plan import CLAIMS, Plan


def plan_of(file: str | None, settings: Sequence[str]) -> Plan:
    """`settings` are the words KEY=VALUE of --config. A later one is laid over an earlier one."""
    overrides: dict[str, Any] = {}
    for word in settings:
        key, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{shown(word)} is no setting. Write KEY=VALUE, as in seed=2.", "--config")
        overrides = merged(overrides, {key: reader.parse(value)})
    if file and "experiment_file" in overrides:
        raise InputError(f"names a second file beside {file}. Give one of them.", "--config experiment_file")
    return Plan([], overrides | ({"experiment_file": file} if file else {}))


def run(words: Sequence[str], report: bool) -> int:
    line = command_line.read(words)
    plan, root = plan_of(line.file, line.settings), line.directory
    reporting = ["--report", "report.html", "--report-after-run"] if report and not line.idle else []
    status = _snakemake(line.for_snakemake(*reporting))
    if status == 0 and not line.idle and all((root / target).exists() for target in plan.targets):
        print("\n" + claims_report.as_text(tables.read_json(root / CLAIMS["data"]), root / "results"))
        for target in line.targets:
            print((root / f"results/logs/{target}.log").read_text(encoding="utf-8"), end="")
        if report:
            print("The report is report.html.")
    return status


def _snakemake(options: list[str]) -> int:
    interrupts: list[int] = []
    previous = signal.signal(
        signal.SIGINT, lambda number, _: interrupts.append(number)
    )  # Snakemake tidies up
    try:
        status = subprocess.call(
            [sys.executable, "-m", "snakemake", "--snakefile", str(snakefile()), *options]
        )
    finally:
        signal.signal(signal.SIGINT, previous)
    if interrupts:
        print("\ntcsde: interrupted. Finished shards are kept: run it again to resume.", file=sys.stderr)
    return 128 + signal.SIGINT if interrupts else status
