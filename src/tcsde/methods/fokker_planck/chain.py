"""The generator on a mesh, as a birth and death chain, and its resolvent.

The rates give each node the right drift and variance. That is Störmer and Verlet's scheme in x, which is
symmetric. So its error has only even powers of the cells' width, on any mesh whose cells are divided evenly,
and whatever jumps at the nodes. Where the noise is too weak for positive rates, it is upwind, of order one.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from tcsde.methods.fokker_planck.factors import Factor
from tcsde.methods.fokker_planck.law import insets
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.validation.arguments import Floats, Mask

_MOST_UNKNOWNS = 2**15  # in one call of the solver, whose arrays then stay in the cache


class Mesh(NamedTuple):
    """These are nodes in order. A path that comes to one of the `rests` stays there. The ends reflect."""

    nodes: Floats
    rests: Floats
    sinks: Floats = np.empty(0)  # rests whose mass no mean counts
    quiet: Floats = np.empty(0)  # nodes at which the noise is 0

    def divided(self, parts: Any) -> "Mesh":
        """Return the mesh with each cell divided evenly into so many, which may differ between the cells."""
        counts = np.broadcast_to(parts, len(self.nodes) - 1)
        cell = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]) / counts[cell]
        nodes = np.append(self.nodes[cell] + np.diff(self.nodes)[cell] * shares, self.nodes[-1])
        return self._replace(nodes=np.unique(nodes))


class Chain:
    """A node's mass belongs to the two cells beside it, in `shares`, or to the node itself if it is at rest.

    So a law lies on segments: first the cells, and then those nodes. `x` has their ends, and `owners` the
    nodes there. If the chain `is_fitted`, its rates are exponentially fitted, and so never vanish for want of
    cells. `inset` is that of `insets`.
    """

    def __init__(self, problem: Problem, mesh: Mesh, is_fitted: bool = False, inset: float = 1.0) -> None:
        self.problem, self.nodes, self.inset = problem, mesh.nodes, inset
        cells, width = np.arange(len(mesh.nodes) - 1), np.diff(mesh.nodes)
        x = insets(mesh.nodes[:-1], mesh.nodes[1:], inset)
        f, a = np.nan_to_num(problem.generator(x))
        a[np.isin([mesh.nodes[:-1], mesh.nodes[1:]], mesh.quiet)] = 0
        inward = f * np.array([[1.0], [-1.0]])  # the drift from each end into its cell
        speed, against = (_fitted if is_fitted else _central)(inward, 2 * a / width)
        speed[0, 0], speed[1, -1] = (
            max(inward[end], 2 * a[end] / width[end[1]]) for end in ((0, 0), (1, -1))
        )
        above, below = np.append(1.0, against[1, :-1]), np.append(against[0, 1:], 1.0)
        total = above[1:] + below[:-1]
        above[1:], below[:-1] = (
            np.divide(own, total, out=np.full(len(total), 0.5), where=total > 0)
            for own in (above[1:], below[:-1])
        )
        self.is_at_rest: Mask = np.isin(mesh.nodes, mesh.rests)
        owners, resting = np.array([cells, cells + 1]), np.flatnonzero(self.is_at_rest)
        shares = np.array([above, below]) * ~self.is_at_rest[owners]
        self.up, self.down = speed * shares / width  # across each cell
        counted = np.tile(~np.isin(mesh.nodes[resting], mesh.sinks) / 2, (2, 1))
        self.owners, self.shares = np.hstack([owners, np.tile(resting, (2, 1))]), np.hstack([shares, counted])
        self.x = np.hstack([x, np.tile(mesh.nodes[resting], (2, 1))])
        is_above = mesh.nodes[resting] > problem.sde.x0[0]
        nearby = np.where(is_above, x[1, resting - 1], x[0, resting.clip(max=len(cells) - 1)])
        is_wall = np.isin(mesh.nodes[resting], [*problem.sde.walls.at[0], problem.sde.x0[0]])
        self.nearby = np.where(is_wall, mesh.nodes[resting], nearby)  # as in a `Law`

    def phi(self, r: Any) -> tuple[Any, Any]:
        """Return the clock's exponent for each r: at the segments' ends, and its mean for each node."""
        at_ends = self.problem.phi(r, self.x)
        if at_ends.shape[1:] != self.x.shape:
            return at_ends, at_ends[:, 0]
        cells, at_nodes = len(self.up), np.zeros((len(r), len(self.nodes)), at_ends.dtype)
        at_nodes[:, :-1] = at_ends[:, 0, :cells] * self.shares[0, :cells]
        at_nodes[:, 1:] += at_ends[:, 1, :cells] * self.shares[1, :cells]
        at_nodes[:, self.is_at_rest] = at_ends[:, 0, cells:]
        return at_ends, at_nodes

    def resolvent(self, diagonal: Any, source: Any) -> Any:
        """Return (diagonal - L*)^-1 source, with a row for each row of the diagonal.

        The fluxes across the cells are unknowns too, between the masses. The system is then still
        tridiagonal, and the diagonal is never added to a rate, whose rounding would swamp it at a late time.
        """
        from scipy.linalg import get_lapack_funcs

        count, size = len(diagonal), len(self.nodes)
        found, (solve,) = np.empty((count, size), diagonal.dtype), get_lapack_funcs(["gtsv"], [diagonal])
        source, most = np.broadcast_to(source, found.shape), max(1, _MOST_UNKNOWNS // (2 * size))
        for rows in (slice(first, first + most) for first in range(0, count, most)):
            lower, main, upper, right = np.zeros((4, len(found[rows]), size, 2), diagonal.dtype)
            lower[:, :-1, 0], lower[:, :-1, 1] = -self.up, -1
            main[..., 0], main[..., 1] = diagonal[rows], 1
            upper[..., 0], upper[:, :-1, 1] = 1, self.down
            right[..., 0] = source[rows]
            *_, unknowns, status = solve(
                lower.ravel()[:-1], main.ravel(), upper.ravel()[:-1], right.ravel(), True, True, True, True
            )
            found[rows] = np.nan if status else unknowns[::2].reshape(-1, size)
        return found

    def transforms(
        self, start: Floats, r: Any, factors: Iterable[Factor], has_left: Mask | None = None
    ) -> Iterator[tuple[Factor, Any]]:
        """Yield for each factor r times the transform of the masses, of shape (r, 2, segments).

        The factors share their rate. At the nodes where a path `has_left`, its s stands still.
        """
        (at_ends, at_nodes), wanted = self.phi(r), set(factors)
        rate, runs = next(iter(wanted)).rate, np.ones(len(self.nodes)) if has_left is None else 1.0 - has_left
        diagonal, source = at_nodes - rate * runs, start
        if has_left is not None:
            diagonal, at_ends = np.where(has_left, 1, diagonal), np.where(has_left[self.owners], 1, at_ends)
        for power in range(1 + max(wanted).power):
            masses = self.resolvent(diagonal, source)
            if Factor(power, rate) in wanted:
                yield Factor(power, rate), masses.take(self.owners, axis=1) * (at_ends * self.shares)
            source = (power + 1) * runs * masses


def _central(inward: Floats, diffusive: Floats) -> tuple[Floats, Floats]:
    """Return at each end of each cell the speed into it, and that less the drift."""
    speed = np.maximum(diffusive, np.abs(inward))
    return speed, speed - inward


def _fitted(inward: Floats, diffusive: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        against = np.where(inward == 0, diffusive, 2 * inward / np.expm1(2 * inward / diffusive))
    return against + inward, against
