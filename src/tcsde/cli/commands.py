"""The subcommands and their arguments."""

import argparse
import io
import shlex
import sys
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from tcsde.cli import launcher
from tcsde.disk.package_files import PACKAGE
from tcsde.experiments.schema import schema
from tcsde.experiments.sweep import point_of, spoken
from tcsde.experiments.swept_assumptions import assumptions, in_one_block
from tcsde.messages.errors import InputError, SolverError
from tcsde.messages.notation import counted
from tcsde.messages.shared_notes import named
from tcsde.pipeline import sharding
from tcsde.version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tcsde", description="Time-changed stochastic differential equations."
    )
    parser.add_argument("--version", action="version", version=f"tcsde {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, text in (
        ("run", "run an experiment file, or else the paper's experiments, into ./results"),
        ("report", "run, and then build the self-contained report.html"),
    ):
        usage = f"tcsde {name} [FILE] [verify | refresh] [--show-log] [Snakemake's options]"
        examples = "For example: -n, --cores 4, --config seed=2, --workflow-profile slurm."
        command = commands.add_parser(
            name, help=text, description=text, usage=usage, epilog=examples, allow_abbrev=False
        )
        command.add_argument("--show-log", action="store_true", help="show Snakemake's full output")
    check = commands.add_parser("check", help="check the assumptions and estimate the work; run nothing")
    check.add_argument("file", nargs="?", help="the default is the paper's experiments")
    check.add_argument("--config", "-C", nargs="+", action="extend", metavar="KEY=VALUE", help="as for run")
    init = commands.add_parser("init", help="write a commented experiment file to start from")
    init.add_argument("file", nargs="?", help="the default is experiments.yaml")
    commands.add_parser("schema", help="print the JSON Schema of the experiment file")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has a ±
    parser = _parser()
    given, rest = parser.parse_known_args(arguments)
    try:
        if given.command in ("run", "report"):
            return launcher.run(rest, report=given.command == "report", show_log=given.show_log)
        if rest:
            parser.error(f"unrecognized arguments: {' '.join(rest)}")
        if given.command == "schema":
            print(schema(), end="")
        else:
            print(_check(given.file, given.config or []) if given.command == "check" else _init(given.file))
    except (InputError, SolverError) as error:
        print(f"tcsde: {error}", file=sys.stderr)
        return 2
    return 0


def _check(file: str | None, settings: Sequence[str]) -> str:
    if file is None and settings and "=" not in settings[-1]:  # --config took the file for its own
        *settings, file = settings
    plan, lines = launcher.plan_of(file, settings), []
    for name, experiment in plan.experiments.items():
        studies, shards = [run.study for run in experiment.runs], list(chain(*plan.shards[name]))
        values = [spoken(point_of(experiment.sweep, run.value)) for run in experiment.runs]
        swept = f", for {named(values)}" if experiment.sweep else ""
        lines.append(f"{name}: {experiment.study}{swept}")
        lines += [f"  {_work_of(shards)}"] if shards else []
        lines += ["  Estimated work: that of an accuracy is known after the run's pilot."] * (
            name in plan.rounds
        )
        lines += [f"  {line}" for line in in_one_block(values, assumptions(studies))]
    return "\n".join(lines)


def _work_of(shards: Sequence[sharding.Shard]) -> str:
    steps = sum(len(shard.paths) * shard.study.chosen_method.work for shard in shards)
    paths = sum(len(shard.paths) for shard in shards if getattr(shard.study, "has_paths", True))
    seconds = f"roughly {float(f'{max(1, sharding.seconds(shards)):.1g}'):g} s on one core"
    if not paths:
        return f"Estimated work: no paths; {seconds}."
    split = f"{counted(paths, 'path')} in {counted(len(shards), 'shard')}"
    return f"Estimated work: {steps:.2g} steps, for {split}; {seconds}, besides compiling."


def _init(name: str | None) -> str:
    file = Path(name or launcher.STARTER)
    try:
        with file.open("xb") as stream:
            stream.write((PACKAGE / "starter.yaml").read_bytes())
    except FileExistsError:
        raise InputError(
            "exists already, and is left as it is. Give another name: tcsde init NAME.", str(file)
        ) from None
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another place.", str(file)) from None
    return f"Wrote {file}. Edit it, and then: tcsde run {shlex.quote(str(file))}"
