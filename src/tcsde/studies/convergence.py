"""The errors at several steps against a fine reference, all on the same paths of B and D."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.equations.sde import Formula
from tcsde.equations.smoothness import range_of
from tcsde.estimators.comparison import WEAK, Comparison
from tcsde.estimators.declared_order import Setting, declared_order
from tcsde.estimators.doubts import Doubt
from tcsde.estimators.finer import States
from tcsde.estimators.reference import Reference
from tcsde.estimators.steps import Steps
from tcsde.formulas.tree import names_in
from tcsde.messages.errors import InputError
from tcsde.messages.notation import with_error
from tcsde.native.batches import in_batches
from tcsde.solver.drivers.base import Driver
from tcsde.solver.drivers.operational import Operational
from tcsde.solver.engine import Grid, Recorded
from tcsde.studies.base import Arrays, joined
from tcsde.studies.base.clocked import Clocked
from tcsde.studies.base.observables import OBSERVABLES, parsed_observables
from tcsde.studies.base.result import Result
from tcsde.studies.base.theory import THEORY, Formulas
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, Ints, setting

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
        l1, l2 = with_error(self.order, self.order_se), with_error(self.order_l2, self.order_l2_se)
        kind = "uniform order" if self.summary["error"] == "uniform" else "order"
        parts = [
            "no fitted order" if self.order is None else f"{kind} {l1} in L1, {l2} in the root mean square"
        ]
        for name in self.summary["observables"]:
            order, se = self.summary[f"{name}_order"], self.summary[f"{name}_order_se"]
            parts.append(
                f"{'no weak order' if order is None else 'weak order ' + with_error(order, se)} for {name}"
            )
        return "; ".join(parts)


@dataclass(kw_only=True, eq=False)
class Convergence(Clocked):
    """Strong and weak errors, and their orders."""

    name = "convergence"
    tables = ("errors",)
    quantities = ("order", "order_l2", "diverged")
    main_quantities = ("order", "order_l2")
    rests_on = (
        "Assumption 2.1",
        "Assumption 2.2",
        "Assumption 2.3",
        "Assumption 2.4",
        "Unique root",
        "Step of Theorem 3.2",
    )
    across = "step"
    step_key = "reference_step"

    paths: int = setting("The number of paths.", default=200)
    horizon: float = setting("The physical time T at which the error is taken.", default=1.0)
    steps: Sequence[float] = setting(
        "The steps to compare: in s, or in t under physical stepping. Each is a whole multiple of "
        "`reference_step`."
    )
    reference_step: float = setting(
        "The step of the reference solution, which uses the same scheme: in s, or in t under physical "
        "stepping."
    )
    error: Literal["final", "uniform"] = setting(
        "A path's strong error: its distance from the reference at the horizon, or the largest up to there.",
        default="final",
    )
    observables: Mapping[str, Formula] | None = setting(
        f"{OBSERVABLES}, for weak errors at the horizon.",
        default=None,
    )
    theory: Formulas = setting(THEORY, default=None)

    def check_settings(self) -> None:
        self.horizon = arguments.positive(self.horizon, "horizon")
        limits.LATEST.enforce(self.horizon, "Use an earlier one", "horizon")
        h0 = self.reference_step = arguments.positive(self.reference_step, "reference_step")
        self.h = np.array(
            [arguments.positive(float(h), "steps") for h in arguments.times(self.steps, "steps")]
        )
        arguments.choice(self.error, "error", ("final", "uniform"))
        self.formulas = parsed_observables(self.equation, self.clock, self.observables)
        if "scheme" in self.formulas:
            raise InputError(
                "the summary would have two numbers 'scheme_order'. Rename 'scheme'.", "observables"
            )
        self.set_driver(np.array([self.horizon]), h0, h0)
        limits.PATH_STEPS.enforce(self._reference_steps, "Use a larger step", "reference_step")
        ratios = [arguments.ratio(h, h0) for h in self.h]
        self._ratios = [ratio for ratio in ratios if ratio]
        if None in ratios:
            nearest = ", ".join(f"{max(2, round(min(float(h) / h0, 1e15), 0)) * h0:.12g}" for h in self.h)
            raise InputError(
                f"{self.h[ratios.index(None)]:.12g} is no whole multiple of reference_step = {h0:.12g}, so "
                f"the grids would not share their paths. These would do: [{nearest}].",
                "steps",
            )
        if len(set(ratios)) < len(ratios):
            raise InputError("a step appears twice. Remove one.", "steps")
        self._base = math.gcd(*self._ratios)  # B is drawn on this many reference steps

    @property
    def own_increments(self) -> bool:
        """If so, one walk takes all the steps together."""
        return super().own_increments or self.error == "uniform"

    @property
    def stages(self) -> tuple[str, ...]:
        return ("simulate",) if self.own_increments else ("generate_clock", "solve_reference", "solve_coarse")

    @classmethod
    def numbers(cls, observables: Iterable[str]) -> list[str]:
        return [
            *cls.quantities,
            *(f"{name}_{kind}" for name in observables for kind in ("order", "reference")),
        ]

    @property
    def _reference_steps(self) -> float:
        return (
            self.horizon if self.physical_stepping else self.clock.typical_E(self.horizon)
        ) / self.reference_step

    @property
    def _coarse_draws(self) -> float:
        return self._reference_steps * len(self.h) / self._base

    @property
    def _clock_draws(self) -> float:
        return self.clock.work(np.array([self.horizon]), self.clock_grid)

    @property
    def work(self) -> float:
        if not self.own_increments:
            return self._clock_draws + self._reference_steps + self._coarse_draws
        leading = self._clock_draws + self._reference_steps if self.driver is None else self.driver.work
        return leading + self._reference_steps * len(self.h) * (1 if self.error == "uniform" else 0.2)

    @property
    def kept(self) -> int:
        return 2 + (1 + len(self.h)) * (self.equation.dim + 3) + self.equation.noises

    @property
    def abscissa(self) -> Floats:
        return self.h

    @property
    def latest(self) -> float:
        return self.horizon

    @property
    def extent(self) -> tuple[float | None, float]:
        return None if self.physical_stepping else float(self.h.max()), self.clock.typical_E(self.horizon)

    def panels(self, is_swept: bool) -> list[str]:
        return ["errors", "l1", "l2", *["order"] * is_swept]

    @property
    def named_by_settings(self) -> list[str]:
        return [f"{name}_{kind}" for name in self.formulas for kind in WEAK]

    @property
    def own_columns(self) -> list[str]:
        weak = [f"{name}_error{part}" for name in self.formulas for part in ("", "_se")]
        return ["step", "l1", "l1_se", "l2", "l2_se", "diverged", *weak]

    def generate_clock(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        read, times = self.read_clock, np.array([self.horizon])
        reached = in_batches(lambda *batch: read(times, *batch), paths, threads, self._clock_draws, 1)
        return {"reached": np.concatenate(list(reached))}

    def _operational(self, s: Floats, ratio: int, given: Floats | None = None) -> Operational:
        """To E(T), or to E_h(T), for h = ratio * reference_step."""
        h0 = self.reference_step
        grid = Grid(h0, refine=self._base) if ratio == 1 else Grid(ratio * h0, coarsen=ratio // self._base)
        index, rest = on_grid(s, h0)
        if self.endpoint == "grid":
            return Operational(grid, index // ratio)
        return Operational(grid, index // ratio, index % ratio * h0 + rest, given)

    def _solve(self, batch: range, control: Ints, driver: Operational) -> Recorded:
        return self.solver.walk(driver, [driver.level()], batch, control)[0]

    def solve_reference(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        def task(batch: range, control: Ints) -> Arrays:
            rows = slice(batch.start - paths.start, batch.stop - paths.start)
            solved = self._solve(batch, control, self._operational(earlier["reached"][rows], 1))
            return _arrays("reference", [solved]) | {"brownian": solved.brownian}

        self.compile()
        return joined(in_batches(task, paths, threads, self._reference_steps, self.kept))

    def solve_coarse(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        def task(batch: range, control: Ints) -> Arrays:
            rows = slice(batch.start - paths.start, batch.stop - paths.start)
            s, brownian = earlier["reached"][rows], earlier["brownian"][rows]
            drivers = [self._operational(s, ratio, brownian) for ratio in self._ratios]
            return _arrays("coarse", [self._solve(batch, control, driver) for driver in drivers])

        self.compile()
        steps = sum(self._reference_steps / ratio for ratio in self._ratios)
        return joined(in_batches(task, paths, threads, steps, self.kept))

    def simulate(self, paths: range, threads: int | None, earlier: Arrays) -> Arrays:
        """The three stages in one walk, which the reference leads."""

        def task(batch: range, control: Ints) -> Arrays:
            driver: Driver
            if self.driver is None:
                driver = self._operational(self.read_clock(np.array([self.horizon]), batch, control), 1)
                levels = [driver.level(ratio) for ratio in (1, *self._ratios)]
            else:
                driver, own = self.driver, self.physical_step is None
                levels = [driver.level(ratio, ratio if own else 1) for ratio in (1, *self._ratios)]
            reference, *coarse = self.solver.walk(
                driver, levels, batch, control, uniform=self.error == "uniform"
            )
            return _arrays("reference", [reference]) | _arrays("coarse", coarse)

        self.compile()
        return joined(in_batches(task, paths, threads, self.work, self.kept))

    def aggregate(self, shards: Iterable[Arrays]) -> ConvergenceResult:
        arrays = joined(shards)
        reached, reference = float(arrays["reference_s"].mean()), self._reference
        comparison = Comparison(
            reference=reference,
            fine=States(arrays["reference_s"], arrays["reference"]),
            coarse=States(arrays["coarse_s"], arrays["coarse"]),
            farthest=arrays["coarse_farthest"] if self.error == "uniform" else None,
            rounding=1e-16
            * max(1.0, self._reference_steps, 0 if self.physical_stepping else reached / reference.step),
            misleading=[*reference.too_close(), *self._misleading_settings(reached)],
            covered=self.horizon if self.physical_stepping else max(reached, self.reference_step),
            lacks_milstein_term=self._lacks_milstein_term,
        )
        order = self._declared_order(self._lags)
        found = comparison.strong(order).beside(comparison.weak(self.equation, self.formulas, self.horizon))
        found.summary.update(error=self.error, stepping=self.stepping, step=self.reference_step)
        found.summary["steps"] = Steps(
            self.reference_step, step_exponent=reference.step_exponent, key=self.step_key
        ).as_stored()
        incidents = dict(zip(self.h, arrays["coarse_incidents"].swapaxes(0, 1), strict=True))
        incidents[self.reference_step] = arrays["reference_incidents"][:, 0]
        found = found._replace(remarks=list(self._notes_on_endpoint(order)))
        found = self.concluded(found, incidents, self.reference_step)
        return ConvergenceResult({"errors": found.table}, found.summary, found.notes)

    def _notes_on_endpoint(self, order: float | None) -> Iterator[str]:
        if self.equation.walls and self.method.order > 0.5:
            yield (
                "Walls limit every scheme to a strong order of 1/2 or less, so "
                f"{self.method.name} gains nothing."
            )
        elif order and self.method.order > 0.5 and order < (self._declared_order(lags=False) or 0):
            limit = "1/2" if order == 0.5 else f"{order:g}"
            yield f"Ending on the grid limits {self.method.name} to order {limit}. Use endpoint: exact."
        elif order and self._lags and self.error == "uniform" and not self.equation.is_zero("diffusion"):
            yield (
                "A path stands still between the grid's points, so its uniform error has a logarithmic "
                "factor, which lowers the fitted order by about a fifth. endpoint: exact removes it."
            )

    @property
    def _reference(self) -> Reference:
        return Reference(self.h, self.reference_step, self.step_exponent(self.h.min()))

    @property
    def _lacks_milstein_term(self) -> bool:
        """Whether the scheme has none, although the noise depends on a variable that it moves."""
        sde = self.equation
        noisy = [name for name, moved in zip(sde.variables, sde.moved_by("diffusion"), strict=True) if moved]
        terms = [one for one in sde.formulas("diffusion") if range_of(sde, one) != (0, 0)]
        return self.method.order <= 0.5 and any(names_in(one).intersection(noisy) for one in terms)

    @property
    def _off_grid(self) -> list[float]:
        """The steps in t that the horizon is no multiple of."""
        return [h for h in self.h if self.physical_stepping and arguments.ratio(self.horizon, h) is None]

    @property
    def _lags(self) -> bool:
        ends_on_time = (self.physical_stepping or self.clock.is_steady) and all(
            arguments.ratio(self.horizon, h) for h in self.h
        )
        return self.endpoint == "grid" and (self.error == "uniform" or not ends_on_time)

    def _declared_order(self, lags: bool) -> float | None:
        setting = Setting(self.physical_stepping, lags, self.error == "uniform")
        return declared_order(self.equation, self.method, self.clock, setting)

    def _misleading_settings(self, reached: float) -> Iterator[Doubt]:
        """`reached` is the mean of E(T)."""
        sde, largest = self.equation, self.h.max()
        physical_stepping = self.physical_stepping or (
            sde.is_zero("drift") and sde.is_zero("diffusion") and sde.has_dt_term
        )
        if (self.horizon if physical_stepping else reached) < _FEW_STEPS * largest:
            span = (
                f"the horizon is {self.horizon:g}"
                if physical_stepping
                else f"E(T) is {reached:.3g} on average"
            )
            reason = f"{span}, under {_FEW_STEPS} steps of {largest:g}, so the errors do not show the order"
            yield Doubt(reason, "Use smaller steps or a later horizon.")
        elif self._off_grid and self.endpoint == "grid" and self.error == "final":
            reason = f"the horizon is no multiple of the step {self._off_grid[0]:g}, whose paths so end early"
            yield Doubt(reason, "Use endpoint: exact, or steps that divide the horizon.")
        elif (
            sde.has_dt_term
            and not self.physical_stepping
            and self.physical_step is None
            and self.horizon < _FEW_STEPS * largest
        ):
            reason = (
                f"the horizon is {self.horizon:g}, under {_FEW_STEPS} of the dt term's steps, so "
                "the errors do not show the order"
            )
            yield Doubt(
                reason, f"Use a physical_step below {self.horizon / 1000:.1g}, or stepping: physical."
            )
        if sde.has_dt_term and (self.physical_step or 0) * reached > 2 * self.reference_step * self.horizon:
            reason = "the reference has the same physical_step, so the errors leave out most of the dt term's"
            yield Doubt(reason, "Remove physical_step, and it shrinks with each step.", of_reference=True)


def _arrays(name: str, solved: Sequence[Recorded]) -> Arrays:
    """With the steps along the second axis."""
    return {
        name: np.concatenate([one.x for one in solved], axis=1),
        f"{name}_s": np.concatenate([one.s for one in solved], axis=1),
        f"{name}_farthest": np.stack([one.farthest for one in solved], axis=1),
        f"{name}_incidents": np.array([[one.events for one in solved]]),
    }
