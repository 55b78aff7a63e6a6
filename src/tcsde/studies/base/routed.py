"""What the studies have in common that more than one method can compute."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tcsde.diagnostics.notes import Report, notes_of
from tcsde.diagnostics.record import Estimate, in_summary
from tcsde.messages.errors import InputError, under
from tcsde.methods.base import Method
from tcsde.methods.fokker_planck.method import FokkerPlanck
from tcsde.methods.fokker_planck.problem import NAME, Problem
from tcsde.statistics.totals import Arrays, Totals
from tcsde.studies.base.formulas import THEORY, AnyTheory, Formulas
from tcsde.studies.base.result import Result
from tcsde.studies.base.timed import Timed
from tcsde.studies.laws.base import Tabulation
from tcsde.studies.laws.theory import SolvedTheory
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, setting

Methods = Literal["paths", "fokker-planck"]
Theories = Formulas | Literal["fokker-planck"]


@dataclass(kw_only=True, eq=False)
class Routed(Timed):
    """A study that paths can compute, and for one variable also the Fokker-Planck equation."""

    step: float = setting("The step h: in s, or in t under physical stepping.", default=None)
    method: Methods = setting(
        f"`{NAME}` solves for the law of one variable, and ignores the settings of the paths. A column's "
        "`_se` is then its numerical error.",
        default="paths",
    )
    theory: Theories = setting(
        f"{THEORY} `{NAME}` instead sets that solution beside the paths.", default=None
    )

    @property
    def has_paths(self) -> bool:
        return arguments.choice(self.method, "method", ("paths", NAME)) == "paths"

    def observe_at(self, times: Floats) -> None:
        if self.has_paths and self.step is None:
            raise InputError(f"is missing. Add it, or for one variable use `method: {NAME}`.", "step")
        if self.has_paths:
            return super().observe_at(times)
        self.t, self.furthest, self.paths = times, times.max(), 1  # which stands for the one shard
        self.distinct, self.back = np.unique(times, return_inverse=True)

    @abstractmethod
    def tabulation(self, problem: Problem) -> Tabulation:
        """Return what makes the study's numbers from the law."""

    @abstractmethod
    def from_law(self, found: Estimate) -> Result:
        """Return the result from those numbers, by way of `reported`."""

    def choose_method(self) -> Method:
        if self.has_paths:
            return super().choose_method()
        with under("method"):
            self._tabulation = self.tabulation(Problem(self.equation, self.clock))
        return FokkerPlanck(self._tabulation.questions)

    def choose_theory(self) -> AnyTheory:
        if not isinstance(self.theory, str):
            return super().choose_theory()
        arguments.choice(self.theory, "theory", [NAME])
        with under("theory"):
            return SolvedTheory(
                self.tabulation(Problem(self.equation, self.clock)), self.own_columns, list(self.axes)
            )

    @property
    def extent(self) -> tuple[float | None, float]:
        return super().extent if self.has_paths else (None, self.clock.typical_E(self.latest))

    def aggregate(self, shards: Iterable[Arrays]) -> Result:
        if not isinstance(self.chosen_method, FokkerPlanck):
            return super().aggregate(shards)
        totals = Totals.of(map(Totals.from_arrays, shards), self.paths)
        return self.from_law(self._tabulation.estimate(self.chosen_method.answers(totals)))

    def reported(self, found: Estimate) -> Report:
        """Return the law's numbers with their theory and notes, and with 0 for what only paths have."""
        own, rows = self._tabulation, len(found.table["t"])
        table = {
            name: found.table.get(name, np.zeros(rows, int if name in ("diverged", "count") else float))
            for name in self.own_columns
        }
        summary = {"diverged": 0, "paths": 0, "steps": {"step": math.nan, "is_exact": True}} | found.summary
        found = self._theory.added_to(Estimate(table, summary, found.diagnostics))
        numerical = {**own.columns, **{name: f"{name}_se" for name in own.numbers}}
        summary = found.summary | {
            "method": NAME,
            "numerical": numerical | found.summary.get("numerical", {}),
        }
        notes = notes_of(found.diagnostics, self.named, self.across)
        return Report(found.table, summary | in_summary(found.diagnostics), notes)
