"""The sampler, which is all that a study knows of the solver: levels on the same noise, at given times."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.uninverted import Uninverted
from tcsde.clocks.varying import Varying
from tcsde.equations.functionals import TRAP
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.native import kernels
from tcsde.native.batches import new_control
from tcsde.native.properties import cached_property
from tcsde.schemes.base import Scheme
from tcsde.solver.drivers.base import Driver, Level, Plan
from tcsde.solver.drivers.operational import Operational
from tcsde.solver.engine import Solver
from tcsde.solver.hooks.base import Hook, Run
from tcsde.solver.hooks.local_index import LocalIndex
from tcsde.solver.hooks.running import Running
from tcsde.solver.lifetime import share_of_steps
from tcsde.solver.sample import Sample, States
from tcsde.solver.single_step import SingleStep
from tcsde.solver.starts import Starts
from tcsde.solver.stepping import Stepping, driver_for, follows_path
from tcsde.solver.tracking import EVERY_PATH, Tracking
from tcsde.validation.arguments import Floats, Ints

__all__ = ["EVERY_PATH", "Level", "Sample", "Sampler", "States", "Stepping", "Tracking", "follows_path"]

_STEPS_PER_JUMP = 20  # what one costs
_WITH_COARSER = 1.5  # times the work of the finest level alone
_UNLIKELY = 0.1  # the chance of a run


@dataclass(frozen=True)
class Sampler:
    """A sampler draws paths of one equation on one clock. It may serve many threads.

    A path depends on the seed and its number alone, and not on the other paths of its batch.
    """

    times: Floats  # at which it observes them. The driver has those too that the functionals need
    _solver: Solver
    _driver: Driver
    _seed: int
    _starts: Starts
    _tracking: Tracking
    _couples: bool = False  # whether hooks that draw random numbers keep the levels as close as they can

    @classmethod
    def of(
        cls,
        sde: SDE,
        schemes: Sequence[Scheme],
        clock: Clock,
        seed: int,
        times: Floats,
        stepping: Stepping,
        unit: float,
        hooks: Sequence[Hook] = (),
        tracking: Tracking | None = None,
    ) -> Self:
        """Make a sampler, and compile nothing yet.

        `times` must increase, and `unit` is a size of the state. A level takes the first of the `schemes`,
        unless it names another.
        """
        tracking = tracking or Tracking()
        driver = driver_for(sde, clock, times, stepping, tracking)
        if tracking.functionals.running:
            hooks = [*hooks, Running(sde, tracking.functionals, tracking.ends_at_exit)]
        if isinstance(clock, Varying):
            hooks = [*hooks, LocalIndex(clock.formula, sde)]
        solver = Solver(sde, schemes, hooks, not driver.reads_clock_first, float(driver.times[-1]), unit)
        return cls(times, solver, driver, seed, Starts.of(sde, schemes[0], seed, unit, driver), tracking)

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
        levels, found = list(levels or [self.level()]), []
        for plan in self._driver.plans(levels):
            started = self._starts.for_paths(paths, control, plan.levels, start)
            samples = self._solver.walk(self._run(plan), paths, control, started.x, clock)
            for k, earlier in enumerate(started.events):
                samples[k] = replace(samples[k], events=samples[k].events.after(earlier))
            found += samples[-plan.wanted :]
        return [self._observed(one, paths, level, control) for one, level in zip(found, levels, strict=True)]

    def _observed(self, walked: Sample, paths: range, level: Level, control: Ints) -> Sample:
        tracking, driver = self._tracking, self._driver
        has_stopped = walked.reported["stopped"][: max(0, tracking.followed - paths.start)] > 0
        if (
            has_stopped.any()
            and (s := driver.follow(paths[: len(has_stopped)], self._seed, level, control)) is not None
        ):
            walked.s[np.flatnonzero(has_stopped)] = s[has_stopped]
        if tracking.functionals.has_traps:
            traps = zip(TRAP.values(), driver.traps(paths, self._seed, level, control), strict=True)
            walked = replace(walked, tracked={**walked.tracked, **dict(traps)})
        sample = tracking.observed(self._solver.sde, walked, self.times)
        if not tracking.ends_at_exit:
            return sample
        has_left, s, t = (sample.reported[name] for name in ("stopped", "stopped_s", "stopped_t"))
        if driver.reads_clock_first:
            t = driver.clock.exact_times(self._seed, s, float(self.times[0]), paths, control)
        t, s = np.where(has_left, t, self.times), np.where(has_left, s, sample.s[:, 0])
        return replace(sample, t=t[:, None], s=s[:, None])

    @property
    def parts(self) -> list[Node]:
        """These are the parts of the observables that a sample has `tracked`, in order."""
        return self._tracking.functionals.parts

    def unknown(self, paths: int) -> States:
        """Return what stands for the states of so many paths that could not be solved."""
        s = np.zeros((paths, len(self.times)))
        return States(
            self.times, s, np.full((*s.shape, self.dim), np.nan), dict.fromkeys(self.parts, s + np.nan)
        )

    def _run(self, plan: Plan) -> Run:
        solver = self._solver
        return Run(
            solver.sde,
            plan.driver,
            plan.levels,
            self._seed,
            solver.unit,
            self._couples,
            self._tracking.followed,
        )

    def level(self, ratio: float = 1, physical_ratio: float = 1, on_grid: bool = False) -> Level:
        """Return the level whose step, and whose dt term's own step, are so many times the finest.

        If it ends `on_grid`, it takes no partial step to E(t), although the sampler may provide for one.
        """
        return (replace(self._driver, exact=False) if on_grid else self._driver).level(ratio, physical_ratio)

    @property
    def can_sample_apart(self) -> bool:
        """It is true if the clock, the finest level and the rest cost little more apart than together."""
        return not self._solver.own_increments

    @property
    def can_mirror(self) -> bool:
        """It is true if a level keeps its law when the noise of its partial steps changes its sign."""
        solver = self._solver
        joins_stops = self._tracking.functionals.has_other_times or any(
            one.cuts_steps for one in solver.hooks
        )
        return all(one.is_symmetric for one in solver.processes) and not joins_stops

    def read_clock(self, paths: range, control: Ints) -> Floats:
        """Return E(t), of shape (paths, times). That is possible only if `can_sample_apart`."""
        assert isinstance(self._driver, Operational)
        return self._driver.read_clock(paths, self._seed, control)

    def single_step(self, scheme: int) -> SingleStep:
        return SingleStep(self._solver, scheme)

    def check(self) -> None:
        """Raise what sampling would raise about the input, without compiling anything."""
        self.check_schemes(range(len(self._solver.schemes)))
        self._driver.clock.increments(self._driver.cell)

    def check_schemes(self, numbers: Iterable[int]) -> None:
        for k in numbers:
            self._solver.steps[k].check()

    def wanted(self, levels: Sequence[Level] = ()) -> list[kernels.Named]:
        """Return the kernels that are needed to sample these levels, except the step's own."""
        plan = self._driver.plans(list(levels or [self.level()]))[-1]
        return [*self._solver.wanted(self._run(plan)), *self._starts.wanted(plan.levels)]

    def compile(self, wanted: Sequence[kernels.Named], threads: int | None) -> None:
        """Compile the step and these kernels now, side by side, and not one by one in the first batch."""
        with kernels.side_by_side(wanted, threads):
            _ = self._solver.compiled_steps, self._solver.programs

    @property
    def dim(self) -> int:
        return self._solver.sde.dim

    @property
    def walled_sides(self) -> int:
        """This is 0 without walls. It is 2 if a wall absorbs and a variable lies between two, and else 1."""
        walls = self._solver.sde.walls
        return 2 if walls.absorb and walls.enclose else int(bool(walls))

    @property
    def clock(self) -> Clock:
        return self._driver.clock

    @property
    def ends(self) -> Floats:
        """These are the times that paths are really taken to, as far as they are the same for all paths."""
        return self.times if self._tracking.ends_on_time else self._driver.ends

    @property
    def steps(self) -> float:
        """A path takes about this many steps at the finest level, with its clock's if that needs a grid."""
        driver, clock = self._driver, self._driver.clock
        draws = 0 if clock.can_be_exact else clock.grid_work(driver.times[-1], driver.cell)
        return driver.steps + draws + self._starts.steps * self._starts.ratio + self._work_of_jumps

    @property
    def jumps(self) -> float:
        """A path has about this many jumps, if their rates stay as they are at its start."""
        sde, last = self._solver.sde, float(self._driver.times[-1])
        in_s = self.clock.typical_E(last) + sde.burn_in_length if sde.parsed_jumps else 0.0
        return float(sde.rates_at_start @ [last if jump.is_in_t else in_s for jump in sde.parsed_jumps])

    @property
    def _work_of_jumps(self) -> float:
        return _STEPS_PER_JUMP * self.jumps

    @property
    def work(self) -> float:
        """The mean path at the finest level costs about as much as this many steps of the paper's method."""
        return (
            self._driver.work_of(self.share_of_steps, self._tracking.followed == EVERY_PATH)
            + self._starts.steps
            + self._work_of_jumps * self.share_of_steps
        )

    @property
    def longest_work(self) -> float:
        """This is the same for the costliest paths: those whose clock is followed after they are absorbed."""
        return self._driver.work_of(self.share_of_steps, self._tracking.followed > 0) + self._starts.steps

    @cached_property
    def share_of_steps(self) -> float:
        """A path takes about this share of the driver's steps before it is absorbed."""

        def pilot(paths: range, t: float) -> Sample:
            driver = replace(self._driver, times=np.array([t]))
            short = replace(self, times=driver.times, _driver=driver, _tracking=Tracking())
            return short.sample(paths, new_control())[0]

        return share_of_steps(self._solver, self._driver, self._seed, pilot)

    def refuse_leaps(self, paths: int) -> None:
        """Refuse a clock whose longest leap on so many paths is likely to take too many steps."""
        if isinstance(self.clock, Uninverted) and self.clock.tail < math.inf and self._driver.steps_in_s:
            self._driver.refuse_leap(
                float(self.clock.exceeded(self._driver.times[-1:], _UNLIKELY / paths)[0])
            )

    @property
    def stops(self) -> int:
        """A path is recorded at so many times."""
        return len(self._driver.times)

    @property
    def tracked_values(self) -> int:
        """The functionals need about so many numbers of each path in memory."""
        own = self._tracking.functionals
        rows = len(own.running) + len(TRAP) * own.has_traps + (self.dim + 3) * own.has_other_times
        return self.stops * rows + len(self.times) * len(own.parts)

    @property
    def is_gridded(self) -> bool:
        """It is true if `clock_step` leaves an error in where a path ends."""
        return self._driver.is_gridded

    def resolution(self) -> tuple[Floats, Floats]:
        """Return about how many steps in s, and of the dt term, lead to each time. `refined` scales them."""
        return replace(self._driver, times=self._tracking.functionals.reach(self.times)).in_s().resolution()

    def at(self, times: Floats) -> Self:
        """Return a sampler for other times, which does not follow the clock for the first paths alone."""
        tracking = self._tracking._replace(followed=EVERY_PATH * (self._tracking.followed == EVERY_PATH))
        driver = replace(self._driver, times=tracking.functionals.needed(times))
        return replace(self, times=times, _driver=driver, _tracking=tracking)

    def refined(self, times: Floats, ratio: float, physical_ratio: float, start_ratio: int) -> Self:
        """Return a sampler with so many times the `resolution`, whose paths end on t and E(t) themselves.

        Its steps are in s. Shorter steps in t would not do, since the steps in E may hardly shrink with them.
        Its levels are coupled at walls too. A burn-in gets `start_ratio` times its steps.
        """
        own, driver = self._driver, self._driver.in_s().refined(ratio, physical_ratio)
        if self._tracking.functionals.has_traps and not driver.reads_clock_first:  # they err by the cell
            driver = replace(driver, clock_step=own.cell / (ratio if own.steps_in_s else physical_ratio))
        starts = self._starts.refined(start_ratio)
        return replace(self, _driver=driver, _starts=starts, _couples=True).at(times)

    def finer(self, ratio: int, seed: int) -> Self:
        """Return a sampler with another seed, and with all its steps and grids so many times finer.

        Like a `refined` one, it ends on t and E(t), and its levels are coupled at walls.
        """
        starts = replace(self._starts.refined(ratio), seed=seed)
        return replace(self, _driver=self._driver.finer(ratio), _seed=seed, _starts=starts, _couples=True)

    def with_coarser(self, paths: range, control: Ints, ratios: Sequence[int]) -> list[Sample]:
        """Return the finest level and coarser ones, of which the first has a coarser grid for the clock too.

        That one so has exactly the law of the sampler that this is `finer` than, by its ratio.
        """
        levels = [self.level(ratio, ratio) for ratio in (1, *ratios)]
        if not self._driver.errs_by_cell:
            return self.sample(paths, control, levels)
        lumped = replace(self, _driver=replace(self._driver, lumped=ratios[0]))
        return [*self.sample(paths, control), *lumped.sample(paths, control, levels)[1:]]

    def steps_taken(self, sample: Sample) -> int:
        """Count the steps of a sample at the finest level. An absorbed path has taken no more."""
        return int(np.ceil(np.nan_to_num(self._driver.steps_to(*self._ends_of(sample))).clip(0, 2**40)).sum())

    def steps_of(self, sample: Sample, level: Level) -> Floats:
        """Return the number of steps of each path in a sample of this level."""
        return self._driver.steps_of(level, *self._ends_of(sample))

    def _ends_of(self, sample: Sample) -> tuple[Floats, Floats]:
        """Return the s and the t at which each path took its last step."""
        has_left = sample.reported["stopped"] > 0
        s = np.where(has_left, sample.reported["stopped_s"], sample.s[:, -1])
        return s, np.where(has_left, sample.reported["stopped_t"], self._driver.times[-1])

    @property
    def evaluations(self) -> int:
        """A step of the first scheme evaluates a coefficient so many times."""
        return self._solver.steps[0].evaluations()

    def work_after(self, steps: float, with_coarser: bool = False) -> float:
        """Return the `work` of paths that take so many steps on average, alone or `with_coarser` ones."""
        driver = self._driver
        share = steps / driver.steps if driver.steps else 1.0
        work = driver.work_of(share, self._tracking.followed == EVERY_PATH) + self._work_of_jumps * min(
            share, 1
        )
        walks = (1 + driver.errs_by_cell) * _WITH_COARSER if with_coarser else 1
        return walks * (work + self._starts.steps * self._starts.ratio)

    def level_of(self, coarse: "Sampler") -> Level:
        """Return the solution of the sampler that this one was `refined` from, as a level of this one."""
        return coarse._driver.along(self._driver)

    def with_and_without_grid(self, fine: "Sampler") -> list[Self]:
        """Return two samplers on the same noise, of which the second is free of the error of `clock_step`."""
        return [replace(self, _driver=one) for one in self._driver.with_and_without_grid(fine._driver)]
