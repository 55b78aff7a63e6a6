"""The moments study's table, from the law."""

from collections.abc import Mapping

import numpy as np

from tcsde.diagnostics.record import FEW_PATHS, Estimate
from tcsde.formulas.tree import Node
from tcsde.methods.fokker_planck.errors import Solved, calls_in, solved
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.methods.fokker_planck.questions import VARIANCE, Averages
from tcsde.methods.fokker_planck.refinement import Answer
from tcsde.statistics.bias import Biased
from tcsde.statistics.fits import NUMBERS, Points, fitted
from tcsde.statistics.means import Integrands
from tcsde.statistics.steps import Steps
from tcsde.statistics.tally import Groups
from tcsde.studies.laws.base import Tabulation, diagnostics_of
from tcsde.validation.arguments import Floats, Ints

_PATTERNS = 8
_SLIGHT = 1e-3  # a departure from a power law that needs no note


class MomentsOfLaw(Tabulation):
    """`fit` has the quantity that is fitted, and its rows among the distinct times."""

    def __init__(
        self,
        problem: Problem,
        t: Floats,
        integrands: Integrands,
        statistics: Mapping[str, Node],
        fit: tuple[str, Ints] | None,
    ) -> None:
        layout, self._problem, self._t, self._fit = integrands.layout, problem, t, fit
        means = {name: Node("mean", (formula,)) for name, formula in integrands.formulas().items()}
        self._formulas = means | dict.fromkeys(layout.variances, VARIANCE) | dict(statistics)
        self._distinct, self._back = np.unique(t, return_inverse=True)
        self._calls = calls_in(list(self._formulas.values()))
        self.questions = {"moments": Averages(problem, self._distinct, self._calls)}
        self.columns = {name: layout.companions[name]["se"] for name in self._formulas}
        self.numbers = NUMBERS if fit else ()

    def estimate(self, answers: Mapping[str, Answer]) -> Estimate:
        t, numbers = self._distinct, self._problem.sde.parameters
        found = {
            name: solved(name, formula, self._calls, answers["moments"], numbers, t)
            for name, formula in self._formulas.items()
        }
        table = {"t": self._t}
        for name, (value, error, _) in found.items():
            table |= {name: value[self._back], self.columns[name]: error[self._back]}
        estimate = Estimate(table, {}, list(diagnostics_of(found, t)))
        return estimate.beside(self._fitted(*self._fit, found[self._fit[0]])) if self._fit else estimate

    def _fitted(self, name: str, rows: Ints, found: Solved) -> Estimate:
        """Return the power law. Errors with some patterns of signs stand in for the groups of paths."""
        value, error, none = found.value[rows], found.error[rows], np.zeros(len(rows))
        waves = np.cos(np.pi * np.arange(_PATTERNS)[:, None] * (np.arange(len(rows)) + 0.5) / len(rows))
        moves = (
            np.vstack([np.sign(waves), -np.sign(waves)]) * error * np.sqrt(_PATTERNS * (2 * _PATTERNS - 1))
        )
        groups = Groups(np.ones(len(moves)), value + moves, moves)
        points = Points(self._distinct[rows], Biased(value, error, none, none), none, groups, None, none)
        law = fitted(name, points, found.doubts, Steps(np.nan))
        is_slight = any(one.within is not None and one.within < _SLIGHT for one in law.diagnostics)
        return law._replace(
            diagnostics=[one._replace(quiet=is_slight) for one in law.diagnostics if one.cause != FEW_PATHS]
        )
