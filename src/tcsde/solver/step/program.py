"""The generated part of a kernel: one lane's coefficients and their derivatives, as straight-line code."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import sympy

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import (
    COSTLY,
    IN_KERNELS,
    Expression,
    Where,
    Whole,
    assignments,
    define,
    function,
    opaque,
)
from tcsde.schemes.base import Scheme
from tcsde.solver import state as ws
from tcsde.solver.increments import STRIDE
from tcsde.solver.step.symbolic import LaneStep, SharedStep

_MOST, _TOTAL, _ABSORBED, _CHECKED = sympy.symbols(("most", "total", "absorbed", "checked"))

_CHEAP = {*IN_KERNELS, Whole.spelling} - COSTLY
Rows = dict[int, Expression]  # what is written to each row of the workspace


def _step(sde: SymbolicSDE, scheme: Scheme, own_increments: bool) -> SharedStep:
    return LaneStep(sde, scheme) if own_increments else SharedStep(sde, scheme)


def step_formulas(sde: SymbolicSDE, scheme: Scheme, own_increments: bool) -> tuple[Expression, ...]:
    """All that a scheme puts into a kernel."""
    step = _step(sde, scheme, own_increments)
    return (*scheme.known(step), scheme.dropped_share(step), *step.options)


class Program:
    """What a step computes in one lane. Without `per_lane`, all lanes share their s and h."""

    def __init__(self, sde: SymbolicSDE, scheme: Scheme, own_increments: bool) -> None:
        step, self.d = _step(sde, scheme, own_increments), len(sde.x)
        self.own_increments, self.implicit = own_increments, scheme.implicitness > 0
        to_old = dict(zip(sde.x, sympy.symbols(f"y:{self.d}"), strict=True))
        self.known = {at: value.xreplace(to_old) for at, value in _known_rows(sde, step, scheme).items()}
        self.drift = _drift_rows(sde, step) if self.implicit else {}  # F, and JACOBIAN where it is not 0
        self.side = _side_rows(sde, step, to_old) if self.implicit else {}
        self.calls = sde.namespace | _pole_searches(sde)  # of Python functions that were not traced
        self.state = {*to_old.values(), *sde.x}
        self._loads = _loads(sde, step, to_old)

    @property
    def size(self) -> int:
        """Roughly the number of instructions."""
        return _size([*self.known.values(), *self.drift.values(), *self.side.values()], self.state)

    def function(self, rows: Rows, namespace: Mapping[str, Any], at_end: bool) -> Callable[..., None]:
        """The function of (w, scalars, dB, j, s, h) that fills these rows of lane j."""
        loads = self._loads | (_own_increment(at_end) if self.own_increments else {})
        body = assignments(map(_lane, rows), rows.values(), loads)
        return define("fill(w, scalars, dB, j, s, h)", [*body, "return"], {**namespace, **self.calls})


def _lane(row: int) -> str:
    return f"w[{row} + j]"


def _loads(sde: SymbolicSDE, step: SharedStep, to_old: Mapping[Expression, Expression]) -> dict[str, str]:
    """Where the value of each symbol lies."""
    scalars, d = (*sde.parameters, *step.options.values()), len(sde.x)
    loads = {symbol: f"scalars[{ws.PARAMETERS + k}]" for k, symbol in enumerate(scalars)}
    loads |= {symbol: f"dB[{k * STRIDE} + j]" for k, symbol in enumerate(step.draws)}
    for i, (new, old) in enumerate(to_old.items()):
        loads |= {old: _lane(ws.row(ws.X_OLD, i)), new: _lane(ws.row(ws.X_NEW, i))}
    loads |= {_MOST: _lane(ws.watch(d, ws.MOST_DROPPED)), _TOTAL: _lane(ws.watch(d, ws.TOTAL_DROPPED))}
    loads |= {_ABSORBED: _lane(ws.row(ws.ABSORBED, 0)), _CHECKED: _lane(ws.row(ws.CHECKED, 0))}
    return {symbol.name: load for symbol, load in loads.items()}


def _own_increment(at_end: bool) -> dict[str, str]:
    t_old, t_new, s_old, s_new, ds = (
        _lane(ws.row(k, 0)) for k in (ws.T_OLD, ws.T_NEW, ws.S_OLD, ws.S_NEW, ws.DS)
    )
    times = {"t": t_new, "s": s_new} if at_end else {"t": t_old, "s": s_old}
    return times | {"dt": f"{t_new} - {t_old}", "ds": ds, "h": ds, "size": f"scalars[{ws.SIZE}]"}


def _unless_absorbed(sde: SymbolicSDE, value: Expression, otherwise: Expression = 0) -> Expression:
    """As a sum, since a choice between an old and a new value becomes a slow masked store."""
    return otherwise + Where(_ABSORBED, 0, value - otherwise) if sde.walls.absorbs.any() else value


def _held_inside(sde: SymbolicSDE, value: Expression, *states: Iterable[Expression]) -> Expression:
    """The search for a root may pass a wall, beyond which the drift may have no value."""
    return value.xreplace({x: sde.if_inside(i, x, x) for state in states for i, x in enumerate(state)})


def _known_rows(sde: SymbolicSDE, step: SharedStep, scheme: Scheme) -> Rows:
    d, dropped = len(step.y), scheme.dropped_share(step)
    known = list(scheme.known(step))
    if sde.walls.enclose:  # a push at a stop inside a wide step may leave its start beyond the other wall
        known = [y + _held_inside(sde, value - y, sde.x) for y, value in zip(step.y, known, strict=True)]
    rows = {
        ws.row(ws.KNOWN, i): _unless_absorbed(sde, step.unless_idle(value, step.y[i]), step.y[i])
        for i, value in enumerate(known)
    }
    if dropped is not None:
        dropped = _unless_absorbed(sde, step.unless_idle(dropped, 0))
        rows[ws.watch(d, ws.MOST_DROPPED)] = function("max")(_MOST, dropped)
        rows[ws.watch(d, ws.TOTAL_DROPPED)] = _TOTAL + dropped
    return rows | (_wall_rows(sde, step) if sde.walls else {})


def _wall_rows(sde: SymbolicSDE, step: SharedStep) -> Rows:
    """The variance of each walled variable, and its covariance with the others if the wall absorbs."""
    d, unchecked = len(sde.x), step.ds - _CHECKED
    rows = {ws.row(ws.CHECKED, 0): Where(unchecked, 0, -unchecked)}
    for i, side in sde.walls.sides:
        for k in range(d) if sde.walls.absorbs[i, side] else [i]:
            rate = sde.g[k, :].dot(sde.g[i, :])
            rate = _held_inside(sde, rate, sde.x) if sde.walls.enclose else rate
            if rate != 0:
                rows[ws.entry(d, ws.COVARIANCE, k, i)] = _unless_absorbed(
                    sde, Where(unchecked, rate * unchecked, 0)
                )
    return rows


def _drift_rows(sde: SymbolicSDE, step: SharedStep) -> Rows:
    d, terms, rows = len(sde.x), list(step.terms()), {}
    for i in range(d):
        drift = sum(step.weighted(term, term.drift[i]) for term in terms)
        rows[ws.row(ws.DRIFT, i)] = _held_inside(sde, drift, sde.x)
        for k in range(d):
            slope = sum(step.weighted(term, sde.slope(term.drift[i], k)) for term in terms)
            if slope != 0:
                inside = _held_inside(sde, slope, sde.x)
                rows[ws.entry(d, ws.JACOBIAN, i, k)] = sde.if_inside(k, sde.x[k], inside, 0)
    return {at: _unless_absorbed(sde, value) for at, value in rows.items()}


def _side_rows(sde: SymbolicSDE, step: SharedStep, to_old: Mapping[Expression, Expression]) -> Rows:
    total, point = sympy.S.Zero, opaque("point")
    for term in step.terms():
        tests = [test for edge in sde.edges(term.drift) for test in _same_side(edge, to_old)]
        if f"{term.coefficient}_function" in sde.namespace:
            when = point(sde.t if term.drift.has(sde.t) else 0, sde.s)
            tests.append(opaque(f"clear_of_{term.coefficient}")(when, point(*to_old.values()), point(*sde.x)))
        total += step.weighted(term, sum(function("min")(test, 0) for test in tests))
    return {} if total == 0 else {ws.row(ws.SIDE, 0): _held_inside(sde, total, sde.x, to_old.values())}


def _size(expressions: list[Expression], state: set[Expression]) -> int:
    """Roughly the number of instructions for one lane."""
    parts, size = set(expressions), 0
    queue = list(parts)
    for part in queue:
        if not part.free_symbols.isdisjoint(state):
            is_call = part.is_Function and getattr(part, "spelling", "") not in _CHEAP
            costly = is_call or (part.is_Pow and not part.exp.is_Rational)
            size += 30 if costly else len(part.args)
            queue += [arg for arg in dict.fromkeys(part.args) if arg not in parts]
            parts.update(part.args)
    return size


def _same_side(edge: Expression, to_old: Mapping[Expression, Expression]) -> list[Expression]:
    """Expressions that are negative if `edge` has a zero between the old state and the new.

    Its sign at the ends misses a pair of zeros. So it is also taken in the middle, and at the vertex of the
    parabola through those three points, which finds any pair that a quadratic has.
    """

    def at(share: Expression) -> Expression:
        return edge.xreplace({new: old + share * (new - old) for new, old in to_old.items()})

    sign, start = function("sign"), edge.xreplace(to_old)
    values, tests = [edge], []
    is_wave = getattr(edge, "spelling", "") in ("sin", "cos")  # its zeros lie pi apart in its argument
    if any(
        (edge.args[0] if is_wave else edge).diff(x).has(*to_old) for x in edge.free_symbols & to_old.keys()
    ):
        middle = at(sympy.S.Half)
        bend, slope = 4 * (start + edge - 2 * middle), 4 * middle - 3 * start - edge
        vertex = -slope * sign(bend) / (function("abs")(bend) + 1e-300)
        values += [middle, at(function("min")(function("max")(vertex, 0), 1))]
    if is_wave:
        tests.append(math.pi - function("abs")(edge.args[0] - start.args[0]))
    return tests + [(sign(value) + 0.5) * (sign(start) + 0.5) for value in values]  # 0 counts as positive


def _pole_searches(sde: SymbolicSDE) -> dict[str, Any]:
    functions = {
        name: sde.namespace[f"{name}_function"]
        for name in ("drift", "physical_drift")
        if f"{name}_function" in sde.namespace
    }
    if not functions:
        return {}
    from tcsde.equations.callables import pole_search
    from tcsde.native.compiler import compile_callable

    searches = {f"clear_of_{name}": pole_search(drift) for name, drift in functions.items()}
    return searches | {"point": compile_callable(lambda *x: x)}
