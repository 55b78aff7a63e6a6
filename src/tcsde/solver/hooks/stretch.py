"""The program of the hook `Running`: what one stretch of a path does to each integral and each extreme."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from tcsde.equations.functionals import TRAP, parts_of
from tcsde.equations.walls import ABSORBED
from tcsde.formulas.expressions import Expression, Where, function
from tcsde.formulas.tree import ZERO, Node
from tcsde.solver.state import DS, EXTREME, STOPPED, STOPPED_S, STOPPED_T, T_OLD, row

_max, _min, _abs = map(function, ("max", "min", "abs"))


class _Point(NamedTuple):
    """This is the state at the stretch's new end or its old one, after a share of its physical time."""

    is_new: bool
    share: Expression


class Stretch:
    """`rows` has what is to be written. `places` are those of the table, up to the functionals' own."""

    def __init__(self, lane: Any, places: Sequence[int], ends_at_exit: bool) -> None:
        self._lane, self._sde, d = lane, lane.sde, len(lane.sde.x)
        self._last_move, (t_old, s_old, *states) = places[0], map(lane.read, places[1:])
        stopped, s_exit, t_exit = (lane.read(row(own, 0)) for own in (STOPPED, STOPPED_S, STOPPED_T))
        x, t, s = list(self._sde.x), self._sde.s, self._sde.s  # lanes that share s need t only if it is s
        if lane.own_increments:  # a lane that was not due may stand behind a stop
            moved = lane.read(row(DS, 0)) + (self._sde.t - lane.read(row(T_OLD, 0)))
            x = [Where(moved, new, old) for new, old in zip(x, states[:d], strict=True)]
            t, s = _max(self._sde.t, t_old), _max(s, s_old)
        if ends_at_exit:
            t, s = Where(stopped, t_exit if lane.own_increments else s_exit, t), Where(stopped, s_exit, s)
        self._old, self._new, self._start = [s_old, *states[:d]], [s, *x], [0, *states[d:]]
        self._t_old, self._dt, self._stopped = t_old, t - t_old, stopped
        self._ds = _max(Where(stopped, s_exit, s) - s_old, 0)  # for which the noise has acted
        self._values: dict[Node, tuple[Expression, Expression]] = {}  # before the stretch, and after it
        self.rows = dict(zip(places[1:], [t, *self._new], strict=False))

    def keep_trap(self, is_whole: Expression, creep: Expression) -> None:
        """Keep the time at which the last whole step in s ended. A trap begins once D has crept on."""
        lane, last_move = self._lane, self._lane.read(self._last_move)
        has_moved = is_whole * (lane.read(row(DS, 0)) if lane.own_increments else 0)
        self.rows[self._last_move] = Where(has_moved, self._t_old + self._dt, last_move)
        self._trap_begins = last_move + creep

    def integrate(self, call: Node, place: int) -> None:
        old, new = (self._at(call.args[0], _Point(is_new, sympy.S.Half)) for is_new in (False, True))
        weight = self._lane.weight
        mean = Where(weight, weight * old, 0) + Where(1 - weight, (1 - weight) * new, 0)
        self._update(call, place, self._lane.read(place) + Where(_abs(self._dt), self._dt * mean, 0))

    def find_extreme(self, call: Node, place: int, variable: int, low: Expression, high: Expression) -> None:
        """Take the formula for a Brownian bridge, whose extreme a variable's exponential number fixes."""
        formula, weight = call.args[0], self._lane.weight
        begins, ends = _Point(False, _max(2 * weight - 1, 0)), _Point(True, _min(2 * weight, 1))
        a, b, last = (self._at(formula, point) for point in (begins, ends, _Point(True, sympy.S.One)))
        noise = self._sde.gradient(self._free(formula)).T @ self._sde.bridged
        variance = Where(self._ds, self._placed(noise.dot(noise), formula, begins) * self._ds, 0)
        sign, further, nearer, bound = (
            (1, _max, _min, high) if call.op == "highest" else (-1, _min, _max, low)
        )
        extreme = further(a, b)
        if variance != 0:
            span = sympy.sqrt((b - a) ** 2 + 2 * variance * self._lane.read(row(EXTREME, variable)))
            extreme = further(extreme, Where(variance, nearer((a + b + sign * span) / 2, bound), b))
        self._update(call, place, further(self._lane.read(place), further(extreme, last)))

    def _update(self, call: Node, place: int, value: Expression) -> None:
        self._values[call], self.rows[place] = (self._lane.read(place), value), value

    def _free(self, formula: Node) -> Expression:
        """Return a formula in t, s and x, with a symbol for each of its other parts."""
        return self._sde.expression(formula, self._lane.constants | _symbols(formula))

    def _at(self, formula: Node, point: _Point) -> Expression:
        return self._placed(self._free(formula), formula, point)

    def _placed(self, expression: Expression, formula: Node, point: _Point | None) -> Expression:
        """Take an expression in the formula's symbols at a point of the stretch, or else at the start."""
        state = self._start if point is None else self._new if point.is_new else self._old
        t = 0 if point is None else self._t_old + point.share * self._dt
        values = dict(zip([self._sde.t, self._sde.s, *self._sde.x], [t, *state], strict=True))
        values |= {_symbols(formula)[_key(part)]: self._part(part, point) for part in parts_of(formula)}
        return expression.xreplace({symbol: sympy.sympify(value) for symbol, value in values.items()})

    def _part(self, part: Node, point: _Point | None) -> Expression:
        if part == ABSORBED:
            return (
                0 if point is None else self._stopped if point.is_new else Where(self._ds, 0, self._stopped)
            )
        if part == TRAP["trap_age"]:
            return 0 if point is None else _max(self._t_old + point.share * self._dt - self._trap_begins, 0)
        if part.op == "at" or point is None:
            formula = ZERO if part.op == "integral" else part.args[0]
            return self._placed(self._free(formula), formula, None)
        old, new = self._values[part]
        if part.op == "integral":
            return old + point.share * (new - old)
        return new if point.is_new else Where(_abs(self._ds) + _abs(self._dt), old, new)


def _key(part: Node) -> Node | str:
    return part.value if part.op == "name" else part


def _symbols(formula: Node) -> dict[Node | str, Expression]:
    return {_key(part): sympy.Symbol(f"part{k}") for k, part in enumerate(dict.fromkeys(parts_of(formula)))}
