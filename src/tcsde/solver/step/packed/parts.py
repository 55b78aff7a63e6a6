"""The parts of a packed step. Each method runs at compile time, and leaves one straight-line function."""

import math
from functools import partial
from typing import Any

from tcsde.native.language import fma, from_bits, select, to_bits
from tcsde.native.packs import Memory
from tcsde.native.vecmath import TINY
from tcsde.solver.implicit.acceptance import (
    CLOSING,
    LEAST_SLOPE,
    LOST,
    PENDING,
    QUICK,
    SOLVED,
    if_pending,
    is_close,
    is_rounding,
    size_of_states,
)
from tcsde.solver.state import DRIFT, KNOWN, RESIDUAL, SIDE, STATUS, X_NEW, X_OLD, row
from tcsde.solver.step.packed import blocks, sparse
from tcsde.solver.step.packed.tile import ERROR, SCALE, SMALL, Tile

_STATUS, _SIDE = row(STATUS, 0), row(SIDE, 0)
_POOR = 1e-6  # as a pivot of 1 - IMPLICIT_H J, which has no units
_STIFF_RESIDUAL = 1e-10  # of the state: what a stiff drift may leave of a residual that falls no further


class Parts(Tile):
    """Each method is one part of the step. One that returns lanes does so as the bits of an integer."""

    @property
    def status(self) -> Any:
        return to_bits(self[_STATUS])

    @status.setter
    def status(self, value: Any) -> None:
        self[_STATUS] = from_bits(value)

    def _entry(self, rate: Any, i: int, k: int) -> Any:
        """Return entry (i, k) of Newton's system times `rate` = 1 / IMPLICIT_H, which saves it a product."""
        if k == sparse.RIGHT:
            return self[row(RESIDUAL, i)]
        return rate - self.slope(i, k) if i == k else -self.slope(i, k)

    def _eliminated(self, share: float) -> blocks.Dense | sparse.Elimination:
        """Return the system for a step that is longer by 1 / `share`. In blocks, the kernel has solved it."""
        if self.layout.in_blocks:
            return blocks.Dense(self.beyond(), self.program.d)
        return sparse.Elimination(
            self.layout.slopes, self.layout.order, partial(self._entry, share / self.wh)
        )

    def assemble(self, share: Any) -> None:
        blocks.Dense(self.beyond(), self.program.d).assemble(partial(self._entry, share / self.wh))

    def begin(self, dB: Memory) -> None:
        self.status = self.wh.integer(PENDING if self.program.implicit else SOLVED)
        self[_SIDE], self[ERROR], scale = 0.0, 0.0, -0.0
        for i in self.variables:
            self[row(X_OLD, i)] = y = self.w[row(X_NEW, i)]
            scale += abs(y)
        self[SCALE] = scale
        self.after = {row(KNOWN, i): partial(self.__setitem__, row(X_NEW, i)) for i in self.variables}
        self.fill(self.program.known, dB)

    def evaluate(self, share: Any) -> Any:
        """Fill RESIDUAL. A lane is LOST beyond an edge, or if its residual is over that `share` of the last.

        Return the lanes that are worth judging. Not judging the others saves a sixth of a chain's step.
        """
        rate, errors = 1.0 / self.wh, [-0.0, -0.0]  # two sums, which do not wait for one another

        def keep_residual(i: int, drift: Any) -> None:
            self[row(RESIDUAL, i)] = residual = fma(rate, self[row(X_NEW, i)] - self[row(KNOWN, i)], -drift)
            errors[i % 2] += abs(residual)

        self.after = {row(DRIFT, i): partial(keep_residual, i) for i in self.variables}
        side = self[_SIDE]
        self.fill(self.layout.varying | self.program.side)
        self[_SIDE] = select(self.status == PENDING, self[_SIDE], side)  # or neighbours would change it
        error, is_judged = self.wh * (errors[0] + errors[1]), (self.status == PENDING) & (share > 0.0)
        is_small = error < fma(QUICK, self[ERROR], fma(_STIFF_RESIDUAL, self[SCALE], TINY))
        going = (self[_SIDE] >= 0.0) & (is_small | (error < share * self[ERROR]))
        self.status, self[ERROR] = select(is_judged & ~going, LOST, self.status), error
        self[SMALL] = select(is_small, 1.0, 0.0)
        return (is_judged & going & is_small).bits()

    def judge(self, solved: Any) -> None:
        """Judge the residual by each variable's own size, since one may be far smaller than another."""
        is_root = close = self[SMALL] > 0.0
        for i in self.variables:
            residual = self.wh * self[row(RESIDUAL, i)]
            size = size_of_states(self[row(X_NEW, i)], self[row(X_OLD, i)])
            is_root, close = is_root & is_rounding(residual, size), close & is_close(residual, size)
        self.status = if_pending(self.status, select(is_root, solved, select(close, CLOSING, PENDING)))

    def correct(self, solved: Any) -> Any:
        """Apply Newton's correction, and return the lanes still pending. A lane is LOST at a poor pivot."""
        system, status, total = self._eliminated(1.0), self.status, -0.0
        moves = (status == PENDING) | (status == CLOSING)
        for i, correction in system.solution():
            self[row(X_NEW, i)] -= select(moves, correction, 0.0)
            total += correction
        is_sound = (self.wh * system.least > _POOR) & (abs(total) < math.inf)
        self.status = select(
            moves, select(is_sound, select(status == PENDING, PENDING, solved), LOST), status
        )
        return (self.status == PENDING).bits()

    def require_mild(self) -> None:
        """Mark a lane as LOST where x - IMPLICIT_H DRIFT has a slope below LEAST_SLOPE."""
        self.status = select(self._eliminated(1.0 - LEAST_SLOPE).least > 0.0, self.status, LOST)

    def moving(self) -> Any:
        return ((self.status == PENDING) | (self.status == CLOSING)).bits()

    def unsolved(self) -> Any:
        return (self.status != SOLVED).bits()

    def restart(self) -> None:
        """Start the unsolved lanes again from X_OLD. One beyond an edge is left for the safeguard."""
        again = (self.status != SOLVED) & (self[_SIDE] >= 0.0)
        self.status = select(again, PENDING, self.status)
        for i in self.variables:
            self[row(X_NEW, i)] = select(again, self[row(X_OLD, i)], self[row(X_NEW, i)])

    def finish(self, lanes: Any) -> None:
        self.w[_STATUS] = from_bits(select(lanes.lane_numbers() < lanes, self.status, SOLVED))
        for i in self.variables:
            self.w[row(X_NEW, i)] = self[row(X_NEW, i)]

    def hand_over(self) -> None:
        """Write SIDE, X_OLD and KNOWN back to the workspace, where the fallback needs them."""
        for own in (_SIDE, *(row(quantity, i) for quantity in (X_OLD, KNOWN) for i in self.variables)):
            self.w[own] = self[own]

    def take_state(self) -> None:
        for own in (row(quantity, i) for quantity in (X_OLD, X_NEW, KNOWN) for i in self.variables):
            self[own] = self.w[own]
        self.status = self.wh.integer(PENDING)

    def give_drift(self, lanes: Any) -> None:
        """Write DRIFT, JACOBIAN and SIDE back for the first `lanes` only. The rest may hold other paths."""
        self.fill(self.layout.steady)
        for own in self.program.drift | self.program.side:
            self.w[own] = select(lanes.lane_numbers() < lanes, self[own], self.w[own])
