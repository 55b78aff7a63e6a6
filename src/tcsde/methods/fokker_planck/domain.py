"""The stretch of the line that a mesh covers, and the points in it that need care.

It ends at a wall, at a pole of the drift, where the coefficients cease to have values, or else where it is
cut off. The nodes crowd geometrically towards a singular point, such as a zero of the noise.
"""

import numpy as np

from tcsde.messages.errors import InputError
from tcsde.methods.fokker_planck.chain import Mesh
from tcsde.methods.fokker_planck.initial import Initial
from tcsde.methods.fokker_planck.landmarks import NONE, Landmarks, distinct, landmarks, required, too_many
from tcsde.methods.fokker_planck.places import SIDES, Beside
from tcsde.methods.fokker_planck.problem import Problem, refusal
from tcsde.validation import limits
from tcsde.validation.arguments import Floats, Ints, Mask

# How near to a singular point the nodes come, and those of the inner part, each to the power of the `extent`
_DEPTH, _INNER_DEPTH = 1e-12, 1e-9
_DEPTH_OF_PLACE, _INNER_DEPTH_OF_PLACE = 1e-11, 1e-9  # and at the nearest, as a share of its place
_SMALLEST, _LARGEST = 1e-140, 1e140  # of a state, whose square must have a value
_RATIO = 3.0  # between the distances of neighbouring nodes from such a point
_SCANNED = 16  # points in each cell, between which a landmark is looked for
# A rest that is out of reach gets a twin on each side, which holds the paths that come too near for the mesh.
_TWIN, _INNER_TWIN = 1e-6, 1e-3  # times the distance to which the inner part comes
_LINEAR = 2.2  # the largest power of g^2 far out at which a path needs a long time to get there
_RARE = 1e-12  # of the starts


def scanned(nodes: Floats) -> Floats:
    """Return the grid on which landmarks are looked for. It has 0, where many lie."""
    grid = Mesh(nodes, nodes).divided(_SCANNED).nodes
    return np.union1d(grid, np.clip(0.0, grid[0], grid[-1]))


class Domain:
    """This holds the nodes while a mesh is designed. `earliest` is the first time that it must serve."""

    def __init__(self, problem: Problem, initial: Initial, earliest: float, extent: int) -> None:
        self._problem, self._extent, walls = problem, extent, problem.sde.walls
        self._centre, self._limits = float(problem.sde.x0[0]), walls.at[0].clip(-_LARGEST, _LARGEST)
        self._start = np.array([initial.low.min(), initial.high.max()])
        self._marked = np.union1d(initial.landmarks.places, self._start)
        self._rests, self._growth = walls.at[0][walls.absorbs[0]], 2
        self.leaks = self.singular = self._too_near = self._out_of_reach = self._quiet = NONE
        middles = (initial.low / 2 + initial.high / 2)[
            (initial.masses > _RARE) & (initial.low < initial.high)
        ]
        for x in middles[np.isnan(problem.generator(middles)[0])][:1]:
            raise InputError(f"may be {x:.3g}, where the equation has no value. Correct it.", "equation.x0")
        width = self._first_width(earliest)
        self._scale = max(abs(self._centre), float(np.ptp(problem.sde.start.examples))) or width
        if not _SMALLEST < self._scale < _LARGEST:
            raise refusal(f"cannot square states of about {self._scale:.1g}, which need another unit")
        inside = np.append(np.linspace(self._start[0], self._start[1], 9), initial.spread())
        self.nodes = distinct(
            np.append(inside, (self._start + SIDES * width).clip(*self._limits)), self._marked
        )
        self._inner = self.nodes[[0, -1]]
        self._explore(self.nodes)

    def _first_width(self, t: float) -> float:
        """Return about how far a path has moved by the time t, but no more than its start's size."""
        s, size = self._problem.clock.typical_E(t), abs(self._centre)
        f, a = self._problem.generator(np.array([self._centre]))
        moved = float(np.nan_to_num(np.maximum(np.sqrt(2 * a * s), np.abs(f) * s))[0])
        return max(min(moved or 1.0, size or 1.0), 1e-9 * size, 1e-120)

    @property
    def is_open(self) -> Mask:
        """This marks the ends that are cut off."""
        return self.nodes[[0, -1]] != self._limits

    def extend(self, wanted: Mask) -> bool:
        """Move these ends outwards, further each time. Tell whether any could move."""
        wanted = wanted & self.is_open
        for side in np.flatnonzero(wanted):
            end = self.nodes[-side]
            steps = max(abs(end - self._start[side]), 1e-9 * abs(end)) * 2.0 ** np.arange(1, self._growth + 1)
            added = np.union1d(end, (self._start[side] + SIDES[side] * steps).clip(*self._limits))
            self.nodes = np.union1d(self.nodes, added)
            self._explore(added)
        self._growth += 1 + self._growth // 4
        return bool(wanted.any())

    def _explore(self, nodes: Floats) -> None:
        """Take in the equation's landmarks between these nodes, and end the domain where it must end."""
        problem, grid = self._problem, scanned(nodes)
        found = landmarks(problem.formulas, problem.sde.variables[0], problem.value, grid)
        edges = required(lambda x: np.isnan(problem.generator(x)[0]) * 1.0, grid)
        walls = np.intersect1d(nodes, problem.sde.walls.at)
        places = distinct(
            np.union1d(found.places, edges), np.union1d(walls, nodes[np.isin(nodes, self._marked)])
        )
        beside = Beside.of(problem, places, self._scale)
        for side, sign in enumerate(SIDES):
            is_met = (sign * (places - self._centre) >= 0) & (sign * (places - self._limits[side]) < 0)
            beyond = sign * (places - self._start[side])
            leaves_upwards = not side and self._start[1] < self._limits[1]  # a start on a pole must choose
            is_pole = beside.is_pole[1 - side] & ((beyond > 0) | ((beyond == 0) & leaves_upwards))
            for k in np.flatnonzero(is_met & (beside.is_lost[side] | is_pole))[:: int(sign)][:1]:
                self._limits[side] = places[k]
                self.leaks = np.append(self.leaks, [] if beside.is_barrier[1 - side, k] else places[k])
        is_straddled = beside.is_pole.any(axis=0) & (self._start[0] < places) & (places < self._start[1])
        self.leaks = np.append(self.leaks, places[beside.is_ambiguous | is_straddled])
        self._rests = np.union1d(self._rests, places[beside.is_rest])
        self._out_of_reach = np.union1d(self._out_of_reach, places[beside.is_out_of_reach])
        self._quiet = np.union1d(self._quiet, places[beside.is_silent])
        self.mark(Landmarks(places, np.union1d(found.roots, places[beside.is_singular(problem.has_noise)])))

    def mark(self, found: Landmarks) -> None:
        """Make landmarks nodes, with more that crowd towards those which are singular."""
        self._marked = distinct(found.places, self._marked)
        if len(self._marked) > limits.NODES.value:
            raise too_many()
        added = [self.nodes]
        for root in found.roots:
            place = self._marked[np.abs(self._marked - root).argmin()]
            if place not in self.singular:
                self.singular = np.append(self.singular, place)
                size = abs(place - self._centre) or self._scale
                nearest = max(size * _DEPTH**self._extent, _DEPTH_OF_PLACE * abs(place), _SMALLEST)
                distances = size / _RATIO ** np.arange(1, np.log(size / nearest) / np.log(_RATIO))
                added.append((place + SIDES[:, None] * distances).ravel())
                nearest = max(
                    size * _INNER_DEPTH**self._extent,
                    _INNER_DEPTH_OF_PLACE * abs(place),
                    1e3 * nearest * (place == 0),
                )
                self._too_near = np.append(self._too_near, nearest)
        low, high = self.nodes[[0, -1]].clip(*self._limits)
        nodes = distinct(np.concatenate(added), np.union1d(self._marked, [low, high]))
        self.nodes = nodes[(low <= nodes) & (nodes <= high)]
        if len(self.nodes) < 2:
            raise refusal("finds no value of the coefficients beside the start")

    def span(self, matters: Mask) -> tuple[int, int]:
        """Return the first and last node of the cells that matter from both sides, and of the start."""
        cells = np.flatnonzero(matters.all(axis=0))
        held = np.searchsorted(self.nodes, self._start).clip(max=len(self.nodes) - 1)
        return min([*cells[:1], held[0]]) - 1, max([*(cells[-1:] + 1), held[1]]) + 1

    def trim(self, whole: tuple[int, int], inner: tuple[int, int]) -> None:
        """Cut off the nodes beyond a span, and note that of the inner part."""
        last = len(self.nodes) - 1
        self._inner = self.nodes[np.clip(inner, 0, last)]
        self.leaks = np.append(self.leaks, self._inner[np.abs(self._inner) == _LARGEST])
        self.nodes = self.nodes[max(0, min(whole[0], inner[0] - 1)) : max(whole[1], inner[1] + 1) + 1]

    def from_landmarks(self) -> Floats:
        """Return each cell's distance from the nearest landmark."""
        marked, nodes = np.concatenate([[-np.inf], self._marked, [np.inf]]), self.nodes
        after = np.searchsorted(marked, nodes[1:])
        return np.minimum(marked[after] - nodes[1:], nodes[:-1] - marked[after - 1]).clip(0)

    def divide(self, parts: Ints) -> None:
        self.nodes = Mesh(self.nodes, NONE).divided(parts).nodes

    def with_traps(self) -> Mesh:
        """Return the mesh whose open ends and leaks hold the paths that get there, and so count them."""
        traps = np.concatenate([self._rests, self.leaks, self.nodes[[0, -1]][self.is_open]])
        return Mesh(self.nodes, traps, quiet=self._quiet)

    def whole(self) -> Mesh:
        return self._with_twins(self.nodes, self._rests, _TWIN)

    def inner(self) -> Mesh:
        """Return the mesh without its margins, and with a sink at each leak.

        An end towards infinity holds the paths here, where that of the whole mesh reflects them. So the two
        differ if a mean is carried by paths that go far beyond both. Where the noise grows faster than x,
        paths come back from any distance at once, and only reflection is right.
        """
        nodes, ends = self.nodes, self._inner
        is_deep = (np.abs(nodes[:, None] - self.singular) < self._too_near).any(axis=1)
        is_kept = ~is_deep | np.isin(nodes, [*self._marked, *ends])
        near, far = self._problem.generator(self._centre + (ends - self._centre) * np.array([[1e3], [1e6]]))[
            1
        ]
        traps = ends[(np.abs(self._limits) == _LARGEST) & ~(far > 1e3**_LINEAR * near)]
        is_kept &= (ends[0] <= nodes) & (nodes <= ends[1])
        mesh = self._with_twins(nodes[is_kept], np.concatenate([self._rests, self.leaks, traps]), _INNER_TWIN)
        return mesh._replace(sinks=self.leaks)

    def _with_twins(self, nodes: Floats, rests: Floats, share: float) -> Mesh:
        is_twinned = np.isin(self.singular, self._out_of_reach)
        twins = (self.singular + SIDES[:, None] * share * self._too_near)[:, is_twinned].ravel()
        twins = twins[(nodes[0] < twins) & (twins < nodes[-1])]
        return Mesh(np.union1d(nodes, twins), np.union1d(rests, twins), quiet=np.union1d(self._quiet, twins))
