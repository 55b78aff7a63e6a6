"""Truncated Euler plus the Milstein term, also at the point z in the ball (Guo, Liu, Mao and Yue 2018)."""

from dataclasses import dataclass

from tcsde.schemes.base import Step, Symbolic
from tcsde.schemes.semi_implicit_milstein import milstein_term
from tcsde.schemes.truncated_euler import TruncatedEuler


@dataclass(frozen=True)
class TruncatedMilstein(TruncatedEuler):
    """Explicit and of order one, with `endpoint: exact`, for scalar, diagonal or commutative noise."""

    name = "truncated-milstein"
    order = 1.0

    def known(self, step: Step) -> Symbolic:
        return super().known(step) + milstein_term(step, self.truncated(step))
