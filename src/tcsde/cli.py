"""The `tcsde` command: a thin launcher of the packaged workflow."""

import argparse
import io
import shlex
import signal
import subprocess
import sys
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from tcsde.errors import InputError
from tcsde.sources import PACKAGE, snakefile
from tcsde.version import __version__

if TYPE_CHECKING:
    from tcsde.pipeline.plan import Plan

_TARGETS = ("all", "verify", "refresh")
_SECONDS_PER_STEP = 1e-8
# Snakemake's options that run no job, and so leave nothing to sum up.
_IDLE = (
    "--dry", "--unlock", "--dag", "--d3dag", "--rulegraph", "--filegraph", "--lint", "--list", "--summary",
    "--detailed-summary", "--delete", "--cleanup", "--touch", "--help", "--version",
)  # fmt: skip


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
        usage = f"tcsde {name} [FILE] [verify | refresh] [Snakemake's options]"
        examples = "For example: -n, --cores 4, --config seed=2, --workflow-profile slurm."
        commands.add_parser(
            name, help=text, description=text, usage=usage, epilog=examples, allow_abbrev=False
        )
    check = commands.add_parser("check", help="check the assumptions and estimate the work; run nothing")
    check.add_argument("file", nargs="?", help="the default is the paper's experiments")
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
            report = ["--report", "report.html", "--report-after-run"] if given.command == "report" else []
            return _run([*rest, *report])
        if rest:
            parser.error(f"unrecognized arguments: {' '.join(rest)}")
        if given.command == "schema":
            print(_schema())
        else:
            print(_check(given.file) if given.command == "check" else _init(given.file))
    except InputError as error:
        print(f"tcsde: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _plan(file: str | None, settings: Sequence[str] = ()) -> "Plan":
    from tcsde.experiments import reader
    from tcsde.pipeline.plan import Plan

    overrides = {key: reader.parse(value) for key, _, value in (pair.partition("=") for pair in settings)}
    return Plan([], overrides | ({"experiment_file": file} if file else {}))


def _file_in(options: list[str]) -> str | None:
    """Take the experiment file out of `options`: the first word, or a YAML file that is no option's value."""
    for k, word in enumerate(options):
        first = k == 0 and not word.startswith(("-", "results/")) and word not in _TARGETS
        loose = (
            word.endswith((".yaml", ".yml")) and "=" not in word and not options[k - 1].endswith("profile")
        )
        if first or loose:
            if options[k - 1] in ("--configfile", "--configfiles") and k:
                raise InputError("give the experiment file first and without --configfile: tcsde run FILE.")
            return options.pop(k)
    return None


def _run(options: list[str]) -> int:
    from tcsde.outputs import claims, tables

    file = _file_in(options)
    at = next((k for k, word in enumerate(options) if word in ("--config", "-C")), len(options))
    settings = list(takewhile(lambda word: not word.startswith("-"), options[at + 1 :]))
    plan = _plan(file, settings)
    if file:  # Snakemake keeps only the last --config
        options[at : at + 1] = ["--config", f"experiment_file={Path(file).absolute().as_uri()}"]
    previous = signal.signal(signal.SIGINT, lambda *_: None)  # Snakemake gets Ctrl-C too, and tidies up
    try:
        status = subprocess.call(
            [sys.executable, "-m", "snakemake", "--snakefile", str(snakefile()), *options]
        )
    finally:
        signal.signal(signal.SIGINT, previous)

    where = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    where.add_argument("--directory", "-d", type=Path, default=Path())
    root = where.parse_known_args(options)[0].directory
    idle = any(word.startswith(_IDLE) or word.startswith("-n") or word == "-pn" for word in options)
    if status == 0 and not idle and all((root / target).exists() for target in plan.targets):
        print("\n" + claims.as_text(tables.read_json(root / "results/claims.json"), root / "results"))
    return status


def _check(file: str | None) -> str:
    from tcsde.experiments.settings import phrase

    plan, lines = _plan(file), []
    for name, experiment in plan.experiments.items():
        for run, shards in zip(experiment.runs, plan.shards[name], strict=True):
            study, steps = run.study, run.study.paths * run.study.work
            swept = f" with {experiment.sweep} = {phrase(run.value)}" if experiment.sweep else ""
            seconds = max(1, steps * study.equation.dim * _SECONDS_PER_STEP)
            lines.append(f"{name}{swept}: {study.name}")
            lines.append(
                f"  Estimated work: {steps:.2g} steps, for {study.paths} paths in {len(shards)} shards; "
                f"roughly {float(f'{seconds:.1g}'):g} s on one core, besides compiling."
            )
            lines += [f"  {line}" for line in repr(study.assumptions()).splitlines()]
    return "\n".join(lines)


def _init(name: str | None) -> str:
    file = Path(name or "experiments.yaml")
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


def _schema() -> str:
    from tcsde.experiments.reference import schema

    return schema().rstrip()
