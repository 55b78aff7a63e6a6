"""The JSON Schema of the experiment file, generated from the model.

The model sees an experiment once its swept values are filled in, and an editor sees it before. So each
required key of a section moves up to the experiment, as a condition that the key is there or is swept.
"""

import json
from collections.abc import Iterator
from typing import Any

from tcsde.equations.sde import OPTIONAL_WITH
from tcsde.experiments import model
from tcsde.schemes import OF_FORMULAS

Schema = dict[str, Any]
Keys = tuple[str, ...]  # from the experiment down

_ANY_NAME = "[^.]+"
_NEVER_SWEPT = ("study", "expect")
_TAGS = ("study", "family")
_SCHEMES = ("scheme", "reference_scheme")


def schema() -> str:
    whole = model.ExperimentFile.model_json_schema()
    sections, experiments = whole["$defs"], whole["properties"]["experiments"]
    studies = [_resolved(branch, sections) for branch in experiments["additionalProperties"]["oneOf"]]
    shared = {key: part for study in studies for key, part in study["properties"].items()}
    plain = {key: part for key, part in shared.items() if key not in (*_NEVER_SWEPT, *_SCHEMES)}
    needs = [
        *_needs({"properties": plain}, (), sections),
        *(need for key in _SCHEMES for need in _of_scheme(key, sections)),
        *((("equation", key), _coefficient(key)) for key in ("drift", "diffusion")),
    ]
    experiments["additionalProperties"]["allOf"] = [_unless_swept(*need) for need in needs]
    for study in studies:
        required = [key for key in study["required"] if key not in _NEVER_SWEPT]
        study["allOf"] = [_unless_swept((key,), {"required": [key]}) for key in required]
        study["allOf"] += [_step(study)] if "method" in study["properties"] else []
        study["allOf"] += [_one_of("reference_step", "exact")] if "exact" in study["properties"] else []
    for study in studies:
        own = study["properties"]
        own["clock"]["anyOf"] = _choices(own["clock"], sections)
        for key in own.keys() & _SCHEMES:
            own[key].pop("oneOf", None)
            own[key]["anyOf"] = _schemes(may_be_null=own[key]["default"] is None)
    for section in sections.values():
        if section["title"] != model.CLAIM.__name__:
            section["required"] = [key for key in section.get("required", ()) if key in _NEVER_SWEPT]
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | whole, indent=1, ensure_ascii=False) + "\n"


def _resolved(part: Schema, sections: Schema) -> Schema:
    return sections[part["$ref"].rpartition("/")[2]] if "$ref" in part else part


def _needs(part: Schema, keys: Keys, sections: Schema) -> Iterator[tuple[Keys, Schema]]:
    """Yield each required key inside `part`, with the condition on `part` that the key is there."""
    part = _resolved(part, sections)
    fields = part.get("properties", {})
    tag = {key: {"const": fields[key]["const"]} for key in _TAGS if "const" in fields.get(key, {})}
    for key in part.get("required", ()):
        need: Schema = {"required": [key]}
        if tag and key not in tag:
            need = {"if": {"properties": tag, "required": list(tag)}, "then": need}
        yield (*keys, key), need
    for key, field in fields.items():
        for inner, need in _needs(field, (*keys, key), sections):
            yield inner, {"properties": {key: need}}
    if isinstance(part.get("additionalProperties"), dict):
        for inner, need in _needs(part["additionalProperties"], (*keys, _ANY_NAME), sections):
            yield inner, {"additionalProperties": need}
    if isinstance(part.get("items"), dict):
        for inner, need in _needs(part["items"], (*keys, _ANY_NAME), sections):
            yield inner, {"items": need}
    branches = (*part.get("anyOf", ()), *part.get("oneOf", ()))
    yield from {repr(n): n for branch in branches for n in _needs(branch, keys, sections)}.values()


def _given(key: str) -> Schema:
    """Return the condition that a key is there, and not empty."""
    return {"required": [key], "properties": {key: {"not": {"type": "null"}}}}


def _coefficient(key: str) -> Schema:
    """Return the condition that the equation has this coefficient, unless another term makes it optional."""
    need: Schema = {"properties": {"equation": {"anyOf": [_given(one) for one in (key, *OPTIONAL_WITH)]}}}
    for other in OPTIONAL_WITH:
        need = _unless_swept(("equation", other), need)
    return need


def _schemes(may_be_null: bool) -> list[Schema]:
    sections = [*model.SCHEME_MODELS.values(), model.WRITTEN]
    others: list[Schema] = [{"enum": list(model.SCHEME_MODELS)}, *[{"type": "null"}] * may_be_null]
    return [*({"$ref": f"#/$defs/{section.__name__}"} for section in sections), *others]


def _of_scheme(key: str, sections: Schema) -> Iterator[tuple[Keys, Schema]]:
    """Yield the conditions that a scheme has a `step` or else is built in, and its transform is whole."""
    is_built_in = {
        "required": ["name"],
        "properties": {"name": {"enum": list(model.SCHEME_MODELS)}, **dict.fromkeys(OF_FORMULAS, False)},
    }
    need = {"properties": {key: {"anyOf": [{"required": ["step"]}, is_built_in]}}}
    yield (key, "name"), _unless_swept((key, "step"), need)
    transform = {"properties": {"transform": sections[model.TRANSFORM.__name__]}}
    yield from _needs({"properties": {key: transform}}, (), sections)


def _one_of(*keys: str) -> Schema:
    need: Schema = {"anyOf": [_given(key) for key in keys]}
    for key in keys:
        need = _unless_swept((key,), need)
    return need


def _step(study: Schema) -> Schema:
    """Return the condition that a study has a step, unless it has an accuracy or takes no paths."""
    keys = [key for key in ("step", "accuracy") if key in study["properties"]]
    without_paths = {"required": ["method"], "properties": {"method": {"const": "fokker-planck"}}}
    need: Schema = {"anyOf": [*map(_given, keys), without_paths]}
    for key in (*keys, "method"):
        need = _unless_swept((key,), need)
    return need


def _unless_swept(keys: Keys, need: Schema) -> Schema:
    """Return `need`, waived if a sweep names the key, a section around it, or a key inside it."""
    *around, own = (r"\.".join(keys[: k + 1]) for k in range(len(keys)))
    may_stand_bare = (keys[0] == "clock" and keys[-1] not in _TAGS) or keys == ("equation", "x0")
    bare = keys[1:] if may_stand_bare else ()
    spelling = {"pattern": f"^({'|'.join([*around, *bare, own + '([.].*)?'])})$"}
    has_it = {"type": "object", "not": {"propertyNames": {"not": spelling}}}
    return {"if": {"required": ["sweep"], "properties": {"sweep": has_it}}, "else": need}


def _choices(registry: Schema, sections: Schema) -> list[Schema]:
    """List the clocks' sections, and the names of those that need nothing but their name."""
    (tagged, names) = registry["anyOf"]
    pairs = zip(names["enum"], tagged["oneOf"], strict=True)
    bare = [name for name, branch in pairs if len(_resolved(branch, sections)["required"]) == 1]
    return [*tagged["oneOf"], names | {"enum": bare}]
