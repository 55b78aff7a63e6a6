"""Laplace inversion along the Bromwich line, by Euler summation (Abate and Whitt 1995).

Talbot's contour would be cheaper, but exp(-s phi) grows in the left half plane.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tcsde.validation.arguments import Floats

_DAMPING = 23.0  # aliasing is exp(-A), and rounding is magnified by exp(A/2): both come to about 1e-10
_AVERAGED = 20
_BINOMIAL = np.array([math.comb(_AVERAGED, k) for k in range(_AVERAGED + 1)]) / 2.0**_AVERAGED
_KAISER = np.convolve(np.kaiser(31, 23.0), [1, 4, 6, 4, 1])
_KAISER /= _KAISER.sum()
_ERROR_OF_A_TERM = 1e-15


class Inverse(NamedTuple):
    value: Floats
    rough: Floats  # the value from two thirds of the terms
    noise: Floats  # what rounding may have added

    @property
    def error(self) -> Floats:
        return np.abs(self.value - self.rough) + self.noise


def _weights(summed: int, length: int, average: Floats = _BINOMIAL) -> Floats:
    """Return alternating signs, tapered so that they give this average of the last partial sums."""
    weights = np.zeros(length)
    weights[:summed], weights[0] = 1.0, 0.5
    weights[summed : summed + len(average) - 1] = 1 - np.cumsum(average)[:-1]
    return weights * (-1.0) ** np.arange(length)


def invert(transform: Callable[[Any], Any], t: Floats, terms: int = 300) -> Inverse:
    """Return f at positive times `t`, with its error, from r F(r), where F is the Laplace transform of f.

    `transform` is given r of shape (*t.shape, n), and may put further axes in front.
    """
    nodes = _DAMPING / 2 + 1j * math.pi * np.arange(terms + _AVERAGED)
    with np.errstate(all="ignore"):
        values = math.exp(_DAMPING / 2) * transform(nodes / t[..., None]) / nodes
        value, rough = ((values.real * _weights(n, len(nodes))).sum(-1) for n in (terms, 2 * terms // 3))
        return Inverse(value, rough, _ERROR_OF_A_TERM * np.abs(values).sum(-1))


class Line(NamedTuple):
    """These are points of a Bromwich line, which together serve all times from `latest` / 2 to `latest`.

    Between those times the terms no longer alternate, so Euler's binomial taper is blended with Kaiser's.
    """

    latest: float
    damping: float  # the A of the aliasing exp(-A) f(t + 2 latest)
    summed: int  # the terms before the taper

    @property
    def r(self) -> Any:
        return (self.damping / 2 + 1j * math.pi * np.arange(self.summed + len(_KAISER))) / self.latest

    def weights(self, t: Floats, summed: int | None = None) -> Any:
        """Return the matrix whose product with r F(r) has f(t) as its real part, from so many terms."""
        r, early = self.r * self.latest, (t / self.latest - 1)[:, None]
        turns = np.vander(np.exp(1j * math.pi * early[:, 0]), len(r), increasing=True)
        tapered = _weights(summed or self.summed, len(r), _KAISER)
        with np.errstate(over="ignore"):
            return np.exp(self.damping / 2 * (1 + early)) * turns * (tapered / r)
