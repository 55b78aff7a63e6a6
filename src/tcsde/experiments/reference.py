"""The reference page of the experiment file, generated from the model."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args, get_origin

from tcsde.experiments import model
from tcsde.formulas.functions import CALLABLE
from tcsde.validation import limits


def _table(header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [header.split(","), ["---"] * len(header.split(",")), *rows]
    return "\n".join("| " + " | ".join(text.replace("|", r"\|") for text in line) + " |" for line in lines)


def _keys(fields: Mapping[str, Any]) -> str:
    def row(key: str, field: Any) -> list[str]:
        default = (
            "required"
            if field.is_required()
            else ""
            if field.default in (None, "", [], {})
            else f"`{field.default}`"
        )
        options = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        listed = f" One of {', '.join(f'`{option}`' for option in options)}." if options else ""
        return [f"`{field.alias or key}`", default, field.description + listed]

    return _table("key,default,meaning", [row(*item) for item in fields.items()]) if fields else ""


def _family(title: str, tag: str, models: Mapping[str, Any]) -> list[str]:
    """The keys that all of `models` share, and then each one's own."""
    first, *others = (section.model_fields for section in models.values())
    shared = {
        k: f
        for k, f in first.items()
        if k != tag and all(k in o and o[k].default == f.default for o in others)
    }
    parts = [f"## {title}", f"The key `{tag}` selects one.", _keys(shared)]
    for name, section in models.items():
        own = {key: field for key, field in section.model_fields.items() if key not in (tag, *shared)}
        parts += [f"### `{name}`", section.__doc__, _keys(own)]
    return parts


def page() -> str:
    rows = [
        [limit.what, f"{limit.default:g}", f"`{limit.variable}`" if limit.variable else "fixed"]
        for limit in limits.ALL
    ]
    parts = [
        "# Keys of the experiment file",
        "`make reference` generates this page and [the JSON Schema](experiments.schema.json) from the model "
        "that validates the file. [The experiment file](experiment-file.md) explains how the keys are used.",
        "## Top level",
        _keys(model.ExperimentFile.model_fields),
        *_family("Studies", "study", model.STUDY_MODELS),
    ]
    for title, section in (
        ("`equation`", model.Equation),
        ("A range", model.RANGE),
        ("A variable's `bins`", model.BINS),
        ("`fit`", model.FIT),
        ("`figure`", model.FIGURE),
        ("`expect`", model.CLAIM),
    ):
        parts += [f"## {title}", str(section.__doc__), _keys(section.model_fields)]
    parts += [
        *_family("Clocks", "family", model.CLOCK_MODELS),
        *_family("Schemes", "name", model.SCHEME_MODELS),
        "## Functions in formulas",
        ", ".join(f"`{name}`" for name in sorted(CALLABLE, key=str.lower)) + ".",
        "## Limits",
        _table("what,limit,environment variable that raises it", rows),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
