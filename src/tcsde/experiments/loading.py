"""From a file, or a mapping like one, to checked experiments."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tcsde.experiments import reader
from tcsde.experiments.claims import Claim
from tcsde.experiments.experiment import Experiment, Run, cell
from tcsde.experiments.model import BRANCH, PRESENTATION, ExperimentFile
from tcsde.experiments.settings import Settings, build, with_key
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits
from tcsde.version import FORMAT_VERSION

_RESERVED = ("expected", "logs", "claims.md", "claims.json", "report.html")  # also in results/
_FIXED = ("study", *PRESENTATION)


class Loaded(NamedTuple):
    experiments: dict[str, Experiment]
    shard_paths: int | None
    strict: bool


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the file's name in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), str(source)) from None


def load(path: Path) -> Loaded:
    with blaming(path):
        return from_mapping(reader.read(path))


def from_mapping(given: Any) -> Loaded:
    if not isinstance(given, Mapping):
        raise InputError("must be a mapping with the key `experiments`. `tcsde init` writes an example.")
    listed = given.get("experiments")
    top = _validated({**given, "experiments": {}})
    if top.format_version != FORMAT_VERSION:
        raise InputError(f"this tcsde reads version {FORMAT_VERSION}. Upgrade it.", "format_version")
    if not isinstance(listed, Mapping) or not listed:
        raise InputError(
            "must map at least one name to an experiment. `tcsde init` writes one.", "experiments"
        )
    seed = arguments.seed(top.seed)
    shard_paths = None if top.shard_paths is None else arguments.whole(top.shard_paths, "shard_paths")
    _check_names(list(listed))
    sweeps = {}
    for name, raw in listed.items():
        with under(f"experiments.{name}"):
            sweeps[name] = _sweep(raw)
    limits.RUNS.enforce(sum(len(values) for _, values in sweeps.values()), "Split the file", "experiments")
    experiments = {name: _experiment(name, raw, seed, *sweeps[name]) for name, raw in listed.items()}
    return Loaded(experiments, shard_paths, top.strict)


def _validated(given: Mapping[str, Any]) -> ExperimentFile:
    try:
        return ExperimentFile.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
    keys = [str(part) for part in error["loc"] if isinstance(part, str) and not part.startswith(BRANCH)]
    cause = error.get("ctx", {}).get("error")
    if error["input"] is None:
        raise InputError("is empty. Write `key: value`, with the space, or remove it.", ".".join(keys))
    if isinstance(cause, InputError):
        raise InputError(cause.problem, ".".join(filter(None, [*keys, cause.key])))
    problem = error["msg"].replace("Input should be", "must be").replace("valid dictionary", "mapping")
    problem = (
        "is missing. Add it." if error["type"] == "missing" else f"{problem}, not {shown(error['input'])}."
    )
    raise InputError(problem, ".".join(keys))


def _check_names(names: list[Any]) -> None:
    folders: set[str] = set()
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"\w[\w.+-]{0,59}", name) or name.endswith("."):
            rule = "Use up to 60 letters, digits and _ . + -, and put any other text in `title`"
            raise InputError(f"{shown(name)} cannot name a folder. {rule}.", "experiments")
        folder = unicodedata.normalize("NFC", name).casefold()
        if folder in _RESERVED or folder in folders:
            raise InputError(
                f"the name {shown(name)} is already taken in results/. Rename it.", "experiments"
            )
        folders.add(folder)


def _sweep(raw: Any) -> tuple[str | None, list[Any]]:
    """The swept key in full, and its values."""
    sweep = raw.get("sweep") if isinstance(raw, Mapping) else None
    if sweep is None:
        return None, [None]
    if not isinstance(sweep, Mapping) or len(sweep) != 1:
        raise InputError("takes one key and its values, as in {clock.alpha: [0.3, 0.6]}.", "sweep")
    ((key, values),) = sweep.items()
    if not isinstance(values, list) or not values:
        raise InputError("must be a list of at least one value.", f"sweep.{key}")
    if str(key).split(".")[0] in (*_FIXED, "observables"):
        raise InputError(
            "cannot be swept, since one table holds all values. Use two experiments.", f"sweep.{key}"
        )
    equation = raw.get("equation")
    inner = {
        "equation.parameters": isinstance(equation, Mapping) and equation.get("parameters"),
        "clock": raw.get("clock"),
    }
    for place, keys in inner.items():  # `alpha` will do for `clock.alpha`
        if key not in raw and isinstance(keys, Mapping) and key in keys:
            return f"{place}.{key}", values
    return re.sub(r"^parameters\.", "equation.parameters.", str(key)), values


def _resolved(name: str, raw: Any, seed: int, key: str | None, value: Any) -> tuple[Any, Settings]:
    """The swept value as the model reads it, and the experiment with every default filled in."""
    keys = key.split(".") if key else []
    if key:
        with under(f"experiments.{name}"):
            raw = with_key(raw, keys, value)
    raw = {"seed": seed, **raw} if isinstance(raw, Mapping) else raw
    settings = _validated({"experiments": {name: raw}}).experiments[name].model_dump(warnings=False)
    value = settings
    for part in keys:
        value = value[part]
    return value if key else None, settings


def _experiment(name: str, raw: Any, seed: int, key: str | None, values: list[Any]) -> Experiment:
    resolved = [_resolved(name, raw, seed, key, value) for value in values]
    shared, values = resolved[0][1], [value for value, _ in resolved]
    about = [
        claim["where"]
        if not key or claim["where"] is None
        else _resolved(name, raw, seed, key, claim["where"])[0]
        for claim in shared["expect"]
    ]
    with under(f"experiments.{name}"):
        if len({cell(value) for value in values}) < len(values):
            raise InputError("a value appears twice. Remove one.", "sweep")
        if any(where is not None and where not in values for where in about):
            raise InputError("must be one of the values of the experiment's `sweep`.", "expect.where")
        with under("expect"):
            claims = [Claim(**claim) for claim in shared["expect"]]
        runs = []
        for value, everything in resolved:
            settings = {k: v for k, v in everything.items() if k not in PRESENTATION}
            study = build(settings)
            own = tuple(claim for claim, where in zip(claims, about, strict=True) if where in (None, value))
            with under("expect"):
                for claim in own:
                    claim.require_measured_by(study)
            runs.append(Run(value, settings, study, own))
        if key:
            _check_sweep(key, runs)
    return Experiment(name, shared["title"] or name, key, tuple(runs))


def _check_sweep(key: str, runs: list[Run]) -> None:
    first = runs[0].study
    if any(run.study.equation.variables != first.equation.variables for run in runs):
        raise InputError(
            "every value must leave the same variables, since one table holds them all.", "sweep"
        )
    if any(run.study.columns != first.columns for run in runs):
        raise InputError("every value must leave the same columns. Use two experiments.", f"sweep.{key}")
    if key in first.columns:
        raise InputError(f"the table would have two columns '{key}'. Rename the other one.", "sweep")
    if key.startswith("equation.parameters.") and not first.equation.uses(
        key.split(".")[2], _observed(runs[0])
    ):
        raise InputError(f"no formula uses the parameter '{key.split('.')[2]}'. Check its name.", "sweep")


def _observed(run: Run) -> list[str]:
    return list((run.settings.get("observables") or {}).values())
