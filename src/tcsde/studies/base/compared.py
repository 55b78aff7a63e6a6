"""What a convergence study compares: its steps, its reference, and the times at which errors are taken."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tcsde.equations.functionals import Functionals
from tcsde.messages.errors import InputError, under
from tcsde.methods.base import Method
from tcsde.methods.coupled_levels import CoupledLevels
from tcsde.schemes import AnyScheme, checked_scheme
from tcsde.schemes.base import Scheme
from tcsde.solver.hooks.uniform_error import UniformError
from tcsde.statistics.convergence.largest_mean import Lookouts
from tcsde.studies.base.clocked import Clocked
from tcsde.studies.base.exact import ClosedForm, checked_solution
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import setting

Error = Literal["final", "uniform", "largest-mean"]

_MOST_PARTS = 1000  # of the finest step, in a step that divides all
_FINER = 128  # than the finest step, is the grid of an exact solution if it needs one


@dataclass(kw_only=True, eq=False)
class Compared(Clocked):
    step_key = "reference_step"

    horizon: float = setting("The physical time T at which the error is taken.", default=1.0)
    steps: Sequence[float] = setting(
        "The steps to compare: in s, or in t under physical stepping. Each is a whole multiple of "
        "`reference_step`."
    )
    reference_step: float | None = setting(
        "The step of the reference solution: in s, or in t under physical stepping. It is required, but for "
        "`exact`, which is then evaluated on a grid of this step.",
        default=None,
    )
    reference_scheme: AnyScheme | None = setting(
        "The scheme of the reference solution. The default is the study's own.", default=None
    )
    exact: ClosedForm = setting(
        "The solution, which is then the reference: a formula for each variable in `t`, `s`, the parameters "
        "and `B`, which is B(E(t)). Several Brownian motions are `B1`, `B2` and so on.",
        default=None,
    )
    error: Error = setting(
        "`final` is the error at the horizon. `uniform` is the mean of each path's largest error up to "
        "there, and `largest-mean` the largest of the mean errors at those times.",
        default="final",
    )

    @property
    def latest(self) -> float:
        return self.horizon

    @property
    def schemes(self) -> list[Scheme]:
        return [self.checked_scheme, *filter(None, [self.other])]

    def scheme_at(self, step: float) -> Scheme:
        return self.schemes[-1] if step == self.decisive else self.checked_scheme

    @property
    def decisive(self) -> float:
        """The reference's events are counted under this step. An exact one's is finer than all others."""
        return self.h0 if self.exact is None else min(self.h0, float(self.h.min()) / _FINER)

    @property
    def is_gauged(self) -> bool:
        """This says whether the reference's scheme is also run at the finest step, to show its own error."""
        return self.other is not None and self.exact is None

    def set_steps(self) -> None:
        """Check the steps and the reference, once the study has its formulas."""
        self.horizon = arguments.positive(self.horizon, "horizon")
        limits.LATEST.enforce(self.horizon, "Use an earlier one", "horizon")
        self.h = np.array(
            [arguments.positive(float(h), "steps") for h in arguments.times(self.steps, "steps")]
        )
        arguments.choice(self.error, "error", ("final", "uniform", "largest-mean"))
        self.other = self._other_reference()
        self.h0 = self._finest_step()
        self.lookouts = self._lookouts() if self.error == "largest-mean" else None
        self.set_stepping(
            self.lookouts.times if self.lookouts else np.array([self.horizon]), self.h0, self.h0
        )
        if self.follows_path and self.error == "uniform":
            raise InputError(
                "on a clock that follows the path, by its `alpha` or by `restart`, each step has a clock of "
                "its own, and the paths share no grid. Use the final error, or largest-mean.",
                "error",
            )
        if self.furthest > self.horizon:
            raise InputError(
                "at(...) asks for a time beyond the horizon. Use a later horizon.", "observables"
            )
        limits.PATH_STEPS.enforce(self.reference_steps, "Use a larger step", "reference_step")
        self._ratios = self._checked_ratios()

    def _other_reference(self) -> Scheme | None:
        """Return what gives the reference, unless that is the study's own scheme."""
        sde = self.equation
        if self.exact is not None and self.reference_scheme is not None:
            raise InputError("`exact` is the reference already. Remove one of the two.", "reference_scheme")
        if self.exact is not None:
            with under("exact"):
                return checked_solution(self.exact, sde, self.clock, *self.spans)
        if self.reference_scheme is None:
            return None
        other = checked_scheme(self.reference_scheme, sde.variables, sde.parameters, "reference_scheme")
        self.check_transform(other, "reference_scheme")
        steps = [(one.kernel_key() or one, one.option_values()) for one in (other, self.checked_scheme)]
        return None if steps[0] == steps[1] else other

    @property
    def needs_fine_grid(self) -> bool:
        """This says whether even an exact solution is measured only as well as its grid allows."""
        sde, own = self.equation, Functionals(self.path_formulas, self.equation.parameters)
        knows_E = self.clock.is_exact and (self.clock.is_steady or not sde.uses_physical_time)
        lags = self.endpoint == "grid" and not self.physical_stepping
        return self.error == "uniform" or bool(own.running) or own.has_traps or (lags and not knows_E)

    def _finest_step(self) -> float:
        if self.reference_step is not None:
            return arguments.positive(self.reference_step, "reference_step")
        if self.exact is None:
            raise InputError("is missing. Add it, or give the solution as `exact`.", "reference_step")
        for parts in range(1, _MOST_PARTS + 1):
            common = float(self.h.min()) / parts
            if all(arguments.ratio(h, common) for h in self.h):
                return common / (math.ceil(_FINER / parts) if self.needs_fine_grid else 1)
        raise InputError(
            "must all be whole multiples of one step, so that they share their paths. Round them, or use "
            "powers of two.",
            "steps",
        )

    def _checked_ratios(self) -> list[int]:
        h0, ratios = self.h0, [arguments.ratio(h, self.h0) for h in self.h]
        if None in ratios:
            nearest = ", ".join(f"{max(2, round(min(float(h) / h0, 1e15), 0)) * h0:.12g}" for h in self.h)
            raise InputError(
                f"{self.h[ratios.index(None)]:.12g} is no whole multiple of reference_step = {h0:.12g}, so "
                f"the grids would not share their paths. These would do: [{nearest}].",
                "steps",
            )
        if len(set(ratios)) < len(ratios):
            raise InputError("a step appears twice. Remove one.", "steps")
        return [ratio for ratio in ratios if ratio]

    def _lookouts(self) -> Lookouts:
        are_in_t, finest = self.physical_stepping or self.clock.is_steady, float(self.h.min())
        grids = [float(h) if are_in_t and self.endpoint == "grid" else None for h in self.h]
        return Lookouts.of(self.horizon, finest if are_in_t else self.clock.typical_t(finest), grids)

    @property
    def reference_steps(self) -> float:
        return (self.horizon if self.physical_stepping else self.clock.typical_E(self.horizon)) / self.h0

    def choose_method(self) -> Method:
        hooks = [UniformError()] if self.error == "uniform" else []
        sampler = self.make_sampler(math.gcd(*self._ratios), hooks, exact=self.exact is not None)
        self._check_reference_scheme()
        shrinks = self.physical_step is None  # the dt term's step may shrink too
        other = len(self.schemes) - 1
        coarse = [
            sampler.level(ratio, ratio if shrinks else 1, not self.ends_exactly) for ratio in self._ratios
        ]
        rows = [*range(len(coarse)), *[int(self.h.argmin())] * self.is_gauged]
        coarse += [coarse[row]._replace(scheme=other) for row in rows[len(coarse) :]]
        lookouts = self.lookouts.of_level[rows] if self.lookouts else None
        return CoupledLevels(sampler, sampler.level()._replace(scheme=other), coarse, lookouts)

    def _check_reference_scheme(self) -> None:
        """Refuse it under its own key, since the solver knows every scheme as `scheme`."""
        try:
            self.sampler.check_schemes([1] * self.is_gauged)
        except InputError as error:
            is_its_own = error.key.startswith("scheme")
            raise InputError(error.problem, "reference_" * is_its_own + error.key) from None
