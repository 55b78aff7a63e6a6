"""The pydantic model of the experiment file: the one source of its validation, schema and reference page.

The keys of clocks, schemes, studies and claims are the fields of their dataclasses, so each is declared once.
The model checks shapes, and reads numbers with the types of `values.py`. The classes check the values.
"""

import dataclasses
import inspect
import warnings
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, get_type_hints

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    model_validator,
)

from tcsde.clocks import CLOCKS
from tcsde.equations.jumps import JumpSettings
from tcsde.equations.levy import Levy
from tcsde.equations.sde import OPTIONAL_WITH
from tcsde.experiments.claims import NUMBERS, Claim
from tcsde.experiments.values import (
    Accuracy,
    Constant,
    Ends,
    Flag,
    Norm,
    Number,
    Text,
    Whole,
    as_list,
    either,
    list_of,
    one_or_list,
)
from tcsde.formulas.functions import CONSTANTS
from tcsde.formulas.parser import names_typed
from tcsde.messages.errors import InputError, TcsdeWarning, shown, suggestion
from tcsde.schemes import SCHEMES, is_written, refuse_slips
from tcsde.schemes.transformed import Transform
from tcsde.schemes.written.scheme import SchemeFormulas
from tcsde.studies import STUDIES
from tcsde.studies.base.figure import BY_PANEL, Figure, Map
from tcsde.studies.base.routed import Routed
from tcsde.studies.base.sections import Bins, Fit, FitInLag, Range
from tcsde.validation import arguments
from tcsde.version import FORMAT_VERSION


def _advice(key: object, known: Collection[str]) -> str:
    if "equation" in known and key in Equation.model_fields:
        return "Put it under `equation`."
    if "absorbing" in known and key in ("walls", "wall", "boundary", "boundaries"):
        return "Use `reflecting` or `absorbing`."
    if "count" in known and key in ("step", "width", "num", "n"):
        return "Give their number as `count`."
    return suggestion(key, known)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)
    tag: ClassVar[str] = ""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise InputError(f"must be a mapping with keys such as {', '.join(list(cls.model_fields)[:3])}.")
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in known:
                raise InputError(f"this key is not known here. {_advice(key, known)}", str(key))
        return given


_KINDS: dict[Any, Any] = {
    float: Number,
    float | None: Number,
    int: Whole,
    int | None: Whole,
    bool: Flag,
    str: Text,
    Sequence[float]: list_of(Number),
}


def _section(source: Any, kinds: Mapping[str, Any], tag: Mapping[str, str] = {}, **more: Any) -> Any:
    """Build the model of a dataclass. `kinds` gives a key's type by name, or else its annotation does."""
    keys: dict[str, Any] = {
        key: (Literal[name], Field(description="Selects this section.")) for key, name in tag.items()
    }
    hints = get_type_hints(source)
    for field in sorted(dataclasses.fields(source), key=lambda f: f.default is not dataclasses.MISSING):
        if "doc" in field.metadata:
            kind = kinds.get(field.name) or _KINDS.get(hints[field.name], hints[field.name])
            default = ... if field.default is dataclasses.MISSING else field.default
            info = Field(default, description=field.metadata["doc"], validate_default=True)
            keys[field.name] = (kind | None if default is None and kind is not Any else kind, info)
    return create_model(source.__name__, __base__=Section, __doc__=inspect.getdoc(source), **keys, **more)


_OPTIONAL = (
    f"It is 0 by default beside {' or '.join(f'`{key}`' for key in OPTIONAL_WITH)}, and else required."
)
_MATRIX = one_or_list(Text, one_or_list(Text))
LEVY = _section(Levy, {"index": Constant, "skew": Constant, "coefficient": _MATRIX})
_FOR_VARIABLES = either(
    lambda value: "some" if isinstance(value, Mapping) else "all",
    all=one_or_list(Text),
    some=dict[str, Text],
)
JUMP = _section(
    JumpSettings,
    {"rate": Text, "size": _FOR_VARIABLES | None, "to": _FOR_VARIABLES | None, "marks": dict[str, Text]},
)


class Equation(Section):
    """dX = k dt + f dE + g dB(E) + c dL(E) + jumps. `t` is physical time, and `s` operational time."""

    # These two may be left out, but not left empty, which would count as 0.
    drift: one_or_list(Text) = Field(  # type: ignore[valid-type]
        default=None, description="f: a formula, or one for each variable. " + _OPTIONAL
    )
    diffusion: _MATRIX = Field(  # type: ignore[valid-type]
        default=None,
        description="g: a formula for each variable or for all, for diagonal noise; or d rows of m formulas. "
        + _OPTIONAL,
    )
    x0: one_or_list(Constant) = Field(  # type: ignore[valid-type]
        description="The start: a number or a formula in the parameters, for each variable or for all. A "
        "formula may hold the draws `normal(mean, sd)`, `uniform(low, high)` and `exponential(rate)`."
    )
    variables: list_of(Text) | None = Field(  # type: ignore[valid-type]
        default=None, description="The names of the components. The default is `x`, or `x1`, `x2` and so on."
    )
    parameters: dict[str, Constant] = Field(
        default={}, description="Named numbers, or formulas in other parameters."
    )
    calculus: Literal["ito", "stratonovich"] = Field(default="ito", description="How to read the noise term.")
    physical_drift: one_or_list(Text) | None = Field(  # type: ignore[valid-type]
        default=None, description="k: a formula, or one for each variable. It goes on acting inside traps."
    )
    reflecting: dict[str, Ends] | None = Field(
        default=None,
        description="Walls that push a variable back, as in `{x: [0, null]}`: the lower and the upper. "
        "Each is a number, a formula in the parameters, or `null` or `inf` for none. A formula in the "
        "variables, `t` and `s` may take the variable's place, as in `{sqrt(x^2 + y^2): [null, 1]}`.",
    )
    absorbing: dict[str, Ends] | None = Field(
        default=None, description="Walls at which a path stops for good, in the same form."
    )
    position: list_of(Text) | None = Field(  # type: ignore[valid-type]
        default=None, description="The variables that `mean_square` and `tamsd` sum over. The default is all."
    )
    velocity: dict[str, Text] | None = Field(
        default=None,
        description="Each position's velocity, as in `{x: v}`. A reflecting wall turns it round.",
    )
    burn_in: Constant | None = Field(
        default=None, description="How long each path runs in s before t, s and the clock start at 0."
    )
    levy: LEVY | None = Field(default=None, description="Stable noise.")  # type: ignore[valid-type]
    jumps: list_of(JUMP) | None = Field(default=None, description="The kinds of jump.")  # type: ignore[valid-type]

    @model_validator(mode="before")
    @classmethod
    def _warn_of_hidden_constants(cls, given: Any) -> Any:
        """Warn where a formula of constants alone takes a parameter's name for the mathematical constant."""
        if isinstance(given, Mapping) and isinstance(parameters := given.get("parameters"), Mapping):
            others = [value for name, value in parameters.items() if name not in CONSTANTS]
            for formula in (*others, *as_list(given.get("x0"))):
                names = names_typed(formula)
                if names <= CONSTANTS.keys() and (hidden := sorted(names & parameters.keys())):
                    problem = (
                        f"In {shown(formula)}, {hidden[0]} is the mathematical constant, and not the "
                        f"parameter."
                    )
                    warnings.warn(
                        f"{problem} Rename the parameter to use it there.", TcsdeWarning, stacklevel=2
                    )
        return given


def _numbers_of(source: Any) -> list[str]:
    return [name for name, hint in get_type_hints(source).items() if hint in (float, float | str)]


def _registry(models: Mapping[str, Any], tag: str, bare: bool = True) -> Any:
    """Return the type of one of several sections, chosen by the key `tag`. If `bare`, a name will do."""

    def named(value: Any) -> Any:
        value = {tag: value} if bare and isinstance(value, str) else value
        if not isinstance(value, Mapping) or tag not in value:
            close = get_close_matches(tag, list(map(str, value)) if isinstance(value, Mapping) else [], n=1)
            hint = f" Is {shown(close[0])} a misspelling of it?" if close else ""
            raise InputError(f"needs the key `{tag}`, with one of: {', '.join(models)}.{hint}")
        arguments.choice(value[tag], tag, models)
        return value

    union = either(lambda value: value[tag] if isinstance(value, Mapping) else getattr(value, tag), **models)
    written = union | Literal[tuple(models)] if bare else union
    return Annotated[union, BeforeValidator(named, json_schema_input_type=written)]


_PLACE = either(
    lambda value: "axes" if isinstance(value, Mapping) else "one", one=Number, axes=dict[str, Number]
)
RANGE, CLAIM = _section(Range, {}), _section(Claim, {"at": _PLACE, **dict.fromkeys(NUMBERS, Constant)})
FIT, FIT_IN_LAG, BINS = _section(Fit, {}), _section(FitInLag, {}), _section(Bins, {})
_BY_PANEL = either(
    lambda value: "panels" if isinstance(value, Mapping) else "one", one=Text, panels=dict[str, Text]
)
_SIZE = Annotated[list[Number], Field(json_schema_extra={"minItems": 2, "maxItems": 2})]
MAP = _section(Map, {"at": _PLACE})
FIGURE = _section(
    Figure, {"map": MAP, "panels": list_of(Text), "size": _SIZE, **dict.fromkeys(BY_PANEL, _BY_PANEL)}
)
CLOCK_MODELS = {
    name: _section(
        clock,
        {"parameters": dict[str, Constant], **dict.fromkeys(_numbers_of(clock), Constant)},
        {"family": name},
    )
    for name, clock in CLOCKS.items()
}
TRANSFORM = _section(Transform, dict.fromkeys(("to", "back"), one_or_list(Text)))
_IN_VARIABLE: dict[str, Any] = {
    "transform": (TRANSFORM | None, Field(None, description="Another variable in which to take the steps."))
}
SCHEME_MODELS = {
    name: _section(scheme, {}, {"name": name}, **_IN_VARIABLE) for name, scheme in SCHEMES.items()
}
WRITTEN = _section(
    SchemeFormulas, {"stages": dict[str, Text], "parameters": dict[str, Constant]}, **_IN_VARIABLE
)
_SCHEME = either(
    lambda value: (
        "written"
        if isinstance(value, WRITTEN) or (isinstance(value, Mapping) and is_written(value))
        else "named"
    ),
    named=Annotated[_registry(SCHEME_MODELS, "name"), BeforeValidator(refuse_slips)],
    written=WRITTEN,
)
_TIMES = either(
    lambda value: "range" if isinstance(value, Mapping | BaseModel) else "list",
    list=list_of(Number),
    range=RANGE,
)
_STUDY_KINDS = {
    "equation": Equation,
    "clock": _registry(CLOCK_MODELS, "family"),
    "scheme": _SCHEME,
    "reference_scheme": _SCHEME,
    "norms": list_of(Norm),
    "exact": _FOR_VARIABLES,
    "times": _TIMES,
    "lags": _TIMES,
    "bins": dict[str, BINS],  # type: ignore[valid-type]
    "observables": dict[str, Text],
    "statistics": dict[str, Text],
    "fit": FIT,
    "theory": dict[str, Text],
    "accuracy": either(
        lambda value: "named" if isinstance(value, Mapping) else "one",
        one=Accuracy,
        named=dict[str, Accuracy],
    ),
}
_THEORY = either(
    lambda value: "named" if isinstance(value, str) and "planck" in value.lower() else "formulas",
    named=Literal["fokker-planck"],
    formulas=dict[str, Text],
)
_OWN_KINDS = {"ergodicity": {"fit": FIT_IN_LAG}}
_OWN_KINDS |= {name: {"theory": _THEORY} for name, study in STUDIES.items() if issubclass(study, Routed)}
_VALUES = Annotated[list[Any], Field(min_length=1)] | RANGE
PRESENTATION: dict[str, Any] = {
    "title": (Text, Field("", description="The title of the figure. The default is the experiment's name.")),
    "figure": (
        FIGURE | None,
        Field(None, description="The figure's panels, labels, scales, size and marks."),
    ),
    "expect": (list_of(CLAIM), Field([], description="Claims to judge.")),
    "sweep": (
        Annotated[dict[str, _VALUES], Field(min_length=1)] | None,  # type: ignore[valid-type]
        Field(
            None,
            description=(
                "Keys, each with a list or a range of values, as in `{clock.alpha: [0.3, 0.6]}`. Every "
                "combination is run."
            ),
        ),
    ),
}
STUDY_MODELS = {
    name: _section(study, _STUDY_KINDS | _OWN_KINDS.get(name, {}), {"study": name}, **PRESENTATION)
    for name, study in STUDIES.items()
}


class ExperimentFile(Section):
    """A tcsde experiment file."""

    experiments: dict[str, _registry(STUDY_MODELS, "study", bare=False)] = Field(  # type: ignore[valid-type]
        description="The experiments by name. Each writes to `results/<name>/`.",
        json_schema_extra={
            "minProperties": 1,
            "propertyNames": {"pattern": r"^[^\s/\\:*?.+-][^\s/\\:*?]{0,59}$"},
        },
    )
    seed: Whole = Field(default=1, description="The seed of every experiment that does not set its own.")
    shard_paths: Whole | None = Field(
        default=None, description="Paths in each job. The default follows their work. It changes no number."
    )
    strict: Flag = Field(
        default=False,
        description="Whether `verify` fails on any inconclusive claim, and a missing or orphaned snapshot.",
    )
    format_version: Whole = Field(
        default=FORMAT_VERSION,
        description="The version of this format.",
        json_schema_extra={"enum": [FORMAT_VERSION, str(FORMAT_VERSION)]},
    )
    schema_: Text = Field(
        default="", alias="$schema", description="Where an editor finds the schema. Unused."
    )
