"""The mathematics of a Brownian bridge: how far it strays, and when it meets a wall.

With a standard exponential number e, the bridge of a move D with the variance v dips below its end by
(D + sqrt(D^2 + 2 v e)) / 2. If it meets a wall, from the distance a to the distance b on either side, it
first does so at the share V / (1 + V) of its length. V is inverse Gaussian, with the mean a / b and the
shape a^2 / v.
"""

import math

from tcsde.native.language import expanded, fma, routine, sqrt
from tcsde.native.random import normal_pair, uniform


@expanded
def span(move: float, variance: float, draw: float) -> float:
    """Return the sum of the distances from a bridge's extreme to its ends, for the exponential `draw`."""
    return sqrt(fma(variance, draw + draw, move * move))


@expanded
def draw_of(move: float, variance: float, lowest: float) -> float:
    """Return the exponential number with which a bridge from 0 to `move` has this minimum."""
    return 2.0 * lowest * (lowest - move) / variance


@routine
def moment_of_exit(a: float, b: float, variance: float, bits: tuple[int, int]) -> float:
    """Draw the share of its length at which a bridge first meets a wall that lies a and b from its ends.

    The method is that of Michael, Schucany and Haas (1976). Without noise the share is a / (a + b).
    """
    if not a > 0.0:
        return 0.0
    ratio, spread = b / a, normal_pair(bits[0], 0.5)[0] * math.sqrt(variance) / a
    square = spread * spread
    inverse = ratio + square + math.sqrt(square * (square + 2 * ratio))  # 1 / V, for the smaller root
    if uniform(bits[1]) * (inverse + ratio) > inverse:
        inverse = ratio * (ratio / inverse)
    return 1 / (1 + inverse)
