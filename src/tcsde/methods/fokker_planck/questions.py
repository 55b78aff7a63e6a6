"""What may be asked of the law at given times: means, quantiles, the variance, and the mass in bins."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from tcsde.clocks.base import above_zero
from tcsde.equations.checks.smoothness import range_of
from tcsde.formulas.tree import ONE, Node, names_in
from tcsde.methods.fokker_planck.evolution import BLOCKS, Evolution
from tcsde.methods.fokker_planck.factors import PLAIN, Factor, separated, without_s
from tcsde.methods.fokker_planck.initial import Initial
from tcsde.methods.fokker_planck.landmarks import Landmarks, landmarks, required, too_many
from tcsde.methods.fokker_planck.law import Law
from tcsde.methods.fokker_planck.mesh import OF_ITS_BOUND, Needs
from tcsde.methods.fokker_planck.problem import Problem
from tcsde.solver.sampler import States
from tcsde.statistics.histogram import Histogram
from tcsde.validation import limits
from tcsde.validation.arguments import Floats, Ints

VARIANCE = Node("variance")

_FEW_TIMES = 32  # with more, the mesh is not graded towards a singular point that moves
_OF_THE_LARGEST = 1e-3  # the least size of a bin's mass, and of a variance beside a mean square


class Question(ABC):
    """A question has some quantities at increasing `times`, and answers them from a law."""

    def __init__(self, problem: Problem, times: Floats) -> None:
        self.problem, self.times = problem, times

    @property
    def moves(self) -> bool:
        """This says whether each time has landmarks of its own."""
        return any("t" in names_in(formula) for formula in self.formulas)

    def check(self) -> None:
        """Raise what solving would raise about the start."""
        Initial.of(self.problem.sde)

    def needs(self, t: Floats) -> Needs:
        """Return what a mesh is for that serves these of the times."""
        has_moved = self.problem.clock.has_started(t) | bool(self.problem.sde.burn_in_length)
        times = above_zero(t[has_moved]) if has_moved.any() else np.ones(1)
        return Needs(np.unique(times), self.averaged, partial(self._landmarks, t))

    @property
    @abstractmethod
    def averaged(self) -> list[Node]:
        """These are formulas in x and t whose means a mesh must resolve."""

    @abstractmethod
    def answer(self, evolution: Evolution, t: Floats) -> tuple[Floats, Floats]:
        """Return the values for a window and the sizes that they are judged by, as (quantities, rows)."""

    @property
    def formulas(self) -> list[Node]:
        """These are all formulas in x and t that it evaluates."""
        return self.averaged

    def _landmarks(self, times: Floats, grid: Floats) -> Landmarks:
        moving = [formula for formula in self.formulas if "t" in names_in(formula)]
        fixed, name = [one for one in self.formulas if one not in moving], self.problem.sde.variables[0]
        found = landmarks(fixed, name, self.problem.value, grid)
        for t in times if moving else ():
            own = landmarks(moving, name, partial(self.problem.value, t=t), grid)
            found = found.beside(own if len(times) < _FEW_TIMES else Landmarks(own.places))
            if len(found.places) > limits.NODES.value:
                raise too_many()
        return found

    def _law(self, evolution: Evolution, t: Floats, factors: Sequence[Factor] = (PLAIN,)) -> Law:
        if not self.problem.clock.has_started(t).any():
            return evolution.at_start(factors)
        return evolution.at(above_zero(t), factors)._replace(t=np.tile(t, BLOCKS)[:, None, None])


class Averages(Question):
    """Each of `calls` is mean(f), quantile(f, p) or VARIANCE."""

    def __init__(self, problem: Problem, times: Floats, calls: Sequence[Node]) -> None:
        super().__init__(problem, times)
        self.calls, parameters = calls, problem.sde.parameters
        self.terms = {call: separated(call.args[0], parameters) for call in calls if call.op == "mean"}
        self.ranked = [
            without_s(one.args[0], parameters, "in a quantile") for one in calls if one.op == "quantile"
        ]
        self.factors = list(dict.fromkeys([PLAIN, *(one for terms in self.terms.values() for one in terms)]))

    @property
    def averaged(self) -> list[Node]:
        return list(
            dict.fromkeys(
                [*(u for terms in self.terms.values() for u in terms.values()), *[ONE] * bool(self.ranked)]
            )
        )

    @property
    def formulas(self) -> list[Node]:
        return [*self.averaged, *self.ranked]

    def answer(self, evolution: Evolution, t: Floats) -> tuple[Floats, Floats]:
        return self.of(self._law(evolution, t, self.factors))

    def of(self, law: Law) -> tuple[Floats, Floats]:
        values, sizes = np.array([self._call(law, call) for call in self.calls]).swapaxes(0, 1)
        return values, sizes

    def _call(self, law: Law, call: Node) -> tuple[Floats, Floats]:
        """Return a call's values and sizes. The last block of rows is rounding, to which no size is added."""
        problem, rows = self.problem, len(law.masses[PLAIN]) // BLOCKS
        is_law = np.arange(BLOCKS * rows) < (BLOCKS - 1) * rows
        if call.op == "mean":
            value, size = law.mean(problem, self.terms[call])
            bound = np.nan_to_num(np.abs(range_of(problem.sde, call.args[0])).max(), posinf=0)
            return value, size + OF_ITS_BOUND * bound * is_law
        if call.op == "quantile":
            value = law.quantile(problem, call.args[0], call.args[1].value, is_law.sum())
            scale = law.quantile(problem, Node("abs", call.args[:1]), 0.75, rows)
            value = np.append(value, np.zeros(rows))
            return value, (np.abs(value) + np.tile(scale, BLOCKS)) * is_law
        x = Node("name", value=problem.sde.variables[0])
        mean = np.tile(law.mean(problem, {PLAIN: x})[0][:rows], BLOCKS)
        value, size = law.variance(mean)
        moved = np.minimum(np.abs(mean), np.abs(mean - problem.sde.x0[0])) + OF_ITS_BOUND * np.abs(mean)
        return value, size + _OF_THE_LARGEST * is_law * moved**2


class Bins(Question):
    """The quantities are the cells of a histogram."""

    def __init__(self, problem: Problem, times: Floats, cells: Histogram) -> None:
        super().__init__(problem, times)
        self.cells, parameters = cells, problem.sde.parameters
        self._binned = [cells.observables.get(name, Node("name", value=name)) for name in cells.edges]
        for formula in self._binned:
            without_s(formula, parameters, "in what is binned")
        if sum(map(len, cells.edges.values())) > limits.NODES.value:
            raise too_many()

    @property
    def averaged(self) -> list[Node]:
        return [ONE]

    @property
    def formulas(self) -> list[Node]:
        return self._binned

    def _cell(self, t: float, x: Floats) -> Ints:
        column = x.reshape(-1, 1)
        return self.cells.of(States(np.array([t]), np.zeros(column.shape), column[..., None])).reshape(
            x.shape
        )

    def _landmarks(self, times: Floats, grid: Floats) -> Landmarks:
        own = super()._landmarks(times, grid)
        grid = np.union1d(grid, own.places)
        edges = (required(partial(self._cell, t), grid) for t in (times if self.moves else [0.0]))
        return reduce(Landmarks.beside, map(Landmarks, edges), own)

    def answer(self, evolution: Evolution, t: Floats) -> tuple[Floats, Floats]:
        law, count = self._law(evolution, t), self.cells.per_time
        fixed = None if self.moves else self._cell(0.0, law.x)
        values: Any = np.transpose(
            [
                np.bincount(
                    (self._cell(own, law.x) if fixed is None else fixed).ravel(), masses.ravel(), count
                )
                for own, masses in zip(np.tile(t, BLOCKS), law.masses[PLAIN], strict=True)
            ]
        )
        largest = np.abs(values[: self.cells.bins]).max(axis=0) + OF_ITS_BOUND * values.sum(axis=0)
        return values, np.abs(values) + _OF_THE_LARGEST * largest
