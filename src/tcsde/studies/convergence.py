"""The errors at several steps against a fine reference, all on the same paths of B and D."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tcsde.diagnostics.record import Diagnostic, as_remarks
from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.sde import Formula
from tcsde.formulas.tree import Node, names_in
from tcsde.messages.errors import InputError
from tcsde.messages.notation import with_error
from tcsde.methods.base import Method
from tcsde.methods.coupled_levels import CoupledLevels
from tcsde.solver.hooks.uniform_error import UniformError
from tcsde.solver.sampler import States
from tcsde.statistics.convergence.comparison import WEAK, Comparison
from tcsde.statistics.convergence.declared_order import ErrorDefinition, declared_order
from tcsde.statistics.convergence.reference import Reference
from tcsde.statistics.steps import Steps
from tcsde.statistics.totals import Arrays, Totals
from tcsde.statistics.unseen import Averaged, squared
from tcsde.studies.base.clocked import Clocked
from tcsde.studies.base.formulas import OBSERVABLES, THEORY, Formulas, parsed_observables
from tcsde.studies.base.result import Result
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting

_FEW_STEPS = 3


class ConvergenceResult(Result):
    """This holds the errors at each step, and the orders that are fitted to them.

    `order` is fitted to the L1 error and `order_l2` to the root mean square. Each is None if there is no fit.
    """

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
        f"{OBSERVABLES}. Each gets a weak error at the horizon.",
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
        self.set_stepping(np.array([self.horizon]), h0, h0)
        if self.follows_path and self.error == "uniform":
            raise InputError(
                "on a clock that follows the path, by its `alpha` or by `restart`, each step has a clock of "
                "its own, and the paths share no grid. Use the final error.",
                "error",
            )
        if self.furthest > self.horizon:
            raise InputError(
                "at(...) asks for a time beyond the horizon. Use a later horizon.", "observables"
            )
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

    def choose_method(self) -> Method:
        sampler = self.make_sampler(
            math.gcd(*self._ratios), [UniformError()] if self.error == "uniform" else []
        )
        shrinks = self.physical_step is None  # whether the dt term's step does, with the step
        return CoupledLevels(
            sampler, [sampler.level(ratio, ratio if shrinks else 1) for ratio in self._ratios]
        )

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
    def kept(self) -> int:
        return 2 + (1 + len(self.h)) * (self.equation.dim + 3 + len(self.sampler.parts))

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
        names = ["errors", "l1", "l2"]
        return [*names, "order"] if is_swept else names

    @property
    def named_by_settings(self) -> list[str]:
        return [f"{name}_{kind}" for name in self.formulas for kind in WEAK]

    @property
    def own_columns(self) -> list[str]:
        weak = [f"{name}_error{part}" for name in self.formulas for part in ("", "_se")]
        return ["step", "l1", "l1_se", "l2", "l2_se", "diverged", *weak]

    @property
    def averaged(self) -> Averaged:
        """A leap is a part of the error, unless every step has it in full. Then only its effect is."""
        sde = self.equation
        errors = [Node("name", value=name) for name in sde.variables]
        if not (self._lags or sde.parsed_jumps or sde.untraced or self.follows_path):
            errors = sde.formulas(*sde.parsed)
        squares = list(map(squared, errors))
        own = {"l1": errors, "order": errors, "l2": squares, "order_l2": squares}
        return own | {f"{name}_{kind}": [formula] for name, formula in self.formulas.items() for kind in WEAK}

    def result(self, totals: Totals) -> ConvergenceResult:
        arrays = totals.each
        reached, reference = float(arrays["reference_s"].mean()), self._reference
        comparison = Comparison(
            reference=reference,
            fine=self._ends(arrays, "reference"),
            coarse=self._ends(arrays, "coarse"),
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
        events = totals.events_by_step({"coarse": self.h, "reference": [self.reference_step]})
        found = found.noting(as_remarks(self._notes_on_endpoint(order)))
        report = self.concluded(found, events, self.reference_step)
        return ConvergenceResult({"errors": report.table}, report.summary, report.notes)

    def _ends(self, arrays: Arrays, name: str) -> States:
        """Return where the paths of some levels end, with the levels in place of the times."""
        tracked = {part: arrays[f"{name}_tracked{k}"] for k, part in enumerate(self.sampler.parts)}
        return States(self.distinct, arrays[f"{name}_s"], arrays[name], tracked)

    def _notes_on_endpoint(self, order: float | None) -> Iterator[str]:
        if self.equation.walls and self.checked_scheme.order > 0.5:
            yield (
                "Walls limit every scheme to a strong order of 1/2 or less, so "
                f"{self.checked_scheme.name} gains nothing."
            )
        elif self.equation.parsed_jumps and self.checked_scheme.order > 0.5:
            yield (
                f"{self.checked_scheme.name} has Milstein's term for the Brownian motion alone, and takes "
                "each jump at the end of its step. So its strong order is 1/2, unless the jumps commute with "
                "the diffusion."
            )
        elif order and self.checked_scheme.order > 0.5 and order < (self._declared_order(lags=False) or 0):
            limit = "1/2" if order == 0.5 else f"{order:g}"
            name = self.checked_scheme.name
            yield f"Ending on the grid limits {name} to order {limit}. Use endpoint: exact."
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
        """This says whether the scheme has no Milstein term, while the noise depends on a noisy variable."""
        sde = self.equation
        noisy = [name for name, moved in zip(sde.variables, sde.moved_by("diffusion"), strict=True) if moved]
        terms = [one for one in sde.formulas("diffusion") if range_of(sde, one) != (0, 0)]
        return self.checked_scheme.order <= 0.5 and any(names_in(one).intersection(noisy) for one in terms)

    @property
    def _off_grid(self) -> list[float]:
        """These are the steps in t that the horizon is no multiple of."""
        return [h for h in self.h if self.physical_stepping and arguments.ratio(self.horizon, h) is None]

    @property
    def _lags(self) -> bool:
        ends_on_time = (self.physical_stepping or self.clock.is_steady) and all(
            arguments.ratio(self.horizon, h) for h in self.h
        )
        return self.endpoint == "grid" and (self.error == "uniform" or not ends_on_time)

    def _declared_order(self, lags: bool) -> float | None:
        error = ErrorDefinition(self.physical_stepping, lags, self.error == "uniform")
        return declared_order(self.equation, self.checked_scheme, self.clock, error)

    def _misleading_settings(self, reached: float) -> Iterator[Diagnostic]:
        """Yield doubts on settings that hide the order of the errors. `reached` is the mean of E(T)."""
        sde, largest = self.equation, self.h.max()
        physical_stepping = self.physical_stepping or (sde.ignores_the_clock and sde.has_dt_term)
        if (self.horizon if physical_stepping else reached) < _FEW_STEPS * largest:
            span = (
                f"the horizon is {self.horizon:g}"
                if physical_stepping
                else f"E(T) is {reached:.3g} on average"
            )
            reason = f"{span}, under {_FEW_STEPS} steps of {largest:g}, so the errors do not show the order"
            yield Diagnostic(reason, "Use smaller steps or a later horizon.")
        elif self._off_grid and self.endpoint == "grid" and self.error == "final":
            reason = f"the horizon is no multiple of the step {self._off_grid[0]:g}, whose paths so end early"
            yield Diagnostic(reason, "Use endpoint: exact, or steps that divide the horizon.")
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
            yield Diagnostic(
                reason, f"Use a physical_step below {self.horizon / 1000:.1g}, or stepping: physical."
            )
        if sde.has_dt_term and (self.physical_step or 0) * reached > 2 * self.reference_step * self.horizon:
            reason = "the reference has the same physical_step, so the errors leave out most of the dt term's"
            yield Diagnostic(
                reason, "Remove physical_step, and it shrinks with each step.", of_reference=True
            )
