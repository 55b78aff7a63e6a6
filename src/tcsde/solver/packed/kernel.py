"""The kernel of a system, or of a long formula: `step`'s work, for one pack of lanes after another.

Newton's iteration factorises the Jacobian by its pattern. It starts from KNOWN, and a lane that does not
settle quickly starts again from Y. What is left then, as at a poor pivot, goes to `newton`. The parts are
unrolled functions, and the kernel only chooses among them.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from tcsde.native.language import Doubles, fma, inline, offset, on_stack, select, unrolled
from tcsde.native.packs import PACK, Memory
from tcsde.native.vecmath import TINY
from tcsde.solver import newton
from tcsde.solver.codegen import Program
from tcsde.solver.packed import blocks, sparse
from tcsde.solver.packed.blocks import eliminate as eliminate_blocks
from tcsde.solver.packed.tile import ERROR, SCALE, SMALL, Layout, Tile
from tcsde.solver.step import CLOSE, LEAST_SLOPE, QUICK, ROUNDS, TOLERANCE
from tcsde.solver.workspace import (
    EVALUATE,
    KNOWN,
    LOST,
    PENDING,
    ROUGH,
    SIDE,
    SOLVED,
    STATUS,
    F,
    R,
    X,
    Y,
    increment_of,
    row,
)

# An elimination is written out up to the larger work, or if the matrix is nearly full, up to the smaller.
_MOST_WORK, _SMALL_WORK = 20_000, 2000
_STATUS, _SIDE = row(STATUS, 0), row(SIDE, 0)
_CLOSING = -1.0  # a STATUS: the next correction is the last
_POOR = 1e-6  # as a pivot of 1 - IMPLICIT_H J, which has no units
_ROUNDING = 1e-10  # of the state: what a stiff drift may leave of a residual, which then falls no further
# The share of the last residual that the next may be. From KNOWN it must fall fast, since from afar the
# iteration could reach another root. A first correction may do anything, and before it nothing is judged.
_FROM_KNOWN, _FROM_Y, _ANY, _UNJUDGED = 0.25, 1.0, 1e300, 0.0


def _larger(a: Any, b: Any) -> Any:
    return select(a > b, a, b)


def packed_kernel(program: Program) -> Callable[..., int]:
    layout, d, variables = Layout(program), program.d, range(program.d)
    implicit, per_lane, rounds_from_y = program.implicit, program.per_lane, newton.ROUNDS
    order, work = sparse.plan(d, layout.slopes)
    in_blocks = work > min(_MOST_WORK, max(_SMALL_WORK, d**3 / 8))
    blocks_at, size = layout.size, layout.size + in_blocks * blocks.Dense.size(d)

    def part(function: Callable[..., Any]) -> Callable[..., int]:
        """The kernel passes the arguments of a Tile, and then the function's others."""

        def run(*arguments: Any) -> Any:
            return function(Tile(layout, *arguments[:5]), *arguments[5:])

        run.__qualname__ = function.__name__
        return unrolled(run)

    def entry(at: Tile, rate: Any, i: int, k: int) -> Any:
        """The equation is divided by IMPLICIT_H, whose inverse is `rate`. That saves a product an entry."""
        return at[row(R, i)] if k == sparse.RIGHT else rate - at.slope(i, k) if i == k else -at.slope(i, k)

    def eliminated(at: Tile, share: float) -> blocks.Dense | sparse.Elimination:
        """For a step that is longer by 1 / `share`. In blocks, `prepare` has done the work."""
        if in_blocks:
            return blocks.Dense(at.beyond(), d)
        return sparse.Elimination(layout.slopes, order, partial(entry, at, share / at.wh))

    @part
    def assemble(at: Tile, share: Any) -> None:
        blocks.Dense(at.beyond(), d).assemble(partial(entry, at, share / at.wh))

    @inline
    def prepare(at: Any, share: float) -> None:
        if in_blocks:
            assemble(at, share)
            eliminate_blocks(offset(at[0], blocks_at), d)

    @part
    def begin(at: Tile, dB: Memory) -> None:
        at[_STATUS], at[_SIDE], at[ERROR], scale = PENDING if implicit else SOLVED, 0.0, 0.0, -0.0
        for i in variables:
            at[row(Y, i)] = y = at.w[row(X, i)]
            scale += abs(y)
        at[SCALE], at.after = scale, {row(KNOWN, i): partial(at.__setitem__, row(X, i)) for i in variables}
        at.fill(program.known, dB)

    @part
    def evaluate(at: Tile, share: Any) -> Any:
        """Fill R. A lane is LOST beyond an edge, or if its residual is over that `share` of the last.

        Returns the lanes that are worth judging. Not judging the others saves a sixth of a chain's step.
        """
        rate, errors = 1.0 / at.wh, [-0.0, -0.0]  # two sums, which do not wait for one another

        def keep_residual(i: int, drift: Any) -> None:
            at[row(R, i)] = residual = fma(rate, at[row(X, i)] - at[row(KNOWN, i)], -drift)
            errors[i % 2] += abs(residual)

        at.after = {row(F, i): partial(keep_residual, i) for i in variables}
        at.fill(layout.varying | program.side)
        error, is_judged = at.wh * (errors[0] + errors[1]), (at[_STATUS] == PENDING) & (share > 0.0)
        is_small = error < fma(QUICK, at[ERROR], fma(_ROUNDING, at[SCALE], TINY))
        going = (at[_SIDE] >= 0.0) & (is_small | (error < share * at[ERROR]))
        at[_STATUS], at[ERROR] = select(is_judged & ~going, LOST, at[_STATUS]), error
        at[SMALL] = select(is_small, 1.0, 0.0)
        return (is_judged & going & is_small).bits()

    @part
    def judge(at: Tile, solved: Any) -> None:
        """By each variable's own size, since one may be far smaller than another."""
        close, exact, over_close, over_exact = -CLOSE / at.wh, -TOLERANCE / at.wh, -TINY, -TINY
        for i in variables:
            residual, scale = abs(at[row(R, i)]), abs(at[row(X, i)]) + abs(at[row(Y, i)])
            over_close = _larger(fma(close, scale, residual), over_close)
            over_exact = _larger(fma(exact, scale, residual), over_exact)
        is_close = at.wh * over_close < TINY
        verdict = select(at.wh * over_exact < TINY, solved, select(is_close, _CLOSING, PENDING))
        at[_STATUS] = select((at[_STATUS] == PENDING) & (at[SMALL] > 0.0), verdict, at[_STATUS])

    @part
    def correct(at: Tile, solved: Any) -> Any:
        """A lane is LOST at a poor pivot. Returns those that are still pending."""
        system, status, total = eliminated(at, 1.0), at[_STATUS], -0.0
        moves = (status == PENDING) | (status == _CLOSING)
        for i, correction in system.solution():
            at[row(X, i)] -= select(moves, correction, 0.0)
            total += correction
        is_sound = (at.wh * system.least > _POOR) & (abs(total) < math.inf)
        at[_STATUS] = select(
            moves, select(is_sound, select(status == PENDING, PENDING, solved), LOST), status
        )
        return (at[_STATUS] == PENDING).bits()

    @part
    def require_mild(at: Tile) -> None:
        """A lane is LOST where x - IMPLICIT_H F has a slope below LEAST_SLOPE."""
        at[_STATUS] = select(eliminated(at, 1.0 - LEAST_SLOPE).least > 0.0, at[_STATUS], LOST)

    @part
    def moving(at: Tile) -> Any:
        return ((at[_STATUS] == PENDING) | (at[_STATUS] == _CLOSING)).bits()

    @part
    def unsolved(at: Tile) -> Any:
        return (at[_STATUS] != SOLVED).bits()

    @part
    def restart(at: Tile) -> None:
        """A lane that has passed an edge is left for the safeguard."""
        again = (at[_STATUS] != SOLVED) & (at[_SIDE] >= 0.0)
        at[_STATUS] = select(again, PENDING, at[_STATUS])
        for i in variables:
            at[row(X, i)] = select(again, at[row(Y, i)], at[row(X, i)])

    @part
    def finish(at: Tile, lanes: Any) -> None:
        at.w[_STATUS] = select(lanes.lane_numbers() < lanes, at[_STATUS], SOLVED)
        for i in variables:
            at.w[row(X, i)] = at[row(X, i)]

    @part
    def hand_over(at: Tile) -> None:
        """What `advance.settle` needs besides."""
        for own in (_SIDE, *(row(quantity, i) for quantity in (Y, KNOWN) for i in variables)):
            at.w[own] = at[own]

    @part
    def take_state(at: Tile) -> None:
        for own in (row(quantity, i) for quantity in (Y, X, KNOWN) for i in variables):
            at[own] = at.w[own]

    @part
    def give_drift(at: Tile, lanes: Any) -> None:
        """The lanes beyond these may be those of other paths."""
        at.fill(layout.steady)
        for own in program.drift | program.side:
            at.w[own] = select(lanes.lane_numbers() < lanes, at[own], at.w[own])

    @inline
    def iterate(at: Any, wanted: int, rounds: int, share: float, solved: float) -> None:
        """`wanted` has a bit for each lane that holds a path."""
        for k in range(rounds):
            prepare(at, 1.0)
            if not correct(at, solved) & wanted:
                return
            if evaluate(at, share if k else _ANY) & wanted:
                judge(at, solved)
            if not moving(at) & wanted:
                return

    @inline
    def settles(at: Any, wanted: int) -> bool:
        evaluate(at, _UNJUDGED)
        if per_lane:
            prepare(at, 1.0 - LEAST_SLOPE)
            require_mild(at)
        iterate(at, wanted, 1 + ROUNDS, _FROM_KNOWN, SOLVED)
        if per_lane:
            prepare(at, 1.0 - LEAST_SLOPE)
            require_mild(at)
        if unsolved(at) & wanted:
            restart(at)
            evaluate(at, _UNJUDGED)
            iterate(at, wanted, rounds_from_y, _FROM_Y, ROUGH if per_lane else SOLVED)
        return not unsolved(at) & wanted

    def step(w: Doubles, scalars: Doubles, dB: Doubles, lanes: int, task: int) -> int:
        """As that of `step`."""
        _, _, s_old, s_new, h = increment_of(w, 0)
        tile, outcome = on_stack(size), 1
        for j in range(0, lanes, PACK):
            at, left = (tile, offset(w, j), scalars, s_new, h), min(lanes - j, PACK)
            if implicit and task == EVALUATE:
                take_state(at)
                evaluate(at, _UNJUDGED)
                give_drift(at, left)
                continue
            begin((tile, offset(w, j), scalars, s_old, h), offset(dB, j))
            if implicit and not settles(at, (1 << left) - 1):
                hand_over(at)
                outcome = 2
            finish(at, left)
        return outcome

    return step
