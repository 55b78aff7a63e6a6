"""What the last time does to the numbers that are taken at an exit, and whether a mean time exists."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import ABOVE, BELOW, EITHER, GAP, Diagnostic, as_gaps, of_kind
from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.sde import SDE
from tcsde.formulas.calls import FUNCTIONALS
from tcsde.formulas.parser import template
from tcsde.formulas.tree import Node, names_in, substitute, walk
from tcsde.messages.notation import listed
from tcsde.validation.arguments import Floats

LATER = "Use a later last time, which costs nothing for the paths that have left."

_LATE = np.geomspace(1e20, 1e40, 21)  # times by which a wall or a dt term has had its way with a trapped path


class Censoring(NamedTuple):
    """This judges the median and the mean time of paths that are followed up to the time `last`."""

    sde: SDE
    unit: float  # a typical size of the state
    has_endless_traps: bool
    last: float
    median: str  # the names of those two numbers
    mean: str

    @property
    def names(self) -> tuple[str, str]:
        return self.median, self.mean

    def left(self, amount: str) -> str:
        return f"{amount} had not left by t = {self.last:g}"

    def withheld(
        self, share: float, is_half: bool, mean: float, allowed: float, left: str
    ) -> Iterator[Diagnostic]:
        """Yield why either has no value, or a doubt on a `mean` that falls short by less than is `allowed`.

        This `share` of the paths remains, and `left` says so.
        """
        unknown, lost = [self.median] * is_half, share * self.last
        may_be_endless = self.has_endless_traps and mean > 0
        endless = list(_on_endless_traps(self.sde, self.unit, self.mean)) if may_be_endless else []
        if lost > allowed and not of_kind(GAP, endless):
            unknown.append(self.mean)
        elif endless:
            yield from endless
        elif share:
            yield Diagnostic(left, LATER, self.mean, side=ABOVE, within=3 * lost, quiet=True)
        if unknown:
            yield from as_gaps([f"{listed(unknown)} cannot be given, since {left}. {LATER}"])
            yield from (Diagnostic(left, LATER, one, withheld=True) for one in unknown)


def prolonged(sde: SDE, formula: Node) -> Node:
    """Return a statistic with twice the times and integrals on the paths that have not left.

    If that changes its value, the last time has cut it short. A formula with `alive` has allowed for that.
    """

    def doubled(node: Node) -> Node:
        if node.op == "integral" or (node.op == "name" and node.value in ("t", "s")):
            return substitute(template("u * (1 + v)"), {"u": node, "v": sde.walls.alive})
        return node if node.op in FUNCTIONALS else node._replace(args=tuple(map(doubled, node.args)))

    return formula if sde.walls.alive in walk(formula) else doubled(formula)


def cut_short(name: str, change: float, se: float, left: str) -> Iterator[Diagnostic]:
    """Yield a doubt if a statistic's `change`, once it is prolonged, exceeds its standard error."""
    if not abs(change) <= se:
        reason = f"it is cut short, since {left}"
        remedy = f"{LATER} If the cut is meant, write it out, as in min(t, 10)."
        yield Diagnostic(reason, remedy, name, side=ABOVE if change > 0 else BELOW if change < 0 else EITHER)


def _on_endless_traps(sde: SDE, unit: float, name: str) -> Iterator[Diagnostic]:
    """Yield what becomes of the mean time `name` on a clock whose traps have an infinite mean."""
    if any(jump.restarts and range_of(sde, jump.rate)[0] > 0 for jump in sde.parsed_jumps):
        return
    if not (sde.moves_in_t[sde.walls.walled].any() or sde.jumps_in("t")):
        reason = (
            f"The mean time does not exist: this clock's traps have an infinite mean. So {name} has no value."
        )
        yield Diagnostic(f"{reason} Use the median, or another quantile of t.", quantity=name, kind=GAP)
    elif not _leaves_a_trap(sde, sde.x0 + 0.0037 * unit):
        reason = "it is infinite unless every trapped path is absorbed, since the traps have an infinite mean"
        yield Diagnostic(reason, "Use the median, or another quantile of t.", name, side=ABOVE)


def _leaves_a_trap(sde: SDE, x: Floats) -> bool:
    """Tell whether a path that is trapped at x is surely absorbed. Only a constant dt term is followed."""
    still, speed = np.zeros(len(_LATE)), np.zeros(sde.dim)
    if sde.has_dt_term:
        terms = sde.formulas(*sde.in_t) if "physical_drift" not in sde.untraced else []
        if not terms or any(names_in(term) - sde.parameters.keys() for term in terms):
            return False
        speed = sum((sde.values(name, still[:1], x[None])[0] for name in sde.in_t), speed)
    states, walls = x + _LATE[:, None] * speed, sde.walls
    values = np.stack([sde.evaluate(one, still, states, _LATE) for one in walls.coordinates], axis=1)
    is_beyond = np.stack([values < walls.places[:, 0], values > walls.places[:, 1]], axis=2)
    return bool((is_beyond & walls.stops).any(axis=(1, 2)).all())
