"""Walls at which the coefficients are so far from constant that the bridge correction hardly helps.

At the distance d from a wall let g^2 go as d^p, and let k = 2 f d / g^2, with f positive inwards. A step
resolves d down to h^(1/(2 - p)). From there a path reaches the wall, or leaves it, with a chance of the order
d^|1 - k|, and a reflected one spends the share d^(1 + k - p) of its time nearer than that.
"""

from collections.abc import Iterator

import numpy as np

from tcsde.equations.lines import Line, growth
from tcsde.equations.sde import SDE
from tcsde.equations.walls import LOWER
from tcsde.validation.arguments import Floats

_DISTANCES = np.array([1e-9, 1e-7])  # as shares of the problem's size
_LEAST_ORDER = 0.49  # down to 1/2, the probes measure the weak order well enough


def singular_walls(sde: SDE, start: Floats, unit: float, t: float, s: float) -> Iterator[str]:
    """Yield what is wrong at each singular wall at times t and s, with the other variables at `start`."""
    for i, side in sde.walls.sides:
        wall, inwards = sde.walls.at[i, side], 1 if side == LOWER else -1
        d = _DISTANCES * (max(abs(wall), abs(start[i])) or min(unit, np.ptp(sde.walls.at[i])))
        line, at = Line(sde, sde.variables[i], t, s, start), wall + inwards * d
        with np.errstate(all="ignore"):
            noise = line.coefficient("diffusion", at).reshape(2, sde.dim, -1)[:, i]  # or the diagonal alone
            squares = ((noise / d[0]) ** 2).sum(axis=1)
            p = -growth(squares, d)[0]
            k = 2 * inwards * line.coefficient("drift", at)[0, i] / d[0] / squares[0]
            k += p / 2 if sde.calculus == "stratonovich" else 0
            order = (abs(1 - k) if sde.walls.absorbs[i, side] else 1 + k - p) / (2 - p)
        if p < 1.9 and (abs(p) > 0.05 or abs(k) > 0.01) and (order < _LEAST_ORDER or sde.has_dt_term):
            cause = "the noise vanishes" if p > 0.05 else "a coefficient is infinite"
            yield f"{cause} at {sde.walls.named(i, side)}"
