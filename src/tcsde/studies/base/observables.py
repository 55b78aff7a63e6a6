"""Named formulas of the state, whose means a study reports."""

from collections.abc import Mapping

from tcsde.equations.sde import SDE, Formula
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments


def parsed_observables(sde: SDE, observables: Mapping[str, Formula] | None) -> dict[str, Node]:
    given = arguments.mapping(
        observables, "observables", "names to formulas, as in {payoff: 'max(x - 1, 0)'}"
    )
    formulas = {}
    for name, formula in given.items():
        if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 64:
            raise InputError(f"{shown(name)} is no name. Use 1 to 64 characters.", "observables")
        with under(f"observables.{name}"):
            formulas[name] = sde.parse(formula)
    return formulas
