"""What a scheme declares, and the terms in which it is written."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

Symbolic = Any  # a sympy expression or matrix


class Step(Protocol):
    """One step from (t_i, y_i), as symbols. The solver turns what a scheme builds from them into code."""

    y: Symbolic  # y_i, d x 1
    h: Symbolic  # the length of this step: in s, or in t where a dt term makes that the longer
    size: Symbolic  # the step that the user chose, where h varies from step to step
    dB: Symbolic  # B(t_i + h) - B(t_i), m x 1

    def f(self, y: Symbolic) -> Symbolic:
        """f(t_i, y), d x 1."""

    def g(self, y: Symbolic) -> Symbolic:
        """g(t_i, y), d x m."""

    def Lg(self, j: int, k: int, y: Symbolic | None = None) -> Symbolic:
        """Column k of g differentiated along column j, at y or else y_i. Refuses non-commutative noise."""

    def option(self, name: str) -> Symbolic:
        """One of the scheme's fields. Its value is no part of the compiled code."""

    def norm(self, vector: Symbolic) -> Symbolic: ...

    def max(self, a: Symbolic, b: Symbolic) -> Symbolic: ...

    def exceeds(self, a: Symbolic, b: Symbolic) -> Symbolic:
        """1 if a > b, and else 0."""


@dataclass(frozen=True)
class Scheme(ABC):
    """y_{i+1} = known + implicitness * f(t_{i+1}, y_{i+1}) h."""

    name: ClassVar[str]
    order: ClassVar[float]  # strong, for coefficients that are smooth enough
    additive_order: ClassVar[float | None] = (
        None  # if it is higher where the noise does not depend on the state
    )

    @property
    def implicitness(self) -> float:
        return 0.0

    @abstractmethod
    def known(self, step: Step) -> Symbolic:
        """The part of y_{i+1} that is known at t_i."""

    def dropped_share(self, step: Step) -> Symbolic | None:
        """For a scheme that tames or truncates: the share of the drift that this step drops, from 0 to 1."""
        return None

    def dropped_warning(self, h: float) -> tuple[str, str]:
        """What has happened on a path that dropped much of its drift, and the remedy."""
        return f"{self.name} dropped much of the drift", "Use a smaller step."

    def caveat(self, peak: float, h: float) -> str | None:
        """A warning that is due when the largest recorded |x| is `peak`."""
        return None
