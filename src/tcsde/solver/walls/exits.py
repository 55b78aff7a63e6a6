"""The moment inside a step at which a path meets an absorbing wall, and its state there.

A Brownian bridge of variance v that meets a wall, from the distance a to the distance b on either side, first
does so at the share V / (1 + V) of its length. V is inverse Gaussian, with the mean a / b and the shape
a^2 / v. It is drawn by the method of Michael, Schucany and Haas (1976).
"""

import math

from tcsde.native.language import Doubles, fma, inline, routine, select, to_bits
from tcsde.native.random import EXIT, normal_pair, philox, uniform, uniform_pair
from tcsde.solver.records import Walls
from tcsde.solver.state import ABSORBED, ANCHOR, BEFORE_TRAP, COVARIANCE, NUMBER, X_NEW, entry, row


@routine
def moment_of_exit(
    walls: Walls, w: Doubles, i: int, a: float, b: float, variance: float, counter: int
) -> float:
    """As a share of the bridge's length. Without noise it is a / (a + b)."""
    if not a > 0.0:
        return 0.0
    bits = philox(walls.seed, EXIT + 2 * i, to_bits(w[row(NUMBER, 0)]), counter)
    ratio, spread = b / a, normal_pair(bits[0], 0.5)[0] * math.sqrt(variance) / a
    square = spread * spread
    inverse = ratio + square + math.sqrt(square * (square + 2 * ratio))  # 1 / V, for the smaller root
    if uniform(bits[1]) * (inverse + ratio) > inverse:
        inverse = ratio * (ratio / inverse)
    return 1 / (1 + inverse)


@inline
def _share_of_trap(walls: Walls, w: Doubles, i: int, when: float, counter: int) -> float:
    """How much of the dt term's steps since the last step in s lies before an exit at `when`.

    They cross the gain of D in this step, which is mostly one jump at a uniform place: it comes before the
    exit with the chance `when`. If the dt term moves variable i itself, the exit may be due to that jump.
    """
    if walls.moves_in_t[i]:
        return 1.0
    chance = uniform_pair(walls.seed, EXIT + 2 * i + 1, to_bits(w[row(NUMBER, 0)]), counter)[0]
    return when if walls.steady else select(chance < when, 1.0, 0.0)


@routine
def absorb(walls: Walls, w: Doubles, i: int, wall: float, when: float, counter: int) -> None:
    """Stop the path `when` of the way along its step. Variables that share i's noise make its detour too."""
    d, variance = walls.d, w[entry(walls.d, COVARIANCE, i, i)]
    detour = wall - fma(when, w[row(X_NEW, i)] - w[row(ANCHOR, i)], w[row(ANCHOR, i)])
    undone = 1 - _share_of_trap(walls, w, i, when, counter)
    for k in range(d):
        x = fma(when, w[row(X_NEW, k)] - w[row(ANCHOR, k)], w[row(ANCHOR, k)])
        x += w[entry(d, COVARIANCE, k, i)] / variance * detour if variance > 0.0 else 0.0
        x -= undone * (w[row(ANCHOR, k)] - w[row(BEFORE_TRAP, k)]) if walls.moves_in_t[k] else 0.0
        x = min(max(x, walls.at[2 * k]), walls.at[2 * k + 1]) if x == x else x
        w[row(X_NEW, k)] = w[row(ANCHOR, k)] = wall if k == i else x
        w[entry(d, COVARIANCE, k, k)] = 0.0
    w[row(ABSORBED, 0)] = 1.0
