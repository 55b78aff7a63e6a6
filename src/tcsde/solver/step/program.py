"""The generated part of a kernel: one lane's coefficients and their derivatives, as straight-line code."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import sympy

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import (
    COSTLY,
    IN_KERNELS,
    Expression,
    Whole,
    assignments,
    define,
    function,
    opaque,
)
from tcsde.native.language import LANES
from tcsde.solver import state as ws
from tcsde.solver.step.symbolic import SharedStep

_CHEAP = {*IN_KERNELS, Whole.spelling} - COSTLY
# What is written, in this order: to the row at a place in the workspace, or to a symbol that later ones use.
Rows = dict[Any, Expression]


class Program:
    """A program is what one stage of a step computes in one lane.

    Without `own_increments`, all lanes share s and h. `known` has the rows that it fills at the start, in
    the symbols `old` for X_OLD. The scheme's options lie among the scalars from `first_option` on.
    """

    def __init__(
        self, step: SharedStep, known: Rows, old: Expression, implicit: bool, first_option: int
    ) -> None:
        sde, self.d = step.sde, len(old)
        self.own_increments, self.implicit, self.known = step.own_increments, implicit, known
        to_old = dict(zip(sde.x, old, strict=True))
        self.drift = _drift_rows(sde, step) if implicit else {}  # DRIFT, and JACOBIAN where it is not 0
        self.side = _side_rows(sde, step, to_old) if implicit else {}
        self.calls = sde.namespace | _pole_searches(sde)  # of Python functions that were not traced
        self.state = {*old, *sde.x, *step.definitions, *(step.rows_read if step.stages else ())}
        self.loads = _loads(sde, step, to_old, first_option)

    @property
    def size(self) -> int:
        """One lane takes roughly this many instructions."""
        return _size([*self.known.values(), *self.drift.values(), *self.side.values()], self.state)

    def lines(self, rows: Rows, at_end: bool, target: Callable[[int], str] | None = None) -> list[str]:
        """Return the Python that fills these rows of lane j, with the times of the step's start or end."""
        target = target or _lane
        targets = (target(at) if isinstance(at, int) else at.name for at in rows)
        return assignments(targets, rows.values(), self._loads(at_end, target))

    def _loads(self, at_end: bool, target: Callable[[int], str]) -> dict[str, str]:
        loads = {name: load if isinstance(load, str) else target(load) for name, load in self.loads.items()}
        return loads | (_own_increment(at_end, target) if self.own_increments else {})

    def forcing_and_drift(self, most: int) -> tuple[list[str], list[str]]:
        """Return lines that put up to `most` parts of the drift in rows of `dB`, and lines that then fill it.

        These are the calls and the lookups in t or s alone. Where all lanes share s, LLVM moves them itself.
        """
        found = _forcing(self.drift.values(), self.state)[:most] if self.own_increments else []
        named = {part: sympy.Symbol(f"forced{k}") for k, part in enumerate(found)}
        places = [f"dB[{k * LANES} + j]" for k in range(len(found))]
        loads = self._loads(at_end=True, target=_lane)
        drift = (value.xreplace(named) for value in self.drift.values())
        return assignments(places, found, loads), assignments(
            map(_lane, self.drift),
            drift,
            loads | {one.name: at for one, at in zip(named.values(), places, strict=True)},
        )


def _forcing(expressions: Iterable[Expression], state: set[Expression]) -> list[Expression]:
    """Return the largest parts that are free of the state, and hold a costly call or a lookup in t or s."""
    found = []
    for part in expressions:
        if not part.free_symbols.isdisjoint(state):
            found += _forcing(part.args, state)
        elif not {one.name for one in part.free_symbols}.isdisjoint("ts") and _is_costly(part):
            found.append(part)
    return list(dict.fromkeys(found))


def _is_costly(part: Expression) -> bool:
    calls = {getattr(call, "spelling", "") for call in part.atoms(sympy.Function)}
    return not calls.isdisjoint({*COSTLY, "entry"}) or any(
        not one.exp.is_Rational for one in part.atoms(sympy.Pow)
    )


def fill_function(lines: Sequence[str], namespace: Iterable[tuple[str, Any]]) -> Callable[..., None]:
    """Return a program's `lines` as a function of (w, scalars, dB, j, s, h), which may call these names."""
    return define("fill(w, scalars, dB, j, s, h)", [*lines, "return"], dict(namespace))


# The same lines give the same function, so numba lowers a call of an untraced function once for all schemes.
shared_fill_function = cache(fill_function)


def _lane(row: int) -> str:
    return f"w[{row} + j]"


def _loads(
    sde: SymbolicSDE, step: SharedStep, to_old: Mapping[Expression, Expression], first_option: int
) -> dict[str, int | str]:
    """Return where the value of each symbol lies: in a row of the workspace, or else as Python."""
    scalars = (*enumerate(sde.parameters), *enumerate(step.options.values(), first_option))
    loads: dict[Expression, int | str] = {one: f"scalars[{ws.PARAMETERS + k}]" for k, one in scalars}
    loads |= {symbol: f"dB[{k * ws.NOISE_STRIDE} + j]" for k, symbol in enumerate(step.draws)}
    for i, (new, old) in enumerate(to_old.items()):
        loads |= {old: ws.row(ws.X_OLD, i), new: ws.row(ws.X_NEW, i)}
    return {symbol.name: load for symbol, load in (loads | step.rows_read).items()}


def _own_increment(at_end: bool, target: Callable[[int], str]) -> dict[str, str]:
    rows = (ws.T_OLD, ws.T_NEW, ws.S_OLD, ws.S_NEW, ws.DS)
    t_old, t_new, s_old, s_new, ds = (target(ws.row(k, 0)) for k in rows)
    times = {"t": t_new, "s": s_new} if at_end else {"t": t_old, "s": s_old}
    return times | {"dt": f"{t_new} - {t_old}", "ds": ds, "h": ds, "size": f"scalars[{ws.SIZE}]"}


def _drift_rows(sde: SymbolicSDE, step: SharedStep) -> Rows:
    d, terms, rows = len(sde.x), list(step.terms()), {}
    for i in range(d):
        drift = sum(step.weighted(term, term.drift[i]) for term in terms)
        rows[ws.row(ws.DRIFT, i)] = sde.held_inside(drift, sde.x)
        for k in range(d):
            slope = sum(step.weighted(term, sde.slope(term.drift[i], k)) for term in terms)
            if slope != 0:
                inside = sde.held_inside(slope, sde.x)
                rows[ws.entry(d, ws.JACOBIAN, i, k)] = sde.if_inside(k, sde.x[k], inside, 0)
    return {at: step.unless_stopped(value) for at, value in rows.items()}


def _side_rows(sde: SymbolicSDE, step: SharedStep, to_old: Mapping[Expression, Expression]) -> Rows:
    total, point = sympy.S.Zero, opaque("point")
    for term in step.terms():
        tests = [test for edge in sde.edges(term.drift) for test in _same_side(edge, to_old)]
        if f"{term.coefficient}_function" in sde.namespace:
            when = point(sde.t if term.drift.has(sde.t) else 0, sde.s)
            tests.append(opaque(f"clear_of_{term.coefficient}")(when, point(*to_old.values()), point(*sde.x)))
        total += step.weighted(term, sum(function("min")(test, 0) for test in tests))
    return {} if total == 0 else {ws.row(ws.SIDE, 0): sde.held_inside(total, sde.x, to_old.values())}


def _size(expressions: list[Expression], state: set[Expression]) -> int:
    """Return roughly how many instructions these expressions take in one lane."""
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
    """Return expressions of which one is negative if `edge` has a zero between the old and the new state.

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
    from tcsde.equations.tracing.callables import pole_search
    from tcsde.native.compiler import compile_callable

    searches = {f"clear_of_{name}": pole_search(drift) for name, drift in functions.items()}
    return searches | {"point": compile_callable(lambda *x: x)}
