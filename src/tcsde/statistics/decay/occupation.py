"""The chance that E_h(t) lies in each of a run of cells of the grid, by Laplace inversion.

P(a h <= E_h(t) < b h) has the transform (exp(-a h phi) - exp(-b h phi)) / r. Cells are one step wide at
first and then 1% of their distance from 0, so a million steps need a thousand cells.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.base import Clock, above_zero
from tcsde.clocks.laplace.inversion import invert
from tcsde.validation.arguments import Floats, Ints

_TERMS = 80  # too few to resolve a cell, so that the inversion smooths over their edges
_NEGLIGIBLE = 1e-9  # below this, aliasing from later times could outweigh a cell's chance


class Cells(NamedTuple):
    first: Ints
    width: Ints  # odd, so that each has a middle

    @property
    def middle(self) -> Ints:
        return self.first + self.width // 2

    @property
    def end(self) -> int:
        return int(self.first[-1] + self.width[-1])


def cells_up_to(steps: int) -> Cells:
    edges = [0]
    while edges[-1] <= steps:
        edges.append(edges[-1] + (edges[-1] // 100 | 1))
    return Cells(np.array(edges[:-1]), np.diff(edges))


class Weights(NamedTuple):
    """These are the chances that E_h(t) lies in each cell, of shape (times, cells), with their errors."""

    value: Floats
    shift: Floats  # how the value moves with fewer terms; its errors cancel between cells
    noise: Floats  # errors that need not cancel
    beyond: Floats  # (times,): a bound on the chance that E(t) is past the last cell


def weights(clock: Clock, cells: Cells, step: float, times: Floats) -> Weights:
    widths, of_cell = np.unique(cells.width, return_inverse=True)

    def transform(r: Any) -> Any:
        phi = step * clock.phi(r)
        return np.exp(-cells.first[:, None] * phi) * -np.expm1(-widths[:, None] * phi)[of_cell]

    rows, bound = [], partial(_chernoff, clock, step * np.append(cells.first, cells.end))
    for t in above_zero(times):
        inverse, limit = invert(transform, np.asarray(t), _TERMS), bound(t)
        far = (limit[:-1] < _NEGLIGIBLE) & (np.abs(inverse.value) < _NEGLIGIBLE)
        value, rough = (np.where(far, 0.0, part) for part in (inverse.value, inverse.rough))
        rows.append((value, value - rough, np.where(far, limit[:-1], inverse.noise), limit[-1]))
    return Weights(*map(np.array, zip(*rows, strict=True)))


def _chernoff(clock: Clock, s: Floats, t: float) -> Floats:
    """Return Chernoff's bound: P(E(t) > s) = P(D(s) <= t) <= exp(r t - s phi(r)) for every r >= 0."""
    r = np.logspace(-1, 4, 101) / t
    return np.exp(np.minimum(0.0, (r * t - s[:, None] * clock.phi(r)).min(axis=1)))


def late_share(cells: Cells, terms: Floats) -> Any:
    """Return the share of a sum over the cells, along the last axis, that the later half of the run gives."""
    late, total = terms[..., cells.first >= cells.end / 2].sum(axis=-1), terms.sum(axis=-1)
    with np.errstate(all="ignore"):
        return np.where(late == 0, 0.0, np.abs(late / total))
