"""A study's formulas: observables of the state, and the theory for a table's columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.diagnostics.record import Columns, Estimate, as_remarks, unused
from tcsde.equations.functionals import TRAP, require_possible
from tcsde.equations.sde import SDE, Formula
from tcsde.formulas.calls import FUNCTIONALS
from tcsde.formulas.functions import CONSTANTS
from tcsde.formulas.parser import canonical, names_typed, parse
from tcsde.formulas.sympy_input import from_sympy
from tcsde.formulas.tree import Node, evaluate, substitute
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits

THEORY = (
    "A formula for each of some columns, drawn as a curve and written as `<name>_theory`. It may use the "
    "columns that label the rows, the parameters and the clock's numbers, such as `alpha`."
)
Formulas = Mapping[str, Formula] | None

_HINTS = {"": "This formula is for a row of the table, and knows nothing of a single path."}

OBSERVABLES = (
    "Named formulas in the variables, the parameters, the clock's numbers, `s`, `t`, `alive`, `trap_age` and "
    "`trap_left`. They may call `at`, `integral`, `highest` and `lowest`"
)


def value_at(formula: Formula, numbers: Mapping[str, float], row: Mapping[str, Any]) -> Any:
    """Return a formula's value, where `row` has a number or a column for each name that labels the rows."""
    for name in names_typed(formula) & set(map(canonical, row)) & set(map(canonical, numbers)):
        raise InputError(f"'{name}' is both a parameter and a column here. Rename the parameter.")
    return evaluate(parse(formula, [*numbers, *row], _HINTS), {**numbers, **row})


class AnyTheory(Protocol):
    columns: list[str]  # of the table, with its own

    @property
    def quantities(self) -> Sequence[str]:
        """These are the columns that the user has asked for by giving them a theory."""

    def added_to(self, found: Estimate) -> Estimate: ...


class Theory:
    """This adds the user's formulas to a table with these `columns`, of which the `axes` label the rows."""

    def __init__(
        self, given: Formulas, columns: Sequence[str], axes: Sequence[str], numbers: Mapping[str, float]
    ) -> None:
        if str(given) == "fokker-planck":
            raise InputError("fokker-planck serves moments, density and passage. Give formulas.", "theory")
        self._formulas = arguments.mapping(
            from_sympy(given), "theory", "columns to formulas, as in {mean_square: 2*t}"
        )
        self._axes, self._numbers, self.columns = axes, numbers, list(columns)
        self._names: dict[str, str] = {}
        bare = {column.rstrip("_") for column in columns}
        measured = [name for name in columns if f"{name}_se" in bare]
        for name, formula in self._formulas.items():
            arguments.choice(name, "theory", [one for one in measured if "_bias" not in one or one == name])
            with under(f"theory.{name}"):
                value_at(formula, numbers, dict.fromkeys(axes, 1.0))
            self._add_column(name)

    @property
    def quantities(self) -> list[str]:
        return list(self._formulas)

    def _add_column(self, name: str) -> None:
        column = unused(f"{name}_theory", self.columns)
        after = f"{name}_se" if f"{name}_se" in self.columns else name
        self.columns.insert(self.columns.index(after) + 1, column)
        self._names[name] = column

    def added_to(self, found: Estimate) -> Estimate:
        """Return the estimate with a column for each formula.

        The summary keeps each formula with its numbers, from which a figure draws a smooth curve.
        """
        if not self._formulas:
            return found
        table: Columns = dict(found.table)
        row, curves, notes = {axis: table[axis] for axis in self._axes}, {}, []
        for name, formula in self._formulas.items():
            column, typed = self._names[name], names_typed(formula)
            table[column] = np.full(len(table[name]), value_at(formula, self._numbers, row))
            used = {key: value for key, value in self._numbers.items() if canonical(key) in typed}
            curves[name] = {"column": column, "formula": str(formula), "numbers": used}
            missing = np.flatnonzero(np.isnan(table[column]))
            if len(missing):
                where = ", ".join(f"{axis} = {values[missing[0]]:g}" for axis, values in row.items())
                notes.append(f"The theory for {name} has no value in some rows, the first at {where}.")
        ordered = {name: table[name] for name in self.columns}
        return found._replace(table=ordered, summary=found.summary | {"theory": curves}).noting(
            as_remarks(notes)
        )


def free_names(names: Iterable[str], sde: SDE) -> list[str]:
    """Return the names that mean nothing yet in the equation's formulas, since the user's come first."""
    taken = {*map(canonical, (*sde.variables, *sde.parameters)), "t", "s", *CONSTANTS}
    return [name for name in names if canonical(name) not in taken]


def clock_numbers(sde: SDE, clock: Clock) -> dict[str, float]:
    return {name: clock.named_numbers[name] for name in free_names(clock.named_numbers, sde)}


def parsed_observables(sde: SDE, clock: Clock, observables: Mapping[str, Formula] | None) -> dict[str, Node]:
    """Return each observable's tree, with `alive` and the clock's numbers replaced by what they mean."""
    given = arguments.mapping(
        observables, "observables", "names to formulas, as in {payoff: 'max(x - 1, 0)'}"
    )
    limits.OBSERVABLES.enforce(len(given), "Use fewer, or several experiments", "observables")
    meanings, formulas = meanings_of(sde, clock), {}
    for name, formula in given.items():
        with under(f"observables.{checked_title(name, 'observables')}"):
            formulas[name] = substitute(sde.parse(formula, meanings, FUNCTIONALS), meanings)
            require_possible(sde, formulas[name], clock.is_compound_poisson)
    return formulas


def meanings_of(sde: SDE, clock: Clock) -> dict[str, Node]:
    """Return the names that an observable may use besides the equation's, each with what it stands for."""
    own = {"alive": sde.walls.alive, **TRAP}
    numbers = {name: Node("number", value=value) for name, value in clock_numbers(sde, clock).items()}
    return {name: own[name] for name in free_names(own, sde)} | numbers


def checked_title(name: object, key: str) -> str:
    if not isinstance(name, str) or not name.isprintable() or not 0 < len(name) <= 64:
        raise InputError(f"{shown(name)} is no name. Use 1 to 64 characters.", key)
    return name
