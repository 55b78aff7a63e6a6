"""Which experiments a run is asked for: those of its files and its --config, or else the paper's.

A run keeps a copy of them for its cluster jobs, which each parse the Snakefile again.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from tcsde.disk.atomic_writes import write_text
from tcsde.disk.package_files import fingerprint
from tcsde.experiments import reader
from tcsde.experiments.loading import blaming
from tcsde.messages.errors import InputError
from tcsde.pipeline.heartbeat import FOLDER

PAPER = "config.yaml"  # beside the Snakefile


class Input(NamedTuple):
    content: Any
    source: str  # what a message blames
    file: Path | None  # the last
    is_paper: bool


def gather(files: Sequence[str | Path], overrides: Mapping[str, Any], home: Path) -> Input:
    """Read and merge the input: later files are laid over earlier ones, and `overrides` over all.

    The override `experiment_file` names one more file, by a path or a file: URI. Only a URI passes through
    Snakemake's command line whatever characters the name has. `home` is the folder of the Snakefile.
    """
    overrides = dict(overrides)
    named = overrides.pop("experiment_file", None)
    if named is not None:
        if not isinstance(named, str | Path):
            raise InputError("must be the path of a file.", "experiment_file")
        is_uri = str(named).startswith("file://")
        files = [*files, unquote(str(named)[7:], errors="surrogateescape") if is_uri else named]
    given: Any = {}
    for file in files:
        with blaming(file):
            given = merged(given, reader.read(Path(file)))
    is_paper = named is None and _amends_paper(given, overrides)
    if is_paper:
        files = [home / PAPER, *files]
        with blaming(files[0]):
            given = merged(reader.read(Path(files[0])), given)
    content = merged(given, overrides) if overrides else given
    sources = [str(files[-1])] if files else []
    if overrides:
        sources.append("--config")
    source = " with ".join(sources)
    return Input(content, source, Path(files[-1]).resolve() if files else None, is_paper)


def merged(base: Any, extra: Any) -> Any:
    if isinstance(base, Mapping) and isinstance(extra, Mapping):
        return {**base, **{key: merged(base.get(key), value) for key, value in extra.items()}}
    return extra


def _amends_paper(given: Any, overrides: Mapping[str, Any]) -> bool:
    """Tell whether the input only changes the paper's file, as `seed: 2` or an experiment's `paths` does."""
    extra = overrides.get("experiments", {})
    whole = isinstance(extra, Mapping) and any(
        isinstance(e, Mapping) and "study" in e for e in extra.values()
    )
    return isinstance(given, Mapping) and "experiments" not in given and not whole


def _copy_file(name: str) -> Path:
    return FOLDER / f"input-{name}.json"


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else str(value)


def keep_copy(content: Any) -> str:
    """Write a JSON copy of the experiments, and return the name under which `read_copy` finds it."""
    text = json.dumps(content, default=_plain)
    write_text(_copy_file(fingerprint(text)), text)
    return fingerprint(text)


def read_copy(name: str) -> Any:
    try:
        return json.loads(_copy_file(name).read_bytes())
    except (OSError, ValueError):
        problem = "this job cannot read the run's experiments. Run in a folder that all nodes share."
        raise InputError(problem, str(_copy_file(name))) from None
