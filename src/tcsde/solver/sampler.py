"""The sampler, which is all that a study knows of the solver: levels on the same noise, at given times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.disk.cache import remembered
from tcsde.disk.package_files import digest, fingerprint
from tcsde.equations.sde import SDE
from tcsde.messages.errors import SolverError
from tcsde.native import kernels
from tcsde.native.batches import new_control
from tcsde.native.properties import cached_property
from tcsde.schemes.base import Scheme
from tcsde.solver.drivers.base import Driver, Level
from tcsde.solver.drivers.operational import Operational
from tcsde.solver.drivers.physical import Physical
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.engine import Sample, Solver
from tcsde.solver.hooks.base import Hook, Run
from tcsde.solver.lifetime import LONG, PILOT_PATHS, mean_steps
from tcsde.solver.starts import Starts
from tcsde.validation.arguments import Floats, Ints, Mask

__all__ = ["EVERY_PATH", "Level", "Sample", "Sampler", "Stepping"]

EVERY_PATH = 2**62


class Stepping(NamedTuple):
    """These settings say how time is cut into steps at the finest level."""

    step: float
    clock_step: float  # the grid in s on which E(t) is located, unless it is known exactly
    exact: bool = False  # whether a partial step ends each path on t and E(t)
    physical_stepping: bool = False  # whether the steps are equal in t, and not in s
    physical_step: float = math.inf  # of a dt term, where the steps are in s
    common_ratio: int = 1  # the greatest common divisor of the ratios of the coarser levels to come


def _driver_for(sde: SDE, clock: Clock, times: Floats, stepping: Stepping) -> Driver:
    step = stepping.step
    common: dict[str, Any] = {"clock": clock, "times": times, "step": step, "nominal": step}
    common |= {"clock_step": stepping.clock_step, "exact": stepping.exact}
    if stepping.physical_stepping:
        return Physical(**common)
    if sde.uses_physical_time:
        return Subordinated(**common, physical_step=stepping.physical_step)
    all_bridge = all(process.sampling().bridge for process in sde.processes)
    return Operational(**common, noise_ratio=stepping.common_ratio if all_bridge else 1)


@dataclass(frozen=True)
class Sampler:
    """A sampler draws paths of one equation, by one scheme, on one clock. It may serve many threads.

    A path depends on the seed and its number alone, and not on the other paths of its batch.
    """

    _solver: Solver
    _driver: Driver
    _seed: int
    _starts: Starts
    _followed: int  # for paths with lower numbers, s is wanted even after they are absorbed
    _couples: bool = False  # whether hooks that draw random numbers keep the levels as close as they can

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
        hooks: Sequence[Hook] = (),
        followed: int = 0,
    ) -> Self:
        """Make a sampler, and compile nothing yet.

        `times` must increase, and `unit` is a size of the state.
        """
        driver = _driver_for(sde, clock, times, stepping)
        solver = Solver(sde, scheme, hooks, not driver.reads_clock_first, float(times[-1]), unit)
        return cls(solver, driver, seed, Starts.of(sde, scheme, seed, unit, driver), followed)

    def sample(
        self,
        paths: range,
        control: Ints,
        levels: Sequence[Level] = (),
        start: Floats | None = None,
        clock: Floats | None = None,
    ) -> list[Sample]:
        """Return a Sample for each of these levels, or else for the finest. The finest may only be first.

        `control` is that of `in_batches`. `start`, of shape (paths, dim), replaces x0. `clock` is what
        `read_clock` gave for these paths, and saves drawing it again.
        """
        run = self._run(levels)
        started = self._starts.for_paths(paths, control, run.levels, start)
        samples = self._solver.walk(run, paths, control, started.x, clock)
        for k, earlier in enumerate(started.events):
            samples[k] = samples[k]._replace(events=samples[k].events.after(earlier))
        return samples

    def _run(self, levels: Sequence[Level]) -> Run:
        solver = self._solver
        own = list(levels or [self.level()])
        return Run(solver.sde, self._driver, own, self._seed, solver.unit, self._couples, self._followed)

    def level(self, ratio: float = 1, physical_ratio: float = 1) -> Level:
        """Return the level whose step, and whose dt term's own step, are so many times the finest."""
        return self._driver.level(ratio, physical_ratio)

    @property
    def can_sample_apart(self) -> bool:
        """It is true if the clock, the finest level and the rest cost little more apart than together."""
        return not self._solver.own_increments

    @property
    def can_mirror(self) -> bool:
        """It is true if a level keeps its law when the noise of its partial steps changes its sign."""
        solver = self._solver
        return all(one.is_symmetric for one in solver.processes) and not any(
            one.cuts_steps for one in solver.hooks
        )

    def read_clock(self, paths: range, control: Ints) -> Floats:
        """Return E(t), of shape (paths, times). That is possible only if `can_sample_apart`."""
        assert isinstance(self._driver, Operational)
        return self._driver.read_clock(paths, self._seed, control)

    def check(self) -> None:
        """Raise what sampling would raise about the input, without compiling anything."""
        self._solver.step.check()
        self._driver.clock.increments(self._driver.cell)

    def wanted(self, levels: Sequence[Level] = ()) -> list[kernels.Named]:
        """Return the kernels that are needed to sample these levels, except the step's own."""
        run = self._run(levels)
        return [*self._solver.wanted(run), *self._starts.wanted(run.levels)]

    def compile(self, wanted: Sequence[kernels.Named], threads: int | None) -> None:
        """Compile the step and these kernels now, side by side, and not one by one in the first batch."""
        with kernels.side_by_side(wanted, threads):
            _ = self._solver.compiled_step

    @property
    def dim(self) -> int:
        return self._solver.sde.dim

    @property
    def walled_sides(self) -> int:
        """This is 0 without walls. It is 2 if a wall absorbs and a variable lies between two, and else 1."""
        walls = self._solver.sde.walls
        return 2 if walls.absorbs.any() and walls.enclose else int(bool(walls))

    @property
    def clock(self) -> Clock:
        return self._driver.clock

    @property
    def times(self) -> Floats:
        return self._driver.times

    @property
    def ends(self) -> Floats:
        """These are the times that paths are really taken to, as far as they are the same for all paths."""
        return self._driver.ends

    @property
    def steps(self) -> float:
        """A path takes about this many steps at the finest level, with its clock's if that needs a grid."""
        driver, clock = self._driver, self._driver.clock
        draws = 0 if clock.can_be_exact else clock.grid_work(driver.times[-1], driver.cell)
        return driver.steps + draws + self._starts.steps * self._starts.ratio

    @property
    def work(self) -> float:
        """The mean path at the finest level costs about as much as this many steps of the paper's method."""
        is_followed = self._followed == EVERY_PATH and not self._driver.reads_clock_first
        return self._driver.work_of(1.0 if is_followed else self.share_of_steps) + self._starts.steps

    @property
    def longest_work(self) -> float:
        """This is the same for the costliest paths: those whose clock is followed after they are absorbed."""
        return self._driver.work if self._followed and not self._driver.reads_clock_first else self.work

    @cached_property
    def share_of_steps(self) -> float:
        """A path takes about this share of the driver's steps before it is absorbed."""
        sde, whole = self._solver.sde, self._driver.steps
        if not (sde.walls.absorbs.any() and LONG < whole < math.inf):
            return 1.0

        def measured() -> bytes:
            try:
                return repr(mean_steps(self._pilot, whole, sde.dim) / whole).encode()
            except SolverError:  # the run itself will say why
                return b"1"

        if sde.structure is None or sde.hooks:
            return float(measured())
        settings = (sde, sde.structure, sde.constants, self._solver.scheme, self._driver, whole, self._seed)
        return float(remembered(f"{fingerprint(digest('numerics'), *settings)}.pilot", measured))

    def _pilot(self, most: float) -> tuple[Floats, Mask]:
        driver = self._driver
        times = driver.times[-1] * 0.5 ** np.arange(0, 1000, 0.25)
        t = times[np.argmax(driver.steps_to(driver.clock.typical_Es(times), times) <= most)]
        short = replace(self, _driver=replace(driver, times=np.array([t])), _followed=0)
        (sample,) = short.sample(range(PILOT_PATHS), new_control())
        is_absorbed = sample.reported["stopped"] > 0
        to_exit = driver.steps_to(sample.reported["stopped_s"], sample.reported["stopped_t"])
        return np.where(is_absorbed, to_exit, driver.steps_to(sample.s[:, 0], t)), is_absorbed

    @property
    def is_gridded(self) -> bool:
        """It is true if `clock_step` leaves an error in where a path ends."""
        return self._driver.is_gridded

    def resolution(self) -> tuple[Floats, Floats]:
        """Return about how many steps in s, and of the dt term, lead to each time. `refined` scales them."""
        return self._driver.in_s().resolution()

    def at(self, times: Floats) -> Self:
        return replace(self, _driver=replace(self._driver, times=times))

    def refined(self, times: Floats, ratio: float, physical_ratio: float, start_ratio: int) -> Self:
        """Return a sampler with so many times the `resolution`, whose paths end on t and E(t) themselves.

        Its steps are in s. Shorter steps in t would not do, since the steps in E may hardly shrink with them.
        Its levels are coupled at walls too. A burn-in gets `start_ratio` times its steps.
        """
        driver = self._driver.in_s().refined(ratio, physical_ratio)
        starts = self._starts.refined(start_ratio)
        return replace(self, _driver=replace(driver, times=times), _starts=starts, _couples=True)

    def level_of(self, coarse: "Sampler") -> Level:
        """Return the solution of the sampler that this one was `refined` from, as a level of this one."""
        return coarse._driver.along(self._driver)

    def with_and_without_grid(self, fine: "Sampler") -> list[Self]:
        """Return two samplers on the same noise, of which the second is free of the error of `clock_step`."""
        return [replace(self, _driver=one) for one in self._driver.with_and_without_grid(fine._driver)]
