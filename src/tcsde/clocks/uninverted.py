"""A clock with `inverse=False`, as the solver sees it: operational time is s = D(t), which leaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock, above_zero
from tcsde.clocks.sampling import forward
from tcsde.clocks.sampling.grid import Increments
from tcsde.clocks.sampling.running import Running, at_times
from tcsde.validation.arguments import Floats, Ints

_LOGS = np.arange(-690.0, 690.1, 0.5)  # of the r at which phi is inverted


@dataclass(frozen=True)
class Uninverted(Clock):
    """Wherever the solver speaks of E(t), this clock gives D(t). It is always sampled exactly."""

    family = "uninverted"
    index = 1.0
    has_endless_traps = False
    leaps = True

    given: Clock

    def phi(self, r: Any) -> Any:
        return self.given.phi(r)

    def increments(self, step: float) -> Increments:
        return self.given.increments(step)

    @property
    def named_numbers(self) -> dict[str, float]:
        return self.given.named_numbers

    @property
    def tail(self) -> float:
        return self.given.index if self.given.has_endless_traps else math.inf

    def table(self, times: Floats, step: float) -> Floats:
        """Return the laws with which `forward` reads a path at these times, and at multiples of the step."""
        return _table(self.given, times.tobytes(), step)

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        return at_times(self.running_through(times, math.inf, math.inf, seed), times, paths, control)

    def running_through(self, times: Floats, step: float, clock_step: float, seed: int) -> Running:
        return forward.running(self.table(times, step), seed)

    @property
    def runs_exactly(self) -> bool:
        return True

    @property
    def running_kernels(self) -> list[Callable[..., int]]:
        return [forward.read]

    passage_kernels = running_kernels

    def exact_work(self, t: float) -> float:
        return self.given.pieces(t)

    def typical_Es(self, times: Floats) -> Floats:
        """Return the mean of D, or a size that it often exceeds if it has no mean."""
        if self.tail < math.inf:
            return self.exceeded(times, 1.0)
        return above_zero(times) * self.given.mean_rate

    def exceeded(self, times: Floats, chance: float) -> Floats:
        """Return about the size that D exceeds with this chance, if its tail is heavy."""
        with np.errstate(all="ignore"):
            logs = np.log(self.phi(np.exp(_LOGS)))
            known = np.isfinite(logs)
            return np.exp(
                -np.interp(
                    np.log(chance / above_zero(times)), np.maximum.accumulate(logs[known]), _LOGS[known]
                )
            )


@lru_cache(maxsize=32)
def _table(clock: Clock, times: bytes, step: float) -> Floats:
    return forward.table_of(clock.increments, np.frombuffer(times), step)
