"""What happened along the paths that their recorded states do not show."""

from typing import NamedTuple

import numpy as np

from tcsde.solver.state import MOST_DROPPED, OVERLONG, TOTAL_DROPPED, TURNED_BACK
from tcsde.validation.arguments import Floats

# A path has dropped much of its drift if it lost more than this share in one step, or on average.
_MUCH_AT_ONCE, _MUCH_ON_AVERAGE = 0.25, 0.1


class EventCounts(NamedTuple):
    """Of a set of paths. As a row of an array it can go into a shard."""

    peak: float  # the largest |x| that was recorded
    latest: float  # the operational time that the longest path reached
    turned_back: float  # the number of paths that were, at an edge that may be no pole
    drift_dropped: float  # the number of paths that lost much of it to taming or truncation
    escaped: float  # the number of paths that were recorded beyond a pole, which an explicit step had leapt
    overlong: float  # the number of paths with a step that was too long for the implicit equation
    underflowed: float  # the number of paths that were recorded below the range of float64, or grew again
    regrown: float  # the number that did or might grow again, and whose equation only multiplies them

    @classmethod
    def of(
        cls,
        peak: float,
        latest: float,
        watched: Floats,
        steps: Floats,
        escaped: int,
        underflow: tuple[int, int],
    ) -> "EventCounts":
        """`watched` has, for each path, the workspace's rows that watch it; and `steps` its length."""
        if not watched.max(initial=0):
            return cls(peak, latest, 0, 0, escaped, 0, *underflow)
        at_once = watched[:, MOST_DROPPED] > _MUCH_AT_ONCE
        on_average = watched[:, TOTAL_DROPPED] > _MUCH_ON_AVERAGE * (steps + 1)
        turned_back, overlong = ((watched[:, k] > 0).sum() for k in (TURNED_BACK, OVERLONG))
        return cls(peak, latest, turned_back, (at_once | on_average).sum(), escaped, overlong, *underflow)

    @staticmethod
    def added(first: Floats, second: Floats) -> Floats:
        """Return the counts of two sets of paths together. Each has its fields along the last axis."""
        return np.concatenate([np.maximum(first, second)[..., :2], (first + second)[..., 2:]], axis=-1)
