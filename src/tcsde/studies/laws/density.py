"""The density study's table, from the law."""

from collections.abc import Mapping

import numpy as np

from tcsde.diagnostics.record import Columns, Diagnostic, Estimate
from tcsde.methods.fokker_planck.errors import doubts
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.methods.fokker_planck.questions import Bins
from tcsde.methods.fokker_planck.refinement import Answer
from tcsde.statistics.histogram import ELSEWHERE, MASSES, Histogram
from tcsde.studies.laws.base import Tabulation
from tcsde.validation.arguments import Floats


class DensityOfLaw(Tabulation):
    """Each of the histogram's bins has this `size`."""

    def __init__(self, problem: Problem, t: Floats, cells: Histogram, size: float) -> None:
        self._cells, self._size = cells, size
        self._distinct, self._back = np.unique(t, return_inverse=True)
        self.questions = {"bins": Bins(problem, self._distinct, cells)}
        self.columns = {name: f"{name}_se" for name in ("density", *MASSES)}

    def estimate(self, answers: Mapping[str, Answer]) -> Estimate:
        answer, cells, table, found = answers["bins"], self._cells, Columns(), list[Diagnostic]()
        for name, se in self.columns.items():
            is_mass = name in MASSES
            rows, size = (
                ([cells.bins + ELSEWHERE.index(name)], 1) if is_mass else (range(cells.bins), self._size)
            )
            value, error = (
                cells.column(part.T[self._back], name) / size
                for part in (answer.value.clip(0, 1), answer.error)
            )
            table |= {name: value, se: error * (name != "absorbed" or cells.sde.walls.absorb)}
            found += doubts(name, answer, list(rows), answer.error[rows].max(axis=0) / size, self._distinct)
        return Estimate(table, {}, found)
