"""What the studies of X at given times have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tcsde.clocks.base import on_grid
from tcsde.diagnostics.record import EVERY, Estimate, as_gaps
from tcsde.diagnostics.stepped_over import ratio_for_switches
from tcsde.equations.checks.smoothness import is_rough, is_rough_observable
from tcsde.equations.checks.switches import Extent
from tcsde.formulas.tree import outermost
from tcsde.methods.base import Method
from tcsde.methods.monte_carlo import MonteCarlo
from tcsde.native.kernels import Named
from tcsde.schemes import is_plain
from tcsde.solver.events import EventCounts
from tcsde.solver.sampler import Sample
from tcsde.statistics.probes import Probed, Probes
from tcsde.statistics.steps import Steps
from tcsde.statistics.totals import Totals
from tcsde.studies.base.clocked import FINER, Clocked
from tcsde.studies.base.sections import Times, observation_times
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, setting

_LOW_EXPONENT = 0.75  # below this, the bias falls too slowly with a step in t


@dataclass(kw_only=True, eq=False)
class Timed(Clocked):
    """A study of X at given times, with one step. It is the `Quantity` of plain Monte Carlo."""

    joins_times: ClassVar[bool] = False  # whether a value depends on the states at several times
    kernels: ClassVar[Sequence[Named]] = ()

    step: float = setting("The step h: in s, or in t under physical stepping.")

    def set_times(self, times: Times) -> None:
        self.observe_at(observation_times(times))

    def observe_at(self, times: Floats) -> None:
        self.step, self.t = arguments.positive(self.step, "step"), times
        distinct, self.back = np.unique(self.t, return_inverse=True)
        self.set_stepping(distinct, self.step, self.step / FINER if self.endpoint == "exact" else self.step)

    def choose_method(self) -> Method:
        return MonteCarlo(self, self.make_sampler())

    @property
    @abstractmethod
    def values_per_path(self) -> int: ...

    @abstractmethod
    def summarise(self, paths: range, sample: Sample) -> Totals: ...

    def summarise_probes(self, pairs: range, probed: list[Probed]) -> Totals:
        return Totals()

    def probes(self) -> Probes | None:
        if not self.measures_bias:
            return None
        extent = Extent(self.latest, self.clock.typical_E(self.latest), self.unit)
        ratio = ratio_for_switches(self.equation, extent, self.step_lengths(self.step))
        return Probes(self.sampler, bool(self.steps.low_order), self.joins_times, ratio)

    def ladder(self, totals: Totals) -> list[int] | None:
        """Return the levels of the probes in these totals, or None if there are none."""
        return totals.ladder or (probes.ladder if (probes := self.probes()) else None)

    def events(self, totals: Totals) -> dict[float, EventCounts]:
        return totals.events_by_step({"paths": [self.step]})

    @property
    def abscissa(self) -> Floats:
        return self.t

    @property
    def latest(self) -> float:
        return float(self.furthest)

    @property
    def extent(self) -> tuple[float | None, float]:
        return None if self.physical_stepping else self.step, self.clock.typical_E(self.latest)

    @property
    def other_remedies(self) -> str | None:
        """This names the settings that may remove a bias more cheaply than a smaller step, or is None."""
        remedies = []
        if self.sampler.is_gridded and self.clock_grid > self.step_lengths(self.step).s / 10:
            remedies.append("a finer clock_step")
        grid_in_t = self.physical_stepping or self.clock.is_steady
        if not self.ends_exactly and (not grid_in_t or self._is_off_grid):
            remedies.append("endpoint: exact")
        if self.step_exponent(self.step) < _LOW_EXPONENT:
            remedies.append("operational stepping")
        return ", or ".join(remedies) or None

    @property
    def steps(self) -> Steps:
        return self.steps_between(self.t, self.latest)

    def steps_between(self, early: Floats, latest: float) -> Steps:
        """Describe the steps of paths that are observed from the first `early` time to the latest."""
        sde, times = self.equation, np.geomspace(early[early > 0].min(initial=latest or 1), latest or 1, 5)
        has_own = self.has_grid_in_t
        slow = [name for name, formula in self.named_formulas.items() if is_rough_observable(sde, formula)]
        integrals = [name for name, one in self.named_formulas.items() if outermost(one, ["integral"])]
        covered = times if self.physical_stepping else self.clock.typical_Es(times)
        if has_own and sde.ignores_the_clock:  # steps in s then make no error
            covered = np.full(len(times), 1e30 * self.step)
        return Steps(
            step=self.step,
            other_remedies=self.other_remedies,
            step_exponent=self.step_exponent(self.step),
            physical_step=(self.physical_step or self.step) if has_own else None,
            is_tied=self.physical_step is None,
            covered=[times.tolist(), covered.tolist()],
            low_order=[EVERY] if is_rough(sde) or self.clock.follows_state else slow,
            is_exact=self._is_solved_exactly,
            sensitive=[EVERY] if sde.walls.formulas or sde.levy else integrals,
            is_slow=self.follows_path or sde.levy is not None,
        )

    @property
    def _is_solved_exactly(self) -> bool:
        """This says whether the solver is known to make no error at the study's times.

        With constant coefficients a step has no error, nor with jumps alone. Nor has the Brownian bridge of
        the only noisy variable.
        """
        sde, walled = self.equation, {i for i, _ in self.equation.walls.sides}
        is_constant = not (sde.uses_physical_time or sde.feels_steps_in_s or self.clock.follows_state)
        ends_exactly = self.ends_exactly and not self.sampler.is_gridded
        ends_exactly |= self.clock.is_steady and not self._is_off_grid
        walls_fit = not walled or len(walled | set(np.flatnonzero(sde.moved_by("diffusion")))) == 1
        walls_fit &= not (
            sde.walls.formulas or sde.bouncing or (walled and (self.clock.leaps or not sde.is_plain))
        )
        are_plain = not sde.is_extended and is_plain(self.checked_scheme) and not self.functionals.running
        return is_constant and are_plain and ends_exactly and walls_fit

    @property
    def _is_off_grid(self) -> bool:
        return bool(on_grid(self.needed, self.step)[1].any())

    def on_settings(self) -> Estimate:
        return super().on_settings().noting(as_gaps(self._notes_on_start()))

    def _notes_on_start(self) -> list[str]:
        if not self.physical_stepping or self.ends_exactly:
            return []
        before_a_step = on_grid(self.distinct, self.step)[0] == 0
        early = self.distinct[before_a_step & self.clock.has_started(self.distinct)]
        if not len(early):
            return []
        return [
            f"The first step ends at t = {self.step:g}, so X is still its start at t = {early.max():g}. "
            "Use endpoint: exact, or a smaller step."
        ]

    @property
    def is_random(self) -> bool:
        """This says whether two paths may differ."""
        sde = self.equation
        moves = not sde.is_zero("diffusion") or not (self.clock.is_steady or sde.is_zero("drift"))
        return sde.start.is_random or ((moves or not sde.is_plain) and not sde.walls.absorb_at_start(sde.x0))
