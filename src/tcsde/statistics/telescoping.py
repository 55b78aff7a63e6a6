"""A multilevel estimate: the paths' mean at a coarse level, less the mean difference from each finer one.

Each of the `corrections` of a `Totals` holds probes of its own, which are independent of all others. Their
contrast number DIFFERENCE is the coarser level less the finer.
"""

from collections.abc import Sequence

import numpy as np

from tcsde.statistics.tally import Groups, Statistics
from tcsde.statistics.totals import Totals
from tcsde.validation.arguments import Floats

DIFFERENCE = 1


def differences_in(totals: Totals, name: str) -> list[tuple[Statistics, int]]:
    """Return for each correction the statistics of its differences in this tally, and their number."""
    tallies = [one.tallies[name] for one in totals.corrections]
    return [(Statistics(*(part[DIFFERENCE] for part in one.result())), len(one)) for one in tallies]


def less(base: Statistics, paths: int, differences: Sequence[tuple[Statistics, int]]) -> Statistics:
    """Return a sample's means less the differences'. The skewness is that of so many paths with their law."""
    if not differences:
        return base
    with np.errstate(all="ignore"):
        se = np.hypot.reduce([base.se, *(one.se for one, _ in differences)])
        parts = [(base, paths, 1), *((one, count, -1) for one, count in differences)]
        third = sum(
            sign * np.nan_to_num(one.skewness * (one.se / se) ** 3) / n**0.5 for one, n, sign in parts
        )
        mean = base.mean - sum(one.mean for one, _ in differences)
        return base._replace(mean=mean, se=se, skewness=third * paths**0.5)


def stacked(sizes: Floats, moves: Floats, others: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """Return the sizes and the moves of groups that stand for those of several independent samples.

    A group's move is how far it alone would move its sample's mean. Those of the `others` are taken off.
    """
    if not others:
        return sizes, moves
    parts = [(sizes, moves), *((own, -part) for own, part in others)]
    count = sum(len(own) for own, _ in parts)
    scaled = [(part.T * (count * own / own.sum())).T for own, part in parts]
    return np.full(count, sizes.sum() / count), np.concatenate(scaled)


def moves_of(groups: Groups) -> tuple[Floats, Floats]:
    """Return the groups' sizes, and how far each one's means lie from those of all."""
    return groups.sizes, groups.means - np.average(groups.means, axis=0, weights=groups.sizes)
