"""What happened along the paths that their recorded states do not show, or that must not pass unremarked."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.equations.checks.reachable import ReachableSet
from tcsde.equations.checks.underflow import may_grow_again, only_multiplied, underflowed
from tcsde.equations.sde import SDE, norms
from tcsde.validation.arguments import Floats

# A path has dropped much of its drift if it lost more than this share in one step, or on average.
_MUCH_AT_ONCE, _MUCH_ON_AVERAGE = 0.25, 0.1
_REGROWN = 1e-280  # a state this far above underflow was not just passing through 0
JUMPED = 2.0**-20  # of a path


class EventCounts(NamedTuple):
    """These are two maxima over a set of paths, and then counts of paths. They fit in a row of a shard."""

    peak: float  # the largest |x| that was recorded
    latest: float  # the operational time that the longest path reached
    turned_back: float  # those that were, at an edge that may be no pole
    drift_dropped: float  # those that lost much of it to taming or truncation
    escaped: float  # those that were recorded beyond a pole, which an explicit step had leapt
    overlong: float  # those with a step that was too long for the implicit equation
    leapt: float  # those with a step that may have passed over what a wall on a formula shuts out
    underflowed: float  # those that were recorded below the range of float64, or grew again
    regrown: float  # those that did or might grow again, and whose equation only multiplies them
    absorbed_early: float = 0  # those that were, during the burn-in
    # For each kind of jump and then each stop, about how many paths are expected to have had one, in units
    # of JUMPED. Whole numbers add up to the same bits in any order.
    jumped: Floats = np.zeros(0)

    def row(self) -> Floats:
        return np.append(self[:-1], self.jumped)

    @classmethod
    def of(cls, row: Floats) -> "EventCounts":
        return cls._make([*row[: len(cls._fields) - 1], row[len(cls._fields) - 1 :]])

    def after(self, earlier: "EventCounts") -> "EventCounts":
        """Take in the events of an earlier stretch of the same paths, which had its own operational time."""
        return EventCounts.of(np.append(np.maximum(self[:-1], earlier[:-1]), self.jumped))._replace(
            latest=self.latest
        )

    @staticmethod
    def added(first: Floats, second: Floats) -> Floats:
        """Return the counts of two sets of paths together. Each has its fields along the last axis."""
        return np.concatenate([np.maximum(first, second)[..., :2], (first + second)[..., 2:]], axis=-1)


def count_events(
    sde: SDE,
    reachable: ReachableSet | None,
    starts: Floats,
    s: Floats,
    x: Floats,
    reported: Mapping[str, Floats],
    steps: Floats,
    hazards: Sequence[Floats],
) -> EventCounts:
    """Count the events of one level of a batch. `steps` has the number of steps of each path.

    `hazards` has the integral of each jump's rate, in the shape of `s`.
    """
    dropped = reported["most_dropped"] > _MUCH_AT_ONCE
    if reported["total_dropped"].any():
        dropped |= reported["total_dropped"] > _MUCH_ON_AVERAGE * (np.floor(steps) + 1)
    turned_back, overlong, leapt = (
        int(np.count_nonzero(reported.get(name, 0))) for name in ("turned_back", "overlong", "leapt")
    )
    escaped = _escaped(sde, reachable, starts, x)
    underflow = _underflow(sde, starts, x, reported["underflowed"])
    jumped = np.ravel([np.ceil(np.clip(one, 0, 1) / JUMPED).sum(axis=0) for one in hazards])
    return EventCounts(
        norms(x).max(),
        s[:, -1].max(),
        turned_back,
        dropped.sum(),
        escaped,
        overlong,
        leapt,
        *underflow,
        jumped=jumped,
    )


def _escaped(sde: SDE, reachable: ReachableSet | None, starts: Floats, x: Floats) -> int:
    if reachable is None or not reachable.fenced:
        return 0
    beyond = ~reachable.covers(x.reshape(-1, sde.dim)).reshape(x.shape[:2])
    beyond &= np.isfinite(x).all(axis=2) & ~sde.walls.touch(x)
    return int((beyond.any(axis=1) & reachable.covers(starts)).sum())


def _underflow(sde: SDE, starts: Floats, x: Floats, on_the_way: Floats) -> tuple[int, int]:
    regrown = np.full(len(x), False)
    if on_the_way.any():
        seen = on_the_way.astype(np.int64) - 1
        regrown = (
            (seen >= 0) & only_multiplied(sde)[seen] & (np.abs(x[np.arange(len(x)), -1, seen]) > _REGROWN)
        )
    lost = underflowed(sde, x, starts[:, None])
    if not (lost.any() or regrown.any()):
        return 0, 0
    regrown |= (lost & may_grow_again(sde)).any(axis=(1, 2))
    return int((lost.any(axis=(1, 2)) | regrown).sum()), int(regrown.sum())
