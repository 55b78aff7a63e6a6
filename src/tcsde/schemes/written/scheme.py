"""The keys of a scheme as formulas, and the scheme that is parsed from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tcsde.formulas.calls import OF_A_SCHEME
from tcsde.formulas.parameters import Parameters, special_constants
from tcsde.formulas.parser import canonical, checked_name, parse
from tcsde.formulas.sympy_input import from_sympy
from tcsde.formulas.tree import Node, names_in, special_parts, walk
from tcsde.messages.errors import InputError, shown, under
from tcsde.schemes.base import Scheme, Step, Symbolic
from tcsde.schemes.written.assignment import Assignment
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import setting

_OF_A_STEP = ("y", "h", "dB")
_HINTS = {
    **dict.fromkeys(("t", "s"), "a scheme knows no time. f and g are taken at the start of the step."),
    **dict.fromkeys(("dt", "ds", "dE"), "in a scheme, the length of the step is h."),
    **dict.fromkeys(("dW", "B", "W"), "in a scheme, the increment of the noise is dB."),
    "dg(": "dg is not a function. Lg(y) is g times its derivative, and milstein(y) all of Milstein's term.",
    "g": "g is a function. Write g(y), or Lg(y) for g times its derivative.",
    "f": "f is a function. Write f(y), or df(y) for its derivative.",
    "": "The new state is the value of `step`, and needs no name. Any other new name "
    "goes in the scheme's `parameters` or `stages`.",
}


@dataclass(frozen=True, kw_only=True)
class SchemeFormulas:
    """A scheme of your own. Its formulas are in `y`, `h`, `dB`, `size`, the stages and the parameters.

    They may call `f`, `g`, `norm`, `df`, `Lg` and `milstein`.
    """

    step: str = setting("The state after the step, as in `y + f(y)*h + g(y)*dB`.")
    name: str = setting("What notes, tables and legends call it.", default="own")
    order: float | None = setting(
        "The strong order that you expect, for the reference line of a figure.", default=None
    )
    stages: Mapping[str, str] | None = setting(
        "Named formulas, in order. One that has its own name inside `f` is solved for, at the step's end.",
        default=None,
    )
    parameters: Mapping[str, Any] | None = setting(
        "Named numbers, or formulas in other parameters. Those of the equation may be used too.", default=None
    )

    def parsed(self, variables: Sequence[str], of_equation: Mapping[str, float]) -> "Written":
        """Return the scheme for an equation with these variables and parameters."""
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"must be a line of text, not {shown(self.name)}.", "name")
        limits.LABEL.enforce(len(self.name), "Shorten it", "name")
        order = math.nan if self.order is None else arguments.positive(self.order, "order")
        stages = arguments.mapping(
            from_sympy(self.stages), "stages", "names to formulas, as in {z: y + f(z)*h}"
        )
        limits.STAGES.enforce(len(stages), "Use fewer", "stages")
        numbers = self._numbers(stages, of_equation)
        hints = dict.fromkeys(
            map(canonical, variables), "in a scheme, the state is y, whatever its variables."
        )
        assignments = _assignments({**stages, "": from_sympy(self.step)}, numbers, _HINTS | hints)
        return Written(self.name, order, assignments, _constants(assignments, numbers))

    def _numbers(self, stages: Mapping[str, Any], of_equation: Mapping[str, float]) -> dict[str, float]:
        """Return the scheme's parameters, with those of the equation whose names are still free."""
        own = arguments.mapping(from_sympy(self.parameters), "parameters", "names to numbers")
        taken = {*_OF_A_STEP, "f", "g", "norm"}
        for key, names in (("parameters", own), ("stages", stages)):
            for name in names:
                if canonical(checked_name(name, key)) in taken:
                    raise InputError(f"the name {shown(name)} is taken in a scheme. Choose another.", key)
                taken.add(canonical(name))
        free = {name: value for name, value in of_equation.items() if canonical(name) not in taken}
        return Parameters(free | own).values


@dataclass(frozen=True)
class Written(Scheme):
    """This is a scheme from formulas. Its `order` is NaN if none was given."""

    name: str  # type: ignore[misc]
    order: float  # type: ignore[misc]
    assignments: tuple[Assignment, ...]  # the stages, and last the step
    constants: Mapping[str | Node, float]  # the parameters in use, and the calls that have no compiled form

    @property
    def implicitness(self) -> float:
        return self.assignments[-1].weight

    @property
    def stage_implicitness(self) -> tuple[float, ...]:
        return tuple(one.weight for one in self.assignments[:-1] if one.weight)

    def option_values(self) -> dict[Any, float]:
        return dict(self.constants)

    def kernel_key(self) -> str:
        return repr(
            ([one._replace(text="", weight=one.weight > 0) for one in self.assignments], [*self.constants])
        )

    def known(self, step: Step) -> Symbolic:
        from sympy import Matrix

        from tcsde.schemes.written.algebra import Algebra

        names: dict[str | Node, Symbolic] = {"y": step.y, "dB": step.dB}
        names |= {"h": Matrix([step.h]), "size": Matrix([step.size])}
        names |= {name: Matrix([step.option(name)]) for name in self.constants}
        *stages, last = self.assignments
        for one in stages:
            with under(f"scheme.{one.key}"):
                algebra = Algebra(step, names, one)
                if one.weight:
                    slope, offset = algebra.value(one.slope)[0], step.named(algebra.state(one.offset))
                    value = (step.solve(slope * algebra.state(one.formula) + offset) - offset) / slope
                else:
                    value = algebra.value(one.formula)
                names[one.name] = step.named(value)
        with under(f"scheme.{last.key}"):
            return Algebra(step, names, last).state(last.formula)


def _assignments(
    formulas: Mapping[str, Any], numbers: Mapping[str, float], hints: Mapping[str, str]
) -> tuple[Assignment, ...]:
    """Parse the stages and then the step, whose name is empty. A step that is just a root is that stage."""
    later = {
        canonical(name): f"{name} is a later stage. Put it before this one." for name in formulas if name
    }
    found, names, used, calls = [], [*_OF_A_STEP, "size", *numbers], set[str](), 0
    for name, text in formulas.items():
        names += [name] if name else []
        with under(f"stages.{name}" if name else "step"):
            formula = parse(text, names, {**hints, **later}, OF_A_SCHEME)
            calls += sum(part.op in OF_A_SCHEME for part in walk(formula))
            limits.SCHEME_CALLS.enforce(calls, "Give a repeated call a name in `stages`")
            found.append(Assignment(name, str(text), formula).solved(numbers))
        used |= names_in(formula) - {name}
    for stage in found[:-1]:
        if stage.name not in used:
            raise InputError("is used by no later stage, nor by `step`. Use it, or remove it.", stage.key)
    root = found[-2] if len(found) > 1 else found[-1]
    is_root = root.weight and root.has_plain_argument and found[-1].formula == Node("name", value=root.name)
    return tuple(found[:-1] if is_root else found)


def _constants(assignments: Sequence[Assignment], numbers: Mapping[str, float]) -> dict[str | Node, float]:
    found: dict[str | Node, float] = {}
    for one in assignments:
        for formula in (one.formula, one.slope, one.offset):
            found |= {name: numbers[name] for name in sorted(names_in(formula)) if name in numbers}
            for part in special_parts(formula):
                try:
                    found[part] = special_constants([part], numbers)[part]
                except InputError as error:
                    with under(one.key):
                        raise one.refusal(error.problem, part) from None
    return found
