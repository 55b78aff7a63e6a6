"""Equation (2.5) plus the Milstein term: the sum over j and k of L^j g_k (dB_j dB_k - [j = k] h) / 2."""

from dataclasses import dataclass
from itertools import product

from tcsde.schemes.base import Step, Symbolic
from tcsde.schemes.semi_implicit_euler import SemiImplicitEuler


def milstein_term(step: Step, y: Symbolic) -> Symbolic:
    total = 0 * y
    for j, k in product(range(len(step.dB)), repeat=2):
        total += step.Lg(j, k, y) * (step.dB[j] * step.dB[k] - (step.h if j == k else 0)) / 2
    return total


@dataclass(frozen=True)
class SemiImplicitMilstein(SemiImplicitEuler):
    """Order one, with `endpoint: exact`, for scalar, diagonal or commutative noise."""

    name = "semi-implicit-milstein"
    order = 1.0

    def known(self, step: Step) -> Symbolic:
        return super().known(step) + milstein_term(step, step.y)
