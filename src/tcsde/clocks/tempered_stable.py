"""phi(r) = (r + tempering)^alpha - tempering^alpha."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.identity import Identity
from tcsde.clocks.laplace.exponent import log1p
from tcsde.clocks.sampling import tempered_running, variates
from tcsde.clocks.sampling.grid import CHUNK, REJECTED, Increments, by_the_chunk
from tcsde.clocks.sampling.quick_math import log
from tcsde.clocks.sampling.running import Running, at_times
from tcsde.native.language import Doubles, select
from tcsde.native.random import CLOCK, uniform_pair
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints


@by_the_chunk
def _candidates(constants: Doubles, seed: int, path: int, first: int, out: Doubles) -> None:
    """Fill `out` with stable increments x, each accepted with the probability exp(-tempering x)."""
    variates.stable_chunk(constants[0], constants[1], seed, path, first, out)
    for j in range(CHUNK):
        test = uniform_pair(seed, CLOCK + 1, path, first + j)[0]
        out[j] = select(log(test) < -constants[2] * out[j], out[j], REJECTED)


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
        return Increments(_candidates, np.array(constants, dtype=np.float64), pieces)

    @property
    def can_be_exact(self) -> bool:
        """It is exact only on request: the cost grows with tempering times t, so `auto` keeps to the grid."""
        return self.sampling == "exact"

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        return at_times(self.exact_running(seed), times, paths, control)

    def exact_running(self, seed: int) -> Running:
        if self.is_steady:
            return Identity().exact_running(seed)
        return tempered_running.running(float(self.alpha), float(self.tempering), seed)

    def exact_work(self, t: float) -> float:
        pieces = 0 if self.is_steady else 2 + 4 * self.tempering * t / self.alpha
        return tempered_running.STEPS_PER_PIECE * pieces

    @property
    def running_kernels(self) -> list[Callable[..., int]]:
        return [] if self.is_steady else [tempered_running.read]

    passage_kernels = running_kernels
