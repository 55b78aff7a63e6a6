"""The words after `tcsde run`: an experiment file, our targets, and Snakemake's options."""

import argparse
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

_TARGETS = ("verify", "refresh")
# Snakemake's "utilities" run no job, but for those that only amend a run. Nor do a few of its other options.
_AMEND_A_RUN = {"skip_script_cleanup", "keep_incomplete", "drop_metadata"}
_ALSO_IDLE = {"dryrun", "touch", "dag", "list_conda_envs", "conda_cleanup_envs", "cleanup_containers"}
_ALSO_IDLE |= {"immediate_submit"}  # which waits for none
_LOUD = ("verbose", "printshellcmds", "debug", "debug_dag", "logger")


class CommandLine(NamedTuple):
    file: str | None
    targets: list[str]
    options: list[str]
    settings: Sequence[str] = ()  # the words KEY=VALUE of every --config, in order
    directory: Path = Path()
    idle: bool = False
    configfiles: Sequence[Path] = ()
    is_loud: bool = False  # whether an option asks for output of Snakemake's
    is_quiet: bool = False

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
    return line._replace(
        settings=given.config or [],
        directory=Path(given.directory or ""),
        idle=any(vars(given).get(name) for name in _idle_options()),
        configfiles=[Path(file) for file in given.configfile or ()],
        is_loud=any(vars(given).get(name) for name in _LOUD),
        is_quiet=given.quiet is not None,
    )


def _sorted(words: Sequence[str]) -> CommandLine:
    """The file and our targets may stand anywhere, even at the end of an option's list."""
    file, targets, options = None, [], []
    for before, word in zip(["", *words], words, strict=False):
        free = not word.startswith(("-", "results/"))
        first = not before and word not in ("all", "judge_claims")
        loose = word.lower().endswith((".yaml", ".yml", ".json")) and "=" not in word
        if word in _TARGETS and not _takes(before):
            targets.append(word)
        elif file is None and free and (first or (loose and not _takes(before))):
            file = word
        else:
            options.append(word)
    return CommandLine(file, targets, options)


def _takes(word: str) -> bool:
    """Whether this is an option whose value the next word must be: it needs one, or it names rules."""
    if not word.startswith("-") or "=" in word:
        return False
    actions = _snakemakes_parser()._option_string_actions
    if word.startswith("--"):
        meant = [word] if word in actions else [name for name in actions if name.startswith(word)]
    else:  # flags may be joined, as in -nR. After any other letter comes its value, as in -c1
        letters = [f"-{letter}" for letter in word[1:]]
        joined = all(name in actions and actions[name].nargs == 0 for name in letters[:-1])
        meant = [name for name in letters[-1:] if joined and name in actions]
    options = {actions[name] for name in meant}
    return len(options) == 1 and all(o.nargs in (None, "+") or o.metavar == "TARGET" for o in options)


def _idle_options() -> set[str]:
    """Those with which Snakemake runs no job, by the names that its parser gives them."""
    groups = [group for group in _snakemakes_parser()._action_groups if group.title == "UTILITIES"]
    return {option.dest for group in groups for option in group._group_actions} - _AMEND_A_RUN | _ALSO_IDLE


@cache
def _snakemakes_parser() -> argparse.ArgumentParser:
    """But for --config, which adds up."""
    from snakemake.cli import get_argument_parser

    theirs = get_argument_parser()
    usage = "tcsde run [FILE] [verify | refresh] [Snakemake's options]"
    parser = type(theirs)("tcsde", usage, parents=[theirs], conflict_handler="resolve", add_help=False)
    parser.add_argument("--config", "-C", nargs="*", action="extend")
    return parser
