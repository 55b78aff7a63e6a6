"""The passage study's table and numbers, from the law."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tcsde.diagnostics.censoring import Censoring, cut_short, prolonged
from tcsde.diagnostics.record import GAP, Diagnostic, Estimate
from tcsde.formulas.parser import template
from tcsde.formulas.tree import Node, substitute
from tcsde.methods.fokker_planck.errors import calls_in, doubts, solved
from tcsde.methods.fokker_planck.exits import Exits
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.methods.fokker_planck.questions import Averages
from tcsde.methods.fokker_planck.refinement import Answer
from tcsde.statistics.survival import CURVES, Survival
from tcsde.studies.laws.base import Tabulation, diagnostics_of
from tcsde.validation.arguments import Floats

_SLIGHT = 1e-6  # of a number: a cut by the last time that goes into its error, and needs no note
_SHORT = 1e-4  # of the mean time: if it falls short by less, that goes into its error


class PassageOfLaw(Tabulation):
    """`formulas` has the statistics at the exit. `censoring` names those that the study adds itself."""

    def __init__(
        self, problem: Problem, t: Floats, formulas: Mapping[str, Node], censoring: Censoring
    ) -> None:
        sde, self._t, self._formulas, self._censoring = problem.sde, t, formulas, censoring
        self._sde, (self._distinct, self._back) = sde, np.unique(t, return_inverse=True)
        shares = (sde.walls.alive, substitute(template("1 - u"), {"u": sde.walls.alive}))
        self._later = {
            name: prolonged(sde, one) for name, one in formulas.items() if name not in censoring.names
        }
        self._calls = calls_in([*formulas.values(), *self._later.values()])
        self.questions = {
            "curves": Averages(problem, self._distinct, [Node("mean", (one,)) for one in shares]),
            "exits": Exits(problem, float(self._distinct[-1]), self._calls),
        }
        self.columns, self.numbers = {name: f"{name}_se" for name in CURVES}, tuple(formulas)

    def estimate(self, answers: Mapping[str, Answer]) -> Estimate:
        """Each curve is taken from the survivors or from those that have left, whichever errs less."""
        answer, lengths = answers["curves"], Survival(self._sde, self._distinct).lengths
        (alive, left), errors = answer.value, answer.error
        survival = np.where(errors[0] <= errors[1], alive, 1 - left).clip(0, 1), errors.min(axis=0) + 1e-16
        gaps = np.array([-np.diff(alive, prepend=1.0), np.diff(left, prepend=0.0)])
        errors = errors + np.pad(errors[:, :-1], ((0, 0), (1, 0)))
        density = np.where(errors[0] <= errors[1], *gaps).clip(0) / lengths, errors.min(axis=0) / lengths
        table, found = {"t": self._t}, list[Diagnostic]()
        for name, (value, error) in zip(CURVES, (survival, density), strict=True):
            table |= {name: value[self._back], self.columns[name]: error[self._back]}
            found += doubts(name, answer, [0], error, self._distinct)
        remaining = float(survival[0][-1] * (survival[0][-1] > survival[1][-1]))
        return Estimate(table, {}, found).beside(self._at_exit(answers["exits"], remaining))

    def _at_exit(self, answer: Answer, remaining: float) -> Estimate:
        def of(formulas: Mapping[str, Node]) -> dict[str, Any]:
            numbers = self._sde.parameters
            return {
                name: solved(name, one, self._calls, answer, numbers, None) for name, one in formulas.items()
            }

        found = of(self._formulas)
        later = of(self._later)
        left = self._censoring.left(f"{remaining:.3g} of the mass")
        mean, error, _ = found[self._censoring.mean]
        allowed = max(error[0], _SHORT * mean[0])
        diagnostics = list(self._censoring.withheld(remaining, remaining >= 0.5, mean[0], allowed, left))
        lacking = {one.quantity for one in diagnostics if one.withheld or one.kind == GAP}
        given = {name: one for name, one in found.items() if name not in lacking}
        if self._censoring.mean in given:  # the rest of a light tail is less than this
            lost = remaining * self._censoring.last
            given[self._censoring.mean] = given[self._censoring.mean]._replace(error=error + lost)
        summary: dict[str, Any] = dict.fromkeys(name + part for name in found for part in ("", "_se"))
        for name, (value, error, _) in given.items():
            if np.isfinite(value + error).all():
                change = float((later[name].value - value)[0]) if name in later and remaining else 0.0
                is_slight = abs(change) <= _SLIGHT * abs(value[0])
                summary |= {name: float(value[0]), f"{name}_se": float(error[0] + is_slight * abs(change))}
                diagnostics += () if is_slight else cut_short(name, change, error[0], left)
        return Estimate({}, summary, [*diagnostics, *diagnostics_of(given, None)])
