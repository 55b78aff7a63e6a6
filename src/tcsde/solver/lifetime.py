"""How many steps a path takes before a wall absorbs it, from a pilot run. It serves estimates of work."""

from collections.abc import Callable

import numpy as np

from tcsde.validation.arguments import Floats, Mask

PILOT_PATHS = 128
LONG = 1e5  # steps. For a shorter path, a pilot is not worth its time

_FIRST, _LAST = 2.0**12, 2.0**21  # steps, for which the pilot follows a path of one variable
_GROWTH = 8  # from one try to the next. Nor does it follow a path beyond this share of its whole length
_FEWEST_EXITS = 8

# About how many steps to take at most -> how many each path took, and whether it was absorbed.
Pilot = Callable[[float], tuple[Floats, Mask]]


def mean_steps(pilot: Pilot, whole: float, dim: int) -> float:
    """Return about how many steps a path takes on average, if one that is not absorbed takes `whole`."""
    limit, most = _FIRST, min(whole / _GROWTH, _LAST / dim**2)
    steps, is_absorbed = pilot(min(limit, most))
    while limit < most and not is_absorbed.all():
        limit *= _GROWTH
        steps, is_absorbed = pilot(min(limit, most))
    return min(whole, _with_tail(np.maximum(steps, 1.0), is_absorbed, whole))


def _with_tail(steps: Floats, is_absorbed: Mask, whole: float) -> float:
    """Return the mean, with a power law for the latest quarter of the exits and for the paths that are left.

    Its index is Hill's estimate, in which a path that is left counts as censored.
    """
    if is_absorbed.sum() < _FEWEST_EXITS:
        return whole
    start = float(np.quantile(steps[is_absorbed], 0.75))
    late = steps > start
    if not late.any():
        return float(steps.mean())
    index = (late & is_absorbed).sum() / np.log(steps[late] / start).sum()
    logs = np.linspace(0, np.log(max(whole / start, 1.0)), 1001)
    beyond = start * np.exp((1 - index) * (logs[1:] + logs[:-1]) / 2).sum() * logs[1]
    return float(np.minimum(steps, start).mean() + late.mean() * beyond)
