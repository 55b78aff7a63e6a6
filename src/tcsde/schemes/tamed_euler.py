"""y_{i+1} = y_i + f h / (1 + |f| h) + g dB_i, at (t_i, y_i) (Hutzenthaler, Jentzen and Kloeden 2012)."""

from dataclasses import dataclass

from tcsde.schemes.base import Scheme, Step, Symbolic


@dataclass(frozen=True)
class TamedEuler(Scheme):
    """Explicit, with a drift that moves the state by less than 1 in a step."""

    name = "tamed-euler"
    order = 0.5

    def known(self, step: Step) -> Symbolic:
        f = step.f(step.y)
        return step.y + f * step.h / (1 + step.norm(f) * step.h) + step.g(step.y) @ step.dB
