"""Whether an accuracy is within the limits, and which one would be."""

import numpy as np

from tcsde.messages.errors import InputError
from tcsde.methods.multilevel.allocation import Allocation, Evidence, allocated
from tcsde.methods.multilevel.targets import ROUNDING, Target
from tcsde.statistics.bias import Biased
from tcsde.validation import limits

_ROUNDED_UP = 1.25  # a number of paths, at most
_MARGIN, _MOST_MARGINS = 1.3, 600


def excess_of(choice: Allocation, done: float) -> tuple[limits.Limit, float] | None:
    """Return a limit that a choice passes, with its amount. So much work is `done` already."""
    amounts = {
        limits.TOTAL_STEPS: done + choice.work,
        limits.PATHS: _ROUNDED_UP * max(choice.paths.values()),
        limits.PATH_STEPS: choice.steps,
    }
    return next(((limit, amount) for limit, amount in amounts.items() if not amount <= limit.value), None)


def refuse_a_share_of_nothing(name: str, target: Target, found: Biased) -> None:
    if target.is_relative and (np.abs(found.value) < 3 * found.se).any():
        raise InputError(
            f"{name} cannot be told from 0, so no percentage of it is in reach. Give an amount.", "accuracy"
        )


def refuse(
    choice: Allocation, evidence: Evidence, done: float, name: str, target: Target, found: Biased
) -> None:
    """Refuse a choice that passes a limit. The quantity `name` is furthest from its target."""
    refuse_a_share_of_nothing(name, target, found)
    for factor in _MARGIN ** np.arange(1, _MOST_MARGINS):
        if (looser := allocated(evidence.scaled(factor))) and not excess_of(looser, done):
            break
    amount = max(target.amount, ROUNDING * (1 if target.is_relative else np.nanmax(np.abs(found.value))))
    reachable = target._replace(amount=float(f"{_MARGIN * factor * amount:.2g}"))
    if excess := excess_of(choice, done):
        limit, amount = excess
        rounded = float(f"{amount:.2g}")
        remedy = f"Ask for {name} to about {reachable}, which is within reach"
        limit.enforce(rounded if rounded > limit.value else amount, remedy, "accuracy")
