"""phi(r) = any Bernstein function, given as a formula."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.laplace import exponent
from tcsde.clocks.sampling import quantiles
from tcsde.clocks.sampling.grid import Increments
from tcsde.clocks.sampling.quantiles import CELLS, LOGIT_RANGE
from tcsde.formulas.parameters import Parameters, with_values
from tcsde.formulas.parser import parse
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError, under
from tcsde.native.language import Doubles, inline, select
from tcsde.native.properties import cached_property
from tcsde.native.random import CLOCK, uniform_pair
from tcsde.native.vecmath import TINY, exp_normal, log_normal
from tcsde.validation import arguments

_HINTS = {"": "The exponent is a formula in r. Another name goes in `parameters`."}
_FAR = 1e70  # phi(r) / r here is the drift, together with jumps too small to tabulate


@inline
def _candidate(constants: Doubles, seed: int, path: int, counter: int) -> float:
    """Draw an increment. The constants are the chance of a tabulated size, the other size, and the table."""
    u = uniform_pair(seed, CLOCK, path, counter)[0]
    tabulated = u < constants[0]
    logit = log_normal(select(tabulated, u / (constants[0] - u), 1.0))
    position = min(max(logit + LOGIT_RANGE, 0.0), 2 * LOGIT_RANGE) * (CELLS / (2 * LOGIT_RANGE))
    cell = int(position)
    low, high = constants[2 + cell], constants[3 + cell]
    return select(tabulated, exp_normal(low + (position - cell) * (high - low)), constants[1])


@dataclass(frozen=True, repr=False)
class Bernstein(Clock):
    """Any subordinator, from its Laplace exponent alone."""

    family = "bernstein"

    exponent: str = arguments.setting("phi, as a formula in `r`.")
    parameters: Mapping[str, float | str] | None = arguments.setting(
        "Named numbers for the formula. In a file it may also use those of the equation.", default=None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.parameters is not None:
            object.__setattr__(self, "parameters", Parameters(self.parameters).values)
        if "r" in self.named_numbers:
            raise InputError("'r' is the exponent's own variable. Rename the parameter.", "parameters")
        with under("exponent"):
            exponent.require_bernstein(self._parsed)

    def __hash__(self) -> int:
        return hash(self._parsed)

    @cached_property
    def named_numbers(self) -> dict[str, float]:
        return Parameters(self.parameters).values

    @cached_property
    def _parsed(self) -> Node:
        return with_values(parse(self.exponent, ["r", *self.named_numbers], _HINTS), self.named_numbers)

    def phi(self, r: Any) -> Any:
        return exponent.evaluate(self._parsed, r)

    @property
    def index(self) -> float:
        """The index is extrapolated from log phi's slopes at two tiny r, so a factor log(1/r) drops out."""
        near, nearer = (math.log2(self.phi(2 * r) / self.phi(r)) for r in (1e-60, 1e-120))
        return min(1.0, max(0.0, round(2 * nearer - near, 4)))

    @cached_property
    def is_compound_poisson(self) -> bool:
        return bool(self.phi(_FAR) < 1.001 * self.phi(math.sqrt(_FAR)))

    @property
    def caveat(self) -> str | None:
        if not self.is_compound_poisson:
            return None
        return (
            "The clock's exponent is bounded, against the paper's assumption that phi(inf) = inf. D is then "
            "compound Poisson, E jumps, and E(0) > 0. It is simulated as such. For an E that starts at 0, "
            "add a drift, such as 0.01*r."
        )

    @property
    def sizes(self) -> tuple[float, float]:
        return quantiles.SMALLEST, quantiles.LARGEST

    def increments(self, step: float) -> Increments:
        return _increments(self, step)


@lru_cache(maxsize=16)
def _increments(clock: Bernstein, step: float) -> Increments:
    jumps = partial(exponent.evaluate, exponent.without_linear_terms(clock._parsed))
    slopes = (float(phi(_FAR)) / _FAR for phi in (clock.phi, jumps))
    drift, hidden = (slope if slope > 1e-30 else 0.0 for slope in slopes)
    smallest = max(quantiles.SMALLEST, 1e-7 * step * hidden)  # below this, subtracting leaves no digits
    table = quantiles.tabulate(lambda r: jumps(r) - hidden * r, step, smallest)
    constants = np.concatenate(
        [[table.chance, 0.0 if clock.is_compound_poisson or drift else TINY], table.log_sizes]
    )
    return Increments(_candidate, constants, drift=drift * step)
