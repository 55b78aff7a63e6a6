"""What a study keeps of consecutive ranges of paths, reduced as they come so that only one is in memory."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcsde.estimators.probe import GROUPED_PROBES, PROBES
from tcsde.estimators.tally import Tally, group_size
from tcsde.solver.events import EventCounts

GROUPED = "grouped"  # the name of the paths' tally in groups


class Totals:
    """Of the paths up to number `paths`. The arrays `summed` are added up, and those `kept` are joined."""

    def __init__(
        self,
        parts: Iterable[Mapping[str, NDArray[Any]]],
        paths: int,
        summed: Sequence[str] = (),
        kept: Sequence[str] = (),
    ) -> None:
        self.tally, self.grouped = Tally(), Tally(GROUPED, group_size(paths))
        self.probes, self.grouped_probes = Tally(PROBES), Tally(GROUPED_PROBES, 1)
        self.plain: dict[str, NDArray[Any]] = {}
        for part in parts:
            for tally in (self.tally, self.grouped, self.probes):
                tally.add(part)
            self.grouped_probes = self.grouped_probes.regrouped(group_size(len(self.probes)))
            self.grouped_probes.add(part)
            for name in summed:
                self.plain[name] = self.plain.get(name, 0) + part[name]
            for name in (*kept, "incidents"):
                self.plain[name] = np.concatenate([self.plain.get(name, part[name][:0]), part[name]])
            self.plain["incidents"] = np.array([EventCounts.total(self.plain["incidents"])])

    def arrays(self) -> dict[str, NDArray[Any]]:
        """But for the probes'."""
        return self.plain | self.tally.arrays() | self.grouped.arrays()
