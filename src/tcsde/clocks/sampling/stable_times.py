"""The stable subordinator at one s for each path, given that it has not passed a time, by rejection.

A path asks for that only if its own clock has shown E(t) > s, which has the very chance that a draw is
accepted. So there is one draw for each path on average.
"""

import math

import numpy as np

from tcsde.clocks.sampling import variates
from tcsde.native import kernels
from tcsde.native.batches import carry_on, raise_if_cancelled
from tcsde.native.language import Doubles, Integers, scalar
from tcsde.validation.arguments import Floats, Ints


@scalar
def _draw(
    alpha: float,
    seed: int,
    first: int,
    count: int,
    s: Doubles,
    latest: float,
    out: Doubles,
    control: Integers,
) -> int:
    for p in range(count):
        out[p], tries = math.inf if s[p] > 0.0 else 0.0, 0
        while out[p] > latest:
            out[p], tries = variates.stable(alpha, math.log(s[p]) / alpha, seed, first + p, tries), tries + 1
            if tries & 0xFFF == 0 and not carry_on(control, 0):
                return 0
    return 0


def sample(alpha: float, seed: int, s: Floats, latest: float, paths: range, control: Ints) -> Floats:
    out = np.empty(len(paths))
    kernels.kernel(_draw)(alpha, seed, paths.start, len(paths), np.ascontiguousarray(s), latest, out, control)
    raise_if_cancelled(control)
    return out
