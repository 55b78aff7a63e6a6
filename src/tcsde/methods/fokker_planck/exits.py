"""Means and quantiles where a path stops: at its exit, or else at the last time.

The chance of having left by each wall is found octave by octave, back from the last time. That gives a law on
segments of time, which the law of the survivors completes.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from tcsde.formulas.parser import parse
from tcsde.formulas.tree import ONE, ZERO, Node, names_in, replaced, substitute, walk
from tcsde.methods.fokker_planck.chain import Mesh
from tcsde.methods.fokker_planck.evolution import BLOCKS, Evolution
from tcsde.methods.fokker_planck.factors import PLAIN, Factor
from tcsde.methods.fokker_planck.landmarks import distinct, landmarks
from tcsde.methods.fokker_planck.law import Law, insets
from tcsde.methods.fokker_planck.mesh import Needs
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.methods.fokker_planck.questions import Averages
from tcsde.validation.arguments import Floats, Mask

_CASES = parse("w*u + (1 - w)*v", "uvw")
_SEGMENTS = 12  # of an octave, on the coarsest mesh
# The octaves end where this share of the exits is left, or so many after the second share, each by `depth`.
_LEFT, _MOST_OCTAVES, _FEW = 1e-11, 24, 1e-3
_OF_THE_NOISE = 3
_EARLIEST = 1e-290
_SOON = 0.01  # of the operational time in which a path would get to a wall


class Exits(Averages):
    def __init__(self, problem: Problem, last: float, calls: Sequence[Node]) -> None:
        super().__init__(
            problem, np.array([last]), [_by_cases(call, problem.sde.walls.alive) for call in calls]
        )
        self._walls = problem.sde.walls.at[0][problem.sde.walls.absorbs[0]]

    def needs(self, t: Floats) -> Needs:
        problem, needs = self.problem, super().needs(t)
        starts = problem.sde.start.examples[:, 0]
        distances = np.abs(starts[:, None] - self._walls).min(axis=1)
        (f, a), last = problem.generator(starts), needs.times[-1]
        with np.errstate(all="ignore"):
            s = np.nan_to_num(np.minimum(distances**2 / (2 * a), distances / np.abs(f)), nan=np.inf).min()
        first = min(last, problem.clock.typical_t(_SOON * s)) if 0 < s < np.inf else last
        times = np.geomspace(first, last, 1 + int(np.ceil(np.log2(last / first))))
        return needs._replace(times=times, averaged=[*needs.averaged, ONE])

    def answer(self, evolution: Evolution, t: Floats) -> tuple[Floats, Floats]:
        chain = evolution.chain
        if not t[0]:
            return self.of(self._law(evolution, t, self.factors))
        has_left = np.isin(chain.nodes, self._walls)
        at_wall = has_left[chain.owners].all(axis=0) & (chain.x[0] == chain.x[1])
        survivors = {
            one: own[..., ~at_wall] for one, own in evolution.masses(t, self.factors, has_left).items()
        }
        is_there = _exceeds_rounding(survivors[PLAIN].sum(axis=(1, 2)))
        last = np.full((2, (~at_wall).sum()), t[0])
        laws = [Law(chain.x[:, ~at_wall], last, {one: own * is_there for one, own in survivors.items()})]
        laws += self._exits(evolution, has_left, at_wall)
        masses = {one: np.concatenate([law.masses[one] for law in laws], axis=2) for one in self.factors}
        return self.of(Law(np.hstack([law.x for law in laws]), np.hstack([law.t for law in laws]), masses))

    def _exits(self, evolution: Evolution, has_left: Mask, at_wall: Mask) -> Iterator[Law]:
        """Yield the law of the exits in each octave, and last that of all the earlier ones.

        An octave that begins without survivors has only rounding in it, which a late time would magnify.
        """
        top, total, octaves, later = float(self.times[0]), None, 0, dict[Factor, Floats]()
        walls, at_start = evolution.chain.x[0, at_wall], evolution.start[has_left].sum()
        while len(walls):
            ends = Mesh(self._nodes(top), walls).divided(2 * evolution.parts).nodes
            found = evolution.masses(ends, self.factors, has_left, at_wall)
            sums = {factor: own.sum(axis=1).reshape(BLOCKS, len(ends), -1) for factor, own in found.items()}
            left = {factor: own[..., :-1] for factor, own in sums.items()}  # (blocks, times, walls)
            if _exceeds_rounding(sums[PLAIN][:, 0, -1]):
                for factor, own in later.items():  # so that the octaves' masses add up
                    left[factor][:, -1] = own
                yield _between(ends, walls, left)
            later, top = {factor: own[:, 0] for factor, own in left.items()}, top / 2
            first, last = left[PLAIN][0, [0, -1]].sum(axis=1)
            total, is_flat = last if total is None else total, first > (1 - 1e-8) * last
            octaves += first < _FEW * total or (is_flat and first < 0.999 * total)
            is_over = first - (1 + 1e-8) * at_start <= total * _LEFT**evolution.depth
            if (
                is_over
                or octaves > _MOST_OCTAVES * evolution.depth
                or not (top > _EARLIEST and np.isfinite(total))
            ):
                halves = {factor: np.stack([own / 2] * 2, axis=1) for factor, own in later.items()}
                yield Law(np.tile(walls, (2, 1)), np.full((2, len(walls)), 0 if is_flat else top / 2), halves)
                return

    def _nodes(self, top: float) -> Floats:
        """Return the coarsest mesh in time for the octave below `top`, with a node on each kink."""
        nodes: Floats = np.geomspace(top / 2, top, _SEGMENTS + 1)
        for wall in self._walls:
            found = landmarks(self.formulas, "t", partial(self._at_wall, wall), nodes)
            nodes = distinct(found.places, nodes)
        return nodes

    def _at_wall(self, wall: Floats, formula: Node, t: Floats) -> Floats:
        return self.problem.value(formula, wall, t)


def _exceeds_rounding(blocks: Floats) -> bool:
    return bool(blocks[0] > _OF_THE_NOISE * blocks[-1] + abs(blocks[1] - blocks[0]))


def _by_cases(call: Node, alive: Node) -> Node:
    """Return a mean with `alive` taken out of its factors in s, which must have constants in them."""
    formula = call.args[0]
    if call.op != "mean" or "s" not in names_in(formula) or alive not in walk(formula):
        return call
    cases = {"u": replaced(formula, alive, ONE), "v": replaced(formula, alive, ZERO), "w": alive}
    return call._replace(args=(substitute(_CASES, cases),))


def _between(times: Floats, walls: Floats, left: dict[Factor, Floats]) -> Law:
    """Return the law on every second interval of `times`, with the linear density that its halves show."""
    masses = {}
    for factor, own in left.items():
        first, second = own[:, 1::2] - own[:, :-1:2], own[:, 2::2] - own[:, 1::2]
        masses[factor] = np.stack([3 * first - second, 3 * second - first], axis=1).reshape(BLOCKS, 2, -1) / 2
        masses[factor][-1] = np.tile(own[-1, -1] / len(times), (2, len(times) // 2))
    t = insets(times[:-1:2], times[2::2])
    return Law(np.tile(walls, (2, t.shape[1])), t.repeat(len(walls), axis=1), masses)
