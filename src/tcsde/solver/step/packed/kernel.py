"""The kernel of a step for one pack of lanes after another. It chooses among the `parts`, which compute.

Newton's iteration factorises the Jacobian by its pattern. It starts from KNOWN, and a lane that does not
settle quickly starts again from X_OLD. What is left then, as at a poor pivot, goes to the fallback.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from tcsde.native.language import Doubles, inline, offset, on_stack, unrolled
from tcsde.native.packs import PACK
from tcsde.solver.implicit.acceptance import (
    LEAST_SLOPE,
    ROUGH,
    ROUNDS_FROM_KNOWN,
    ROUNDS_FROM_OLD,
    SOLVED,
)
from tcsde.solver.state import EVALUATE, increment_of
from tcsde.solver.step.packed.blocks import Dense, eliminate
from tcsde.solver.step.packed.parts import Parts
from tcsde.solver.step.packed.tile import TileLayout
from tcsde.solver.step.program import Program

# The share of the last residual that the next may be. From KNOWN it must fall fast, since from afar the
# iteration could reach another root. A first correction may do anything, and before it nothing is judged.
_FROM_KNOWN, _FROM_OLD, _ANY, _UNJUDGED = 0.25, 1.0, 1e300, 0.0


def _compiled(layout: TileLayout, method: Callable[..., Any]) -> Callable[..., int]:
    """Return a method of Parts as an unrolled function of a tuple of a Tile's arguments, and then its own."""

    def run(*arguments: Any) -> Any:
        return method(Parts(layout, *arguments[:5]), *arguments[5:])

    run.__qualname__ = method.__name__
    return unrolled(run)


def packed_kernel(program: Program) -> Callable[..., int]:
    layout, d = TileLayout(program), program.d
    implicit, own_increments = program.implicit, program.own_increments
    in_blocks, blocks_at, size = layout.in_blocks, layout.size, layout.size + layout.in_blocks * Dense.size(d)
    part = partial(_compiled, layout)
    begin, restart, finish, hand_over = map(part, (Parts.begin, Parts.restart, Parts.finish, Parts.hand_over))
    evaluate, judge, correct, assemble = map(
        part, (Parts.evaluate, Parts.judge, Parts.correct, Parts.assemble)
    )
    moving, unsolved, require_mild = map(part, (Parts.moving, Parts.unsolved, Parts.require_mild))
    take_state, give_drift = map(part, (Parts.take_state, Parts.give_drift))

    @inline
    def prepare(at: Any, share: float) -> None:
        if in_blocks:
            assemble(at, share)
            eliminate(offset(at[0], blocks_at), d)

    @inline
    def check_slopes(at: Any) -> None:
        prepare(at, 1.0 - LEAST_SLOPE)
        require_mild(at)

    @inline
    def iterate(at: Any, wanted: int, rounds: int, share: float, solved: int) -> None:
        """Run up to `rounds` of Newton's iteration. `wanted` has a bit for each lane that holds a path."""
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
        if own_increments:
            check_slopes(at)
        iterate(at, wanted, 1 + ROUNDS_FROM_KNOWN, _FROM_KNOWN, SOLVED)
        if own_increments:
            evaluate(at, _UNJUDGED)
            check_slopes(at)
        if unsolved(at) & wanted:
            restart(at)
            evaluate(at, _UNJUDGED)
            iterate(at, wanted, ROUNDS_FROM_OLD, _FROM_OLD, ROUGH if own_increments else SOLVED)
        return not unsolved(at) & wanted

    def step(w: Doubles, scalars: Doubles, dB: Doubles, lanes: int, task: int) -> int:
        """ADVANCE or EVALUATE the first `lanes` lanes, with the arguments and the result of `loops`."""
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
