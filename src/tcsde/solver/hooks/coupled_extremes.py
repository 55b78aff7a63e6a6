"""Extremes for the coarse levels that follow those of the finest, so that a wall stops the same paths.

For each wall, take the noise that drives its variable there, plus the drift, as a Brownian motion Z that
points inwards. The finest level's increments and exponential numbers give Z's minimum over a coarse step.
That minimum gives back one exponential number, which is independent of the step's noise. So the coarse level
keeps its law, whatever direction and drift Z has. Those decide only how close the levels stay.

The study's own paths draw each variable's extreme independently. So of several walled variables that share a
noise, only the first is coupled.
"""

import numpy as np

from tcsde.equations.lines import OFF_ROUND
from tcsde.native.language import Doubles, Integers, offset, routine, scalar, select
from tcsde.native.signatures import Record
from tcsde.native.vecmath import least, most
from tcsde.solver.hooks.base import Hook, Kernels, Run
from tcsde.solver.hooks.bridge import draw_of, span
from tcsde.solver.increments import PART, SEEN_AFTER
from tcsde.solver.records import BRANCHED, FINISHED, Place, Walk, increment_in, workspace
from tcsde.solver.state import EXTREME, NOISE_STRIDE, X_NEW, Table, padded, row
from tcsde.validation.arguments import Floats

_ROWS = Table()


def _for_both_walls(name: str) -> int:
    """Add a row for a variable's lower wall, and the next for its upper one."""
    lower, _ = (_ROWS.persistent(f"{name}_{side}", "variable", branches=False) for side in ("lower", "upper"))
    return lower


# A coarse level keeps Z's move and its minimum since it last met the walls, and the length of that stretch.
_MOVE, _LOWEST = _for_both_walls("move"), _for_both_walls("lowest")
_LENGTH = _ROWS.persistent("length", branches=False)
# The finest keeps how much of its step it has handed on at a stop, and has scratch for the next piece.
_HANDED_MOVE = _for_both_walls("handed_move")
_HANDED_LENGTH = _ROWS.persistent("handed_length", branches=False)
_PIECE_MOVE, _PIECE_LOWEST, _PIECE_LENGTH = map(_ROWS.scratch, ("piece_move", "piece_lowest", "piece_length"))


class _Settings(Record):
    count: int
    walls: Integers  # (count,): twice the variable, and 1 more for an upper wall
    at: Doubles  # (d, 2): the places of all walls
    directions: Doubles  # (count, m): unit vectors
    drifts: Doubles  # (count,)


def _after_step(settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int) -> int:
    w, own, width = at.w, at.own, padded(lanes)
    if at.level:
        _take(settings, walk, w, own, width)
        return FINISHED
    for j in range(width):
        own[row(_PIECE_LENGTH, 0) + j] = increment_in(walk, w, j).ds
    _hand_on(settings, walk, at.rows, 0, width, dB, NOISE_STRIDE, offset(w, row(EXTREME, 0)), True)
    return FINISHED


@scalar
def _after_partial_step(
    settings: _Settings, walk: Walk, at: Place, dB: Doubles, step: int, lanes: int
) -> int:
    if at.is_glance:
        return FINISHED
    for c in range(lanes):
        j, branch = walk.batch.ledger[BRANCHED + c], offset(at.w, c)
        finest = offset(walk.levels.w, j)
        noise = offset(finest, walk.noises.rows)
        if increment_in(walk, branch, 0).ds > 0.0:
            finest[at.rows + row(_PIECE_LENGTH, 0)] = noise[row(SEEN_AFTER, 0)]
            draws = offset(branch, row(EXTREME, 0))
            _hand_on(settings, walk, at.rows, j, 1, offset(noise, row(PART, 0)), row(0, 1), draws, False)
            if at.level:
                _take(settings, walk, branch, offset(workspace(walk, at.level), at.rows + j), 1)
    return FINISHED


@routine
def _hand_on(
    settings: _Settings, walk: Walk, rows: int, first: int, width: int, noise: Doubles, stride: int,
    draws: Doubles, ends_step: bool,
) -> None:  # fmt: skip
    """Add the finest level's next piece to every coarser one, in `width` lanes from the `first` on.

    `noise` and _PIECE_LENGTH count from the start of the step. A piece is handed on only once.
    """
    own, m = offset(walk.levels.w, rows + first), walk.noises.m
    move, lowest = offset(own, row(_PIECE_MOVE, 0)), offset(own, row(_PIECE_LOWEST, 0))
    length, handed_length = offset(own, row(_PIECE_LENGTH, 0)), offset(own, row(_HANDED_LENGTH, 0))
    for wall in range(settings.count):
        i, side = settings.walls[wall] >> 1, settings.walls[wall] & 1
        handed = offset(own, row(_HANDED_MOVE + side, i))
        for j in range(width):
            move[j] = settings.drifts[wall] * length[j]
        for k in range(m):
            for j in range(width):
                move[j] += settings.directions[wall * m + k] * noise[k * stride + j]
        for j in range(width):
            whole, new = move[j], length[j] - handed_length[j]
            move[j] = piece = select(new > 0.0, whole - handed[j], 0.0)
            lowest[j] = 0.5 * (piece - span(piece, most(new, 0.0), draws[row(0, i) + j]))
            handed[j] = select(ends_step & (length[j] > 0.0), 0.0, handed[j] + piece)
        for level in range(1, walk.levels.number):
            coarse = offset(workspace(walk, level), rows + first)
            moves, lows = offset(coarse, row(_MOVE + side, i)), offset(coarse, row(_LOWEST + side, i))
            for j in range(width):
                lows[j] = least(lows[j], moves[j] + lowest[j])
                moves[j] += move[j]
    for level in range(1, walk.levels.number):
        lengths = offset(workspace(walk, level), rows + first + row(_LENGTH, 0))
        for j in range(width):
            lengths[j] += most(length[j] - handed_length[j], 0.0)
    for j in range(width):
        handed_length[j] = select(ends_step & (length[j] > 0.0), 0.0, most(length[j], handed_length[j]))


@routine
def _take(settings: _Settings, walk: Walk, w: Doubles, own: Doubles, width: int) -> None:
    """Set EXTREME by the wall that is nearer to the step's end, and begin a new stretch."""
    for j in range(width):
        if increment_in(walk, w, j).ds > 0.0:
            for wall in range(settings.count):
                which = settings.walls[wall]
                i, side = which >> 1, which & 1
                move, lowest = row(_MOVE + side, i), row(_LOWEST + side, i)
                x, length = w[row(X_NEW, i) + j], own[row(_LENGTH, 0) + j]
                if length > 0.0 and abs(x - settings.at[which]) <= abs(x - settings.at[which ^ 1]):
                    w[row(EXTREME, i) + j] = most(draw_of(own[move + j], length, own[lowest + j]), 0.0)
                own[move + j] = own[lowest + j] = 0.0
            own[row(_LENGTH, 0) + j] = 0.0


def _inwards(run: Run, i: int, side: int) -> tuple[Floats, float]:
    """Return Z's direction and drift: the variable's own at the wall, or else those at the start.

    They are taken at one time well inside the run, and off any round time at which a coefficient may switch.
    """
    sde, sign, t = run.sde, -1.0 if side else 1.0, OFF_ROUND * run.driver.times[-1:]
    s, x = run.driver.clock.typical_Es(t), sde.x0[None].copy()
    for place in (sde.walls.just_inside(sde.x0, run.unit)[i, side], sde.x0[i]):
        x[0, i] = place
        with np.errstate(all="ignore"):
            noise = sde.values("diffusion", s, x, t).reshape(sde.dim, -1)
            noise = (noise if noise.shape[1] == sde.noises else np.diag(noise[:, 0]))[i]
            size = np.hypot.reduce(noise, initial=0.0)
            drift = sde.values("drift", s, x, t)[0, i] / size
        if 0 < size < np.inf:
            return sign * noise / size, sign * drift if abs(drift) * run.driver.step**0.5 < 1 else 0.0
    return np.full(sde.noises, sign / sde.noises**0.5), 0.0


class CoupledExtremes(Hook):
    """This hook gives coarse levels the extremes of the finest, in a run that `couples` its levels.

    It stands between `Extremes` and `Walls`.
    """

    rows = _ROWS

    def kernels(self, run: Run) -> Kernels:
        return (
            Kernels(after_step=_after_step, after_partial_step=_after_partial_step)
            if run.couples
            else Kernels()
        )

    def settings(self, run: Run) -> Record:
        coupled: dict[tuple[int, int], tuple[Floats, float]] = {}
        for i, side in run.sde.walls.sides if run.couples else ():
            direction, drift = _inwards(run, i, side)
            direction = np.pad(direction, (0, len(run.sde.processes) - len(direction)))
            if all(k == i or abs(direction @ other) < 1e-9 for (k, _), (other, _) in coupled.items()):
                coupled[i, side] = direction, drift
        directions, drifts = (np.array([one[k] for one in coupled.values()], float) for k in (0, 1))
        walls = np.array([2 * i + side for i, side in coupled], np.int64)
        return _Settings(len(coupled), walls, run.sde.walls.at, directions, drifts)
