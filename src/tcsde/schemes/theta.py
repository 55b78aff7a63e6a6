"""y_{i+1} = y_i + ((1 - theta) f(t_i, y_i) + theta f(t_{i+1}, y_{i+1})) h + g(t_i, y_i) dB_i."""

from dataclasses import dataclass

from tcsde.messages.errors import InputError
from tcsde.schemes.base import Scheme, Step, Symbolic
from tcsde.validation import arguments


@dataclass(frozen=True)
class Theta(Scheme):
    """A weighted mean of the explicit and the implicit drift."""

    name = "theta"
    order = 0.5
    additive_order = 1.0

    theta: float = arguments.setting("The weight of the implicit drift, from 0 to 1.", default=0.5)

    def __post_init__(self) -> None:
        if not 0 <= arguments.number(self.theta, "theta") <= 1:
            raise InputError(f"must be from 0 to 1, not {self.theta}.", "theta")

    @property
    def implicitness(self) -> float:
        return float(self.theta)

    def known(self, step: Step) -> Symbolic:
        return step.y + (1 - step.option("theta")) * step.f(step.y) * step.h + step.g(step.y) @ step.dB
