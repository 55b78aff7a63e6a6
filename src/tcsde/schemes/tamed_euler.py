"""y_{i+1} = y_i + f h / (1 + |f| h) + g dB_i, at (t_i, y_i) (Hutzenthaler, Jentzen and Kloeden 2012)."""

from dataclasses import dataclass

from tcsde.schemes.base import Scheme, Step, Symbolic


@dataclass(frozen=True)
class TamedEuler(Scheme):
    """Explicit, with a drift that moves the state by less than 1 in a step."""

    name = "tamed-euler"
    order = 0.5
    additive_order = 1.0

    def known(self, step: Step) -> Symbolic:
        f = step.f(step.y)
        return step.y + f * step.h / (1 + step.norm(f) * step.h) + step.g(step.y) @ step.dB

    def dropped_share(self, step: Step) -> Symbolic:
        return 1 - 1 / (1 + step.norm(step.f(step.y)) * step.h)

    def dropped_warning(self, h: float) -> tuple[str, str]:
        return (
            "taming removed much of the drift, which under tamed-euler moves the state by under 1 a step",
            "Use a smaller step, larger units for the state, or a semi-implicit scheme.",
        )
