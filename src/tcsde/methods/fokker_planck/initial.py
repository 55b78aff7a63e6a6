"""The law of the start, as short segments on each of which it is uniform.

One draw of a random start runs through a fine grid: the one under a kink, or else the one that matters most.
Any others take the nodes of a trapezoidal rule.
"""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Self

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.draws import StandardDraws, quantile
from tcsde.formulas.tree import Node, evaluate
from tcsde.messages.errors import InputError, under
from tcsde.methods.fokker_planck.landmarks import SAME, Landmarks, landmarks, rough_names
from tcsde.methods.fokker_planck.problem import refusal
from tcsde.validation.arguments import Floats

_SCORE = 9.0  # a draw is followed to so many standard deviations of a normal one, at a `depth` of 1
_FAR, _FURTHER = 1e25, 1e6  # and to this many times the usual starts, and that for each unit of depth
# For each number of draws: the cells of the first one's grid, and the nodes of each other one.
_POINTS = {1: (1024, 1), 2: (128, 48), 3: (48, 24)}
_RARE = 1e-14  # a start that is so unlikely may lie beyond a wall, since no path would show it


@dataclass(frozen=True)
class Initial:
    """The start lies between `low` and `high` with these `masses`. A point has both ends alike."""

    low: Floats
    high: Floats
    masses: Floats
    landmarks: Landmarks  # where its density may jump, or it has an atom

    @classmethod
    def of(cls, sde: SDE, parts: int = 1, depth: float = 1.0) -> Self:
        """Make it with a grid so many times as fine, that leaves out a chance to the power `depth`."""
        if not sde.start.is_random:
            return cls(sde.x0, sde.x0, np.ones(1), Landmarks(sde.x0))
        with under("equation"):
            ends, masses, places = _Draws.of(sde).segments(parts, depth)
            is_near = ~(np.abs(ends) > _FAR * _FURTHER**depth * (np.abs(sde.start.examples).max() or 1)).any(
                axis=0
            )
            ends, masses, places = (
                ends[:, is_near],
                masses[is_near],
                places[np.isin(places, ends[:, is_near])],
            )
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
        rough = rough_names(formula) & draws.laws.keys()
        if len(rough) > 1:
            raise refusal("takes a start in which only one draw is under a kink, a root or a division", "x0")
        unsorted = cls(sde, formula, draws.laws)
        steps = np.hstack([-np.eye(len(draws.laws)), np.eye(len(draws.laws))])
        spreads = np.abs(np.subtract(*unsorted._value(steps[1:], formula, steps[0]).reshape(2, -1)))
        ranks = {name: (name not in rough, -spread) for name, spread in zip(draws.laws, spreads, strict=True)}
        return cls(sde, formula, {name: draws.laws[name] for name in sorted(ranks, key=ranks.__getitem__)})

    def _value(self, others: Any, formula: Node, first: Floats) -> Floats:
        from scipy.special import ndtr

        scores = zip(self.laws.items(), (first, *others), strict=True)
        names = {name: quantile(law, ndtr(z), ndtr(-z)) for (name, law), z in scores}
        return np.broadcast_to(evaluate(formula, {**self.sde.parameters, **names}), first.shape)

    def segments(self, parts: int, depth: float) -> tuple[Floats, Floats, Floats]:
        """Return the segments' ends along a first axis, their masses, and the start's landmarks."""
        from scipy.special import ndtr

        cells, count = _POINTS[len(self.laws)]
        count = round(count * depth ** (0.5 / (len(self.laws) - 1))) if count > 1 else 1
        scores = (np.arange(count) - (count - 1) / 2) * np.sqrt(2 * np.pi / count)
        half = round(cells / 2 * depth**0.5) * parts
        weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        grid, ends, masses = np.arange(-half, half + 1) * (2 * _SCORE / cells / parts), list[Floats](), []
        for others in map(list, product(range(count), repeat=len(self.laws) - 1)):
            value = partial(self._value, scores[others])
            if not ends:  # the other draws are under no kink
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
