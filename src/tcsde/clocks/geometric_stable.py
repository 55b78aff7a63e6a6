"""phi(r) = log(1 + r^alpha)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.laplace.exponent import log1p
from tcsde.clocks.sampling import variates
from tcsde.clocks.sampling.grid import REJECTED, Increments
from tcsde.messages.errors import InputError
from tcsde.native.language import Doubles, inline, select
from tcsde.validation import arguments


@inline
def _candidate(constants: Doubles, seed: int, path: int, counter: int) -> float:
    """Return a candidate G^(1/alpha) S, with G ~ Gamma(step) and S stable, or REJECTED."""
    alpha = constants[0]
    log_g, accepted = variates.log_gamma(constants[1], seed, path, counter)
    return select(accepted, variates.stable(alpha, log_g / alpha, seed, path, counter), REJECTED)


@dataclass(frozen=True, repr=False)
class GeometricStable(Clock):
    """The inverse of a stable subordinator run on a gamma process: phi(r) = log(1 + r^alpha)."""

    family = "geometric-stable"

    alpha: float = arguments.setting("The index, between 0 and 1.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if arguments.number(self.alpha, "alpha") == 1:
            raise InputError(
                "must be below 1. At 1 this is the gamma clock, with shape 1 and rate 1.", "alpha"
            )
        arguments.fraction(self.alpha, "alpha")

    def phi(self, r: Any) -> Any:
        return log1p(np.power(r, self.index))

    @property
    def index(self) -> float:
        return float(self.alpha)

    def pieces(self, step: float) -> float:
        return max(1, np.ceil(step))

    def increments(self, step: float) -> Increments:
        pieces = int(self.pieces(step))
        return Increments(_candidate, np.array([self.index, step / pieces]), pieces)
