"""The key `exact`: a solution as the user writes it, parsed and checked against the equation."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from tcsde.clocks.base import Clock
from tcsde.equations.checks.solution import require_solution
from tcsde.equations.given import as_list
from tcsde.equations.sde import SDE, Formula
from tcsde.formulas.parameters import special_constants
from tcsde.formulas.parser import canonical, names_typed, parse
from tcsde.formulas.sympy_input import from_sympy
from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import Node, names_in, outermost, substitute
from tcsde.messages.errors import InputError
from tcsde.schemes.exact import Exact, brownian_motion
from tcsde.solver.sampler import follows_path
from tcsde.studies.base.formulas import clock_numbers, free_names

ClosedForm = Formula | Sequence[Formula] | Mapping[str, Formula] | None


def checked_solution(given: ClosedForm, sde: SDE, clock: Clock, horizon: float, reach: float) -> Exact:
    """Return the solution as a scheme, once it has solved the equation over a run of these lengths."""
    _require_possible(sde, clock)
    noises = {f"B{k + 1}": k for k in range(sde.noises)} | ({"B": 0} if sde.noises == 1 else {})
    meanings = {name: Node("name", value=brownian_motion(noises[name])) for name in free_names(noises, sde)}
    numbers = clock_numbers(sde, clock) | dict(sde.parameters)
    numbers |= dict.fromkeys(free_names(["x0"] * (sde.dim == 1), sde), float(sde.x0[0]))
    typed = set().union(*map(names_typed, _listed(given, sde)))
    if "B" in sde.parameters and typed & {"B", *noises} == {"B"} and not sde.is_zero("diffusion"):
        raise InputError("B is one of your parameters here. Write the Brownian motion as B1.")
    names = ["t", "s", *meanings, *numbers]
    meanings |= {"t": Node("name", value="s")} if clock.is_steady else {}
    formulas = tuple(substitute(parse(one, names, _hints(sde)), meanings) for one in _listed(given, sde))
    used = sorted(set().union(*map(names_in, formulas)) & numbers.keys())
    if any(outermost(formula, LOOKUPS) for formula in formulas):
        raise InputError("interp(...) cannot stand here. Write its pieces with where(...).")
    try:
        specials = special_constants(formulas, numbers)
    except InputError as error:
        hint = "`exact` is the solution on each path. For a formula of its mean, use `theory`."
        raise InputError(f"{error.problem} {hint}") from None
    constants: dict[Any, float] = {**{name: numbers[name] for name in used}, **specials}
    exact = Exact(formulas, constants)
    require_solution(
        sde, partial(exact.at, constants=_as_symbolic(constants)), horizon, reach, clock.is_steady
    )
    return exact


def _as_symbolic(constants: Mapping[str | Node, float]) -> dict[str | Node, object]:
    from sympy import Float

    return {name: Float(value) for name, value in constants.items()}


def _require_possible(sde: SDE, clock: Clock) -> None:
    obstacles = {
        sde.further_terms: not sde.is_plain,
        "walls": bool(sde.walls),
        "a random start": sde.start.is_random,
        "a burn-in": sde.burn_in_length > 0,
        "a clock that follows the path": follows_path(sde, clock),
    }
    for words in (words for words, is_there in obstacles.items() if is_there):
        raise InputError(
            f"cannot be used with {words}, since the solution is then no formula in t, s and B alone. Use "
            "`reference_step`, and `reference_scheme` if you like."
        )


def _listed(given: ClosedForm, sde: SDE) -> list[Formula]:
    given = from_sympy(given, flat=True)
    if isinstance(given, Mapping) and given.keys() == set(sde.variables):
        return [given[name] for name in sde.variables]
    if isinstance(given, Mapping) or len(as_list(given)) != sde.dim:
        raise InputError(f"needs one formula for each variable ({', '.join(sde.variables)}).")
    return as_list(given)


def _hints(sde: SDE) -> dict[str, str]:
    noises = "B" if sde.noises == 1 else f"B1 to B{sde.noises}"
    return {
        **dict.fromkeys(
            map(canonical, sde.variables), f"the solution is a formula in t, s and {noises} alone."
        ),
        **dict.fromkeys(("B", "W"), f"the Brownian motion at E(t) is written {noises}."),
        "E": "operational time E(t) is written s, and Euler's number e.",
        "B(": f"write {noises} alone, for the Brownian motion at E(t).",
    }
