"""The law of the start, as short segments on each of which it is uniform.

One draw of a random start runs through a fine grid. Any others take the nodes of a trapezoidal rule.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Self

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.draws import StandardDraws, quantile
from tcsde.formulas.tree import Node, evaluate, kinks_of, names_in, walk
from tcsde.messages.errors import InputError, under
from tcsde.methods.fokker_planck.landmarks import SAME, Landmarks, landmarks
from tcsde.methods.fokker_planck.problem import refusal
from tcsde.validation.arguments import Floats

_SCORE = 9.0  # a draw is followed to so many standard deviations of a normal one
# For each number of draws: the cells of the first one's grid, and the nodes of each other one.
_POINTS = {1: (4096, 1), 2: (512, 48), 3: (128, 24)}
_RARE = 1e-14  # a start that is so unlikely may lie beyond a wall, since no path would show it


@dataclass(frozen=True)
class Initial:
    """The start lies between `low` and `high` with these `masses`. A point has both ends alike."""

    low: Floats
    high: Floats
    masses: Floats
    landmarks: Landmarks  # where its density may jump, or it has an atom

    @classmethod
    def of(cls, sde: SDE, parts: int = 1, is_shifted: bool = False) -> Self:
        """Make it with a grid so many times as fine, and with the other draws' nodes perhaps shifted."""
        if not sde.start.is_random:
            return cls(sde.x0, sde.x0, np.ones(1), Landmarks(sde.x0))
        with under("equation"):
            ends, masses, places = _Draws.of(sde).segments(parts, is_shifted)
            if not np.isfinite(ends).all():
                raise InputError("for some draws, the start has no finite value. Correct it.", "x0")
            sde.walls.require_inside(ends[:, masses > _RARE].reshape(-1, 1))
        low, high = np.sort(ends, axis=0).clip(*sde.walls.at[0])
        return cls(low, high, masses, Landmarks(np.unique(places.clip(*sde.walls.at[0]))))

    def spread(self) -> Floats:
        """Return some places through the start's range, which lie closer where it has more mass."""
        order, shares = np.argsort(self.low, kind="stable"), 1 / (1 + np.exp(np.sinh(np.linspace(-3, 3, 25))))
        return np.interp(shares, np.cumsum(self.masses[order]), self.low[order])

    def cut_at(self, nodes: Floats) -> "Initial":
        """Return the same law with each segment inside one cell of a mesh."""
        low, high = self.low.clip(nodes[0], nodes[-1]), self.high.clip(nodes[0], nodes[-1])
        first = np.searchsorted(nodes, low, side="right") - 1
        counts = np.maximum(np.searchsorted(nodes, high) - first, 1)
        own = np.repeat(np.arange(len(low)), counts)
        cell = first[own] + np.arange(len(own)) - (np.cumsum(counts) - counts)[own]
        ends = np.maximum(low[own], nodes[cell]), np.minimum(high[own], np.append(nodes, np.inf)[cell + 1])
        shares = np.divide(ends[1] - ends[0], (high - low)[own], out=np.ones(len(own)), where=counts[own] > 1)
        return Initial(*ends, self.masses[own] * shares, self.landmarks)

    def on(self, nodes: Floats) -> Floats:
        """Return the masses at the nodes of a mesh that keep the mean within each cell."""
        pieces = self.cut_at(nodes)
        cell = np.minimum(np.searchsorted(nodes, pieces.low, side="right") - 1, len(nodes) - 2)
        share = ((pieces.low - nodes[cell]) + (pieces.high - nodes[cell])) / 2 / np.diff(nodes)[cell]
        parts = (
            np.bincount(cell + k, pieces.masses * own, len(nodes)) for k, own in enumerate((1 - share, share))
        )
        return np.add(*parts)


@dataclass(frozen=True)
class _Draws:
    """This is a random start as a formula of normal scores, one for each of `laws`."""

    sde: SDE
    formula: Node
    laws: dict[str, str]

    @classmethod
    def of(cls, sde: SDE) -> Self:
        draws = StandardDraws(sde.parameters)
        with under("x0"):
            formula = draws.standardised(sde.start.trees[0], {})
        if len(draws.laws) > max(_POINTS):
            raise refusal(f"takes a start with up to {max(_POINTS)} draws", "x0")
        kinked = set().union(*(names_in(one) for part in walk(formula) for one in kinks_of(part)))
        return cls(sde, formula, dict(sorted(draws.laws.items(), key=lambda draw: draw[0] not in kinked)))

    def _value(self, others: Any, formula: Node, first: Floats) -> Floats:
        from scipy.special import ndtr

        scores = zip(self.laws.items(), (first, *others), strict=True)
        names = {name: quantile(law, ndtr(z), ndtr(-z)) for (name, law), z in scores}
        return np.broadcast_to(evaluate(formula, {**self.sde.parameters, **names}), first.shape)

    def segments(self, parts: int, is_shifted: bool) -> tuple[Floats, Floats, Floats]:
        """Return the segments' ends along a first axis, their masses, and the start's landmarks."""
        from scipy.special import ndtr

        cells, count = _POINTS[len(self.laws)]
        scores = (np.arange(count) - (count - 1 + is_shifted) / 2) * np.sqrt(2 * np.pi / count)
        weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        grid, ends, masses = np.linspace(-_SCORE, _SCORE, cells * parts + 1), list[Floats](), []
        for others in map(list, product(range(count), repeat=len(self.laws) - 1)):
            value = partial(self._value, scores[others])
            if not ends or len(self.laws) == 2:  # a third draw's would take too long to search for each node
                kinks = landmarks([self.formula], next(iter(self.laws)), value, grid[::parts]).places
            z = np.union1d(grid, kinks)
            inset = SAME * _SCORE * np.isin(z, kinks)
            ends.append(value(self.formula, np.array([(z + inset)[:-1], (z - inset)[1:]])))
            masses.append(np.where(z[1:] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z))) * weights[others].prod())
            if len(ends) == 1:
                places = [
                    ends[0][0, 0],
                    ends[0][1, -1],
                    *ends[0][0, inset[:-1] > 0],
                    *ends[0][1, inset[1:] > 0],
                ]
        return np.hstack(ends), np.concatenate(masses), np.array(places)
