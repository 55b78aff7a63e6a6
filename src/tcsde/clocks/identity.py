"""phi(r) = r."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.sampling.grid import Increments
from tcsde.native.language import Doubles, inline
from tcsde.validation.arguments import Floats, Ints


@inline
def _no_jump(constants: Doubles, seed: int, path: int, counter: int) -> float:
    return 0.0


@dataclass(frozen=True, repr=False)
class Identity(Clock):
    """No time change, E(t) = t, which leaves an ordinary SDE: phi(r) = r."""

    family = "identity"
    index = 1.0

    def phi(self, r: Any) -> Any:
        return np.asarray(r)[()]

    def increments(self, step: float) -> Increments:
        return Increments(_no_jump, np.zeros(1), drift=step)

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        return np.tile(times, (len(paths), 1))
