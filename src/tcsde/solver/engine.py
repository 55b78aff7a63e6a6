"""The solver as Python sees it. It fills the records of a walk, runs the kernel, and reads the results."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from tcsde.equations.checks.reachable import ReachableSet
from tcsde.equations.checks.transform import mapped
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.messages.errors import InputError
from tcsde.native import kernels
from tcsde.native.batches import raise_if_cancelled
from tcsde.native.properties import cached_property
from tcsde.native.signatures import Record
from tcsde.schemes.base import Scheme
from tcsde.schemes.transformed import Transformed
from tcsde.solver import increments, levels, parking, records, stops
from tcsde.solver.drivers.base import Course, Level, Order
from tcsde.solver.events import count_events
from tcsde.solver.failures import Failure, error_of, raising_in
from tcsde.solver.hooks.base import Hook, HookKernel, Run
from tcsde.solver.hooks.bounce import Bounce
from tcsde.solver.hooks.coupled_extremes import CoupledExtremes
from tcsde.solver.hooks.extremes import Extremes
from tcsde.solver.hooks.gaps import Gaps
from tcsde.solver.hooks.jumps import Jumps, hazard_of
from tcsde.solver.hooks.retirement import Retirement
from tcsde.solver.hooks.underflow import Underflow
from tcsde.solver.hooks.walls import Walls
from tcsde.solver.implicit import fallback
from tcsde.solver.sample import Sample
from tcsde.solver.state import CORE, NOISE_STRIDE, PARAMETERS, Kind, Layout, Table, layout_of
from tcsde.solver.step.compiled import StepKernel, hook_kernel
from tcsde.solver.step.recipe import table_of
from tcsde.solver.walk import walk_batch
from tcsde.validation.arguments import Floats, Ints

# Under an explicit scheme a state has diverged if it is beyond this, and also this many times the start.
_DIVERGED, _GROWN = 1e75, 1e60

_LATE = {
    records.NEEDS_FALLBACK: kernels.Named(fallback.restart),
    records.NEEDS_SAFEGUARD: kernels.Named(fallback.safeguard),
}


def _hooks_of(sde: SDE, more: Sequence[Hook], may_diverge: bool) -> list[Hook]:
    if not all(isinstance(hook, Hook) for hook in sde.hooks):
        raise InputError("each must be an instance of a subclass of Hook.", "equation.hooks")
    hooks: list[Hook] = (
        [CoupledExtremes(), *[Bounce(sde)] * bool(sde.bouncing), Walls(sde)] if sde.walls else []
    )
    hooks += [*sde.hooks, *more, *([Jumps(sde)] if sde.parsed_jumps else []), Underflow()]
    if may_diverge and any(function.may_raise for function in sde.functions.values()):
        hooks.insert(0, Gaps())
    if variables := [i for hook in hooks for i in hook.draws.values()]:
        hooks.insert(0, Extremes(variables))
    if any(hook.stops_paths for hook in hooks) and not any(hook.needs_every_step for hook in hooks):
        hooks.append(Retirement(any(hook.changes_at_rest for hook in hooks)))
    return hooks


class Solver:
    """A solver advances one equation with its hooks. One instance may serve many threads.

    Each level takes one of the `schemes`, by default the first. The lanes have `own_increments` unless the
    driver gives all the same. `horizon` is the latest physical time, and `unit` a typical size of the state.
    """

    def __init__(
        self,
        sde: SDE,
        schemes: Sequence[Scheme],
        hooks: Sequence[Hook],
        own_increments: bool,
        horizon: float,
        unit: float,
    ) -> None:
        self.sde, self.schemes, self.unit, self._horizon = sde, schemes, unit, horizon
        may_diverge = any(scheme.implicitness < 0.5 for scheme in schemes)
        self.hooks, self.processes = _hooks_of(sde, hooks, may_diverge), sde.processes
        self.own_increments = own_increments or any(hook.needs_own_increments for hook in self.hooks)
        self._diverged = max(_DIVERGED, _GROWN * unit) if may_diverge else math.inf
        constants = sde.constants | sde.walls.just_inside(sde.x0, unit)
        numbers: list[Mapping[Any, float]] = [constants, *(scheme.option_values() for scheme in schemes)]
        numbers += [hook.constants for hook in self.hooks]
        self._constants = [value for own in numbers for value in own.values()]  # tables among them
        self._firsts = list(accumulate(map(len, numbers)))  # of each scheme, and then of each hook
        self._late: dict[int, int] = {}

    @property
    def retires_paths(self) -> bool:
        return isinstance(self.hooks[-1], Retirement)

    def _parks(self, run: Run) -> bool:
        return self.retires_paths and run.driver.reads_clock_first

    def layout(self, *driver_rows: Table) -> Layout:
        """Return the layout of the tables of the core, the schemes, the hooks, the noises and the driver."""
        of_schemes = (table_of(len(scheme.stage_implicitness), scheme.sums_noise) for scheme in self.schemes)
        tables = (CORE, *of_schemes, *(hook.rows for hook in self.hooks), increments.ROWS, *driver_rows)
        return layout_of(tables, self.sde.dim, len(self.processes))

    @cached_property
    def _placed_hooks(self) -> list[tuple[Hook, int]]:
        """This has each hook with the place of its table in a workspace."""
        return list(zip(self.hooks, self.layout().starts[1 + len(self.schemes) :], strict=False))

    @cached_property
    def _tracked(self) -> dict[Node, int]:
        return {part: at for hook, start in self._placed_hooks for part, at in hook.tracked(start).items()}

    @cached_property
    def steps(self) -> list[StepKernel]:
        """This has the step of each scheme."""
        places = zip(self.schemes, self.layout().starts[1:], self._firsts, strict=False)
        return [
            StepKernel(self.sde, one, self.own_increments, self._placed_hooks, *at) for one, *at in places
        ]

    @cached_property
    def first_stages(self) -> Ints:
        """This says where each scheme begins in a stepper's `kernels`."""
        return np.cumsum([0, *(len(step.weights) + 1 for step in self.steps)])

    @cached_property
    def programs(self) -> list[list[kernels.Kernel]]:
        """This has the kernels of each hook's programs."""
        return [
            [hook_kernel(self.sde, hook, start, first, self.own_increments, k) for k in range(hook.programs)]
            for (hook, start), first in zip(
                self._placed_hooks, self._firsts[len(self.schemes) :], strict=False
            )
        ]

    @cached_property
    def compiled_steps(self) -> list[list[kernels.Kernel]]:
        self._late |= {outcome: named.load().address for outcome, named in _LATE.items() if named.is_compiled}
        return [step.compiled() for step in self.steps]

    @cached_property
    def _reachable(self) -> ReachableSet | None:
        """The exact solution stays in this set. It is None for an implicit step, which leaps no pole."""
        size = float(np.abs(self.sde.x0).max()) or 1e-20 * self.unit
        are_implicit = all(scheme.implicitness for scheme in self.schemes)
        return None if are_implicit else ReachableSet(self.sde, size, self._horizon)

    def wanted(self, run: Run) -> list[kernels.Named]:
        """Return the kernels that a run needs besides its step, in so far as they serve every equation."""
        own = [walk_batch, self._recording(run), self._following(run)]
        for hook in self.hooks:
            own += [*self._moments(hook, run), *hook.helpers(run)]
        own += [parking.park, parking.resume] * self._parks(run)
        noises = increments.wanted(self.processes, run.driver.needs_bridges)
        return [*(kernels.Named(one) for one in own if one), *run.driver.wanted(), *noises]

    def walk(
        self, run: Run, paths: range, control: Ints, start: Floats, clock: Floats | None
    ) -> list[Sample]:
        """Solve the levels of a run. A batch that meets a kernel which is not yet compiled starts again.

        `start` has the shape of `Batch.start`.
        """
        layout = self.layout(run.driver.rows)
        places = dict(layout.places("persistent"))
        order = Order(
            paths, run.seed, len(self.processes), run.levels, layout.starts[-1], places, control, clock
        )
        while True:
            course, kept = run.driver.course(order), list[Record]()
            job = self._job(run, order, course, layout, start, kept)
            outcome = kernels.kernel(walk_batch)(job)
            raise_if_cancelled(control)
            if outcome in _LATE:
                self._late[outcome] = _LATE[outcome].load().address
            elif outcome == records.IN_A_GAP and not raising_in(self.sde, Failure.of(outcome, job)):
                run = run._replace(stops_in_gaps=False)  # the function returns NaN, so the path has diverged
            else:
                break
        if outcome != records.FINISHED:
            raise error_of(self.sde, self._in_own_variables(Failure.of(outcome, job)), job, run.driver)
        names = [name for name, _ in layout.places("reported")]
        return [self._sample(run, course, job, k, names) for k in range(len(run.levels))]

    def _in_own_variables(self, failure: Failure) -> Failure:
        """Return the failure with its state mapped back, if it is that of a stage under a transform."""
        for scheme, stages in zip(self.schemes, self.compiled_steps, strict=True):
            if isinstance(scheme, Transformed) and failure.kernel in [one.address for one in stages]:
                return failure._replace(state=mapped(self.sde, scheme.back, failure.state))
        return failure

    def _sample(self, run: Run, course: Course, job: records.Walk, k: int, names: list[str]) -> Sample:
        level, start, k = run.levels[k], job.batch.start[k % len(job.batch.start)], k + job.levels.first
        s, x = run.driver.reached(course, level, job.out.s[k]), job.out.x[k]
        if self._diverged < math.inf:
            x[np.logical_or.accumulate(~(np.abs(x) < self._diverged).all(axis=2), axis=1)] = np.inf
        reported = dict(zip(names, job.out.reported[k].T, strict=True))
        steps = course.step[:, -1] * (course.stride / level.ratio)
        if (stopped := reported["stopped"] > 0).any():
            steps[stopped] = (
                run.driver.steps_to(reported["stopped_s"], reported["stopped_t"])[stopped] / level.ratio
            )
        tracked = dict(zip(self._tracked, np.moveaxis(job.out.tracked[k], -1, 0), strict=True))
        hazards = [tracked.pop(hazard_of(kind)) for kind in range(len(self.sde.parsed_jumps))]
        events = count_events(self.sde, self._reachable, start, s, x, reported, steps, hazards)
        return Sample(run.driver.times, s, x, tracked, reported=reported, events=events)

    def _job(
        self, run: Run, order: Order, course: Course, layout: Layout, start: Floats, kept: list[Record]
    ) -> records.Walk:
        """Return the records of one walk, with memory of their own.

        Records that the walk knows only by address are added to `kept`, which keeps them alive.
        """
        d, paths, driver = self.sde.dim, order.paths, run.driver
        batch = records.Batch(
            paths=len(paths),
            first=paths.start,
            numbers=paths.start + course.order,
            start=np.ascontiguousarray(start),
            start_stride=d if start.shape[1] > 1 else 0,
            level_stride=start[0].size if len(start) > 1 else 0,
            seed=run.seed,
            ledger=kernels.scratch(records.LEDGER_SIZE, np.int64),
            control=order.control,
        )
        own, recording = self._levels(run, layout), kernels.kernel(self._recording(run)).address
        shape, calls = (own.number, len(paths), len(course.times)), self._calls(run, own, kept)
        return records.Walk(
            stepper=self.stepper(layout),
            batch=batch,
            noises=increments.new_noises(
                self.processes, course.request, layout.starts[-2], driver.needs_bridges
            ),
            stops=records.Stops(shape[2], course.times, course.step, course.rest, driver.exact, recording),
            levels=own,
            out=records.Output(
                s=np.empty(shape),
                x=np.empty((*shape, d)),
                reported=np.zeros((*shape[:2], own.reported.number)),
                tracked=np.empty((*shape, own.tracked.number)),
            ),
            parking=parking.new_parking(own, len(self.processes), self._parks(run)),
            drive=kernels.kernel(driver.drive).address,
            route=course.route.address,
            hooks=calls,
            hooks_size=calls.shape[-1],
            idle_before=_joined_periods(calls[0, records.BEFORE_STEP]),
            idle_after=_joined_periods(calls[0, records.AFTER_STEP]),
        )

    def stepper(self, layout: Layout) -> records.Stepper:
        scalars = kernels.scratch(PARAMETERS + len(self._constants))
        scalars[PARAMETERS:] = list(map(float, self._constants))
        return records.Stepper(
            kernels=np.array([at for own in self.compiled_steps for at in (*(k.address for k in own), 0)]),
            weights=np.array([weight for step in self.steps for weight in (*step.weights, 0)], np.float64),
            fallback=self._late.get(records.NEEDS_FALLBACK, 0),
            safeguard=self._late.get(records.NEEDS_SAFEGUARD, 0),
            scalars=scalars,
            d=self.sde.dim,
            diverged=self._diverged,
            own_increments=self.own_increments,
            trial=kernels.scratch(layout.size),
            failure=np.zeros(records.FAILED_STATE + self.sde.dim),
        )

    def _levels(self, run: Run, layout: Layout) -> records.Levels:
        def rows(*kinds: Kind) -> records.Rows:
            places = np.array([place for _, place in layout.places(*kinds)], np.int64)
            return records.Rows(len(places), places)

        own, following = _with_finest(run), self._following(run)
        return records.Levels(
            number=len(own),
            first=len(own) - len(run.levels),
            size=layout.size,
            w=kernels.scratch(len(own) * layout.size),
            branch=kernels.scratch(layout.size),
            dB=kernels.scratch(len(self.processes) * NOISE_STRIDE),
            follow=kernels.kernel(following).address if following else 0,
            carried=rows("unbranched", "persistent", "reported"),
            branched=rows("persistent", "reported"),
            reported=rows("reported"),
            tracked=records.Rows(len(self._tracked), np.array(list(self._tracked.values()), np.int64)),
            first_stage=self.first_stages[[level.scheme for level in own]],
            **dict(zip(Level._fields, np.array(own, float).T.copy(), strict=True)),
        )

    def _calls(self, run: Run, own: records.Levels, kept: list[Record]) -> Ints:
        """Return the table `Walk.hooks`, which lists the calls of hooks for each level and moment."""
        calls = np.zeros((own.number, records.MOMENTS, records.CALL_SIZE * len(self.hooks) + 1), np.int64)
        filled = [0] * records.MOMENTS
        for k, (hook, rows) in enumerate(self._placed_hooks):
            kept.append(settings := hook.settings(run))
            programs = np.array([one.address for one in self.programs[k]], np.int64)
            for moment, function in enumerate(self._moments(hook, run)):
                if function is None:
                    continue
                address, period = kernels.kernel(function).address, hook.kernels(run).every
                at = slice(filled[moment], filled[moment] + records.CALL_SIZE)
                skipped = 0 if moment == records.AT_START else period - 1  # the bits of a step that must be 0
                of_step = moment - records.AFTER_JUMP * (moment > records.AFTER_GLANCE)
                for level in range(own.number):
                    w = own.branch if of_step >= records.AFTER_PARTIAL_STEP else own.w[level * own.size :]
                    is_glance = of_step == records.AFTER_GLANCE
                    kept.append(records.Place(level, w, w[rows:], rows, of_step, is_glance, programs))
                    calls[level, moment, at] = address, settings.address, kept[-1].address, skipped
                filled[moment] = at.stop
        return calls

    def _moments(self, hook: Hook, run: Run) -> list[HookKernel | None]:
        """Return the hook's kernel for each of the moments in `records`."""
        own = hook.kernels(run)
        partial = (own.after_partial_step or own.after_step) if _has_partial_steps(run) else None
        after = [own.after_step, partial, partial if self.own_increments else None]
        return [
            own.at_start,
            own.before_step,
            *after,
            *[own.after_jump if self.sde.parsed_jumps else None] * len(after),
        ]

    @staticmethod
    def _recording(run: Run) -> kernels.Source:
        return stops.with_partial_steps if _has_partial_steps(run) else stops.on_the_grid

    def _following(self, run: Run) -> kernels.Source | None:
        if len(_with_finest(run)) == 1:
            return None
        return levels.follow_apart if self.own_increments else levels.follow_together


def _joined_periods(calls: Ints) -> int:
    """Return the shortest period of these calls, less 1. Each period is a power of two."""
    addresses, *_, skipped = calls[:-1].reshape(-1, records.CALL_SIZE).T
    return int(np.bitwise_and.reduce(skipped[addresses != 0]))


def _with_finest(run: Run) -> list[Level]:
    """Return the levels of the walk. The finest is always the first, even where it is not solved."""
    return run.levels if run.levels[0].ratio == 1 else [run.driver.level(), *run.levels]


def _has_partial_steps(run: Run) -> bool:
    return any(level.ends_in_s or level.ends_in_t for level in run.levels)
