"""Any scheme, applied to the equation that Itô's formula gives for another variable u = to(x).

The state stays x, so that walls, jumps and observables need not know of u. Each step maps there and back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tcsde.formulas.parser import parse
from tcsde.formulas.sympy_input import from_sympy
from tcsde.formulas.tree import Node, special_parts
from tcsde.messages.errors import InputError, under
from tcsde.schemes.base import Scheme, Step, Symbolic
from tcsde.validation.arguments import setting

_HINTS = {
    **dict.fromkeys(("t", "s"), "a transform cannot depend on time. Write it in the variables."),
    "": "Write both `to` and `back` in the equation's variables, as in {to: log(x), back: exp(x)}.",
}


@dataclass(frozen=True, kw_only=True)
class Transform:
    """The variable in which the scheme steps. Results and errors stay in the equation's own."""

    to: Any = setting("The new variable, as a formula in the old and the parameters; or one for each.")
    back: Any = setting("The inverse, in which the variables' names stand for the new ones.")

    def applied(self, inner: Scheme, variables: Sequence[str], parameters: Sequence[str]) -> "Transformed":
        def parsed(key: str) -> tuple[Node, ...]:
            given = from_sympy(getattr(self, key), flat=True)
            formulas = list(given) if isinstance(given, list | tuple) else [given]
            with under(key):
                if len(formulas) != len(variables):
                    names = ", ".join(variables)
                    raise InputError(f"needs one entry for each variable ({names}), but has {len(formulas)}.")
                found = tuple(parse(formula, [*variables, *parameters], _HINTS) for formula in formulas)
                for call in (part for formula in found for part in special_parts(formula)):
                    if call.op == "table":
                        raise InputError(
                            "interp(...) has kinks, where Itô's formula fails. Use a smooth one."
                        )
                    raise InputError(f"{call.op}(...) has no compiled form. Give its value as a parameter.")
            return found

        return Transformed(inner, parsed("to"), parsed("back"))


@dataclass(frozen=True)
class Transformed(Scheme):
    inner: Scheme
    to: tuple[Node, ...]
    back: tuple[Node, ...]

    def __post_init__(self) -> None:
        for shared in ("name", "order", "additive_order"):
            object.__setattr__(self, shared, getattr(self.inner, shared))

    @property
    def stage_implicitness(self) -> tuple[float, ...]:
        last = self.inner.implicitness
        return (*self.inner.stage_implicitness, *([last] if last else []))

    def known(self, step: Step) -> Symbolic:
        other, back = step.in_variable(self.to, self.back)
        end = self.inner.known(other)
        return back(other.solve(end) if self.inner.implicitness else other.named(end))

    def dropped_share(self, step: Step) -> Symbolic | None:
        return self.inner.dropped_share(step.in_variable(self.to, self.back)[0])

    def dropped_warning(self, h: float) -> tuple[str, str]:
        what, remedy = self.inner.dropped_warning(h)
        return f"in the variable of `transform`, {what}", remedy

    def option_values(self) -> dict[Any, float]:
        return self.inner.option_values()

    def kernel_key(self) -> str | None:
        inner = self.inner.kernel_key()
        return inner and repr((inner, self.to, self.back))
