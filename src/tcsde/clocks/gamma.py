"""phi(r) = shape log(1 + r / rate)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.laplace.exponent import log1p
from tcsde.clocks.sampling import variates
from tcsde.clocks.sampling.grid import REJECTED, Increments
from tcsde.native.language import Doubles, inline, select
from tcsde.validation import arguments


@inline
def _candidate(constants: Doubles, seed: int, path: int, counter: int) -> float:
    log_g, accepted = variates.log_gamma(constants[0], seed, path, counter)
    return select(accepted, variates.bounded_exp(log_g - constants[1]), REJECTED)


@dataclass(frozen=True, repr=False)
class Gamma(Clock):
    """The inverse of the gamma process: phi(r) = shape log(1 + r / rate)."""

    family = "gamma"
    index = 1.0

    shape: float = arguments.setting("The shape of D(1), above 0.")
    rate: float = arguments.setting("The rate of D(1), above 0.")

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.positive(self.shape, "shape")
        arguments.positive(self.rate, "rate")

    def phi(self, r: Any) -> Any:
        return self.shape * log1p(r / self.rate)

    def pieces(self, step: float) -> float:
        return max(1, np.ceil(step * self.shape))

    def increments(self, step: float) -> Increments:
        pieces = int(self.pieces(step))
        return Increments(_candidate, np.array([self.shape * step / pieces, math.log(self.rate)]), pieces)
