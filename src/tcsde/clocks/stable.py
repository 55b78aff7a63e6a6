"""phi(r) = r^alpha."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.identity import Identity
from tcsde.clocks.sampling import stable_passage, stable_running, stable_times, variates
from tcsde.clocks.sampling.grid import Increments, by_the_chunk
from tcsde.clocks.sampling.running import Running
from tcsde.clocks.sampling.traps import Traps
from tcsde.formulas.functions import CONSTANTS
from tcsde.formulas.parser import constant, names_typed
from tcsde.formulas.sympy_input import from_sympy
from tcsde.messages.errors import InputError, shown, under
from tcsde.native.language import Doubles
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Ints


@by_the_chunk
def _candidates(constants: Doubles, seed: int, path: int, first: int, out: Doubles) -> None:
    variates.stable_chunk(constants[0], constants[1], seed, path, first, out)


@dataclass(frozen=True, repr=False)
class Stable(Clock):
    """The inverse stable subordinator: phi(r) = r^alpha."""

    family = "stable"

    alpha: float | str = arguments.setting(
        "The index, above 0 and up to 1, which is no time change. It may be a formula of the variables."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        alpha = from_sympy(self.alpha)
        if isinstance(alpha, str) and not names_typed(alpha) - CONSTANTS.keys():
            with under("alpha"):
                alpha = constant(alpha)
        if callable(alpha):
            raise InputError(
                "cannot be a Python function. Write a formula, such as '0.5 + 0.2*tanh(x)'.", "alpha"
            )
        if not isinstance(alpha, str):
            arguments.up_to_one(alpha, "alpha")
        object.__setattr__(self, "alpha", alpha)

    def phi(self, r: Any) -> Any:
        return np.power(r, self.index)

    @property
    def index(self) -> float:
        if isinstance(self.alpha, str):
            raise InputError(
                f"is the formula {shown(self.alpha)}, so this clock has no law apart from an equation. Give "
                "it a number, or take s from the result of solve.",
                "alpha",
            )
        return float(self.alpha)

    def increments(self, step: float) -> Increments:
        if self.is_steady:
            return Identity().increments(step)
        return Increments(_candidates, np.array([self.index, math.log(step) / self.index]))

    def exact_passage(self, seed: int, times: Floats, paths: range, control: Ints) -> Floats:
        if self.is_steady:
            return Identity().exact_passage(seed, times, paths, control)
        return stable_passage.sample(self.index, seed, times, paths, control)

    def exact_traps(self, seed: int, times: Floats, paths: range, control: Ints) -> Traps:
        if self.is_steady:
            return Identity().exact_traps(seed, times, paths, control)
        return stable_passage.traps(self.index, seed, times, paths, control)

    def exact_times(self, seed: int, s: Floats, latest: float, paths: range, control: Ints) -> Floats:
        if self.is_steady:
            return Identity().exact_times(seed, s, latest, paths, control)
        return stable_times.sample(self.index, seed, s, latest, paths, control)

    def exact_running(self, seed: int) -> Running:
        return Identity().exact_running(seed) if self.is_steady else stable_running.running(self.index, seed)

    @property
    def scaling(self) -> float:
        return self.index

    @property
    def passage_kernels(self) -> list[Callable[..., int]]:
        return [] if self.is_steady else [stable_passage.passages]

    @property
    def running_kernels(self) -> list[Callable[..., int]]:
        return [] if self.is_steady else [stable_running.read]
