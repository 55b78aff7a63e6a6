"""The strong error at several steps against a fine reference, all on the same paths of B and D."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.estimators.doubts import Doubt
from tcsde.estimators.reference import doubts_on_reference
from tcsde.estimators.strong_errors import strong_errors
from tcsde.messages.errors import InputError
from tcsde.messages.notation import with_error
from tcsde.native.batches import in_batches
from tcsde.solver.engine import Grid, Recorded, norms
from tcsde.studies.base import Arrays, joined
from tcsde.studies.base.result import Result
from tcsde.studies.base.timed import Clocked
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, setting

_CLOSE = 10  # at this ratio, the reference's own error is a third of the finest step's for order 1/2
_FEW_STEPS = 3


class ConvergenceResult(Result):
    """`order` is fitted to the L1 error and `order_l2` to the root mean square. None if there is no fit."""

    study = "convergence"

    @property
    def order(self) -> float | None:
        return self.summary["order"]

    @property
    def order_se(self) -> float | None:
        return self.summary["order_se"]

    @property
    def order_l2(self) -> float | None:
        return self.summary["order_l2"]

    @property
    def order_l2_se(self) -> float | None:
        return self.summary["order_l2_se"]

    def headline(self) -> str:
        if self.order is None:
            return "no fitted order"
        l1, l2 = with_error(self.order, self.order_se), with_error(self.order_l2, self.order_l2_se)
        return f"order {l1} in L1, {l2} in the root mean square"


@dataclass(kw_only=True, eq=False)
class Convergence(Clocked):
    """The strong error at one time, and its order."""

    name = "convergence"
    tables = ("errors",)
    quantities = ("order", "order_l2", "diverged")
    stages = ("generate_clock", "solve_reference", "solve_coarse")
    across = "step"
    step_key = "reference_step"

    paths: int = setting("The number of paths.", default=200)
    horizon: float = setting("The physical time T at which the error is taken.", default=1.0)
    steps: Sequence[float] = setting("The steps to compare, each a whole multiple of `reference_step`.")
    reference_step: float = setting("The step of the reference solution, which uses the same scheme.")

    def check_settings(self) -> None:
        self.horizon = arguments.positive(self.horizon, "horizon")
        limits.LATEST.enforce(self.horizon, "Use an earlier one", "horizon")
        h0 = self.reference_step = arguments.positive(self.reference_step, "reference_step")
        self.h = np.array(
            [arguments.positive(float(h), "steps") for h in arguments.times(self.steps, "steps")]
        )
        self.set_clock_grid(h0, h0)
        limits.PATH_STEPS.enforce(self._reference_steps, "Use a larger step", "reference_step")
        ratios = [arguments.ratio(h, h0) for h in self.h]
        self._ratios = [ratio for ratio in ratios if ratio]
        if None in ratios:
            nearest = ", ".join(f"{max(2, round(min(h / h0, 1e15), 0)) * h0:.12g}" for h in self.h)
            raise InputError(
                f"{self.h[ratios.index(None)]:.12g} is no whole multiple of reference_step = {h0:.12g}, so "
                f"the grids would not share their paths. These would do: [{nearest}].",
                "steps",
            )
        if len(set(ratios)) < len(ratios):
            raise InputError("a step appears twice. Remove one.", "steps")
        self._base = math.gcd(*self._ratios)  # B is drawn on this many reference steps

    @property
    def _reference_steps(self) -> float:
        return self.clock.reach(self.horizon) / self.reference_step

    @property
    def _coarse_draws(self) -> float:
        return self._reference_steps * len(self.h) / self._base

    @property
    def _clock_draws(self) -> float:
        return self.clock.work(np.array([self.horizon]), self.clock_grid)

    @property
    def work(self) -> float:
        return self._clock_draws + self._reference_steps + self._coarse_draws

    @property
    def kept(self) -> int:
        return 2 + (1 + len(self.h)) * (self.equation.dim + 1) + self.equation.noises

    @property
    def abscissa(self) -> Floats:
        return self.h

    @property
    def extent(self) -> tuple[float, float]:
        return float(self.h.max()), self.clock.reach(self.horizon)

    @property
    def columns(self) -> list[str]:
        return ["step", "l1", "l1_se", "l2", "l2_se", "diverged"]

    def generate_clock(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        read, times = self.read_clock, np.array([self.horizon])
        reached = in_batches(lambda *batch: read(times, *batch), paths, threads, self._clock_draws, 1)
        return {"reached": np.concatenate(list(reached))}

    def _solve(self, batch: range, control: Ints, s: Floats, ratio: int, given: Floats | None) -> Recorded:
        """Y at E(T), or at E_h(T), for h = ratio * reference_step."""
        h0 = self.reference_step
        grid = Grid(h0, refine=self._base) if ratio == 1 else Grid(ratio * h0, coarsen=ratio // self._base)
        index, rest = on_grid(s, h0)
        if self.endpoint == "grid":
            return self.solver.record(batch, grid, index // ratio, control)
        return self.solver.record(batch, grid, index // ratio, control, index % ratio * h0 + rest, given)

    def solve_reference(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        def task(batch: range, control: Ints) -> Arrays:
            rows = slice(batch.start - paths.start, batch.stop - paths.start)
            _, x, brownian, _, incidents = self._solve(batch, control, earlier["reached"][rows], 1, None)
            return {"reference": x, "brownian": brownian, "reference_incidents": np.array([incidents])}

        self.compile()
        return joined(in_batches(task, paths, threads, self._reference_steps, self.kept))

    def solve_coarse(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        def task(batch: range, control: Ints) -> Arrays:
            rows = slice(batch.start - paths.start, batch.stop - paths.start)
            s, brownian = earlier["reached"][rows], earlier["brownian"][rows]
            solved = [self._solve(batch, control, s, ratio, brownian) for ratio in self._ratios]
            return {
                "coarse": np.concatenate([one.x for one in solved], axis=1),
                "incidents": np.array([[one.incidents for one in solved]]),
            }

        self.compile()
        steps = sum(self._reference_steps / ratio for ratio in self._ratios)
        return joined(in_batches(task, paths, threads, steps, self.kept))

    def aggregate(self, shards: Iterable[Arrays]) -> ConvergenceResult:
        arrays = joined(shards)
        coarse, reference = norms(arrays["coarse"]), norms(arrays["reference"])
        diverged = np.isinf(coarse) | np.isinf(reference)
        with np.errstate(all="ignore"):
            errors = np.where(diverged, np.inf, norms(arrays["coarse"] - arrays["reference"]))
        reached = float(arrays["reached"].mean())
        rounding = 1e-16 * max(1.0, reached / self.reference_step) * reference.mean()
        found = strong_errors(self.h, errors, rounding)

        found.summary.update(diverged=int(diverged.any(axis=1).sum()), scheme_order=self._order)
        doubts = list(self._misleading_settings(reached))
        if not doubts and np.isfinite(rounding) and found.table["l1"].max() > rounding:
            doubts = doubts_on_reference(found, self.reference_step, float(reference.mean()), self._order)
        found = found._replace(doubts=[*doubts, *found.doubts])
        incidents = dict(zip(self.h, arrays["incidents"].swapaxes(0, 1), strict=True))
        incidents[self.reference_step] = arrays["reference_incidents"]
        summary, notes = self.concluded(found, incidents, self.reference_step)
        if self._order < self.method.order:
            notes.append(f"Ending on the grid limits {self.method.name} to order 1/2. Use endpoint: exact.")
        return ConvergenceResult({"errors": found.table}, summary, notes)

    @property
    def _order(self) -> float:
        return self.method.order if self.endpoint == "exact" else min(0.5, self.method.order)

    def _misleading_settings(self, reached: float) -> Iterator[Doubt]:
        """`reached` is the mean of E(T)."""
        if min(self._ratios) < _CLOSE:
            yield Doubt(
                f"the reference step is only {min(self._ratios)} times finer than the finest step, which "
                "biases that error and the order",
                f"Use reference_step: {self.h.min() / 100:.12g}.",
            )
        if reached < _FEW_STEPS * self.h.max():
            yield Doubt(
                f"E(T) is {reached:.3g} on average, under {_FEW_STEPS} steps of {self.h.max():g}, so the "
                "errors do not show the order",
                "Use smaller steps or a later horizon.",
            )
