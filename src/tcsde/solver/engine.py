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
from tcsde.schemes.base import Scheme
from tcsde.solver import advance, records, walk
from tcsde.solver import levels as coarser
from tcsde.solver.drivers.base import Driver, Level
from tcsde.solver.drivers.operational import Operational
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.events import EventCounts
from tcsde.solver.failures import Failure, explain
from tcsde.solver.increments import STRIDE, Grid, brownian_increments
from tcsde.solver.state import FARTHEST, PARAMETERS, UNDERFLOWED, WATCHED, workspace_size
from tcsde.solver.walls import bridge, keeping
from tcsde.validation.arguments import Floats, Ints

__all__ = ["Grid", "Recorded", "Solver", "brownian_increments", "check_compatible", "norms"]

_REGROWN = 1e-280  # a state this far above underflow was not just passing through 0
_compatible: set[str | None] = set()
_unsaved: WeakKeyDictionary[object, dict[object, kernels.Kernel]] = WeakKeyDictionary()


class Recorded(NamedTuple):
    """Of one track."""

    s: Floats  # (paths, times): the operational times that it was taken to
    x: Floats  # (paths, times, dim); inf once a path has diverged
    brownian: Floats  # (paths, times, noises): B at the stops, if there were partial steps
    farthest: Floats  # (paths,): its largest distance from the first track, if that was watched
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
    ) -> None:
        self._sde, self._scheme, self._seed, self._per_lane = sde, scheme, seed, own_increments
        self.dim, self._unit = sde.dim, unit
        self._reachable = (
            None
            if scheme.implicitness
            else ReachableSet(sde, float(np.abs(sde.x0).max()) or 1e-20 * unit, horizon)
        )
        self._step = _compiled_step(sde, scheme, own_increments)
        self._settle = kernels.kernel(advance.settle)
        wanted = (bridge.confine, keeping.prepare, keeping.at_stop)
        self._wall_kernels = [kernels.kernel(function).address if sde.walls else 0 for function in wanted]
        self._diverged = max(advance.DIVERGED, advance.GROWN * unit)
        constants = sde.constants | sde.walls.just_inside(sde.x0, unit)
        self._parameters = np.array([*constants.values(), *astuple(scheme)], dtype=np.float64)

    def prepare(self, driver: Driver) -> None:
        """Compile what walks along this driver need."""
        kernels.kernel(driver.drive, walk.along)
        driver.course(0, self._seed, self._sde.noises)

    def record(
        self,
        paths: range,
        grid: Grid,
        index: Ints,
        control: Ints,
        rest: Floats | None = None,
        given: Floats | None = None,
        start: Floats | None = None,
        needs_noise: bool = True,
    ) -> Recorded:
        """Y at given operational times. The arguments are those of `Operational` and of `walk`."""
        driver = Operational(grid, index, rest, given, needs_noise)
        return self.walk(driver, [driver.level()], paths, control, start)[0]

    def walk(
        self,
        driver: Driver,
        levels: Sequence[Level],
        paths: range,
        control: Ints,
        start: Floats | None = None,
        uniform: bool = False,
    ) -> list[Recorded]:
        """The first track takes the driver's own steps. `start`, of shape (paths, dim), replaces x0."""
        if not self._per_lane and not (isinstance(driver, Operational) and len(levels) == 1):
            raise TypeError("this walk needs a solver that was compiled with per_lane")
        route, stops, order = driver.course(len(paths), self._seed, self._sde.noises)
        batch = records.Batch(
            paths=len(paths),
            first=paths.start,
            numbers=np.concatenate([paths.start + order, np.zeros(LANES, dtype=np.int64)]),
            start=np.ascontiguousarray(self._sde.x0[None] if start is None else start),
            start_stride=0 if start is None else self.dim,
            seed=self._seed,
            ledger=kernels.scratch(records.LEDGER_SIZE, np.int64),
            control=control,
        )
        shape = (len(levels), len(paths), stops.number)
        out = records.Output(np.empty(shape), np.empty((*shape, self.dim)), np.zeros((*shape[:2], WATCHED)))
        job = records.Walk(
            self._method(), batch, stops, self._tracks(levels, uniform), self._walls(driver), out
        )
        outcome = kernels.kernel(driver.drive, walk.along)(route, job)
        raise_if_cancelled(control)
        if outcome != advance.FINISHED:
            clock = driver.clock if isinstance(driver, Subordinated) else None
            raise SolverError(explain(self._sde, Failure.of(outcome, job), clock, levels[0].step))
        return [self._recorded(job, k, level) for k, level in enumerate(levels)]

    def _recorded(self, job: records.Walk, k: int, level: Level) -> Recorded:
        s, x, watched = job.out.s[k], job.out.x[k], job.out.watched[k]
        if self._scheme.implicitness < 0.5:
            x[np.logical_or.accumulate(~(np.abs(x) < self._diverged).all(axis=2), axis=1)] = np.inf
        steps, escaped = job.stops.step[:, -1], self._escaped(job.batch.start, x)
        steps = steps // min(level.ratio, records.NEVER) if level.ratio > 1 else steps
        events = EventCounts.of(
            norms(x).max(),
            s[:, -1].max(),
            watched,
            steps,
            escaped,
            self._underflow(job.batch.start, x, watched),
        )
        return Recorded(s, x, job.stops.brownian, watched[:, FARTHEST], events)

    def _tracks(self, levels: Sequence[Level], uniform: bool) -> records.Levels:
        size, noise = workspace_size(self.dim, self._sde.noises), self._sde.noises * STRIDE
        return records.Levels(
            number=len(levels),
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
        walls = self._sde.walls
        may_leave = isinstance(driver, Operational) and not driver.needs_noise and walls.absorbs.any()
        confine, prepare, at_stop = self._wall_kernels
        return records.Walls(
            confine=confine,
            prepare=prepare,
            at_stop=at_stop,
            d=self.dim,
            own_increments=self._per_lane,
            has_dt_term=int(self._sde.has_dt_term),
            moves_in_t=self._sde.moved_by("physical_drift").astype(np.int64),
            steady=int(driver.is_steady),
            at=walls.at,
            absorbs=walls.absorbs.astype(np.int64),
            seed=self._seed,
            may_leave=int(may_leave),
        )

    def _method(self) -> advance.Stepper:
        """With memory of its own, for one walk."""
        d, m = self._sde.dim, self._sde.noises
        scalars = kernels.scratch(PARAMETERS + len(self._parameters))
        scalars[PARAMETERS:] = self._parameters
        return advance.Stepper(
            kernel=self._step.address,
            settle=self._settle.address,
            scalars=scalars,
            d=d,
            m=m,
            implicitness=self._scheme.implicitness,
            diverged=self._diverged,
            own_increments=self._per_lane,
            trial=kernels.scratch(workspace_size(d, m)),
            failure=np.zeros(advance.FAILED_STATE + d),
        )

    def _underflow(self, starts: Floats, x: Floats, watched: Floats) -> tuple[int, int]:
        """The numbers of paths for `Incidents`."""
        seen, regrown = watched[:, UNDERFLOWED].astype(np.int64) - 1, np.full(len(x), False)
        if seen.max() >= 0:
            last = np.abs(x[np.arange(len(x)), -1, seen])
            regrown = (seen >= 0) & only_multiplied(self._sde)[seen] & (last > _REGROWN)
        lost = underflowed(self._sde, x, starts[:, None])
        if not (lost.any() or regrown.any()):
            return 0, 0
        regrown |= (lost & may_grow_again(self._sde)).any(axis=(1, 2))
        return int((lost.any(axis=(1, 2)) | regrown).sum()), int(regrown.sum())

    def _escaped(self, starts: Floats, x: Floats) -> int:
        """An implicit step keeps to its side of a pole by itself."""
        if self._reachable is None or not self._reachable.fenced:
            return 0
        beyond = ~self._reachable.covers(x.reshape(-1, self.dim)).reshape(x.shape[:2]) & np.isfinite(x).all(
            axis=2
        )
        beyond &= ~self._sde.walls.touch(x)
        return int((beyond.any(axis=1) & self._reachable.covers(starts)).sum())


def norms(x: Floats) -> Floats:
    """|x| along the last axis, without overflow."""
    return np.abs(x[..., 0]) if x.shape[-1] == 1 else np.hypot.reduce(x, axis=-1)
