"""From a file, or a mapping like one, to checked experiments."""

import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tcsde.equations.given import leaves
from tcsde.experiments import reader
from tcsde.experiments.claims import NUMBERS, Claim, row_of
from tcsde.experiments.experiment import Experiment, Run
from tcsde.experiments.model import PRESENTATION, RANGE, ExperimentFile
from tcsde.experiments.settings import Settings, build, clock_formulas, scheme_formulas, value_in, with_values
from tcsde.experiments.sweep import Point, Sweep, cell, packed, values_by_key
from tcsde.experiments.values import BRANCH
from tcsde.formulas.parser import canonical, names_typed
from tcsde.messages.errors import InputError, TcsdeWarning, shown, under
from tcsde.studies.base.figure import check_math, checked_figure
from tcsde.studies.base.sections import Range
from tcsde.validation import arguments, limits
from tcsde.validation.maps import axes_of_map
from tcsde.version import FORMAT_VERSION

_RESERVED = ("expected", "logs", "claims.md", "claims.json", "report.html")  # also in results/
_FIXED = ("study", "observables", "norms", *PRESENTATION)
_AXES = ("times", "lags", "bins")  # the keys that can give a run many rows
_EXAMPLES = {
    "absorbing": "{x: [-1, 1]}",
    "reflecting": "{x: [0, null]}",
    "bins": "{x: {start: -3, stop: 3, count: 60}}",
    "theory": "{mean_square: 2*t^alpha}",
}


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
            sweeps[name] = Sweep(raw, _FIXED, _range)
    limits.RUNS.enforce(
        sum(sweep.size for sweep in sweeps.values()), "Sweep fewer values, or split the file", "experiments"
    )
    experiments = {name: _experiment(name, raw, seed, sweeps[name]) for name, raw in listed.items()}
    return Loaded(experiments, shard_paths, top.strict)


def _validated(given: Mapping[str, Any], model: Any = ExperimentFile) -> Any:
    try:
        return model.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
    keys = [str(part) for part in error["loc"] if isinstance(part, str) and not part.startswith(BRANCH)]
    if len(keys) > 1 and keys[-2] == "bins" and keys[-1] in ("start", "stop", "count"):
        raise InputError(f"needs the variable's name, as in {_EXAMPLES['bins']}.", ".".join(keys[:-1]))
    cause = error.get("ctx", {}).get("error")
    if error["input"] is None:
        raise InputError("is empty. Write `key: value`, with the space, or remove it.", ".".join(keys))
    if isinstance(cause, InputError):
        raise InputError(cause.problem, ".".join(filter(None, [*keys, cause.key])))
    problem = error["msg"].replace("Input should be", "must be").replace("valid dictionary", "mapping")
    problem = (
        "is missing. Add it." if error["type"] == "missing" else f"{problem}, not {shown(error['input'])}."
    )
    example = _EXAMPLES.get(keys[-1]) if keys and error["type"] == "dict_type" else None
    raise InputError(f"{problem} Write it as in {example}." if example else problem, ".".join(keys))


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


def _range(given: Any) -> Range:
    return Range(**_validated(given, RANGE).model_dump())


def _resolved(name: str, raw: Any, seed: int, point: Point) -> tuple[Point, Settings]:
    """Return the swept values as the model reads them, and the experiment with every default filled in."""
    if isinstance(raw, Mapping):
        raw = {"seed": seed, **raw, "sweep": None}
    with under(f"experiments.{name}"):
        raw = with_values(raw, point)
    settings = _validated({"experiments": {name: raw}}).experiments[name].model_dump(warnings=False)
    with under(f"experiments.{name}"):
        return {key: value_in(settings, key) for key in point}, settings


def _check_size(name: str, raw: Any, seed: int, sweep: Sweep) -> None:
    """Refuse a sweep of too many rows before building every run, which takes 1 s per million rows."""
    by_size: dict[str, list[Point]] = {}
    for point in sweep.points():
        sizes = {key: value for key, value in point.items() if key.split(".")[0] in _AXES}
        by_size.setdefault(repr(sizes), []).append(point)
    rows = 0
    for points in by_size.values() if sweep.size > 1 else ():
        settings = _resolved(name, raw, seed, points[0])[1]
        with under(f"experiments.{name}"):
            rows += len(points) * build({k: v for k, v in settings.items() if k not in PRESENTATION}).rows
            limits.ROWS.enforce(rows, "Sweep fewer values, or use fewer times", "sweep")


def _experiment(name: str, raw: Any, seed: int, sweep: Sweep) -> Experiment:
    given = sweep.points()
    _check_size(name, raw, seed, sweep)
    resolved = [_resolved(name, raw, seed, point) for point in given]
    shared, points = resolved[0][1], [point for point, _ in resolved]
    with under(f"experiments.{name}"):
        parts = [sweep.part(claim["where"], raw) for claim in shared["expect"]]
    try:
        about = [{key: _resolved(name, raw, seed, given[0] | part)[0][key] for key in part} for part in parts]
    except InputError as error:
        raise InputError(
            error.problem.partition(" For several")[0], f"experiments.{name}.expect.where"
        ) from None
    with under(f"experiments.{name}"):
        if len({tuple(map(cell, point.values())) for point in points}) < len(points):
            naming = ", or give each scheme a `name` of its own" * ("scheme" in sweep.values)
            raise InputError(f"a value appears twice. Remove one{naming}.", "sweep")
        if not all(any(point | part == point for point in points) for part in about):
            raise InputError("must be one of the values of the experiment's `sweep`.", "expect.where")
        runs = []
        for point, everything in resolved:
            settings = {k: v for k, v in everything.items() if k not in PRESENTATION}
            study = build(settings)
            own = [
                claim for claim, part in zip(shared["expect"], about, strict=True) if point | part == point
            ]
            with under("expect"):
                claims = tuple(Claim.about(study, claim) for claim in own)
            runs.append(Run(packed(point.values()), settings, study, claims))
        kept = sum(run.study.paths * run.study.kept for run in runs)
        limits.MEMORY.enforce(kept * limits.GB_PER_NUMBER, "Sweep fewer values, or use fewer paths", "sweep")
        _warn_of_hidden_numbers(name, runs, shared["expect"])
        for key in sweep.values:
            _check_sweep(key, runs, shared["expect"])
        is_swept = any(
            len(own) > 1 and {*map(type, own)} <= {int, float} for own in values_by_key(points).values()
        )
        with under("figure"):
            figure = checked_figure(shared["figure"], runs[0].study.panels(is_swept))
            if "map" in figure:
                with under("map"):
                    _check_map(figure, points, runs)
        check_math(shared["title"], "title", figure)
    for run in runs:
        mapped = [figure["map"]["quantity"]] if "map" in figure else []
        run.study.wanted = _wanted(run, [*figure.get("panels", ()), *mapped])
    return Experiment(name, shared["title"] or name, packed(sweep.values), tuple(runs), figure)


def _check_map(figure: Settings, points: list[Point], runs: list[Run]) -> None:
    keys = figure["map"]
    axes_of_map(values_by_key(points), figure)
    for study in (run.study for run in runs):
        is_last_row = keys["at"] is None and keys["quantity"] not in study.own_numbers
        row_of(study, keys["quantity"], float(study.abscissa.max()) if is_last_row else keys["at"])


def _wanted(run: Run, panels: Sequence[str]) -> list[str]:
    """List the quantities that a run's claims name, and those that these panels of its figure draw."""
    drawn = [name for panel in panels for name in (panel, f"{panel}_mean", *run.study.also_drawn(panel))]
    known = {*run.study.columns, *run.study.own_numbers}
    return sorted(known.intersection([*drawn, *(claim.quantity for claim in run.claims)]))


def _check_sweep(key: str, runs: list[Run], claims: list[Settings]) -> None:
    first = runs[0].study
    if any(run.study.equation.variables != first.equation.variables for run in runs):
        raise InputError(
            "every value must leave the same variables, since one table holds them all.", "sweep"
        )
    if any(run.study.columns != first.columns for run in runs):
        raise InputError("every value must leave the same columns. Use two experiments.", f"sweep.{key}")
    if key in first.columns:
        raise InputError(f"the table would have two columns '{key}'. Rename the other one.", "sweep")
    if key.startswith("equation.parameters."):
        name, claimed = key.split(".")[2], [claim[number] for claim in claims for number in NUMBERS]
        if not any(run.study.equation.uses(name, [*_formulas(run.settings), *claimed]) for run in runs):
            raise InputError(f"no formula uses the parameter '{name}'. Check its name.", "sweep")
    if key.startswith("scheme.parameters."):
        name = key.split(".")[2]
        formulas = [one for run in runs for one in scheme_formulas(run.settings["scheme"])]
        if not any(canonical(name) in names_typed(formula) for formula in formulas):
            raise InputError(f"no formula of the scheme uses '{name}'. Check its name.", "sweep")


def _warn_of_hidden_numbers(name: str, runs: list[Run], claims: list[Settings]) -> None:
    """Warn if a theory or claim takes a parameter, such as `alpha`, that differs from the clock's."""
    formulas = [
        *_named(runs[0].settings, "theory"),
        *(c[key] for c in claims for key in NUMBERS),
    ]
    typed = set().union(*map(names_typed, formulas))
    for study in (run.study for run in runs):
        for key, value in study.equation.parameters.items():
            if canonical(key) in typed and study.clock.named_numbers.get(canonical(key), value) != value:
                problem = (
                    f"In {name}, a theory or a claim takes {key} from the parameters, and the clock's "
                    "differs."
                )
                warnings.warn(
                    f"{problem} To make them one, write `{canonical(key)}: {key}` in the clock.",
                    TcsdeWarning,
                    stacklevel=2,
                )
                return


def _formulas(settings: Settings) -> list[Any]:
    """List the formulas outside the equation: those of the study, the clock and the schemes."""
    named = [formula for key in ("observables", "statistics", "theory") for formula in _named(settings, key)]
    schemes = filter(None, map(settings.get, ("scheme", "reference_scheme")))
    of_schemes = [formula for scheme in schemes for formula in scheme_formulas(scheme)]
    return [*named, *clock_formulas(settings["clock"]), *of_schemes, *leaves([settings.get("exact") or 0])]


def _named(settings: Settings, key: str) -> list[Any]:
    return list(settings[key].values()) if isinstance(settings.get(key), Mapping) else []
