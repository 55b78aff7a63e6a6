"""The generated part of a kernel: one lane's coefficients and their derivatives, as straight-line code."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import sympy

from tcsde.equations.symbolic import SymbolicSDE
from tcsde.formulas.expressions import IN_KERNELS, IN_LIBM, Expression, assignments, define, function, opaque
from tcsde.native.language import inline, routine
from tcsde.schemes.base import Scheme
from tcsde.solver import workspace as ws
from tcsde.solver.brownian import STRIDE
from tcsde.solver.step import LaneFunction

# LLVM's time grows faster than the size of a vector loop, so a very long formula runs one lane at a time.
_LARGEST_INTERLEAVED, _LARGEST_INLINED = 300, 1200
_CHEAP = ("abs", "sign", "min", "max", "finite")


class SymbolicStep:
    """The `Step` that schemes are written against."""

    def __init__(self, sde: SymbolicSDE, scheme: Scheme) -> None:
        self._sde = sde
        self._noise_checked = False
        self.y, self.h = sde.x, sympy.Symbol("h")
        self.size = self.h
        self.dB = sympy.Matrix(sympy.symbols(f"dB:{sde.g.cols}"))
        self.options = {field.name: sympy.Symbol(f"o{k}") for k, field in enumerate(fields(scheme))}

    def f(self, y: Expression) -> Expression:
        return self._sde.f.xreplace(dict(zip(self.y, y, strict=True)))

    def g(self, y: Expression) -> Expression:
        return self._sde.g.xreplace(dict(zip(self.y, y, strict=True)))

    def Lg(self, j: int, k: int, y: Expression | None = None) -> Expression:
        if not self._noise_checked:
            self._sde.require_commutative_noise()
            self._noise_checked = True
        terms = sympy.Matrix(
            [self._sde.moving(i) * term for i, term in enumerate(self._sde.along_noise(j, k))]
        )
        return terms if y is None else terms.xreplace(dict(zip(self.y, y, strict=True)))

    def option(self, name: str) -> Expression:
        return self.options[name]

    def norm(self, vector: Expression) -> Expression:
        return function("abs")(vector[0]) if len(vector) == 1 else sympy.sqrt(sum(v**2 for v in vector))

    def max(self, a: Expression, b: Expression) -> Expression:
        return function("max")(a, b)

    def exceeds(self, a: Expression, b: Expression) -> Expression:
        return self.max(function("sign")(a - b), 0)


def step_formulas(sde: SymbolicSDE, scheme: Scheme) -> tuple[Expression, ...]:
    """All that a scheme puts into a kernel."""
    step = SymbolicStep(sde, scheme)
    return (*scheme.known(step), scheme.dropped_share(step), *step.options)


def lane_functions(sde: SymbolicSDE, scheme: Scheme) -> tuple[LaneFunction, LaneFunction, LaneFunction, int]:
    """`known`, `drift` and `side`, which fill lane j's KNOWN; its F and JACOBIAN; and its SIDE.

    Last comes the number of vectors that the kernel should take at a time.
    """
    step = SymbolicStep(sde, scheme)
    d = len(sde.x)
    old = sympy.symbols(f"y:{d}")
    to_old = dict(zip(sde.x, old, strict=True))
    scalars = (*sde.parameters, *step.options.values())
    loads = {symbol: f"scalars[{ws.PARAMETERS + k}]" for k, symbol in enumerate(scalars)}
    loads |= {symbol: f"dB[{k * STRIDE} + j]" for k, symbol in enumerate(step.dB)}
    for i in range(d):
        loads |= {old[i]: f"w[{ws.row(ws.Y, i)} + j]", sde.x[i]: f"w[{ws.row(ws.X, i)} + j]"}
    namespace = IN_KERNELS | sde.namespace

    def generate(name: str, rows: Mapping[int, Expression]) -> Callable[..., None]:
        used = set().union(*(value.free_symbols for value in rows.values()))
        body = [f"{symbol} = {load}" for symbol, load in loads.items() if symbol in used]
        body += assignments((f"w[{at} + j]" for at in rows), rows.values())
        return define(f"{name}(w, scalars, dB, j, s, h)", [*body, "return"], namespace)

    known = {ws.row(ws.KNOWN, i): value.xreplace(to_old) for i, value in enumerate(scheme.known(step))}
    dropped = scheme.dropped_share(step)
    if dropped is not None:
        most, total = sympy.symbols("most total")
        rows = ws.watch(d, ws.MOST_DROPPED), ws.watch(d, ws.TOTAL_DROPPED)
        loads |= {most: f"w[{rows[0]} + j]", total: f"w[{rows[1]} + j]"}
        dropped = dropped.xreplace(to_old)
        known |= {rows[0]: function("max")(most, dropped), rows[1]: total + dropped}
    drift, side = {}, {}
    if scheme.implicitness:
        drift = {ws.row(ws.F, i): f for i, f in enumerate(sde.f)}
        slopes = {ws.entry(d, ws.JACOBIAN, i, k): sde.slope(i, k) for i in range(d) for k in range(d)}
        drift |= {at: slope for at, slope in slopes.items() if slope != 0}
        tests = [test for edge in sde.edges() for test in _same_side(edge, to_old)]
        if "drift_function" in sde.namespace:
            namespace |= _pole_search(sde.namespace["drift_function"])
            tests.append(opaque("clear")(sde.s, opaque("point")(*old), opaque("point")(*sde.x)))
        if tests:
            side = {ws.row(ws.SIDE, 0): sum(function("min")(test, 0) for test in tests)}
    size = _size([*known.values(), *drift.values(), *side.values()], {*old, *sde.x})
    mark = inline if size <= _LARGEST_INLINED else routine
    namespace |= {} if mark is inline else IN_LIBM
    first, second, third = map(generate, ("known", "drift", "side"), (known, drift, side))
    return mark(first), mark(second), mark(third), 2 if size <= _LARGEST_INTERLEAVED and d <= 2 else 1


def _size(expressions: list[Expression], state: set[Expression]) -> int:
    """Roughly the number of instructions for one lane."""
    parts, size = set(expressions), 0
    queue = list(parts)
    for part in queue:
        if not part.free_symbols.isdisjoint(state):
            costly = getattr(part, "spelling", "abs") not in _CHEAP or (
                part.is_Pow and not part.exp.is_Rational
            )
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
    if any(edge.diff(x).has(*to_old) for x in to_old):
        middle = at(sympy.S.Half)
        bend, slope = 4 * (start + edge - 2 * middle), 4 * middle - 3 * start - edge
        vertex = -slope * sign(bend) / (function("abs")(bend) + 1e-300)
        values += [middle, at(function("min")(function("max")(vertex, 0), 1))]
    if getattr(edge, "spelling", "") in ("sin", "cos"):
        tests.append(math.pi - function("abs")(edge.args[0] - start.args[0]))
    return tests + [(sign(value) + 0.5) * (sign(start) + 0.5) for value in values]  # 0 counts as positive


def _pole_search(drift: Any) -> dict[str, Any]:
    from tcsde.equations.callables import pole_search
    from tcsde.native.compiler import compile_callable

    return {"clear": pole_search(drift), "point": compile_callable(lambda *x: x)}
