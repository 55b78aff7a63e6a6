"""Euler-Maruyama:  y_{i+1} = y_i + f(t_i, y_i) h + g(t_i, y_i) dB_i."""

from dataclasses import dataclass

from tcsde.schemes.base import Scheme, Step, Symbolic


@dataclass(frozen=True)
class Euler(Scheme):
    """Explicit Euler-Maruyama. It can diverge when the drift grows faster than linearly."""

    name = "euler"
    order = 0.5
    additive_order = 1.0

    def known(self, step: Step) -> Symbolic:
        return step.y + step.f(step.y) * step.h + step.g(step.y) @ step.dB
