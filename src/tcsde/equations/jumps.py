"""An equation's jumps, checked and parsed. A jump is a rate, and the state to which it takes a path."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from tcsde.equations.given import as_list, check_distinct, index_of, is_list
from tcsde.formulas.calls import DRAWS
from tcsde.formulas.draws import StandardDraws
from tcsde.formulas.parser import canonical, checked_name, names_typed, template
from tcsde.formulas.tree import ZERO, Node, evaluate, names_in, substitute
from tcsde.messages.errors import InputError, shown, under
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Mask, setting

_SHAPES = "a formula, one for each variable, or a mapping from some variables"


@dataclass(frozen=True, kw_only=True)
class JumpSettings:
    """One kind of jump. Its formulas may use the variables, `t`, `s` and the parameters."""

    rate: Any = setting("The expected number of jumps in a unit of its `time`: a formula that is 0 or more.")
    size: Any = setting(f"What is added: {_SHAPES}. It may hold draws, as `x0` may.", default=None)
    to: Any = setting("The new value, in the same forms. A jump has either `size` or `to`.", default=None)
    marks: Any = setting("Named draws that its formulas share, as in `{z: 'normal(0, 1)'}`.", default=None)
    compensated: bool = setting(
        "Whether its mean effect is taken off the drift, as with the measure Ñ.", default=False
    )
    time: Literal["operational", "physical"] = setting(
        "`operational`: the rate is for each unit of E. `physical`: for each unit of t, inside traps too.",
        default="operational",
    )
    restart: bool = setting(
        "Whether it also ends the trap, so that the clock starts anew. A jump in operational time never "
        "falls inside one.",
        default=False,
    )


class Equation(Protocol):
    """Parsing needs only this much of an SDE, which is still being made."""

    variables: tuple[str, ...]
    x0: Floats

    @property
    def parameters(self) -> Mapping[str, float]: ...

    def parse(self, formula: Any, also: Iterable[str] = (), calls: Collection[str] = ()) -> Node: ...


class Jump(NamedTuple):
    """The formulas of a jump have a name for each of its `draws`."""

    rate: Node
    sizes: tuple[Node, ...]  # what it adds to each variable
    after: tuple[Node, ...]  # each variable's new value, which for `to` has no rounding error
    draws: StandardDraws
    is_in_t: bool
    restarts: bool
    is_compensated: bool

    @property
    def formulas(self) -> list[Node]:
        return [self.rate, *self.sizes, *self.draws.conditions]

    @property
    def names(self) -> set[str]:
        return set().union(*map(names_in, self.formulas))

    @property
    def moved(self) -> Mask:
        """This marks the variables that it changes."""
        return np.array([size != ZERO for size in self.sizes])

    @property
    def typical_effects(self) -> list[Node]:
        """This has the rate times each size, for one value of the draws. Checks take it for a drift."""
        draws = dict.fromkeys(self.draws.laws, Node("number", value=0.63))
        return [
            size if size == ZERO else Node("product", (self.rate, substitute(size, draws)))
            for size in self.sizes
        ]


def parsed_jumps(given: Any, sde: Equation) -> list[Jump]:
    """Return the jumps of a list of mappings, or of a single one."""
    entries, jumps = [] if given is None else as_list(given), []
    limits.JUMPS.enforce(len(entries), "Use fewer", "jumps")
    for k, entry in enumerate(entries):
        with under(f"jumps.{k}"):
            jumps.append(_parsed(arguments.section(JumpSettings, entry), sde))
    return jumps


def _parsed(given: JumpSettings, sde: Equation) -> Jump:
    if (given.size is None) == (given.to is None):
        raise InputError("needs either `size`, which is added, or `to`, the new value. Give one of the two.")
    draws, marks = StandardDraws(sde.parameters), dict[str, Node]()

    def random(formula: Any) -> Node:
        return draws.standardised(sde.parse(formula, marks, DRAWS), marks)

    named = arguments.mapping(given.marks, "marks", "names to draws, as in {z: 'normal(0, 1)'}")
    limits.DRAWS.enforce(len(named), "Use fewer marks", "marks")
    check_distinct(sde.variables, sde.parameters, [checked_name(name, "marks") for name in named])
    for name, formula in named.items():
        with under(f"marks.{name}"):
            marks[name] = random(formula)
    with under("size" if given.to is None else "to"):
        values = _by_variable(given.size if given.to is None else given.to, sde.variables, random)
    with under("rate"):
        rate = _checked_rate(given.rate, sde, marks)
    sizes, after = [ZERO] * len(sde.variables), [Node("name", value=name) for name in sde.variables]
    for i, value in values.items():
        both = {"u": after[i], "v": value}
        if given.to is None:
            sizes[i], after[i] = value, substitute(template("u + v"), both)
        elif value != after[i]:
            sizes[i], after[i] = substitute(template("v - u"), both), value
    is_in_t = arguments.choice(given.time, "time", ("operational", "physical")) == "physical"
    restarts, is_compensated = (
        arguments.flag(getattr(given, key), key) for key in ("restart", "compensated")
    )
    return Jump(rate, tuple(sizes), tuple(after), draws, is_in_t, restarts and is_in_t, is_compensated)


def _by_variable(given: Any, variables: Sequence[str], parse: Callable[[Any], Node]) -> dict[int, Node]:
    """Return the formula of each variable that has one. A single formula makes new draws for each."""
    if isinstance(given, Mapping):
        return {index_of(name, variables): parse(formula) for name, formula in given.items()}
    if not is_list(given) and names_typed(given).isdisjoint(map(canonical, variables)):
        given = [given] * len(variables)
    if len(as_list(given)) != len(variables):
        raise InputError(
            f"needs one entry for each variable ({', '.join(variables)}), but has {len(as_list(given))}. For "
            f"some of them, write a mapping, as in {{{variables[0]}: 1}}."
        )
    return dict(enumerate(map(parse, as_list(given))))


def _checked_rate(given: Any, sde: Equation, marks: Collection[str]) -> Node:
    rate = sde.parse(given, marks, DRAWS)
    if StandardDraws(sde.parameters).standardised(rate, {}) != rate or not names_in(rate).isdisjoint(marks):
        raise InputError(
            "cannot be random. For a rate that differs between paths, use a variable with a random x0."
        )
    if (
        names_in(rate) <= sde.parameters.keys()
        and not 0 <= (value := evaluate(rate, sde.parameters)) < np.inf
    ):
        typed = f"{shown(given)} is" if names_in(rate) else "is"
        raise InputError(f"{typed} {value:g}, but a rate must be finite, and 0 or more. Correct it.")
    return rate
