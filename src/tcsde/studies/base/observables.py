"""Named formulas of the state, whose means a study reports."""

from collections.abc import Iterable, Mapping

from tcsde.clocks.base import Clock
from tcsde.equations.sde import SDE, Formula
from tcsde.formulas.functions import CONSTANTS
from tcsde.formulas.parser import canonical
from tcsde.formulas.tree import Node, substitute
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits

OBSERVABLES = "Named formulas in the variables, the parameters, the clock's numbers, `s`, `t` and `alive`"


def free_names(names: Iterable[str], sde: SDE) -> list[str]:
    """Those that mean nothing yet in the equation's formulas. Our names yield to the user's."""
    taken = {*map(canonical, (*sde.variables, *sde.parameters)), "t", "s", *CONSTANTS}
    return [name for name in names if canonical(name) not in taken]


def clock_numbers(sde: SDE, clock: Clock) -> dict[str, float]:
    return {name: clock.named_numbers[name] for name in free_names(clock.named_numbers, sde)}


def parsed_observables(sde: SDE, clock: Clock, observables: Mapping[str, Formula] | None) -> dict[str, Node]:
    """In the equation's own names alone."""
    given = arguments.mapping(
        observables, "observables", "names to formulas, as in {payoff: 'max(x - 1, 0)'}"
    )
    limits.OBSERVABLES.enforce(len(given), "Use fewer, or several experiments", "observables")
    meanings = dict.fromkeys(free_names(["alive"], sde), sde.walls.alive)
    meanings |= {name: Node("number", value=value) for name, value in clock_numbers(sde, clock).items()}
    formulas = {}
    for name, formula in given.items():
        if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 64:
            raise InputError(f"{shown(name)} is no name. Use 1 to 64 characters.", "observables")
        with under(f"observables.{name}"):
            formulas[name] = substitute(sde.parse(formula, meanings), meanings)
    return formulas
