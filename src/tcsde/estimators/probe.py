"""Paths that are solved twice on the same noise, as a study does and more finely, to measure its bias.

The probes are numbered like the study's paths, and there are more of them the more paths there are. So a
range of paths owns a range of probes, and their tally is the same for any split into shards.
"""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from tcsde.estimators.tally import Tally, group_size
from tcsde.native.batches import in_batches
from tcsde.validation.arguments import Floats, Ints

PROBES, GROUPED_PROBES = "probes", "grouped_probes"  # the names of their tallies

_SHARE = 0.1  # of a large run's work
_FREE_STEPS = 1e7  # a few hundredths of a second, for which a small run gets a probe for each path
_BLOCK = 8  # pairs, which fill two vectors

# (paths, control) -> for each pair of neighbouring paths, an estimate of the bias of each quantity
Differences = Callable[[range, Ints], Floats]


def pairs_for(paths: int, work: float, probe_work: float) -> int:
    """The number of pairs of probes that the first `paths` paths own. Each work is for one path."""
    wanted = max(min(paths, _FREE_STEPS / probe_work), paths * min(1.0, _SHARE * work / probe_work))
    return _BLOCK * math.ceil(wanted / 2 / _BLOCK)


def pairs_owned(paths: range, work: float, probe_work: float) -> range:
    return range(pairs_for(paths.start, work, probe_work), pairs_for(paths.stop, work, probe_work))


def run_probes(
    differences: Differences,
    paths: range,
    threads: int | None,
    work: float,
    probe_work: float,
    values: int,
    grouped: Any = None,
) -> dict[str, NDArray[Any]]:
    """The arrays of the tally of the probes that `paths` own.

    `grouped` is an index into their rows, for a second tally of that part, in groups.
    """
    owned = pairs_owned(paths, work, probe_work)
    largest = group_size(owned.stop)

    def task(pairs: range, control: Ints) -> dict[str, NDArray[Any]]:
        found = differences(range(2 * pairs.start, 2 * pairs.stop), control)
        part = {} if grouped is None else Tally.of(pairs, found[grouped], GROUPED_PROBES, largest).arrays()
        return Tally.of(pairs, found, PROBES).arrays() | part

    tally, groups = Tally(PROBES), Tally(GROUPED_PROBES, largest)
    for part in in_batches(task, owned, threads, 2 * probe_work, 2 * values):
        tally.add(part)
        groups.add(part)
    return tally.arrays() | groups.arrays()
