"""An experiment's folder: its tables and its summary. A sweep's results are combined, and split again."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tcsde.disk.atomic_writes import write_text
from tcsde.disk.package_files import digest
from tcsde.estimators.estimate import Columns
from tcsde.experiments.experiment import cell
from tcsde.experiments.settings import Settings, is_unspoken, phrase, with_key
from tcsde.outputs import exports, tables
from tcsde.studies import STUDIES
from tcsde.studies.base.result import Result
from tcsde.version import FORMAT_VERSION, __version__

SUMMARY = "summary.json"


class Stored(NamedTuple):
    """One run of an experiment, as read from its folder."""

    label: str
    tables: dict[str, Columns]
    summary: dict[str, Any]


def table_files(study: str) -> list[str]:
    return [f"{name}.parquet" for name in STUDIES[study].tables]


def export_files(study: str) -> list[str]:
    return (
        [f"{STUDIES[study].tables[0]}.{suffix}" for suffix in ("csv", "tex")]
        if STUDIES[study].exported
        else []
    )


def figure_files(study: str) -> list[str]:
    return [f"{study}.png", f"{study}.pdf"]


def _cells(values: Sequence[Any]) -> Any:
    cells = [cell(value) for value in values]
    return np.array(cells if all(isinstance(c, int | float) for c in cells) else list(map(str, cells)))


def write(
    folder: Path,
    sweep: str | None,
    runs: Sequence[tuple[Any, Settings]],
    results: Sequence[Result],
    assumptions: Sequence[Mapping[str, Any]],
) -> None:
    values, settings = zip(*runs, strict=True)
    study = settings[0]["study"]
    provenance = {
        "format_version": FORMAT_VERSION,
        "experiment": {"sweep": {sweep: values}, "runs": settings} if sweep else settings[0],
        "seed": settings[0]["seed"] if sweep != "seed" else values,
        "version": __version__,
        "digest": digest("numerics"),
    }
    for name, file in zip(STUDIES[study].tables, table_files(study), strict=True):
        parts = [result.tables[name] for result in results]
        columns = {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
        if sweep:
            columns = {
                sweep: np.repeat(_cells(values), [len(next(iter(p.values()))) for p in parts])
            } | columns
        tables.write_parquet(folder / file, columns, provenance)
        if name == STUDIES[study].tables[0]:
            for export, text in _exports(folder, columns, settings[0], sweep).items():
                write_text(export, text)
    summaries = [
        {**result.summary, "headline": result.headline(), "notes": result.notes, "assumptions": checked}
        for result, checked in zip(results, assumptions, strict=True)
    ]
    swept = {"sweep": sweep, "runs": [{"value": v, **s} for v, s in zip(values, summaries, strict=True)]}
    tables.write_json(folder / SUMMARY, {"study": study, **(swept if sweep else summaries[0]), **provenance})


def _exports(folder: Path, columns: Columns, settings: Settings, sweep: str | None) -> dict[Path, str]:
    study = STUDIES[settings["study"]]
    if not study.exported:
        return {}
    csv, latex = (folder / file for file in export_files(study.name))
    caption = f"{folder.name}: {describe(settings, sweep)}"
    return {csv: exports.as_csv(columns), latex: exports.as_latex(columns, study.across, caption)}


def exports_of(folder: Path) -> dict[Path, str]:
    """What the folder's CSV and LaTeX files must hold, given its main table."""
    summary = tables.read_json(folder / SUMMARY)
    columns, provenance = tables.read_parquet(folder / table_files(summary["study"])[0])
    sweep, experiment = summary.get("sweep"), provenance["experiment"]
    return _exports(folder, columns, experiment["runs"][0] if sweep else experiment, sweep)


def read(folder: Path) -> list[Stored]:
    summary = tables.read_json(folder / SUMMARY)
    files = table_files(summary["study"])
    whole = {Path(file).stem: tables.read_parquet(folder / file)[0] for file in files}
    if "sweep" not in summary:
        return [Stored("", whole, summary)]
    key, stored = summary["sweep"], []
    for run, value in zip(summary["runs"], _cells([run["value"] for run in summary["runs"]]), strict=True):
        own = {
            name: {c: v[table[key] == value] for c, v in table.items() if c != key}
            for name, table in whole.items()
        }
        stored.append(
            Stored(f"{key.removeprefix('equation.parameters.')} = {phrase(run['value'])}", own, run)
        )
    return stored


def describe(settings: Settings, sweep: str | None) -> str:
    """The equation and the settings in a sentence, with the word "swept" for the key that is."""
    shown = with_key(settings, sweep.split("."), "swept") if sweep else settings
    parts = shown["equation"] if isinstance(shown["equation"], dict) else {"equation": shown["equation"]}
    parts = parts | {key: value for key, value in shown.items() if key not in ("study", "equation")}
    given = [
        f"{key} {phrase(value)}"
        for key, value in parts.items()
        if value not in (None, {}) and not is_unspoken(key, value)
    ]
    return "; ".join(given) + "."
