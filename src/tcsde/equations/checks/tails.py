"""Which moments of a path exist, where Lévy noise, a jump or the clock gives it a tail that falls as a power.

A tail has the index a if the moments of order a and above are infinite. Where the growth of the formulas does
not settle the matter, a tail is taken to be heavy.
"""

import math
from typing import Any

import numpy as np

from tcsde.equations.checks import tail_sources
from tcsde.equations.checks.far_out import RADII, SPAN, FarOut, growth
from tcsde.equations.functionals import parts_of
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in, outermost
from tcsde.validation.arguments import Floats, Mask

_ROUND = 0.02  # a closed wall's formula is at least this share of its median, in every direction far out
_OVER_TIME: dict[str, Any] = {"highest": np.max, "lowest": np.min, "integral": np.sum}

_Ray = tuple[Floats, Floats]  # s and the state, at each of the RADII


class Tails:
    """This finds the tails of the variables, and from those the tail of any formula.

    `of_clock` is the index of the tail of s, and `unit` a typical size of the state. Only an `implicit` step
    lets a steep drift lighten a tail. If a path `ends_at_exit`, no integral sees where it lands.
    """

    def __init__(
        self, sde: SDE, of_clock: float, unit: float, implicit: bool, ends_at_exit: bool = False
    ) -> None:
        self._sde = sde
        self._far = FarOut(sde, unit)
        self._of_clock = of_clock
        self._ends_at_exit = ends_at_exit
        self._near = np.ones(len(RADII)), self._far.ray([], 0)
        in_t = [name for name in sde.drifts if name in sde.in_t]
        with np.errstate(all="ignore"):
            sources = [  # each with the drifts that act right after it
                (tail_sources.of_levy(sde), sde.drifts),
                (tail_sources.of_clock(self._far, of_clock), in_t),
                *(
                    (tail_sources.of_jump(self._far, one), in_t if one.is_in_t else sde.drifts)
                    for one in sde.parsed_jumps
                ),
            ]
            self._of_leaps = self._spread(np.min([own for own, _ in sources], axis=0))
            confined = [self._confined(*source) for source in sources]
            self._of_states = self._spread(np.min(confined, axis=0)) if implicit else self._of_leaps

    def _confined(self, indices: Floats, drifts: list[str]) -> Floats:
        """Return the indices under drifts that may pull back as |x|^p (Chechkin and others 2003).

        An index a becomes a + p - 1 for the solution, and p a for an implicit step.
        """
        found = indices.copy()
        for i, side in np.argwhere((indices < math.inf) & ~self._sde.walls.absorbs):
            pull = self._far.pull(drifts, i, side)
            if (pull > 0).all() and (p := float(growth(pull))) > 1 and indices[i, side]:
                found[i, side] = min(indices[i, side] + p - 1, p * indices[i, side])
        return found

    def _spread(self, indices: Floats) -> Floats:
        """Return the indices once walls have cut tails off, and each variable has passed its own on."""
        if np.isinf(indices).all():
            return indices
        is_held, before = self._reflected(), None
        for _ in range(self._sde.dim):
            indices = np.where(is_held, np.inf, indices)
            if before is not None and np.array_equal(before, indices):
                break
            before = indices
            for i, side in np.argwhere(before < math.inf):
                powers = self._dependence(self._far.ray([i], side))
                is_driven = (powers > 0) & (np.arange(self._sde.dim) != i)
                indices = np.minimum(indices, np.where(is_driven, before[i, side] / powers, np.inf)[:, None])
        return np.where(is_held, np.inf, indices)

    def _reflected(self) -> Mask:
        """Mark the sides on which reflecting walls hold a variable: its own, or a closed one."""
        sde, walls = self._sde, self._sde.walls
        held = np.isfinite(walls.at) & ~walls.absorbs
        for k in (k for k in walls.reflected if k >= sde.dim):
            own = np.isin(sde.variables, list(names_in(walls.coordinates[k])))
            directions = np.random.RandomState(0).normal(size=(4096, sde.dim)) * own
            x = self._far.usual + self._far.unit * SPAN * directions / np.hypot.reduce(
                directions, 1, keepdims=True
            )
            values, (low, high) = sde.evaluate(walls.coordinates[k], np.ones(len(x)), x, 1.0), walls.places[k]
            is_outside = ((values < low) & ~walls.stops[k, 0]) | ((values > high) & ~walls.stops[k, 1])
            if is_outside.all() and np.abs(values).min() > _ROUND * np.median(np.abs(values)):
                held[own] = True
        return held

    def _dependence(self, x: Floats) -> Floats:
        """Return for each variable the highest power with which what moves it grows along a ray."""
        sde, found = self._sde, [growth(self._far.entries(self._sde.parsed, x)).max(axis=1)]
        for jump in sde.parsed_jumps:
            effects = [sde.evaluate(one, np.ones(len(x)), x, 1.0) for one in jump.typical_effects]
            found.append(growth(np.stack(effects, axis=1)))
        return np.max(found, axis=0)

    def index_of(self, formula: Node) -> float:
        """Return the index of a formula's heavier tail. An extreme sees a leap before any drift does."""
        names, found, (s, usual) = names_in(formula), [math.inf], self._near
        indices = self._of_leaps if outermost(formula, ("highest", "lowest")) else self._of_states
        heavy = [(i, side) for i, side in np.argwhere(indices < math.inf) if self._sde.variables[i] in names]
        groups = [([i], side) for i, side in heavy]
        groups += [(own, side) for side in range(2) if len(own := [i for i, k in heavy if k == side]) > 1]
        rays = [(indices[own, side].min(), (s, self._far.ray(own, side))) for own, side in groups]
        rays += [(self._of_clock, (RADII, usual))] * ("s" in names and self._of_clock < math.inf)
        with np.errstate(all="ignore"):
            for index, far in rays:
                pairs = [(far, self._near), (self._near, far), (far, far)]
                power = max(float(growth(self._on_path(formula, *pair))) for pair in pairs)
                found.append(index / power if power > 0 else math.inf)
        return min(found)

    def _on_path(self, formula: Node, now: _Ray, earlier: _Ray) -> Floats:
        """Evaluate a formula on a path that has been at a usual state, at `earlier`, and at `now`."""
        parts = {}
        for part in parts_of(formula):
            rays = [earlier, now, self._near]
            if part.op == "integral" and self._ends_at_exit:
                rays = [one for one in rays if one is self._near or self._sde.walls.contain(one[1]).any()]
            values = [self._on_path(part.args[0], one, earlier) for one in rays] if part.args else [0.0]
            parts[part] = _OVER_TIME[part.op](values, axis=0) if part.op in _OVER_TIME else values[0]
        return self._sde.evaluate(formula, *now, 1.0, parts)
