"""phi(r) = r^alpha."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.sampling import stable_passage, stable_running, variates
from tcsde.clocks.sampling.grid import Increments
from tcsde.clocks.sampling.running import Running
from tcsde.messages.errors import InputError
from tcsde.native.language import Doubles, inline
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints


@inline
def _candidate(constants: Doubles, seed: int, path: int, counter: int) -> float:
    return variates.stable(constants[0], constants[1], seed, path, counter)


@dataclass(frozen=True, repr=False)
class Stable(Clock):
    """The inverse stable subordinator: phi(r) = r^alpha."""

    family = "stable"

    alpha: float = arguments.setting("The index, between 0 and 1.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if arguments.number(self.alpha, "alpha") == 1:
            raise InputError("must be below 1. For no time change, use the identity clock.", "alpha")
        arguments.fraction(self.alpha, "alpha")

    def phi(self, r: Any) -> Any:
        return np.power(r, self.index)

    @property
    def index(self) -> float:
        return float(self.alpha)

    def increments(self, step: float) -> Increments:
        return Increments(_candidate, np.array([self.index, math.log(step) / self.index]))

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        return stable_passage.sample(self.index, seed, times, paths, control)

    def exact_running(self, seed: int) -> Running:
        return stable_running.running(self.index, seed)

    @property
    def scaling(self) -> float:
        return self.index
