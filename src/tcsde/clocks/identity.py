"""phi(r) = r."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.sampling.grid import Increments, Source
from tcsde.clocks.sampling.running import Running, exactly
from tcsde.clocks.sampling.traps import Traps
from tcsde.native.language import Doubles, Integers, inline
from tcsde.validation.arguments import Floats, Ints


@inline
def _no_jump(constants: Doubles, seed: int, path: int, counter: int) -> float:
    return 0.0


def _read(clock: Running, paths: Integers, lanes: int, t: float, out: Doubles, control: Integers) -> int:
    for j in range(lanes):
        out[j] = t
    return 1


@dataclass(frozen=True, repr=False)
class Identity(Clock):
    """No time change, E(t) = t, which leaves an ordinary SDE: phi(r) = r."""

    family = "identity"
    index = scaling = 1.0

    def phi(self, r: Any) -> Any:
        return np.asarray(r)[()]

    @property
    def named_numbers(self) -> dict[str, float]:
        return {"alpha": 1.0}

    def increments(self, step: float) -> Increments:
        return Increments(_no_jump, np.zeros(1), drift=step)

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        return np.tile(times, (len(paths), 1))

    def exact_traps(self, seed: int, times: Floats, paths: range, control: Ints) -> Traps:
        return Traps(*np.zeros((2, len(paths), len(times))))

    def exact_times(self, seed: int, s: Floats, latest: float, paths: range, control: Ints) -> Floats:
        return np.minimum(s, latest)

    def exact_running(self, seed: int) -> Running:
        return exactly(_read, Source(0, np.zeros(1), seed, 1, 0.0), 0)
