"""What a walk leaves of its paths."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from tcsde.equations.sde import SDE
from tcsde.equations.walls import ABSORBED
from tcsde.formulas.tree import Node
from tcsde.solver.events import EventCounts
from tcsde.validation.arguments import Floats, Mask


@dataclass(frozen=True, eq=False)
class States:
    """These are some paths at some times.

    `tracked` has the parts of the observables that do not follow from the state, such as integral(x), each
    with values in the shape of `s`.
    """

    t: Floats  # the physical times, in a shape that broadcasts to that of `s`
    s: Floats  # (paths, times): the operational times that the paths were taken to
    x: Floats  # (paths, times, dim); inf once a path has diverged
    tracked: Mapping[Node, Floats] = field(default_factory=dict)

    def at(self, columns: Any) -> Self:
        """Return the states at some of the times."""
        tracked = {part: values[:, columns] for part, values in self.tracked.items()}
        return replace(
            self, t=self.t[..., columns], s=self.s[:, columns], x=self.x[:, columns], tracked=tracked
        )

    def value_of(self, sde: SDE, formula: Node) -> Floats:
        return sde.evaluate(formula, self.s, self.x, self.t, self.tracked)

    def are_absorbed(self, sde: SDE) -> Mask:
        absorbed = sde.walls.have_absorbed(self.x)
        return absorbed | (self.tracked[ABSORBED] > 0) if ABSORBED in self.tracked else absorbed


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(States):
    """A sample holds one level's solution for a batch of paths, at the sampler's times."""

    reported: dict[str, Floats]  # for each reported row, its largest value on each path
    events: EventCounts
