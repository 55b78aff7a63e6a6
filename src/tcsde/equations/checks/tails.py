"""Which moments of a path exist, where Lévy noise, a jump or the clock gives it a tail that falls as a power.

A tail has the index a if the moments of order a and above are infinite. All growth is measured far out, by a
formula's slope on logarithmic axes. Where that does not settle the matter, a tail is taken to be heavy.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.functionals import parts_of
from tcsde.equations.jumps import Jump
from tcsde.equations.sde import SDE
from tcsde.formulas.draws import quantile
from tcsde.formulas.tree import Node, names_in
from tcsde.noises.stable import StableNoise
from tcsde.validation.arguments import Floats, Mask

_SIDES = (-1.0, 1.0)
_SPAN = 1e6  # from the near points to the far ones, and from the state's unit to the near ones
_RADII = np.outer([_SPAN, _SPAN**2], np.geomspace(1, math.e, 24)).ravel()
_CHANCES = np.array([1e-4, 1e-8, 1e-12])  # of a draw
_SAME_SLOPE, _ROUND = 0.02, 0.02  # a power's slopes differ by less; a closed wall is this round or more
_OVER_TIME: dict[str, Any] = {"highest": np.max, "lowest": np.min, "integral": np.sum}

_Ray = tuple[Floats, Floats]  # s and the state, at each of _RADII


def _growth(values: Floats) -> Floats:
    """Return the power with which values at `_RADII`, along the first axis, grow. Overflow gives inf."""
    near, far = np.fmax.reduce(np.abs(values).reshape(2, -1, *values.shape[1:]), axis=1)
    powers = np.where(far == np.inf, np.inf, np.log(far / near) / math.log(_SPAN))
    return np.round(
        np.where(np.isnan(powers), -np.inf, np.where(np.abs(powers) < _SAME_SLOPE, 0.0, powers)), 3
    )


class Tails:
    """`indices` has the index of each variable's lower and upper tail, which is inf for a light one.

    `of_clock` is that of s, and `unit` a typical size of the state. Only an `implicit` step lets a steep
    drift lighten a tail.
    """

    def __init__(self, sde: SDE, of_clock: float, unit: float, implicit: bool) -> None:
        self._sde, self._of_clock, self._unit, self._implicit = sde, of_clock, unit, implicit
        self._usual = sde.x0 + 0.37 * np.minimum(unit, sde.walls.at[:, 1] - sde.x0)
        self._near = np.ones(len(_RADII)), np.tile(self._usual, (len(_RADII), 1))
        self.indices = np.full((sde.dim, 2), math.inf)
        if sde.levy is not None or sde.parsed_jumps or of_clock < math.inf:
            with np.errstate(all="ignore"):
                self._find()

    def _find(self) -> None:
        sde, is_open = self._sde, ~self._reflected()
        of_leaps = np.min([self._of_levy(), *map(self._of_jump, sde.parsed_jumps)], axis=0)
        for i, side in np.argwhere(is_open):
            self.indices[i, side] = min(self._confined(i, side, of_leaps[i, side]), self._by_clock(i, side))
        for _ in range(sde.dim - 1):
            before = self.indices.copy()
            for i, side in np.argwhere(before < math.inf):
                growth = self._dependence(self._far([i], side))
                passed = np.where((growth > 0) & (np.arange(sde.dim) != i), before[i, side] / growth, np.inf)
                self.indices = np.where(is_open, np.minimum(self.indices, passed[:, None]), np.inf)
            if np.array_equal(before, self.indices):
                break

    def _far(self, variables: list[int], side: int) -> Floats:
        x = np.tile(self._usual, (len(_RADII), 1))
        x[:, variables] += _SIDES[side] * self._unit * _RADII[:, None]
        return x

    def _reflected(self) -> Mask:
        """Mark the sides on which reflecting walls hold a variable: its own, or a closed one."""
        sde, walls = self._sde, self._sde.walls
        held = np.isfinite(walls.at) & ~walls.absorbs
        for k in (k for k in walls.reflected if k >= sde.dim):
            own = np.isin(sde.variables, list(names_in(walls.coordinates[k])))
            directions = np.random.RandomState(0).normal(size=(4096, sde.dim)) * own
            x = self._usual + self._unit * _SPAN * directions / np.hypot.reduce(directions, 1, keepdims=True)
            values, (low, high) = sde.evaluate(walls.coordinates[k], np.ones(len(x)), x, 1.0), walls.places[k]
            is_outside = ((values < low) & ~walls.stops[k, 0]) | ((values > high) & ~walls.stops[k, 1])
            if is_outside.all() and np.abs(values).min() > _ROUND * np.median(np.abs(values)):
                held[own] = True
        return held

    def _of_levy(self) -> Floats:
        sde, found = self._sde, np.full((self._sde.dim, 2), math.inf)
        noise = sde.terms["levy"].noise if "levy" in sde.terms else None
        if isinstance(noise, StableNoise) and noise.index < 2:
            signs = [sign for sign in _SIDES if sign * noise.skew > -1]
            for i in np.flatnonzero(sde.moved_by("levy")).tolist():
                ends = [end for one in sde.row(i, "levy") for end in range_of(sde, one)] or _SIDES
                for sign, end in product(signs, filter(None, ends)):
                    found[i, int(sign * end > 0)] = noise.index
        return found

    def _of_jump(self, jump: Jump) -> Floats:
        """Take one draw after another to the ends of its law, and a normal one to 0."""
        found, laws = np.full((self._sde.dim, 2), math.inf), jump.draws.laws
        others = np.random.RandomState(0).uniform(0.01, 0.99, (len(laws), 32, 1))
        usual = {
            Node("name", value=name): quantile(law, u, 1 - u)
            for (name, law), u in zip(laws.items(), others, strict=True)
        }
        x, is_idle = np.tile(self._usual, (32, len(_CHANCES), 1)), range_of(self._sde, jump.rate) == (0, 0)
        for name, extreme in () if is_idle else _extremes(jump):
            draws = usual | {Node("name", value=name): extreme}
            for i, side in product(np.flatnonzero(jump.moved), range(2)):
                sizes = _SIDES[side] * self._sde.evaluate(jump.sizes[i], np.ones(x.shape[:2]), x, 1.0, draws)
                slopes = np.diff(np.log(np.fmax.reduce(sizes, axis=0))) / -np.diff(np.log(_CHANCES))
                if slopes[1] > _SAME_SLOPE and slopes[1] > slopes[0] * (1 - _SAME_SLOPE) - _SAME_SLOPE / 2:
                    found[i, side] = min(found[i, side], round(1 / slopes[1], 2))
        return found

    def _values(self, names: list[str], x: Floats) -> Floats:
        """Return the sum of the entries of these coefficients, of shape (states, dim)."""
        rows = (
            self._sde.values(name, np.ones(len(x)), x, 1.0).reshape(len(x), self._sde.dim, -1)
            for name in names
        )
        return sum((one.sum(axis=2) for one in rows), np.zeros(x.shape))

    def _drift(self, i: int, side: int, names: list[str]) -> tuple[float, bool]:
        """Return the power with which these drifts grow on a variable's side, and whether they pull back."""
        drift = self._values(names, self._far([i], side))[:, i]
        return float(_growth(drift)), bool((_SIDES[side] * drift < 0).all())

    def _confined(self, i: int, side: int, index: float) -> float:
        """Return a tail's index under a drift that may pull back as |x|^p (Chechkin and others 2003).

        That is index + p - 1 for the solution, and p times the index for an implicit step.
        """
        if not (self._implicit and index < math.inf) or self._sde.walls.absorbs[i, side]:
            return index
        p, pulls_back = self._drift(i, side, self._sde.drifts)
        return min(index + p - 1, p * index) if pulls_back and p > 1 else index

    def _by_clock(self, i: int, side: int) -> float:
        """Return the index that a variable gets by moving for a time s with a heavy tail."""
        sde = self._sde
        if self._of_clock == math.inf or sde.walls.absorbs[i, side]:
            return math.inf
        p, pulls_back = self._drift(i, side, [name for name in sde.drifts if name in sde.on_the_clock])
        if p > -0.5:
            return math.inf if pulls_back else self._of_clock * max(1 - p, 0.0)
        powers = [
            sde.terms[name].noise.exponent
            for name in sde.on_the_clock
            if sde.moved_by(name)[i] and name not in sde.drifts
        ]
        powers += [0.5 if jump.is_compensated else 1.0 for jump in sde.jumps_in("s") if jump.moved[i]]
        return self._of_clock / max(powers) if powers else math.inf

    def _dependence(self, x: Floats) -> Floats:
        """Return for each variable the highest power with which what moves it grows along these states."""
        sde, s = self._sde, np.ones(len(x))
        found = [
            _growth(sde.values(name, s, x, 1.0).reshape(len(x), sde.dim, -1)).max(axis=1)
            for name in sde.parsed
        ]
        for jump in sde.parsed_jumps:
            sizes = np.stack([sde.evaluate(one, s, x, 1.0) for one in jump.typical_effects], axis=1)
            found.append(_growth(sizes))
        return np.max(found, axis=0)

    def index_of(self, formula: Node) -> float:
        """Return the index of a formula's heavier tail, on the paths."""
        names, found = names_in(formula), [math.inf]
        heavy = [
            (i, side) for i, side in np.argwhere(self.indices < math.inf) if self._sde.variables[i] in names
        ]
        groups = [([i], side) for i, side in heavy]
        groups += [(own, side) for side in range(2) if len(own := [i for i, k in heavy if k == side]) > 1]
        s, usual = self._near
        rays = [(self.indices[own, side].min(), (s, self._far(own, side))) for own, side in groups]
        rays += [(self._of_clock, (_RADII, usual))] * ("s" in names and self._of_clock < math.inf)
        with np.errstate(all="ignore"):
            for index, far in rays:
                pairs = [(far, self._near), (self._near, far), (far, far)]
                growth = max(float(_growth(self._on_path(formula, *pair))) for pair in pairs)
                found.append(index / growth if growth > 0 else math.inf)
        return min(found)

    def _on_path(self, formula: Node, now: _Ray, earlier: _Ray) -> Floats:
        """Evaluate a formula on a path that has been at a usual state, at `earlier`, and at `now`."""
        parts, rays = {}, (earlier, now, self._near)
        for part in parts_of(formula):
            values = [self._on_path(part.args[0], one, earlier) for one in rays] if part.args else [0.0]
            parts[part] = _OVER_TIME[part.op](values, axis=0) if part.op in _OVER_TIME else values[0]
        return self._sde.evaluate(formula, *now, 1.0, parts)


def _extremes(jump: Jump) -> Iterator[tuple[str, Floats]]:
    for name, law in jump.draws.laws.items():
        yield name, quantile(law, _CHANCES, 1 - _CHANCES)
        yield name, quantile(law, 1 - _CHANCES, _CHANCES)
        if law == "normal":
            yield from ((name, sign * _CHANCES) for sign in _SIDES)
