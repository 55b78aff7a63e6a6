"""Powers of two that bring numbers near 1, so that their squares neither overflow nor underflow.

Dividing by one changes no digit, so a result is the same to the bit wherever it had a value without.
"""

from typing import Any

import numpy as np

from tcsde.native.vecmath import TINY
from tcsde.validation.arguments import Floats


def power_of_two(size: Any) -> Floats:
    """The largest that is at most `size`, and is a normal number."""
    return np.ldexp(0.5, np.frexp(np.maximum(size, TINY))[1])


def unit_of(samples: Floats) -> Floats:
    """For each column, from its largest finite entry along the first axis."""
    return power_of_two(np.abs(samples).max(axis=0, where=np.isfinite(samples), initial=0))
