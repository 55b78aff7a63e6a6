"""From the clock that a user gives to the one that the solver runs beside an equation."""

from dataclasses import replace

from tcsde.clocks.base import Clock, checked_clock
from tcsde.clocks.stable import Stable
from tcsde.clocks.uninverted import Uninverted
from tcsde.clocks.varying import Varying
from tcsde.equations.sde import SDE
from tcsde.formulas.parameters import value_of
from tcsde.formulas.tree import names_in
from tcsde.messages.errors import under


def bound(given: object, sde: SDE) -> Clock:
    clock = checked_clock(given.given if isinstance(given, Uninverted | Varying) else given)
    if isinstance(clock, Stable) and isinstance(clock.alpha, str):
        with under("clock.alpha"):
            formula = sde.parse(clock.alpha)
            if not names_in(formula) <= sde.parameters.keys():
                return Varying.of(clock, formula, sde)
            alpha = value_of(clock.alpha, sde.parameters)
        with under("clock"):
            clock = replace(clock, alpha=alpha)
    if clock.inverse:
        return clock
    return replace(clock, inverse=True) if clock.is_steady else Uninverted(clock)
