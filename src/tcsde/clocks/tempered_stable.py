"""phi(r) = (r + tempering)^alpha - tempering^alpha."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.identity import Identity
from tcsde.clocks.laplace.exponent import log1p
from tcsde.clocks.sampling import variates
from tcsde.clocks.sampling.grid import REJECTED, Increments
from tcsde.native.language import Doubles, inline, select
from tcsde.native.random import CLOCK, uniform_pair
from tcsde.native.vecmath import log_normal
from tcsde.validation import arguments


@inline
def _candidate(constants: Doubles, seed: int, path: int, counter: int) -> float:
    """A stable increment x, accepted with the probability exp(-tempering x)."""
    x = variates.stable(constants[0], constants[1], seed, path, counter)
    test = uniform_pair(seed, CLOCK + 1, path, counter)[0]
    return select(log_normal(test) < -constants[2] * x, x, REJECTED)


@dataclass(frozen=True, repr=False)
class TemperedStable(Clock):
    """Stable, with long traps cut off: phi(r) = (r + tempering)^alpha - tempering^alpha."""

    family = "tempered-stable"
    index = 1.0

    alpha: float = arguments.setting(
        "The index at short times, above 0 and up to 1, which is no time change."
    )
    tempering: float = arguments.setting("The rate at which long traps are cut off, above 0.")

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.up_to_one(self.alpha, "alpha")
        arguments.positive(self.tempering, "tempering")

    def phi(self, r: Any) -> Any:
        return self.tempering**self.alpha * np.expm1(self.alpha * log1p(r / self.tempering))

    @property
    def scaling(self) -> float | None:
        return 1.0 if self.alpha == 1 else None

    def pieces(self, step: float) -> float:
        if self.is_steady:
            return 1
        return max(1, np.ceil(step * self.tempering**self.alpha))  # at least 1/e of the candidates pass

    def increments(self, step: float) -> Increments:
        if self.is_steady:
            return Identity().increments(step)
        pieces = int(self.pieces(step))
        constants = [self.alpha, math.log(step / pieces) / self.alpha, self.tempering]
        return Increments(_candidate, np.array(constants, dtype=np.float64), pieces)
