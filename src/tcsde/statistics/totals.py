"""What is kept of a range of paths, in a form that adds up to the same bits for any split."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tcsde.solver.events import EventCounts
from tcsde.statistics.sketch import Sketch
from tcsde.statistics.tally import Tally
from tcsde.validation.arguments import Ints

Arrays = dict[str, NDArray[Any]]  # the content of a shard
_COMPOUND: dict[str, Any] = {"tallies": Tally, "sketches": Sketch}  # whose parts have several arrays each


class Scattered(NamedTuple):
    """This stands for a sparse array of whole numbers, by the amounts to add at places of its flat form."""

    shape: tuple[int, ...]
    places: Ints
    amounts: Ints | int = 1


@dataclass
class Totals:
    """This is what is kept of a range of paths. Each field has named parts, and a rule for adding ranges."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    sums: dict[str, Any] = field(default_factory=dict)  # whole numbers, or `Scattered` ones
    each: Arrays = field(default_factory=dict)  # with a row for each path
    few: Arrays = field(default_factory=dict)  # with rows for a few paths or batches
    events: Arrays = field(default_factory=dict)  # with a row of EventCounts for each level
    sketches: dict[str, Sketch] = field(default_factory=dict)
    # The rest is known only once all paths are there, and is in no shard.
    paths: int = 0
    ladder: list[int] | None = None  # the probes' levels, if a multilevel method has chosen them
    corrections: Sequence["Totals"] = ()  # the probes of each finer level, as `telescoping` says

    @classmethod
    def of(cls, parts: Iterable["Totals"], paths: int) -> Self:
        """Add up the parts as they come, so that only one is in memory. Together they have so many paths."""
        total, filled = cls(paths=paths), 0
        for part in parts:
            total._add(part)
            for name, rows in part.each.items():
                if len(rows) == paths:
                    total.each[name] = rows
                    continue
                if name not in total.each:
                    total.each[name] = np.empty((paths, *rows.shape[1:]), rows.dtype)
                total.each[name][filled : filled + len(rows)] = rows
            filled += max(map(len, part.each.values()), default=0)
            part.each.clear()
        for kind in (total.each, total.few):  # the order of a sum follows the layout
            kind.update({name: np.ascontiguousarray(rows) for name, rows in kind.items()})
        return total

    def _add(self, part: "Totals") -> None:
        for name, tally in part.tallies.items():
            self.tallies.setdefault(name, Tally(tally.is_grouped)).extend(tally)
        for name, sketch in part.sketches.items():
            if self.sketches.setdefault(name, sketch) is not sketch:
                self.sketches[name].extend(sketch)
        for name, value in part.sums.items():
            if not isinstance(value, Scattered):
                self.sums[name] = self.sums.get(name, 0) + value
                continue
            if name not in self.sums:
                self.sums[name] = np.zeros(value.shape, np.int64)
            np.add.at(self.sums[name].reshape(-1), value.places, value.amounts)
        for name, rows in part.few.items():
            self.few[name] = np.concatenate([self.few.get(name, rows[:0]), rows])
        for name, counts in part.events.items():
            self.events[name] = (
                EventCounts.added(self.events[name], counts) if name in self.events else counts
            )

    @property
    def _kinds(self) -> dict[str, Any]:
        return {kind: parts for kind, parts in vars(self).items() if isinstance(parts, dict)}

    def beside(self, other: "Totals") -> "Totals":
        """Return these totals together with others of the same paths, which have other names."""
        return Totals(**{kind: parts | getattr(other, kind) for kind, parts in self._kinds.items()})

    def arrays(self) -> Arrays:
        """Return the totals as a shard holds them."""
        found: Arrays = {}
        for kind, parts in self._kinds.items():
            for name, part in parts.items():
                own = (
                    {f".{key}": one for key, one in part.arrays().items()}
                    if kind in _COMPOUND
                    else {"": part}
                )
                found |= {f"{kind}.{name}{key}": one for key, one in own.items()}
        return found

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Take the totals out of a shard, which is left empty so that its memory can be freed."""
        total, compound = cls(), dict[tuple[str, str], Arrays]()
        for key in list(arrays):
            kind, name, *rest = key.split(".")
            if rest:
                compound.setdefault((kind, name), {})[rest[0]] = arrays.pop(key)
            else:
                getattr(total, kind)[name] = arrays.pop(key)
        for (kind, name), parts in compound.items():
            getattr(total, kind)[name] = _COMPOUND[kind].from_arrays(parts)
        return total

    def events_by_step(self, steps: Mapping[str, Iterable[float]]) -> dict[float, EventCounts]:
        """Return the events of each level under its step. `steps` has those of the levels of each part."""
        pairs = (zip(own, self.events[name], strict=True) for name, own in steps.items())
        return {float(step): EventCounts.of(row) for part in pairs for step, row in part}
