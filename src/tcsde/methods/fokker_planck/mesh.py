"""The choice of a domain and of its coarsest mesh.

Both follow from the law at exponential times, which takes one real solve each. The domain grows until hardly
a path gets to its ends. A cell is divided until the solution, the coefficients and the observables change
little across it, or until little of any mean lies beyond it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.equations.checks.smoothness import range_of
from tcsde.formulas.tree import Node
from tcsde.methods.fokker_planck.chain import Chain, Mesh
from tcsde.methods.fokker_planck.domain import Domain, scanned
from tcsde.methods.fokker_planck.initial import Initial
from tcsde.methods.fokker_planck.landmarks import Landmarks
from tcsde.methods.fokker_planck.law import insets
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.validation.arguments import Floats, Mask

OF_ITS_BOUND = 1e-5  # a bounded observable counts as having at least this size

# The share of the mass beyond the domain and beyond its inner part, each to the power of the `extent`
_BEYOND, _BEYOND_INNER = 1e-14, 1e-11
_LOOSE, _TIGHT = 2.0, 0.4  # how much may change across a cell: to find the domain, and to solve
_SHARPNESS = 8  # the transform is needed up to about this r, times 1 / t
_FOR_TAILS = 3  # times 1 / t: a rate at which an exponential time has about the far tails of t itself
_MOST_TIMES, _MOST_WEIGHTS = 24, 32
_MOST_CELLS, _MOST_FOR_DRIFT = 3000, 600  # that refinement may add, and then so that the rates are central
_MOST_PARTS, _MOST_PASSES = 4, 40
_NARROWEST = 1e-10  # cell, as a share of its place
# Of a cell, where it is sampled. A narrow feature lies beside a landmark, and so near an end.
_NEAR = 10.0 ** np.arange(-8, 0)
_SHARES = np.concatenate([[0], _NEAR, [0.27, 0.47, 0.77], 1 - _NEAR[::-1], [1]])[:, None]


class Needs(NamedTuple):
    """This is what a mesh is for."""

    times: Floats  # positive and increasing
    averaged: Sequence[Node]  # formulas in x and t
    landmarks: Callable[[Floats], Landmarks]  # of those, within a grid


class Meshes(NamedTuple):
    whole: Mesh
    inner: Mesh  # without the parts that ought not to matter: far out, and very near a singular point
    leaks: Floats  # the ends beyond which the equation has no meaning
    beyond: float  # about how much mass is left out
    is_resolved: bool  # whether it follows the coefficients and the observables


def designed(problem: Problem, initial: Initial, needs: Needs, extent: int) -> Meshes:
    """Return the meshes. A larger `extent` goes further out, and nearer to the singular points."""
    with np.errstate(all="ignore"):
        return _Design(problem, initial, needs, extent).meshes()


class _Design:
    def __init__(self, problem: Problem, initial: Initial, needs: Needs, extent: int) -> None:
        self.problem, self.initial, self.needs, self.extent = problem, initial, needs, extent
        wanted = np.geomspace(needs.times[0], needs.times[-1], _MOST_TIMES)
        self.times = np.unique(
            needs.times[np.searchsorted(needs.times, wanted).clip(max=len(needs.times) - 1)]
        )
        self.domain = Domain(problem, initial, float(self.times[0]), extent)

    def meshes(self) -> Meshes:
        domain, beyond = self.domain, _BEYOND**self.extent
        while True:
            self._refine(_LOOSE, [], _MOST_CELLS)
            tails = self._tails(self._masses(_FOR_TAILS), 1.0).max(axis=1)
            if not domain.extend(tails[[0, 1], [0, -1]] > beyond):
                break
        inner = domain.span(tails > _BEYOND_INNER**self.extent)
        domain.trim(domain.span(tails > beyond), inner)
        domain.mark(self.needs.landmarks(scanned(domain.nodes)))
        averaged = self.needs.averaged[:: 1 + len(self.needs.averaged) // _MOST_WEIGHTS]
        is_resolved = self._refine(_TIGHT, averaged, _MOST_CELLS)
        if self.problem.has_noise:
            self._refine(_TIGHT, averaged, _MOST_FOR_DRIFT, for_drift=True)
        return Meshes(domain.whole(), domain.inner(), domain.leaks, beyond, is_resolved)

    def _masses(self, rate: float = 1.0) -> Floats:
        """Return the law on the nodes for each time, and last the start's. A burn-in counts as part of E."""
        chain, start = Chain(self.problem, self.domain.with_traps(), True), self.initial.on(self.domain.nodes)
        phi = 1 / (1 / chain.phi(rate / self.times)[1] + self.problem.sde.burn_in_length / rate)
        return np.vstack([np.abs(np.nan_to_num(phi * chain.resolvent(phi, start))), start])

    def _tails(self, masses: Floats, weights: Floats | float) -> Floats:
        """Return the weighted mass below each cell and above it, of shape (2, times, cells).

        The start's mass counts too, since a path passes all the cells between that and its end.
        """
        weighted = masses * weights
        below, above = np.cumsum(weighted[:, :-1], axis=1), np.cumsum(weighted[:, :0:-1], axis=1)[:, ::-1]
        return np.array([np.maximum(one[:-1], one[-1]) for one in (below, above)])

    def _refine(self, most: float, averaged: Sequence[Node], budget: int, for_drift: bool = False) -> bool:
        """Divide the cells that change by more than `most`. Tell whether the budget of cells was enough."""
        domain = self.domain
        for _ in range(_MOST_PASSES):
            scores = np.nan_to_num(self._scores(averaged, for_drift) / most, posinf=_MOST_PARTS)
            scores = np.where(self._are_divisible(), scores.clip(max=_MOST_PARTS), 0)
            added = int(np.ceil(scores - 1).clip(0).sum())
            if not added:
                return True
            domain.divide(np.ceil(scores * min(1, budget / added)).clip(1).astype(int))
            if (budget := budget - added) <= 0:
                break
        return False

    def _are_divisible(self) -> Mask:
        nodes, is_singular = self.domain.nodes, np.isin(self.domain.nodes, self.domain.singular)
        return (np.diff(nodes) > _NARROWEST * np.abs(nodes[1:])) & ~(is_singular[1:] | is_singular[:-1])

    def _scores(self, averaged: Sequence[Node], for_drift: bool) -> Floats:
        """Return for each cell its largest change, times the fourth root of the share that lies beyond it."""
        nodes, masses = self.domain.nodes, self._masses()
        (low, high), width = insets(nodes[:-1], nodes[1:]), np.diff(nodes)
        x = low + (high - low) * _SHARES
        (f, a), phi = self.problem.generator(x), self.problem.phi(_SHARPNESS / self.times, x)
        phi = 1 / (1 / phi + self.problem.sde.burn_in_length / _SHARPNESS)
        drift, noise, sharpest = np.abs(f).max(axis=0), a.max(axis=0), phi.max(axis=1)
        root = 2 * sharpest / (drift + np.hypot(drift, 2 * np.sqrt(noise) * np.sqrt(sharpest)))
        if self.problem.sde.start.is_random:  # its law is smooth, so only the landmarks have layers
            root = np.minimum(root, 1 / self.domain.from_landmarks())
        changes = [
            np.where(drift + noise > 0, root * width, 0),
            np.ptp(a, axis=0) / (noise + drift * width / 2),
            np.sqrt(np.ptp(f, axis=0) / (drift + 2 * noise / width)),
            np.ptp(np.log(phi), axis=1),
            np.where(noise > 0, for_drift * drift * width / (2 * noise), 0),
        ]
        weights = np.full(masses.shape, float(not averaged))
        for weight, change in self._observed(averaged, x, masses):
            weights += weight
            changes.append(change)
        tails = self._tails(masses, weights)
        tails[0, :, :-1], tails[1, :, 1:] = tails[0, :, 1:], tails[1, :, :-1].copy()  # with the cell's own
        importance = tails.min(axis=0).clip(max=1) ** 0.25
        return (np.fmax.reduce(np.broadcast_arrays(*changes)) * importance).max(axis=0)

    def _observed(
        self, averaged: Sequence[Node], x: Floats, masses: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield for each formula its size at the nodes relative to its mean's, and its bend in each cell."""
        nodes = self.domain.nodes
        for formula in averaged:
            values = np.nan_to_num(
                self.problem.value(formula, x, self.times[:, None, None]), posinf=0, neginf=0
            )
            sizes = np.abs(values).max(axis=1)
            at_nodes = np.maximum(np.pad(sizes, ((0, 0), (1, 0))), np.pad(sizes, ((0, 0), (0, 1))))
            # The value at a node itself may stand out, as at a wall that absorbs.
            exact = np.abs(self.problem.value(formula, nodes, self.times[:, None]))
            at_nodes = np.maximum(at_nodes, np.nan_to_num(exact, posinf=0))
            bound = np.nan_to_num(np.abs(range_of(self.problem.sde, formula)).max(), posinf=0)
            mean = (masses[:-1] * at_nodes).sum(axis=1, keepdims=True) + OF_ITS_BOUND * bound
            chord = values[:, :1] + (values[:, -1:] - values[:, :1]) * _SHARES
            bend = np.sqrt(8 * np.abs(values - chord).max(axis=1) / (sizes + mean))
            weight = np.nan_to_num(at_nodes / mean)
            yield np.vstack([weight, np.ones(masses.shape[1])]), bend
