"""`tcsde run`: checks the input, starts Snakemake on the packaged workflow, and sums up."""

import argparse
import signal
import subprocess
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from tcsde.errors import InputError
from tcsde.experiments import reader
from tcsde.outputs import claims, tables
from tcsde.pipeline.plan import CLAIMS, Plan
from tcsde.sources import snakefile

_TARGETS = ("verify", "refresh")
_TAKE_RULES = ("-R", "--forcerun", "-U", "--until", "-O", "--omit-from")
# How Snakemake's options start that run no job, and so leave nothing to sum up.
_IDLE = (
    "-n", "-pn", "--dry", "--unlock", "--dag", "--d3dag", "--rulegraph", "--filegraph", "--lint", "--list",
    "--summary", "--detailed-summary", "--delete", "--cleanup", "--touch", "--version",
)  # fmt: skip


def plan_of(file: str | None, settings: Sequence[str]) -> Plan:
    """`settings` are the words KEY=VALUE of --config."""
    overrides = {key: reader.parse(value) for key, _, value in (pair.partition("=") for pair in settings)}
    return Plan([], overrides | ({"experiment_file": file} if file else {}))


def _sorted(words: Sequence[str]) -> tuple[str | None, list[str], list[str]]:
    """The experiment file, our targets and Snakemake's options, in whatever order they were given."""
    file, targets, options = None, [], []
    for before, word in zip(["", *words], words, strict=False):
        first = not before and not word.startswith(("-", "results/")) and word != "all"
        loose = word.endswith((".yaml", ".yml")) and "=" not in word and not before.endswith("profile")
        if word.startswith("--configfile"):
            raise InputError("give the experiment file without --configfile: tcsde run FILE.")
        if word in _TARGETS and before not in _TAKE_RULES:
            targets.append(word)
        elif file is None and (first or loose):
            file = word
        else:
            options.append(word)
    return file, targets, options


def run(words: Sequence[str], report: bool) -> int:
    file, targets, options = _sorted(words)
    at = next((k for k, word in enumerate(options) if word in ("--config", "-C")), len(options))
    plan = plan_of(file, list(takewhile(lambda word: not word.startswith("-"), options[at + 1 :])))
    if file:  # Snakemake keeps only the last --config
        options[at : at + 1] = ["--config", f"experiment_file={Path(file).absolute().as_uri()}"]
    idle = any(word.startswith(_IDLE) for word in options)
    if report and not idle:
        options += ["--report", "report.html", "--report-after-run"]
    status = _snakemake([*targets, *options])

    where = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    where.add_argument("--directory", "-d", type=Path, default=Path())
    root = where.parse_known_args(options)[0].directory
    if status == 0 and not idle and all((root / target).exists() for target in plan.targets):
        print("\n" + claims.as_text(tables.read_json(root / CLAIMS["data"]), root / "results"))
        for target in targets:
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
