"""A power law fitted to means over paths."""

from typing import NamedTuple

import numpy as np

from tcsde.estimators.units import unit_of
from tcsde.validation.arguments import Floats


class Fit(NamedTuple):
    slope: float
    se: float | None


def slope(x: Floats, y: Floats) -> Floats:
    """The least-squares slope of log y against log x, along y's last axis."""
    centred = np.log(x) - np.log(x).mean()
    return (np.log(y) * centred).sum(axis=-1) / (centred**2).sum()


def power_law(x: Floats, samples: Floats) -> Fit:
    """The slope for the means of `samples`, of shape (paths, len(x)).

    A path's samples are correlated, so the standard error is the jackknife's, leaving out whole paths.
    """
    n, total = len(samples), samples.sum(axis=0)
    with np.errstate(all="ignore"):
        se = float(np.sqrt((n - 1) * slope(x, total - samples).var()))
    return Fit(float(slope(x, total)), se if np.isfinite(se) else None)


def mean_and_se(samples: Floats) -> tuple[Floats, Floats]:
    """Over the first axis. One path, or one that diverged, leaves the standard error NaN."""
    with np.errstate(all="ignore"):
        unit = unit_of(samples)
        scaled = samples / unit
        mean = scaled.mean(axis=0)
        return unit * mean, unit * np.sqrt(((scaled - mean) ** 2).mean(axis=0) / (len(samples) - 1 or np.nan))
