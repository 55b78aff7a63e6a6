"""The sampler, which is all that a study knows of the solver: levels on the same noise, at given times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from tcsde.clocks.base import Clock
from tcsde.equations.sde import SDE
from tcsde.schemes.base import Scheme
from tcsde.solver.drivers.base import Driver, Level, Order
from tcsde.solver.drivers.operational import Operational
from tcsde.solver.drivers.physical import Physical
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.engine import Sample, Solver, check_compatible
from tcsde.validation.arguments import Floats, Ints

__all__ = ["Level", "Sample", "Sampler", "Stepping"]


class Stepping(NamedTuple):
    """How time is cut into steps, at the finest level."""

    step: float
    clock_step: float  # the grid in s on which E(t) is located, unless it is known exactly
    exact: bool = False  # whether a partial step ends each path on t and E(t)
    in_t: bool = False  # whether the steps are equal in t, and not in s
    physical_step: float = math.inf  # of a dt term, where the steps are in s
    common_ratio: int = 1  # the greatest common divisor of the ratios of the coarser levels to come


def _driver_for(sde: SDE, clock: Clock, times: Floats, stepping: Stepping) -> Driver:
    step = stepping.step
    common: dict[str, Any] = {"clock": clock, "times": times, "step": step, "nominal": step}
    common |= {"clock_step": stepping.clock_step, "exact": stepping.exact}
    if stepping.in_t:
        return Physical(**common)
    if sde.uses_physical_time:
        return Subordinated(**common, physical_step=stepping.physical_step)
    return Operational(**common, noise_ratio=stepping.common_ratio)


@dataclass(frozen=True)
class Sampler:
    """Paths of one equation, by one scheme, on one clock. An instance may serve many threads.

    A path depends on the seed and its number alone, and not on the other paths of its batch.
    """

    _solver: Solver
    _driver: Driver

    @classmethod
    def of(
        cls,
        sde: SDE,
        scheme: Scheme,
        clock: Clock,
        seed: int,
        times: Floats,
        stepping: Stepping,
        unit: float,
        uniform: bool = False,
    ) -> Self:
        """Make a sampler, and compile nothing yet.

        `times` must increase, and `unit` is a size of the state.
        """
        driver = _driver_for(sde, clock, times, stepping)
        own_increments = uniform or not driver.reads_clock_first
        return cls(Solver(sde, scheme, seed, own_increments, float(times[-1]), unit, uniform), driver)

    def sample(
        self,
        paths: range,
        control: Ints,
        levels: Sequence[Level] = (),
        start: Floats | None = None,
        clock: Floats | None = None,
    ) -> list[Sample]:
        """Solve these levels, or else the finest. If the finest is among them, it must come first.

        `control` is that of `in_batches`. `start`, of shape (paths, dim), replaces x0. `clock` is what
        `read_clock` gave for these paths, and saves drawing it again.
        """
        solver = self._solver
        order = Order(paths, solver.seed, solver.sde.noises, list(levels or [self.level()]), control, clock)
        return solver.walk(self._driver, order, start)

    def level(self, ratio: float = 1, physical_ratio: float = 1) -> Level:
        """Return the level whose step, and whose dt term's own step, are so many times the finest."""
        return self._driver.level(ratio, physical_ratio)

    @property
    def can_sample_apart(self) -> bool:
        """Whether the clock, the finest level and the others cost little more one by one than together."""
        return not self._solver.own_increments

    @property
    def can_mirror(self) -> bool:
        """Whether a level keeps its law if the noise of its partial steps changes its sign."""
        return not self._solver.sde.walls

    def read_clock(self, paths: range, control: Ints) -> Floats:
        """Return E(t), of shape (paths, times). That is possible only if `can_sample_apart`."""
        assert isinstance(self._driver, Operational)
        return self._driver.read_clock(paths, self._solver.seed, control)

    def check(self) -> None:
        """Raise what sampling would raise about the input, without compiling anything."""
        check_compatible(self._solver.sde, self._solver.scheme, self._solver.own_increments)
        self._driver.clock.increments(self._driver.cell)

    def compile(self) -> None:
        """Compile the step now, and not in the first of the batches."""
        _ = self._solver.step

    @property
    def dim(self) -> int:
        return self._solver.sde.dim

    @property
    def clock(self) -> Clock:
        return self._driver.clock

    @property
    def times(self) -> Floats:
        return self._driver.times

    @property
    def ends(self) -> Floats:
        """For each time, the one that a path is taken to, as far as that is the same for all paths."""
        return self._driver.ends

    @property
    def steps(self) -> float:
        """About how many steps a path takes at the finest level, and its clock where that is on a grid."""
        driver, clock = self._driver, self._driver.clock
        return driver.steps + (0 if clock.can_be_exact else clock.grid_work(driver.times[-1], driver.cell))

    @property
    def work(self) -> float:
        """About how long a path takes at the finest level, in units of the paper's step."""
        return self._driver.work

    @property
    def is_gridded(self) -> bool:
        """Whether `clock_step` leaves an error in where a path ends."""
        return self._driver.is_gridded

    def resolution(self) -> tuple[Floats, Floats]:
        """Return the steps up to each time, in s and of the dt term, that `refined` multiplies."""
        return self._driver.in_s().resolution()

    def at(self, times: Floats) -> Self:
        return replace(self, _driver=replace(self._driver, times=times))

    def refined(self, times: Floats, ratio: float, physical_ratio: float) -> Self:
        """Return a sampler with so many times the `resolution`, whose paths end on t and E(t) themselves.

        Its steps are in s. Shorter steps in t would not do, since the steps in E may hardly shrink with them.
        """
        return replace(self, _driver=self._driver.in_s().refined(ratio, physical_ratio)).at(times)

    def level_of(self, coarse: "Sampler") -> Level:
        """Return the solution of the sampler that this one was `refined` from, as a level of this one."""
        return coarse._driver.along(self._driver)

    def with_and_without_grid(self, fine: "Sampler") -> list[Self]:
        """Return two samplers on the same noise, of which the second is free of the error of `clock_step`."""
        return [replace(self, _driver=one) for one in self._driver.with_and_without_grid(fine._driver)]
