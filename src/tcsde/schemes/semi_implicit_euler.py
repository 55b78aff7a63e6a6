"""The paper's method, equation (2.5):  y_{i+1} = y_i + f(t_{i+1}, y_{i+1}) h + g(t_i, y_i) dB_i."""

from dataclasses import dataclass

from tcsde.schemes.base import Scheme, Step, Symbolic


@dataclass(frozen=True)
class SemiImplicitEuler(Scheme):
    """The paper's method: implicit in the drift, explicit in the diffusion."""

    name = "semi-implicit-euler"
    order = 0.5
    additive_order = 1.0
    implicitness = 1.0

    def known(self, step: Step) -> Symbolic:
        return step.y + step.g(step.y) @ step.dB
