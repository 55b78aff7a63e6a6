"""What the formulas under a table's means show: their ranges, their jumps, and what makes them vary."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.equations.smoothness import JUMPS, KINKS, has, range_of
from tcsde.estimators.means import Layout
from tcsde.formulas.bounds import Interval
from tcsde.formulas.tree import Node, names_in
from tcsde.validation.arguments import Mask


class Integrands(NamedTuple):
    sde: SDE
    observables: Mapping[str, Node]
    layout: Layout

    def ranges(self) -> dict[str, Interval]:
        """Of the values under each mean."""
        own = [Node("name", value=name) for name in self.sde.variables]
        square = Node("sum", tuple(Node("power", (one, Node("number", value=2.0))) for one in own))
        formulas = zip(self.layout.means, [square, *own, *self.observables.values()], strict=True)
        return {name: range_of(self.sde, formula) for name, formula in formulas}

    def may_jump(self) -> Mask:
        """For each quantity, whether a finer step can change one path's value by all of its spread."""
        sde = self.sde
        everything = sde.walls.absorbs.any() or any(has(JUMPS, sde, one) for one in sde.formulas(*sde.parsed))
        kinked = [name for name, formula in self.observables.items() if has(KINKS, sde, formula)]
        return np.isin(self.layout.all, kinked) | everything

    def random(self, variables: Mask, clock: Mask) -> dict[str, Mask]:
        """For some means and each time, whether something that it depends on differs between the paths.

        The arguments say when each variable does, and when the clock does. A variable that has not moved,
        although what drives it varies, may be awaiting a rare event.
        """
        varies, found = dict(zip(self.sde.variables, variables, strict=True)), {}

        def through(names: Iterable[str]) -> Mask:
            return np.any([np.zeros_like(clock), *(varies[name] for name in names if name in varies)], axis=0)

        for i, name in enumerate(self.sde.variables):
            found[f"{name}_mean"] = through(self.sde.names_in_row(i) - {name}) & ~varies[name]
            varies[name] = varies[name] | found[f"{name}_mean"]
        varies["s"] = clock
        return found | {name: through(names_in(formula)) for name, formula in self.observables.items()}
