"""Coarse solutions against a reference on the same paths: all that a convergence study reports."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.estimators.doubts import Doubt
from tcsde.estimators.estimate import Estimate
from tcsde.estimators.finer import States
from tcsde.estimators.reference import Reference
from tcsde.estimators.strong_errors import strong_errors
from tcsde.estimators.weak_errors import weak_errors
from tcsde.formulas.tree import Node, names_in
from tcsde.solver.engine import norms
from tcsde.validation.arguments import Floats


class Comparison(NamedTuple):
    reference: Reference
    fine: States  # where the paths end, with the steps in place of the times
    coarse: States
    farthest: Floats | None  # (paths, steps): the largest distance on the way, for the uniform error
    rounding: float  # the share of a state that may be rounding error
    misleading: Sequence[Doubt]  # settings that put the whole run in doubt, and so make finer doubts idle

    @property
    def _size(self) -> float:
        return float(norms(self.fine.x).mean())

    def _distances(self) -> Floats:
        diverged = np.isinf(norms(self.coarse.x)) | np.isinf(norms(self.fine.x))
        with np.errstate(all="ignore"):
            return np.where(diverged, np.inf, norms(self.coarse.x - self.fine.x))

    def strong(self, declared: float | None) -> Estimate:
        errors = self._distances() if self.farthest is None else np.maximum(self._distances(), self.farthest)
        rounding = self.rounding * self._size
        found = strong_errors(self.reference.h, errors, rounding)
        found.summary.update(diverged=int(np.isinf(errors).any(axis=1).sum()), scheme_order=declared)
        doubts = list(self.misleading)
        if (
            np.isfinite(rounding)
            and found.table["l1"].max() > rounding
            and all(d.of_reference for d in doubts)
        ):
            finer = self.reference.doubts_on_norms(found, self._size, declared)
            doubts += [doubt for doubt in finer if not (self.misleading and doubt.of_reference)]
        return found._replace(doubts=[*doubts, *found.doubts])

    def weak(self, sde: SDE, observables: Mapping[str, Node], horizon: float) -> Estimate:
        total = Estimate({}, {"observables": list(observables)})
        differs = np.ptp(np.nan_to_num(self._distances(), posinf=0), axis=0) > self.rounding * self._size
        for name, formula in observables.items():
            fine, coarse = (_observed(sde, formula, ends, horizon) for ends in (self.fine, self.coarse))
            random = differs & bool(names_in(formula).intersection(sde.variables))
            found = weak_errors(name, self.reference.h, coarse, fine[:, 0], random, self.rounding)
            hidden = [] if self.misleading else self.reference.doubts_on_weak(found, name)
            total = total.beside(found).beside(
                Estimate({}, self.reference.bias_of_mean(found, name), (), hidden)
            )
        return total


def _observed(sde: SDE, formula: Node, ends: States, horizon: float) -> Floats:
    """NaN for a path that diverged, whatever the formula makes of inf."""
    return np.where(np.isinf(norms(ends.x)), np.nan, sde.evaluate(formula, ends.s, ends.x, horizon))
