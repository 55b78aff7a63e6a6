"""What observables ask of a path besides its state: other times, integrals, extremes and the trap."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.equations.walls import ABSORBED
from tcsde.formulas.calls import FUNCTIONALS, STATISTICS
from tcsde.formulas.parameters import special_constants
from tcsde.formulas.tree import ZERO, Node, evaluate, names_in, outermost, walk
from tcsde.messages.errors import InputError
from tcsde.validation import limits
from tcsde.validation.arguments import Floats

# What `trap_age` and `trap_left` are replaced by. No user can type these names.
TRAP = {name: Node("name", value=f"({name})") for name in ("trap_age", "trap_left")}
RUNNING = ("integral", "highest", "lowest")  # the solver keeps these up to date as it goes

_ROUNDING = 1e-14  # of t: a time that is so little below 0 is 0


def require_possible(sde: SDE, formula: Node, leaps_at_0: bool) -> None:
    """Refuse a formula whose functionals cannot be computed. The clock `leaps_at_0` if E(0) > 0."""
    for part in walk(formula):
        if part.op == "at":
            _require_plain_time(sde, part.args[1])
    for call in outermost(formula, RUNNING):
        if TRAP["trap_left"].value in names_in(call):
            raise InputError(
                f"trap_left cannot stand inside {call.op}(...), since the solver does not look ahead. Use "
                "trap_age there, as in highest(trap_age), and trap_left outside."
            )
        if any(part.op == "at" and part.args[1] != ZERO for part in walk(call)):
            raise InputError(
                f"inside {call.op}(...), at(...) can take only the time 0, since a path's past is not kept. "
                f"Move it outside, as in {call.op}(x) - at(x, 1)."
            )
        if leaps_at_0 and any(part.op == "at" for part in walk(call)):
            raise InputError(
                f"at(...) cannot stand inside {call.op}(...) on this clock, since E(0) > 0 and the path has "
                "left x0 by the time 0. Move it outside, or give the clock a drift, such as 0.01*r."
            )
        special_constants([call], sde.parameters)


def _require_plain_time(sde: SDE, time: Node) -> None:
    if not names_in(time) <= {"t", *sde.parameters} or outermost(time, FUNCTIONALS):
        raise InputError(
            "the time in at(formula, time) must be the same for all paths. Write it with t, numbers and "
            "parameters."
        )


def parts_of(formula: Node) -> list[Node]:
    """Return the largest parts of a formula that do not follow from the state and the two times."""
    if formula.op in FUNCTIONALS or formula in (ABSORBED, *TRAP.values()):
        return [formula]
    return [part for arg in formula.args for part in parts_of(arg)]


def without_parts(formula: Node) -> Node:
    """Return a formula with 0 for each of its functionals."""
    return (
        ZERO if formula.op in FUNCTIONALS else formula._replace(args=tuple(map(without_parts, formula.args)))
    )


def without_history(formula: Node) -> Node:
    """Return a formula that depends on the state as this one does on the paths, for checks of its form."""
    if formula.op in (*FUNCTIONALS, *STATISTICS):
        return without_history(formula.args[0])
    if formula in (ABSORBED, *TRAP.values()):
        return Node("number", value=float(formula != ABSORBED))
    return formula._replace(args=tuple(map(without_history, formula.args)))


def _degree_in_t(node: Node) -> float:
    """Return the degree of a formula as a polynomial in t while the path stands still, or else inf."""
    if node.op == "at" or not node.args:
        return float(node == TRAP["trap_age"] or (node.op == "name" and node.value == "t"))
    degrees = list(map(_degree_in_t, node.args))
    if node.op in ("sum", "negate"):
        return max(degrees)
    if node.op in ("product", "integral"):
        return sum(degrees) + (node.op == "integral")
    return math.inf if any(degrees) else 0.0


def _reads_trap(part: Node) -> bool:
    """Tell whether a part asks for the trap at one of the times, outside any integral or extreme."""
    return any(map(_reads_trap, parts_of(part.args[0]))) if part.op == "at" else part in TRAP.values()


class Functionals:
    """These are the functionals of some observables, each of which has passed `require_possible`."""

    def __init__(self, formulas: Iterable[Node] = (), parameters: Mapping[str, float] = {}) -> None:
        self._parameters = parameters
        self.parts = list(dict.fromkeys(part for formula in formulas for part in parts_of(formula)))
        inside = [inner for part in self.parts for inner in reversed(walk(part))]
        self.running = list(dict.fromkeys(one for one in inside if one.op in RUNNING))  # the inner ones first
        self.has_other_times = any(part.op == "at" for part in self.parts)
        self.has_traps = any(map(_reads_trap, self.parts))
        limits.FUNCTIONALS.enforce(len(self.running), "Use fewer, or several experiments", "observables")

    def __bool__(self) -> bool:
        return any(part != ABSORBED for part in self.parts)

    @property
    def run_in_t(self) -> bool:
        """This says whether the solver must know the physical time of each step."""
        return any(map(_degree_in_t, self.running))

    @property
    def need_grid_in_t(self) -> bool:
        """This says whether some integrand changes inside a trap, and not just in proportion to t."""
        return any(_degree_in_t(call.args[0]) > 1 for call in self.running)

    @property
    def run_over_traps(self) -> bool:
        return any(TRAP["trap_age"].value in names_in(call) for call in self.running)

    @property
    def run_on_the_clock(self) -> bool:
        return self.run_over_traps or any("s" in names_in(call) for call in self.running)

    def time_of(self, call: Node, t: Floats) -> Floats:
        """Return the times that a call of `at` reads, when it is itself taken at the times t."""
        times = np.broadcast_to(evaluate(call.args[1], {"t": t, **self._parameters}), t.shape)
        for k in np.flatnonzero(~((times >= -_ROUNDING * t) & (times < math.inf)))[:1]:
            raise InputError(
                f"at t = {t[k]:g}, at(...) asks for the time {times[k]:g}, where there is no path. A time "
                "must be 0 or later. Use later `times`, or a time such as max(t - 1, 0).",
                "observables",
            )
        return np.maximum(times, 0.0)

    def times_read(self, t: Floats) -> Iterator[Floats]:
        """Yield t, and then for each distinct call of `at` the times that it reads for t."""

        def read(parts: Iterable[Node], own: Floats) -> Iterator[Floats]:
            for call in dict.fromkeys(part for part in parts if part.op == "at"):
                yield (times := self.time_of(call, own))
                yield from read(parts_of(call.args[0]), times)

        yield t
        yield from read(self.parts, t)

    def reach(self, t: Floats) -> Floats:
        """Return how far a path must be followed for each of the increasing times t, and for those before."""
        return np.maximum.accumulate(reduce(np.maximum, self.times_read(t)))

    def needed(self, t: Floats) -> Floats:
        """Return all the times at which a path is needed, in order, for observables at the increasing t."""
        found = t
        for times in self.times_read(t) if self.has_other_times else ():
            found = np.union1d(found, times)
            limits.OTHER_TIMES.enforce(len(found) - len(t), "Use fewer times, or fewer calls", "observables")
        return found
