"""The solver as Python sees it: arrays in, arrays out."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tcsde.disk.package_files import code_of
from tcsde.equations.reach import ReachableSet
from tcsde.equations.sde import SDE
from tcsde.equations.underflow import may_grow_again, only_multiplied, underflowed
from tcsde.messages.errors import SolverError
from tcsde.native import kernels
from tcsde.native.batches import raise_if_cancelled
from tcsde.native.language import LANES
from tcsde.native.properties import cached_property
from tcsde.schemes.base import Scheme
from tcsde.solver import advance, records, walk
from tcsde.solver import levels as coarser
from tcsde.solver.drivers.base import Driver, Level, Order
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.events import EventCounts
from tcsde.solver.failures import Failure, explain
from tcsde.solver.increments import STRIDE, Grid, brownian_increments
from tcsde.solver.state import FARTHEST, PARAMETERS, UNDERFLOWED, WATCHED, workspace_size
from tcsde.solver.walls import bridge, keeping
from tcsde.validation.arguments import Floats

__all__ = ["Grid", "brownian_increments"]
_REGROWN = 1e-280  # a state this far above underflow was not just passing through 0
_compatible: set[str | None] = set()
_unsaved: WeakKeyDictionary[object, dict[object, kernels.Kernel]] = WeakKeyDictionary()


class Sample(NamedTuple):
    """One level of a batch of paths, at the sampler's times."""

    s: Floats  # (paths, times): the operational times that it was taken to
    x: Floats  # (paths, times, dim); inf once a path has diverged
    reported: dict[str, Floats]  # for each row that a hook reports, its largest value on each path
    events: EventCounts


def check_compatible(sde: SDE, scheme: Scheme, own_increments: bool = False) -> None:
    """Raise what compiling this pair would raise, without compiling it."""
    name = _kernel_name(sde, scheme, own_increments)
    if name is None or not (name in _compatible or kernels.is_compiled(name)):
        from tcsde.solver.step.program import Program

        Program(sde.symbolic, scheme, own_increments)
        _compatible.add(name)


def _kernel_name(sde: SDE, scheme: Scheme, own_increments: bool) -> str | None:
    """None for a user's own code."""
    if sde.structure and type(scheme).__module__.startswith("tcsde."):
        formulas = code_of(type(scheme), but=("dropped_warning", "caveat"))
        return repr((sde.structure, formulas, scheme.implicitness > 0, own_increments))
    return None


def _compiled_step(sde: SDE, scheme: Scheme, own_increments: bool) -> kernels.Kernel:
    implicit = scheme.implicitness > 0

    def source() -> Callable[..., int]:
        from tcsde.solver.step.compiled import step_source

        return step_source(sde.symbolic, scheme, own_increments)

    if name := _kernel_name(sde, scheme, own_increments):
        return kernels.cached(name, source)
    from tcsde.solver.step.program import step_formulas

    known = _unsaved.setdefault(sde.symbolic, {})  # no digest covers a user's code, so it stays off the disk
    key = step_formulas(sde.symbolic, scheme, own_increments), implicit, own_increments
    if key not in known:
        known[key] = kernels.uncached(source())
    return known[key]


class Solver:
    """An equation and a scheme, compiled. One instance may serve many threads.

    `per_lane` gives each lane its own increment, which every walk needs but a single operational track.
    `horizon` is the latest physical time at which a coefficient may be asked for, and `unit` a typical
    size of the state.
    """

    def __init__(
        self,
        sde: SDE,
        scheme: Scheme,
        seed: int,
        own_increments: bool = False,
        horizon: float = 1.0,
        unit: float = 1.0,
        uniform: bool = False,
    ) -> None:
        self.sde, self.scheme, self.seed, self.own_increments = sde, scheme, seed, own_increments
        self._uniform = uniform
        self.dim, self._unit = sde.dim, unit
        self._horizon = horizon
        self._diverged = max(advance.DIVERGED, advance.GROWN * unit)
        constants = sde.constants | sde.walls.just_inside(sde.x0, unit)
        self._parameters = np.array([*constants.values(), *astuple(scheme)], dtype=np.float64)

    @cached_property
    def step(self) -> kernels.Kernel:
        return _compiled_step(self.sde, self.scheme, self.own_increments)

    @cached_property
    def _reachable(self) -> ReachableSet | None:
        size = float(np.abs(self.sde.x0).max()) or 1e-20 * self._unit
        return None if self.scheme.implicitness else ReachableSet(self.sde, size, self._horizon)

    def walk(self, driver: Driver, order: Order, start: Floats | None = None) -> list[Sample]:
        """Solve the levels of the order. `start`, of shape (paths, dim), replaces x0."""
        course, paths = driver.course(order), order.paths
        first = int(order.levels[0].ratio != 1)
        levels = [driver.level()] * first + order.levels
        stops = records.Stops(len(course.times), course.times, course.step, course.rest, driver.exact)
        batch = records.Batch(
            paths=len(paths),
            first=paths.start,
            numbers=np.concatenate([paths.start + course.order, np.zeros(LANES, dtype=np.int64)]),
            start=np.ascontiguousarray(self.sde.x0[None] if start is None else start),
            start_stride=0 if start is None else self.dim,
            seed=self.seed,
            ledger=kernels.scratch(records.LEDGER_SIZE, np.int64),
            control=order.control,
        )
        shape = (len(levels), len(paths), stops.number)
        out = records.Output(np.empty(shape), np.empty((*shape, self.dim)), np.zeros((*shape[:2], WATCHED)))
        job = records.Walk(
            self._method(), batch, stops, self._tracks(levels, first, self._uniform), self._walls(driver), out
        )
        outcome = kernels.kernel(driver.drive, walk.along)(course.route, job)
        raise_if_cancelled(order.control)
        if outcome != advance.FINISHED:
            clock = driver.clock if isinstance(driver, Subordinated) else None
            raise SolverError(explain(self.sde, Failure.of(outcome, job), clock, driver.step))
        steps = course.step[:, -1] * getattr(course.route, "stride", 1)
        return [
            self._sample(job, k, driver.reached(course, level, out.s[k]), steps // level.ratio)
            for k, level in enumerate(levels)
            if k >= first
        ]

    def _sample(self, job: records.Walk, k: int, s: Floats, steps: Floats) -> Sample:
        x, watched = job.out.x[k], job.out.watched[k]
        if self.scheme.implicitness < 0.5:
            x[np.logical_or.accumulate(~(np.abs(x) < self._diverged).all(axis=2), axis=1)] = np.inf
        escaped, underflow = self._escaped(job.batch.start, x), self._underflow(job.batch.start, x, watched)
        events = EventCounts.of(norms(x).max(), s[:, -1].max(), watched, steps, escaped, underflow)
        return Sample(s, x, {"farthest": watched[:, FARTHEST]}, events)

    def _tracks(self, levels: Sequence[Level], first: int, uniform: bool) -> records.Levels:
        size, noise = workspace_size(self.dim, self.sde.noises), self.sde.noises * STRIDE
        return records.Levels(
            number=len(levels),
            first=first,
            size=size,
            w=kernels.scratch(len(levels) * size),
            dB=kernels.scratch(noise),
            side=kernels.scratch(size),
            side_dB=kernels.scratch(noise),
            follow=kernels.kernel(coarser.follow).address if len(levels) > 1 else 0,
            compare=kernels.kernel(coarser.compare).address if uniform else 0,
            unit=self._unit,
            **{name: np.array([getattr(level, name) for level in levels], float) for name in Level._fields},
        )

    def _walls(self, driver: Driver) -> records.Walls:
        walls = self.sde.walls
        may_leave = driver.reads_clock_first and walls.absorbs.any()
        wanted = (bridge.confine, keeping.prepare, keeping.at_stop)
        confine, prepare, at_stop = (kernels.kernel(one).address if walls else 0 for one in wanted)
        return records.Walls(
            confine=confine,
            prepare=prepare,
            at_stop=at_stop,
            d=self.dim,
            own_increments=self.own_increments,
            has_dt_term=int(self.sde.has_dt_term),
            moves_in_t=self.sde.moved_by("physical_drift").astype(np.int64),
            steady=int(driver.clock.is_steady),
            at=walls.at,
            absorbs=walls.absorbs.astype(np.int64),
            seed=self.seed,
            may_leave=int(may_leave),
        )

    def _method(self) -> advance.Stepper:
        """With memory of its own, for one walk."""
        d, m = self.sde.dim, self.sde.noises
        scalars = kernels.scratch(PARAMETERS + len(self._parameters))
        scalars[PARAMETERS:] = self._parameters
        return advance.Stepper(
            kernel=self.step.address,
            settle=kernels.kernel(advance.settle).address,
            scalars=scalars,
            d=d,
            m=m,
            implicitness=self.scheme.implicitness,
            diverged=self._diverged,
            own_increments=self.own_increments,
            trial=kernels.scratch(workspace_size(d, m)),
            failure=np.zeros(advance.FAILED_STATE + d),
        )

    def _underflow(self, starts: Floats, x: Floats, watched: Floats) -> tuple[int, int]:
        """The numbers of paths for `Incidents`."""
        seen, regrown = watched[:, UNDERFLOWED].astype(np.int64) - 1, np.full(len(x), False)
        if seen.max() >= 0:
            last = np.abs(x[np.arange(len(x)), -1, seen])
            regrown = (seen >= 0) & only_multiplied(self.sde)[seen] & (last > _REGROWN)
        lost = underflowed(self.sde, x, starts[:, None])
        if not (lost.any() or regrown.any()):
            return 0, 0
        regrown |= (lost & may_grow_again(self.sde)).any(axis=(1, 2))
        return int((lost.any(axis=(1, 2)) | regrown).sum()), int(regrown.sum())

    def _escaped(self, starts: Floats, x: Floats) -> int:
        """An implicit step keeps to its side of a pole by itself."""
        if self._reachable is None or not self._reachable.fenced:
            return 0
        beyond = ~self._reachable.covers(x.reshape(-1, self.dim)).reshape(x.shape[:2]) & np.isfinite(x).all(
            axis=2
        )
        beyond &= ~self.sde.walls.touch(x)
        return int((beyond.any(axis=1) & self._reachable.covers(starts)).sum())


def norms(x: Floats) -> Floats:
    """|x| along the last axis, without overflow."""
    return np.abs(x[..., 0]) if x.shape[-1] == 1 else np.hypot.reduce(x, axis=-1)
