"""A trace is checked against its function near and far from the start, and on both sides of each branch."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tcsde.equations.lines import OFF_ROUND, first_changes
from tcsde.formulas.tables import LOOKUPS
from tcsde.formulas.tree import ZERO, Node, branch_of, evaluate, is_truth, kinks_of, names_in, walk
from tcsde.validation.arguments import Floats, Ints

_POINTS, _AGREEMENT = 49, 1e-9
_ENOUGH = 3  # points on one side of a branch. With fewer, its edge is searched for
_OFFSETS = np.logspace(-18, 18, 400)
_MOST_NAMES, _MOST_EDGES, _BESIDE = 8, 8, 1e-6  # on one search; and how far beside an edge, as a share of it


class Agreement:
    """This holds the `points` at which a trace is checked. Each is a row of t, s and the variables."""

    def __init__(
        self, entries: Sequence[Node], branches: Sequence[Node], variables: Sequence[str], x0: Floats
    ) -> None:
        self._entries, self._names = entries, ("t", "s", *variables)
        self._random, self._seen = np.random.default_rng(0), set[tuple[object, ...]]()
        sizes = np.append(0, np.geomspace(0.01, 1e6, _POINTS - 1))
        units = np.where((x0 == 0) | (np.arange(_POINTS)[:, None] % 2 == 0), 1, np.abs(x0))
        with np.errstate(all="ignore"):
            x = x0 + sizes[:, None] * units * self._random.normal(size=(_POINTS, len(x0)))
            x[1::3] = np.abs(x[1::3])
            self.points = np.column_stack([*(sizes * self._random.random((2, _POINTS))), x])
            for entry in dict.fromkeys([*entries, *branches]):
                self._visit(entry, [])

    def _value(self, formula: Node, points: Floats) -> Floats:
        return np.broadcast_to(evaluate(formula, dict(zip(self._names, points.T, strict=True))), len(points))

    def _visit(self, node: Node, way: list[tuple[Node, int]]) -> None:
        """Add points for the branches and tables in a part. The `way` has the conditions that lead there."""
        condition = node.args[0] if node.op == "where" else node if node.args and is_truth(node) else None
        if condition or node.op in LOOKUPS:
            if (node, *way) in self._seen:
                return
            self._seen.add((node, *way))
            reaching = self.points
            for earlier, side in way:
                reaching = reaching[self._value(earlier, reaching) == side]
            if not condition or min((self._value(condition, reaching) == k).sum() for k in (0, 1)) < _ENOUGH:
                self._search(condition or node, reaching)
        for k, arg in enumerate(node.args):
            self._visit(arg, [*way, (node.args[0], 2 - k)] if node.op == "where" and k else way)

    def _search(self, formula: Node, points: Floats) -> None:
        """Add points beside and between the places where a formula switches, on lines through some points."""
        parts = list(dict.fromkeys(reversed(walk(formula))))
        switches = dict.fromkeys(branch_of(part, one) for part in parts for one in kinks_of(part))
        # This counts how much of a compound condition holds.
        holding = Node("sum", (ZERO, ZERO, *filter(is_truth, parts)))
        for start, best in zip(
            (points if len(points) else self.points)[[0, -1]], (np.argmax, np.argmin), strict=True
        ):
            for name in sorted(names_in(formula))[:_MOST_NAMES]:
                own = [one for one in switches if name in names_in(one)]
                found = np.vstack([start, self._on_line(own, start, self._names.index(name))])
                self.points = np.vstack([self.points, found[1:]])
                start = found[best(self._value(holding, found))]

    def _on_line(self, switches: list[Node], start: Floats, k: int) -> Floats:
        def points(at: Floats) -> Floats:
            found = np.tile(start, (len(at), 1))
            found[:, k] = at
            return found

        def level(switch: Node, at: Floats) -> Floats:
            values = self._value(switch, points(at))
            return np.where(np.isnan(values), 0.5, values)

        at = np.add.outer([0, start[k]], np.outer([-1, 1], (abs(start[k]) or 1) * _OFFSETS)).ravel()
        at, edges = np.unique(at[(at >= 0) | (k > 1)]), np.empty(0)
        for switch in switches:  # the inner ones first, around which a narrow case may lie
            places = np.union1d(at, edges)
            before = np.flatnonzero(np.abs(np.diff(level(switch, places))) > 0)
            kept = before[_some(places[before])]
            edges = np.union1d(edges, first_changes(partial(level, switch), places[kept], places[kept + 1]))
        beside = np.outer(edges, [1 - _BESIDE, 1 + _BESIDE]).ravel()
        return points(np.concatenate([beside, edges[:-1] + OFF_ROUND * np.diff(edges), 2 * edges[-1:] + 1]))

    def _formulas_at(self, points: Floats, changed: Callable[[Node], Node] = lambda node: node) -> Floats:
        values = {entry: self._value(changed(entry), points) for entry in set(self._entries)}
        return np.array([values[entry] for entry in self._entries]).reshape(-1, len(points)).T

    def mismatch(self, function: Callable[[Floats], Floats]) -> Floats | None:
        """Return a point at which the function has a value and the formulas have another, or else None.

        An entry may be off by _AGREEMENT of itself; or of a thousandth of the largest entry there, or of its
        own largest value if that is less. It may also be off by a hundred times what rounding does to it.
        """
        points = self.points
        with np.errstate(all="ignore"):
            wanted = np.array([function(point) for point in points])
            known, traced = np.isfinite(wanted), self._formulas_at(points)
            sizes = np.where(known, np.abs(wanted), 0)
            largest = np.minimum(*(sizes.max(axis=k, keepdims=True, initial=0) for k in (0, 1)))
            allowed = _AGREEMENT * (np.abs(wanted) + 1e-3 * largest)
            allowed = np.fmax(allowed, 100 * np.abs(self._formulas_at(points, _with_rounding) - traced))
            is_edge = np.full(wanted.shape, False)
            for nudge in 1e-14 * self._random.normal(size=(2, *points.shape)):
                for side in (1, -1):  # what rounding does to a value such as the sine of a large sum
                    nudged = self._formulas_at(points * (1 + side * nudge))
                    allowed = np.fmax(allowed, 100 * np.abs(nudged - traced))
                    is_edge |= np.isnan(nudged) != np.isnan(traced)
            differs = (known & ~is_edge & ~(np.abs(traced - wanted) <= allowed)).any(axis=1)
        return points[differs.argmax()] if differs.any() or not known.any() else None


def _some(edges: Floats) -> Ints:
    """Choose a few edges, the outermost among them. Periodic ones are cut off before rounding sets in."""
    if len(edges) <= _MOST_EDGES:
        return np.arange(len(edges))
    sound = np.flatnonzero(np.abs(edges) <= 1e7 * np.sort(np.abs(edges))[3])
    return sound[np.linspace(0, len(sound) - 1, _MOST_EDGES, dtype=int)]


def _with_rounding(node: Node) -> Node:
    """Return the formula with each polynomial of a table off by its rounding, which is felt where it is 0."""
    node = node._replace(args=tuple(map(_with_rounding, node.args)))
    if node.op not in LOOKUPS or not node.value.degree:
        return node
    size = np.abs(np.nan_to_num(node.value.coefficients[:, 0], posinf=0, neginf=0)).max()
    return Node("sum", (node, Node("number", value=1e-15 * size)))
