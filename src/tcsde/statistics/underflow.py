"""What underflow does to the means: that of paths, and that of their squares."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import Diagnostic, spans_of
from tcsde.equations.functionals import without_history
from tcsde.equations.lines import without_zeros
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.native.vecmath import TINY
from tcsde.statistics.bias import Biased
from tcsde.validation.arguments import Floats, Ints, Mask

LOGARITHM = "Write the equation for the variable's logarithm, by Itô's formula, or stop earlier."


def counted_as_underflowed(count: int, paths: int) -> str:
    return f"{count} of {paths} paths underflowed, and float64 cannot follow a state below {TINY:.0e}"


class UnderflowCheck(NamedTuple):
    """This finds what underflow puts in doubt in a table with rows at the times `t`, where E is about `s`."""

    sde: SDE
    t: Floats
    s: Floats
    counts: Ints  # (rows, dim): the paths on which each variable has underflowed
    paths: int

    def on_table(
        self, found: Mapping[str, Biased], observables: Mapping[str, Node], is_random: bool
    ) -> list[Diagnostic]:
        own = [self.on_observable(name, formula, found[name]) for name, formula in observables.items()]
        return [*self._on_moments(found, is_random), *chain(*own)]

    def on_observable(self, name: str, formula: Node, column: Biased) -> list[Diagnostic]:
        """Return doubts where paths underflowed and the observable tells such a state from 0, as log does."""
        lost, change = self.counts > 0, np.zeros(len(self.t))
        usual = without_zeros(self.sde.x0)
        alone = [lost & (np.arange(self.sde.dim) == i) for i in np.flatnonzero(lost.any(axis=0))]
        for chosen in [lost, *alone] if alone else ():
            values = [
                self.sde.evaluate(without_history(formula), self.s, np.where(chosen, x, usual), self.t)
                for x in (TINY, 0.0)
            ]
            with np.errstate(all="ignore"):
                change = np.maximum(change, np.where(chosen.any(axis=1), np.abs(values[0] - values[1]), 0.0))
        return self._doubts(name, ~(change <= np.fmax(column.se / 10, TINY)), column, None)

    def _on_moments(self, found: Mapping[str, Biased], is_random: bool) -> list[Diagnostic]:
        """Return doubts on moments that are below the smallest normal number, although the states are not 0.

        A random sample then shows nothing of its tail, which may carry a mean of any size.
        """
        doubts, present = [], np.full(len(self.t), False)
        for name, count in zip(self.sde.variables, self.counts.T, strict=True):
            mean, lost = found[f"{name}_mean"], count > 0
            varies = (mean.se > 0) | (lost & is_random)
            present |= lost | varies | (np.abs(mean.value) > 0)
            doubts += self._if_tiny(f"{name}_mean", mean, lost, is_random)
            doubts += self._if_tiny(f"{name}_variance", found[f"{name}_variance"], varies, is_random)
        return self._if_tiny("mean_square", found["mean_square"], present, is_random) + doubts

    def _if_tiny(self, name: str, column: Biased, rows: Mask, is_random: bool) -> list[Diagnostic]:
        rows = rows & (np.abs(column.value) + np.nan_to_num(column.se) < TINY)
        return self._doubts(name, rows, column, None if is_random else TINY)

    def _doubts(self, name: str, rows: Mask, column: Biased, within: float | None) -> list[Diagnostic]:
        doubt = Diagnostic(
            f"the squares underflow, below {TINY:.0e}",
            "Use a smaller unit for the state.",
            name,
            within=within,
        )
        if self.counts.any():
            doubt = doubt._replace(
                reason=counted_as_underflowed(int(self.counts.max()), self.paths), remedy=LOGARITHM
            )
        parts = ((rows, False), (rows & np.isnan(column.value), True))
        return [
            doubt._replace(spans=spans_of(self.t, own), withheld=gone) for own, gone in parts if own.any()
        ]
