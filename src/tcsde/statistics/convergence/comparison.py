"""Coarse solutions against a reference on the same paths: all that a convergence study reports."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import Diagnostic, Estimate
from tcsde.equations.checks.underflow import underflowed
from tcsde.equations.sde import SDE, norms
from tcsde.formulas.tree import Node, names_in
from tcsde.solver.sampler import States
from tcsde.statistics.bias import Biased
from tcsde.statistics.convergence.errors import strong_errors, weak_errors
from tcsde.statistics.convergence.order_limit import Errors, Foreknown, limit_of_order
from tcsde.statistics.convergence.reference import Reference
from tcsde.statistics.fits import slope
from tcsde.statistics.trust import shape_of
from tcsde.statistics.underflow import UnderflowCheck
from tcsde.validation.arguments import Floats

WEAK = ("error", "order", "reference")  # what is reported of each observable


class Comparison(NamedTuple):
    reference: Reference
    fine: States  # where the paths end, with the steps in place of the times
    coarse: States
    farthest: Floats | None  # (paths, steps): the largest distance on the way, for the uniform error
    rounding: float  # the share of a state that may be rounding error
    misleading: Sequence[Diagnostic]  # settings that put the whole run in doubt, and make finer doubts idle
    covered: float  # how much of the time that the steps are in lies before the horizon
    lacks_milstein_term: bool  # whether the scheme leaves out one that is not 0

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
        found = found._replace(diagnostics=[*doubts, *found.diagnostics])
        logarithm = 0.0 if self.farthest is None else 1 / max(2.0, math.log(self.covered / self._middle_step))
        for name, power in (("order", 1), ("order_l2", 2)) if found.summary["order"] is not None else ():
            hidden = self.reference.strong_share(found.summary[name], declared)
            samples = (errors / errors.max()) ** power
            found = self._with_limit(
                found, name, Errors(self.reference.h, samples, power, hidden), logarithm, declared
            )
        return found

    @property
    def _middle_step(self) -> float:
        return float(np.exp(np.log(self.reference.h).mean()))

    def _coarseness(self) -> float:
        """Return the root of the middle step, measured in the time in which the solution changes.

        That time is the run's own, or less if the errors are large against the solution's size, or their
        spread is against its spread.
        """
        step_exponent, (errors, scatter, _) = self.reference.step_exponent, shape_of(self._distances())
        spread = float(norms(shape_of(self.fine.x[:, 0])[1]))
        with np.errstate(all="ignore"):
            shares = np.maximum(errors / self._size, scatter / spread if spread > 1e-9 * self._size else 0.0)
            order = max(0.25, float(slope(self.reference.h, errors)))
            by_error = float(np.exp(np.log(shares).mean() * step_exponent / (2 * order)))
        return max((self._middle_step / self.covered) ** (step_exponent / 2), by_error)

    def _with_limit(
        self,
        found: Estimate,
        order: str,
        errors: Errors,
        logarithm: float = 0.0,
        declared: float | None = None,
    ) -> Estimate:
        if self.misleading:
            return found
        known = Foreknown(
            self.reference.step,
            self.reference.step_exponent,
            self._coarseness(),
            logarithm,
            declared,
            self.lacks_milstein_term and declared is not None,
        )
        limit = limit_of_order(
            order, found.summary[order], found.summary[f"{order}_se"] or 0.0, errors, known
        )
        if any(one.quantity == order and one.of_reference and not one.quiet for one in found.diagnostics):
            quiet = [one._replace(quiet=True) for one in limit.diagnostics]  # the reference comes first
            limit = limit._replace(diagnostics=quiet)
        return found.beside(limit)

    def weak(self, sde: SDE, observables: Mapping[str, Node], horizon: float) -> Estimate:
        total = Estimate({}, {"observables": list(observables)})
        differs = np.ptp(np.nan_to_num(self._distances(), posinf=0), axis=0) > self.rounding * self._size
        for name, formula in observables.items():
            fine, coarse = (_observed(sde, formula, ends) for ends in (self.fine, self.coarse))
            random = differs & bool(names_in(formula).intersection(sde.variables))
            found = weak_errors(name, self.reference.h, coarse, fine[:, 0], random, self.rounding)
            hidden = [] if self.misleading else self.reference.doubts_on_weak(found, name)
            if found.summary[f"{name}_order"] is not None:
                gaps = (coarse - fine) / found.table[f"{name}_error"][0]
                errors = Errors(self.reference.h, gaps, 1, self.reference.weak_share(found, name))
                found = self._with_limit(found, f"{name}_order", errors)
            hidden += self._underflow(sde, name, formula, found, horizon)
            total = total.beside(found).beside(Estimate({}, self.reference.bias_of_mean(found, name), hidden))
        return total

    def _underflow(
        self, sde: SDE, name: str, formula: Node, found: Estimate, horizon: float
    ) -> list[Diagnostic]:
        lost = underflowed(sde, np.concatenate([self.fine.x, self.coarse.x], axis=1)).any(axis=1).sum(axis=0)
        underflow = UnderflowCheck(
            sde, np.array([horizon]), self.fine.s.mean(axis=0), lost[None], len(self.fine.x)
        )
        column = Biased(
            *(np.array([found.summary[f"{name}_reference{part}"]], float) for part in ("", "_se") * 2)
        )
        doubts = underflow.on_observable(name, formula, column)
        return [doubt._replace(quantity=f"{name}_{kind}", spans=()) for doubt in doubts for kind in WEAK]


def _observed(sde: SDE, formula: Node, ends: States) -> Floats:
    """Return the observable at each path's end, or NaN if it diverged, whatever the formula makes of inf."""
    return np.where(np.isinf(norms(ends.x)), np.nan, ends.value_of(sde, formula))
