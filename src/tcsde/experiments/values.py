"""The types of single values in the experiment file: how each is read, and what the schema says of it."""

import math
import operator
import re
from functools import reduce
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Discriminator,
    Tag,
    WithJsonSchema,
)

from tcsde.experiments.reader import comma_advice
from tcsde.formulas.functions import CONSTANTS
from tcsde.formulas.parser import constant, has_draws, names_typed
from tcsde.messages.errors import InputError, shown
from tcsde.validation import arguments

BRANCH = "\0"  # starts the tag of a union's branch, which pydantic puts into the location of an error


def _number(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+(,\d+)+([eE][-+]?\d+)?", value):
        raise InputError(comma_advice(value))
    if isinstance(value, str) and ", " in value and "(" not in value:
        raise InputError(f"{shown(value)} is not one number. Put a list in brackets, as in [0.5, 1].")
    if names_typed(value) - CONSTANTS.keys() and re.search(r"[-+*/^(]|^\w$", value):
        raise InputError(f"{shown(value)} is no number. This key takes a constant, and knows no parameters.")
    return constant(value) if isinstance(value, str) else arguments.number(value, "")


def _number_or_formula(value: Any) -> float | str:
    """Read a constant as a number. A formula in parameters stays text, until they are known."""
    if isinstance(value, list):
        raise InputError(f"must be one number or formula, not {shown(value)}. For several, use `sweep`.")
    return _text(value) if names_typed(value) - CONSTANTS.keys() or has_draws(value) else _number(value)


def _accuracy(value: Any) -> float | str:
    return value if isinstance(value, str) and value.strip().endswith("%") else _number(value)


def _norm(value: Any) -> float:
    if names_typed(value) or value == math.inf:
        raise InputError(
            f"must list the p of each L^p, as in [1, 2], not {shown(value)}. For a supremum in time, "
            "use `error`."
        )
    return _number(value)


def _ends(value: Any) -> Any:
    """Read the two ends of a wall as text or None, since JSON has no inf. The equation checks them."""
    if not isinstance(value, list | tuple):
        raise InputError(f"must be [lower, upper], as in [0, null], not {shown(value)}.")
    return [None if end is None else _text(end) for end in value]


def _whole(value: Any) -> int:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
        raise InputError(f"{value} could mean thousands. Write the whole number without a point.")
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}(_[0-9]{3}){0,9}", value):
        return int(value)  # a float would lose the last digits of a seed
    return arguments.whole(_number(value) if isinstance(value, str) else value, "", 0)


def _flag(value: Any) -> bool:
    words = {"true": True, "false": False}
    return arguments.flag(words.get(value.lower(), value) if isinstance(value, str) else value, "")


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(
            f"must be a formula, a name or text, not {shown(value)}. Quote it if it has a colon."
        )
    if re.search(r"[\x00-\x08\x0b-\x1f]", str(value)):
        raise InputError("has a control character, from a backslash in double quotes. Text is plain: type α.")
    return str(value)


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def either(choose: Any, **branches: Any) -> Any:
    """Return a union whose branch `choose(value)` picks, so that an error speaks of that branch alone."""
    tagged = [Annotated[kind, Tag(BRANCH + name)] for name, kind in branches.items()]
    return Annotated[reduce(operator.or_, tagged), Discriminator(lambda value: BRANCH + choose(value))]


def one_or_list(kind: Any, entry: Any = None) -> Any:
    """Return the type of one `kind` or a list. The list's entries are `entry`, or else also `kind`."""
    entries = entry or kind
    return either(
        lambda value: "list" if isinstance(value, list | tuple) else "one",
        one=kind,
        list=list[entries],  # type: ignore[valid-type]
    )


def list_of(kind: Any) -> Any:
    return Annotated[list[kind], BeforeValidator(as_list, json_schema_input_type=kind | list[kind])]


Number = Annotated[float, BeforeValidator(_number), WithJsonSchema({"type": ["number", "string"]})]
Constant = Annotated[Any, BeforeValidator(_number_or_formula), WithJsonSchema({"type": ["number", "string"]})]
Accuracy = Annotated[Any, BeforeValidator(_accuracy), WithJsonSchema({"type": ["number", "string"]})]
Norm = Annotated[float, BeforeValidator(_norm), WithJsonSchema({"type": ["number", "string"]})]
Whole = Annotated[int, BeforeValidator(_whole), WithJsonSchema({"type": ["integer", "string"]})]
Ends = Annotated[
    Any,
    BeforeValidator(_ends),
    WithJsonSchema(
        {"type": "array", "items": {"type": ["number", "string", "null"]}, "minItems": 2, "maxItems": 2}
    ),
]
Flag = Annotated[bool, BeforeValidator(_flag), WithJsonSchema({"enum": [True, False, "true", "false"]})]
Text = Annotated[str, BeforeValidator(_text), WithJsonSchema({"type": ["string", "number", "boolean"]})]
