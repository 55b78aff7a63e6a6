"""Counts of paths in bins, and of how a finer solve moves them. All are whole numbers, so sums are exact."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.solver.sampler import States
from tcsde.statistics.probes import Gap
from tcsde.validation.arguments import Floats, Ints

MASSES = ("outside", "absorbed")
ELSEWHERE = (*MASSES, "diverged")  # the cells that follow the bins

_UNIT = 1024  # a gap's weight is rounded to this many parts


class Histogram(NamedTuple):
    """This numbers the cells of a histogram.

    Each time has a cell for each bin, with the last axis changing fastest, and then those of ELSEWHERE.
    """

    sde: SDE
    edges: Mapping[str, Floats]
    observables: Mapping[str, Node]  # those that have bins. The other names are variables

    @property
    def bins(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.edges.values())

    @property
    def per_time(self) -> int:
        return self.bins + len(ELSEWHERE)

    def column(self, cells: Any, name: str) -> Any:
        """Return a column from an array of shape (times, cells). A mass is repeated in its time's rows."""
        if name == "density":
            return cells[:, : self.bins].ravel()
        return cells[:, self.bins + ELSEWHERE.index(name)].repeat(self.bins)

    def of(self, states: States, first_time: int = 0) -> Ints:
        """Return the cell of each state, of shape (paths, times).

        A bin includes its lower edge, and the last bin includes both edges.
        """
        x = states.x
        cell, inside = np.zeros(x.shape[:2], np.int64), np.full(x.shape[:2], True)
        for name, edges in self.edges.items():
            values = states.value_of(self.sde, self.observables.get(name, Node("name", value=name)))
            cell = cell * (len(edges) - 1) + np.searchsorted(edges[1:-1], values, side="right")
            inside &= (edges[0] <= values) & (values <= edges[-1])
        elsewhere = (~inside, states.are_absorbed(self.sde), ~np.isfinite(x).all(axis=2))
        for k, chosen in enumerate(elsewhere):
            cell[chosen] = self.bins + k
        return cell + self.per_time * (first_time + np.arange(x.shape[1]))

    def without_value(self, states: States) -> Ints:
        """Count for each time the paths that are to be binned, but on which an observable has no value."""
        lost = np.any([np.isnan(states.value_of(self.sde, one)) for one in self.observables.values()], axis=0)
        return (lost & np.isfinite(states.x).all(axis=2) & ~states.are_absorbed(self.sde)).sum(axis=0)

    def moves(self, gaps: Sequence[Gap], first_time: int) -> tuple[Ints, Ints]:
        """Return the cells that the probes move between, and what they add to two sums for each cell.

        The sums are of the estimates of the cell's bias, and of their squares. A probe touches a few cells at
        most, so the result does not grow with the bins.
        """
        cells = np.array([self.of(states, first_time) for gap in gaps for states in (gap.first, gap.second)])
        weights = np.array(
            [sign * round(_UNIT * np.nan_to_num(gap.weight)) for gap in gaps for sign in (1, -1)]
        )
        net = np.array([np.tensordot(weights, cells == own, 1) for own in cells])
        own = np.broadcast_to(weights[:, None, None], cells.shape)
        return cells[net != 0], np.array([own[net != 0], (own * net)[net != 0]])


def share(counts: Ints, paths: int) -> tuple[Floats, Floats]:
    """Return each count as a share of the paths, and the standard error of that share."""
    found = counts / paths
    return found, np.sqrt(found * (1 - found) / (paths - 1 or np.nan))


def bias_of_share(moves: Ints, probes: int) -> tuple[Floats, Floats]:
    """Return the bias of each cell's share and its standard error, from the two sums of `Histogram.moves`.

    The standard error is at least that of one probe that moves.
    """
    total, squares = moves[0] / _UNIT, moves[1] / _UNIT**2
    return total / probes, np.sqrt(np.maximum(squares - total**2 / probes, 1.0) / probes / (probes - 1))
