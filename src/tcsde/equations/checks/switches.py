"""Where a formula switches, in a time or in one variable, and what a step may miss of that.

An edge is a place at which a comparison, `sign`, `abs`, `min`, `max`, `floor` or `ceil` changes its branch,
or a knot at which a table jumps or bends much. The flanks of a bell such as exp(-((t - 1)/w)^2), or of a
tanh, count too. A pulse lies between two.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from tcsde.equations.lines import OFF_ROUND, Function, Line, changes, jumps, peaks
from tcsde.equations.sde import SDE
from tcsde.formulas.tables import LENIENCY, LOOKUPS, Table
from tcsde.formulas.tree import ONE, Node, branch_of, evaluate, kinks_of, names_in, outermost, walk
from tcsde.validation.arguments import Floats

_FEWEST_POINTS, _MOST_POINTS, _MOST_EDGES = 4096, 2**18, 4096
_MOST_DIPS = 64
_MOST_BETWEEN = 64  # of a table's knots that are found between two points
_SAME = 1e-12  # edges that are this near, as a share of their place, are one
_FAINT = 1e-3  # of the coefficient around it: a lower pulse is none
_SHARP = 0.6  # of the height above points twice as far out: a parabola has 1/4, a kink 1/2, and a pulse 1
_INSIDE = (0.13, 0.31, 0.5, 0.71, 0.89)  # of the way between two edges
# Shifts of the state and shares of the other time, at which a factor such as (x > 1) may be open or shut.
_HELD = ((0.1, OFF_ROUND), (0.3, 0.99), (-0.3, 0.01), (1.0, 0.7), (-1.0, 0.15), (1.0, 0.01), (-1.0, 0.99))
# The jumps in each time are searched as if they were a drift of this name.
_JUMPS = {"effect of the jumps": "s", "effect of the jumps in t": "t"}
_WATCHED = "formula of a wall or an extreme"  # and so is one that a path is held against at every moment
_IN_T = ("physical_drift", "physical_compensator", "effect of the jumps in t", _WATCHED)


class Lengths(NamedTuple):
    """These are the lengths of a typical step: in s, in t, and in t for the dt term."""

    s: float
    t: float
    dt_term: float

    def of(self, coefficient: str, time: str) -> float:
        return self.s if time == "s" else self.own(coefficient) if coefficient in _IN_T else self.t

    def own(self, coefficient: str) -> float:
        """Return the length of a step in the time that multiplies this coefficient."""
        return self.dt_term if coefficient in _IN_T else self.s


class Extent(NamedTuple):
    """This says how far a run goes: in t, in s, and in the size of the state."""

    t: float
    s: float
    size: float


class Section(NamedTuple):
    """A section is one variable's coefficient as a function of `name`, which is a time or a variable."""

    sde: SDE
    coefficient: str
    variable: int
    name: str
    extent: Extent
    watched: Node | None = None  # the formula, if it is no coefficient

    @property
    def _formulas(self) -> list[Node]:
        return [self.watched] if self.watched else _row(self.sde, self.variable, self.coefficient)

    @property
    def exponent(self) -> float:
        """This is the power of a short time by which the coefficient moves the state."""
        if self.watched:
            return 0.0
        return 1.0 if self.coefficient in _JUMPS else self.sde.terms[self.coefficient].noise.exponent

    def _line(self, shift: float, share: float) -> Line:
        """Return the line through x0, moved by `shift` of its size, the other time at `share` of the run."""
        x0, (t, s, size) = self.sde.x0, self.extent
        x = x0 + shift * (np.where(x0 == 0, size or 1.0, x0) if abs(shift) < 0.2 else size)
        return Line(self.sde, self.name, share * t, share * s, x)

    def values(self, at: Floats, coefficient: str = "") -> Floats:
        """Evaluate the coefficient at the places `at`, a row for each, with 0 where it has no finite value.

        There is a column for each entry at each of some values of the other names.
        """
        formulas = _row(self.sde, self.variable, coefficient) if coefficient else self._formulas
        columns = [self._line(*held).formula(one, at) for held in _HELD for one in formulas]
        found = np.array(columns).reshape(len(columns), len(at)).T
        return np.where(np.isfinite(found), found, 0.0)

    def noise(self) -> float:
        """Estimate how far the variable's own noise takes it in the run."""
        at = np.array([self.extent.size if self.name in self.sde.variables else 0.0])
        line = self._line(*_HELD[0])
        sizes = np.abs([line.formula(one, at) for one in self.sde.row(self.variable, "diffusion")])
        return float(sizes[np.isfinite(sizes)].max(initial=0)) * self.extent.s**0.5

    def edges(self, low: float, high: float, step: float) -> Floats:
        """Return the edges between `low` and `high`, in increasing order."""
        count = int(np.clip(4 * (high - low) / step, _FEWEST_POINTS, _MOST_POINTS))
        switches = tuple(_switches(self.sde, self._formulas).get(self.name, ()))
        used = sorted({name for _, switch in switches for name in names_in(switch)} - {self.name})
        values = tuple((name, self.sde.parameters[name]) for name in used)
        return _edges(switches, self.name, values, (float(low), float(high), count))

    def jumps(self, edges: Floats, step: float) -> Floats:
        """Return by how much the coefficient jumps at each edge. At a kink or a flank that is 0."""
        beside = np.maximum(1e-9 * step, _SAME * np.abs(edges))
        return jumps(self.values, edges, beside, 10).max(axis=1, initial=0)

    def heights(self, starts: Floats, ends: Floats, step: Floats | float) -> Floats:
        """Return how far the coefficient stands out, between two edges, from its values a step outside.

        A table has knots at its smooth extremes too, so there it must not stand out far more from two steps.
        """
        if not any(outermost(formula, LOOKUPS) for formula in self._formulas):
            return self._standing_out(starts, ends, step, np.inf).max(axis=1, initial=0)
        latest = {"t": self.extent.t, "s": self.extent.s}.get(self.name, np.inf)  # where the table may end
        near, far = (self._standing_out(starts, ends, k * step, latest) for k in (1, 2))
        return np.where(near > _SHARP * far, near, 0.0).max(axis=1, initial=0)

    def _standing_out(self, starts: Floats, ends: Floats, step: Floats | float, latest: float) -> Floats:
        """Before the time 0 a coefficient has no values, so there its trend is continued."""
        after = self.values(np.minimum(ends + step, latest))
        is_first = (starts < step) & (self.name in ("t", "s"))
        before = np.where(
            is_first[:, None], 2 * after - self.values(ends + 3 * step), self.values(starts - step)
        )
        outside = np.array([before, after])
        inside = np.array([self.values(starts + share * (ends - starts)) for share in _INSIDE])
        beyond = np.maximum(
            inside.max(axis=0) - outside.max(axis=0), outside.min(axis=0) - inside.min(axis=0)
        )
        return np.where(beyond > _FAINT * np.abs(outside).max(axis=0), beyond, 0.0)


@lru_cache(maxsize=64)  # each check of a run asks again, and so does the next run
def _edges(
    switches: tuple[tuple[Node, Node], ...],
    name: str,
    parameters: tuple[tuple[str, float], ...],
    grid: tuple[float, float, int],
) -> Floats:
    """Search inner switches first, since a narrow pulse such as abs(t - 1) < w lies around one."""

    def part(formula: Node, at: Floats) -> Floats:
        return np.broadcast_to(evaluate(formula, {**dict(parameters), name: at}), at.shape)

    found, (low, high, _) = np.empty(0), grid
    for level, switch in switches:
        at = _among(np.linspace(*grid), found)
        at = _among(at, _dips(partial(part, switch), at))
        for _ in range(_MOST_BETWEEN if level.op == "stairs" else 1):
            new = np.setdiff1d(changes(partial(part, level), at, _MOST_EDGES), found)
            at, found = _among(at, new), np.union1d(found, new)
            if not len(new):
                break
    found = np.where(np.abs(found) < 1e-20 * (high - low), 0.0, found)
    # The index into a table is also taken a little earlier, which gives each of its edges a twin.
    same = 2 * LENIENCY if any(level.op == "stairs" for level, _ in switches) else _SAME
    return found[np.diff(found, prepend=-np.inf) > same * np.abs(found)]


def _among(points: Floats, few: Floats) -> Floats:
    """Return many increasing points with a few more, without sorting them again."""
    few = np.unique(few)
    places = np.searchsorted(points, few)
    is_new = points[np.minimum(places, len(points) - 1)] != few
    return np.insert(points, places[is_new], few[is_new])


def _dips(switch: Function, at: Floats) -> Floats:
    """Return the places where `switch` turns back towards 0, which it may pass between two points."""
    values = switch(at)
    sign, size = np.sign(values[1:-1]), np.abs(values[1:-1])
    dips = np.flatnonzero((size < sign * values[:-2]) & (size <= sign * values[2:]))[:_MOST_DIPS]
    return peaks(switch, at[dips], at[dips + 2], -sign[dips])


def sections(sde: SDE, extent: Extent, watched: Sequence[Node] = ()) -> Iterator[Section]:
    """Yield a section for each coefficient, variable and name in which there may be an edge.

    Each formula that is `watched`, by a wall or an extreme, has one for each time.
    """
    for formula in watched:
        times = (name for name in _switches(sde, [formula]) if name in ("t", "s"))
        yield from (Section(sde, _WATCHED, 0, name, extent, formula) for name in times)
    for coefficient in (*sde.parsed, *_JUMPS):
        if _may_switch(tuple(sde.formulas_of_jumps if coefficient in _JUMPS else sde.formulas(coefficient))):
            for i in range(sde.dim):
                yield from (
                    Section(sde, coefficient, i, name, extent)
                    for name in _switches(sde, _row(sde, i, coefficient))
                )


def _row(sde: SDE, variable: int, coefficient: str) -> list[Node]:
    if coefficient in _JUMPS:
        return [jump.typical_effects[variable] for jump in sde.jumps_in(_JUMPS[coefficient])]
    return sde.row(variable, coefficient)


@lru_cache
def _may_switch(formulas: tuple[Node, ...]) -> bool:
    return any(_arguments(part, True) for formula in formulas for part in walk(formula))


def _switches(sde: SDE, formulas: Sequence[Node]) -> dict[str, list[tuple[Node, Node]]]:
    """Return each name's switches, inner first: a step function that changes at edges, and its argument."""
    found: dict[str, dict[tuple[Node, Node], None]] = {}
    for part in (part for formula in formulas for part in reversed(walk(formula))):
        for switch in _arguments(part, names_in(part).isdisjoint(sde.variables)):
            names = names_in(switch).difference(sde.parameters)
            if len(names) == 1:
                is_table = isinstance(part.value, Table)  # which may have a million knots
                level = (
                    Node("stairs", part.args, part.value.notable_pieces)
                    if is_table
                    else branch_of(part, switch)
                )
                found.setdefault(min(names), {})[level, switch] = None
    return {name: list(switches) for name, switches in found.items()}


def _arguments(part: Node, in_time: bool) -> list[Node]:
    """Return the formulas that change sign at a part's edges. A smooth flank in time has them at |u| = 1."""
    if part.op == "exp" or (part.op == "power" and not names_in(part.args[0])):
        return [Node("sum", (part.args[-1], ONE))]
    is_square = part.op == "power" and part.args[1] == Node("number", value=2.0)
    if in_time and (is_square or part.op in ("tanh", "erf", "erfc", "atan", "cosh")):
        return [Node("sum", (part.args[0], one)) for one in (ONE, Node("negate", (ONE,)))]
    return kinks_of(part)
