"""The words after `tcsde run`: an experiment file, our targets, and Snakemake's options."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tcsde.messages.errors import InputError

_TARGETS = ("verify", "refresh")
_TAKE_RULES = ("-R", "--forcerun", "-U", "--until", "-O", "--omit-from")
_TAKE_FILES = ("profile", "configfile", "configfiles")
# How the names start that Snakemake's parser gives to options which run no job.
_IDLE = (
    "dryrun", "unlock", "dag", "d3dag", "rulegraph", "filegraph", "lint", "list_", "summary",
    "detailed_summary", "delete_", "cleanup_", "touch",
)  # fmt: skip


class CommandLine(NamedTuple):
    file: str | None
    targets: list[str]
    options: list[str]
    settings: Sequence[str] = ()  # the words KEY=VALUE of every --config, in order
    directory: Path = Path()
    idle: bool = False

    def for_snakemake(self, *more: str) -> list[str]:
        """Snakemake keeps only the last --config, so one more has all the settings and names the file."""
        named = [f"experiment_file={Path(self.file).absolute().as_uri()}"] if self.file else []
        config = ["--config", *self.settings, *named] if self.settings or named else []
        end = self.options.index("--") if "--" in self.options else len(self.options)
        return [*self.targets, *self.options[:end], *more, *config, *self.options[end:]]


def read(words: Sequence[str]) -> CommandLine:
    line = _sorted(words)
    if not line.options:  # Snakemake takes a second to import
        return line
    given = _snakemakes_parser().parse_args(line.options)
    if given.configfile:
        raise InputError("give the experiment file without --configfile: tcsde run FILE.")
    idle = any(value for name, value in vars(given).items() if name.startswith(_IDLE))
    return line._replace(settings=given.config or [], directory=Path(given.directory or ""), idle=idle)


def _sorted(words: Sequence[str]) -> CommandLine:
    """The file and our targets may stand anywhere, even where an option would take them for its own."""
    file, targets, options = None, [], []
    for before, word in zip(["", *words], words, strict=False):
        free = not word.startswith(("-", "results/"))
        first = not before and word != "all"
        loose = word.endswith((".yaml", ".yml", ".json")) and "=" not in word
        if word in _TARGETS and before not in _TAKE_RULES:
            targets.append(word)
        elif file is None and free and (first or (loose and not before.endswith(_TAKE_FILES))):
            file = word
        else:
            options.append(word)
    return CommandLine(file, targets, options)


def _snakemakes_parser() -> argparse.ArgumentParser:
    """But for --config, which adds up."""
    from snakemake.cli import get_argument_parser

    theirs = get_argument_parser()
    usage = "tcsde run [FILE] [verify | refresh] [Snakemake's options]"
    parser = type(theirs)("tcsde", usage, parents=[theirs], conflict_handler="resolve", add_help=False)
    parser.add_argument("--config", "-C", nargs="*", action="extend")
    return parser
