"""A stable clock whose index is a formula of the state, as the solver sees it: phi(r, x) = r^alpha(x)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.sampling.grid import Increments
from tcsde.clocks.stable import Stable
from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.sde import SDE
from tcsde.formulas.parameters import special_constants
from tcsde.formulas.tree import Node, names_in
from tcsde.messages.errors import InputError
from tcsde.messages.notation import state_in_words


@dataclass(frozen=True)
class Varying(Clock):
    """Estimates of work and of sizes take the index for that at the start. Only a driver can draw it."""

    family = "varying"
    follows_state = True

    given: Stable
    formula: Node
    at_start: float
    lowest: float  # a bound on the index, wherever a path may be

    @classmethod
    def of(cls, given: Stable, formula: Node, sde: SDE) -> Self:
        if not given.inverse:
            raise InputError("cannot use the variables with `inverse: false`. Give it a number.")
        if not names_in(formula).isdisjoint("ts"):
            raise InputError("may use the variables and the parameters, but neither t nor s. Remove those.")
        special_constants([formula], sde.parameters)
        starts = np.vstack([sde.x0, sde.start.examples])
        values = sde.evaluate(formula, np.zeros(len(starts)), starts)
        for k in np.flatnonzero(~((values > 0) & (values <= 1)))[:1]:
            raise InputError(
                f"is {values[k]:g} at the start {state_in_words(sde.variables, starts[k])}, but must lie "
                "between 0 and 1, or be 1. Correct it."
            )
        return cls(given, formula, float(values[0]), range_of(sde, formula)[0])

    def phi(self, r: Any) -> Any:
        return np.power(r, self.at_start)

    @property
    def index(self) -> float:
        return self.at_start

    def increments(self, step: float) -> Increments:
        return Stable(min(self.at_start, 0.999)).increments(step)

    @property
    def has_endless_traps(self) -> bool:
        return self.lowest < 1

    @property
    def named_numbers(self) -> dict[str, float]:
        return {}
