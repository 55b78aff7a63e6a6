"""The places that a mesh must have as nodes: where a formula jumps, has a kink, or may have a narrow peak."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tcsde.formulas.tree import Node, branch_of, is_whole_power, kinks_of, names_in, singular_factors, walk
from tcsde.methods.fokker_planck.problem import refusal
from tcsde.validation import limits
from tcsde.validation.arguments import Floats

NONE: Floats = np.empty(0)
SAME = 1e-12  # of a place: another that is nearer than this is the same one

_SECTIONS, _ROUNDS = 32, 12  # of a bracket in each round, which together narrow it to rounding
_FEW = 8  # a smooth part with more zeros than this oscillates, which a mesh can see for itself

Step = Callable[[Floats], Any]  # a function that is constant between its switches


class Landmarks(NamedTuple):
    places: Floats = NONE
    roots: Floats = NONE  # those under a root, a logarithm or a division, where the mesh is graded

    def beside(self, other: "Landmarks") -> "Landmarks":
        return Landmarks(*map(np.union1d, self, other))


def switches(step: Step, grid: Floats, most: float) -> Floats | None:
    """Return where a step function changes between the points of a grid, or None if that is too often."""
    points, shares = grid[None], np.linspace(0, 1, _SECTIONS + 1)
    for _ in range(_ROUNDS):
        values = np.nan_to_num(step(points), nan=0.5)
        rows, columns = np.nonzero(values[:, 1:] != values[:, :-1])
        low, high = points[rows, columns], points[rows, columns + 1]
        if not 0 < len(low) <= 2 * most:  # a sign switches twice at a zero that is a float
            return None if len(low) else low
        points = low[:, None] + (high - low)[:, None] * shares
        points[:, -1] = high
    return distinct(np.array([float(f"{x:.15g}") for x in np.where(low * high <= 0, 0.0, low).tolist()]))


def distinct(places: Floats, kept: Floats = NONE) -> Floats:
    """Return places in order with those that are `kept`, but no others that only rounding tells apart."""
    both = np.union1d(places, kept)
    is_near, is_kept = np.diff(both) <= SAME * np.abs(both[1:]), np.isin(both, kept)
    is_needless = np.append(False, is_near) | np.append(is_near & is_kept[1:], False)
    return both[is_kept | ~is_needless] if len(both) else both


def required(step: Step, grid: Floats) -> Floats:
    """Return the switches of a step function, all of which must be nodes."""
    found = switches(step, grid, limits.NODES.value)
    if found is None:
        raise too_many()
    return found


def too_many() -> Exception:
    return refusal(
        f"needs a node on each jump, kink and edge of a bin, and has room for {limits.NODES.value:,.0f} "
        f"({limits.NODES.variable} raises that)"
    )


def landmarks(
    formulas: Iterable[Node], name: str, value: Callable[[Node, Floats], Floats], grid: Floats
) -> Landmarks:
    """Return the landmarks of formulas in `name`, whose parts have these `value`s, within a grid."""
    found = Landmarks()
    for step, (is_kink, is_root) in _steps(tuple(formulas), name).items():

        def on(x: Floats, step: Node = step) -> Floats:
            return value(step, x)

        places = required(on, grid) if is_kink else switches(on, grid, _FEW)
        if places is not None and len(places):
            found = found.beside(Landmarks(places, places if is_root and len(places) <= _FEW else places[:0]))
    return found


def rough_names(formula: Node) -> set[str]:
    """Return the names that stand under a kink, a root, a logarithm or a division."""
    steps = (one for name in names_in(formula) for one in _steps((formula,), name).items())
    return set().union(*(names_in(step) for step, kinds in steps if any(kinds)))


@lru_cache(maxsize=256)
def _steps(formulas: tuple[Node, ...], name: str) -> dict[Node, tuple[bool, bool]]:
    """Return the step functions that switch at the landmarks. Each may be a kink's, and may be a root's."""
    parts = [part for formula in formulas for part in walk(formula)]
    kinks = {branch_of(part, switch): None for part in parts for switch in kinks_of(part)}
    bases = [part.args[0] for part in parts if part.op == "power" and not is_whole_power(part)]
    under = [*bases, *(factor for formula in formulas for factor in singular_factors(formula))]
    roots = {Node("sign", (part,)): None for part in under}
    zeros = {Node("sign", (part,)): None for part in parts if part.op in ("sum", "name", "sin", "cos")}
    return {step: (step in kinks, step in roots) for step in kinks | roots | zeros if name in names_in(step)}
