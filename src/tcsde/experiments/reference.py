"""The reference page of the experiment file, generated from the model."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args, get_origin

from tcsde.experiments import model
from tcsde.formulas.functions import CALLABLE
from tcsde.messages.notation import listed
from tcsde.validation import limits


def _table(header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [header.split(","), ["---"] * len(header.split(",")), *rows]
    return "\n".join("| " + " | ".join(text.replace("|", r"\|") for text in line) + " |" for line in lines)


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, "", [], {}) else f"`{field.default}`"


def _meaning(field: Any) -> str:
    options = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
    return field.description + (f" One of {', '.join(f'`{one}`' for one in options)}." if options else "")


def _keys(fields: Mapping[str, Any]) -> str:
    rows = [[f"`{field.alias or key}`", _default(field), _meaning(field)] for key, field in fields.items()]
    return _table("key,default,meaning", rows) if rows else ""


def _family(title: str, tag: str, models: Mapping[str, Any]) -> list[str]:
    """Return Markdown for the keys that all `models` share, those that several do, and each one's own."""
    fields = {name: {k: f for k, f in one.model_fields.items() if k != tag} for name, one in models.items()}
    first, *others = fields.values()
    shared = {k: f for k, f in first.items() if all(k in o and o[k].default == f.default for o in others)}
    uses = Counter((k, _meaning(f)) for own in fields.values() for k, f in own.items() if k not in shared)
    several = {key: meaning for (key, meaning), count in uses.items() if count > 2}
    parts = [f"## {title}", f"The key `{tag}` selects one.", _keys(shared)]
    if several:
        rows = [[f"`{key}`", meaning] for key, meaning in several.items()]
        parts += [
            "Several of them take the following keys. Each names those that it takes, with its defaults.",
            _table("key,meaning", rows),
        ]
    for name, own in fields.items():
        common = [key for key, field in own.items() if several.get(key) == _meaning(field)]
        named = [f"`{key}`" + f" ({_default(own[key])})" * bool(_default(own[key])) for key in common]
        also = f" It takes {listed(named)}." if named else ""
        rest = {key: field for key, field in own.items() if key not in (*shared, *common)}
        parts += [f"### `{name}`", f"{models[name].__doc__}{also}", _keys(rest)]
    return parts


def page() -> str:
    rows = [
        [
            limit.what.rstrip(","),
            f"{limit.default:,.10g}",
            f"`{limit.variable}`" if limit.variable else "fixed",
        ]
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
        ("`levy`", model.LEVY),
        ("One of the `jumps`", model.JUMP),
        ("A range", model.RANGE),
        ("A variable's `bins`", model.BINS),
        ("`fit`", model.FIT),
        ("`fit` in the lag", model.FIT_IN_LAG),
        ("`figure`", model.FIGURE),
        ("A figure's `map`", model.MAP),
        ("`expect`", model.CLAIM),
    ):
        parts += [f"## {title}", str(section.__doc__), _keys(section.model_fields)]
    parts += [
        *_family("Clocks", "family", model.CLOCK_MODELS),
        *_family("Schemes", "name", model.SCHEME_MODELS),
        *("## A scheme as formulas", str(model.WRITTEN.__doc__), _keys(model.WRITTEN.model_fields)),
        *("## `transform`", str(model.TRANSFORM.__doc__), _keys(model.TRANSFORM.model_fields)),
        "## Functions in formulas",
        ", ".join(f"`{name}`" for name in sorted(CALLABLE, key=str.lower)) + ".",
        "## Limits",
        _table("what,limit,environment variable that raises it", rows),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
