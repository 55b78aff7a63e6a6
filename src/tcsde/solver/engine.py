"""The solver as Python sees it: arrays in, arrays out."""

from collections.abc import Callable
from dataclasses import astuple
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tcsde.disk.package_files import code_of
from tcsde.equations.reach import Reach
from tcsde.equations.sde import SDE
from tcsde.messages.errors import SolverError
from tcsde.native import kernels
from tcsde.native.batches import raise_if_cancelled
from tcsde.native.language import LANES
from tcsde.schemes.base import Scheme
from tcsde.solver import advance, records, walk
from tcsde.solver.brownian import STRIDE, Grid, brownian_increments, new_noise
from tcsde.solver.drivers import operational
from tcsde.solver.failures import Failure, explain
from tcsde.solver.incidents import Incidents
from tcsde.solver.step import step_kernel
from tcsde.solver.workspace import PARAMETERS, WATCHED, workspace_size
from tcsde.validation.arguments import Floats, Ints

__all__ = ["Grid", "Recorded", "Solver", "brownian_increments", "check_compatible", "norms"]

_unsaved: WeakKeyDictionary[object, dict[object, kernels.Kernel]] = WeakKeyDictionary()


class Recorded(NamedTuple):
    x: Floats  # (paths, times, dim); inf once a path has diverged
    brownian: Floats  # (paths, times, noises): B at the recorded times, if there were partial steps
    incidents: Incidents


def check_compatible(sde: SDE, scheme: Scheme) -> None:
    """Raise what compiling this pair would raise, without compiling it."""
    from tcsde.solver.codegen import lane_functions

    lane_functions(sde.symbolic, scheme)


def _compiled_step(sde: SDE, scheme: Scheme) -> kernels.Kernel:
    implicit = scheme.implicitness > 0

    def source() -> Callable[..., int]:
        from tcsde.solver.codegen import lane_functions

        return step_kernel(sde.dim, implicit, *lane_functions(sde.symbolic, scheme))

    if sde.structure and type(scheme).__module__.startswith("tcsde."):
        return kernels.cached(repr((sde.structure, code_of(type(scheme)), implicit)), source)
    from tcsde.solver.codegen import step_formulas

    known = _unsaved.setdefault(sde.symbolic, {})  # no digest covers a user's code, so it stays off the disk
    key = step_formulas(sde.symbolic, scheme), implicit
    if key not in known:
        known[key] = kernels.uncached(source())
    return known[key]


class Solver:
    """An equation and a scheme, compiled. One instance may serve many threads."""

    def __init__(self, sde: SDE, scheme: Scheme, seed: int) -> None:
        self._sde, self._scheme, self._seed = sde, scheme, seed
        self.dim = sde.dim
        self._reach = None if scheme.implicitness else Reach(sde, float(np.abs(sde.x0).max()) or 1e-20)
        self._step = _compiled_step(sde, scheme)
        self._settle = kernels.kernel(advance.settle)
        self._walk = kernels.kernel(operational.drive, walk.along)
        self._parameters = np.array([*sde.parameters.values(), *astuple(scheme)], dtype=np.float64)

    def record(
        self,
        paths: range,
        grid: Grid,
        index: Ints,
        control: Ints,
        rest: Floats | None = None,
        given: Floats | None = None,
        start: Floats | None = None,
    ) -> Recorded:
        """Y at the operational times index * step + rest, each (paths, times) and increasing along a path.

        `rest` asks for partial steps, and `given` holds B at their ends if a finer solve has drawn it.
        `start`, of shape (paths, dim), replaces x0.
        """
        d, m, count = self._sde.dim, self._sde.noises, index.shape[1]
        ending = records.ON_GRID if rest is None else records.DRAW_END if given is None else records.GIVEN_END
        order = np.argsort(-index[:, -1], kind="stable")  # so that a block's paths end together
        numbers = np.concatenate([paths.start + order, np.zeros(LANES, dtype=np.int64)])
        starts = np.tile(self._sde.x0, (len(paths), 1)) if start is None else start[order]
        index, rest = index[order], np.empty((len(paths), 0)) if rest is None else rest[order]
        x = np.empty((len(paths), count, d))
        ends = np.empty((*rest.shape, m)) if given is None else given[order]
        watched, size, method = np.zeros((len(paths), WATCHED)), workspace_size(d, m), self._method()
        batch = records.Batch(
            len(paths), numbers, starts, self._seed, kernels.scratch(records.LEDGER_SIZE, np.int64), control
        )
        stops = records.Stops(count, index, rest, ending, ends)
        tracks = records.Tracks(
            kernels.scratch(size), size, grid.step, kernels.scratch(size), kernels.scratch(m * STRIDE)
        )
        route = operational.Route(new_noise(grid, self._seed, m))
        outcome = self._walk(route, records.Walk(method, batch, stops, tracks, records.Output(x, watched)))
        raise_if_cancelled(control)
        if outcome != advance.FINISHED:
            raise SolverError(explain(self._sde, Failure.of(outcome, method, batch)))
        if self._scheme.implicitness < 0.5:
            x[np.logical_or.accumulate(~(np.abs(x) < advance.DIVERGED).all(axis=2), axis=1)] = np.inf
        back = np.argsort(order)
        latest = index[0, -1] * grid.step + rest[0, -1:].sum()
        incidents = Incidents.of(norms(x).max(), latest, watched, index[:, -1], self._escaped(starts, x))
        return Recorded(x[back], ends[back], incidents)

    def _method(self) -> advance.Method:
        """With memory of its own, for one walk."""
        d, m = self._sde.dim, self._sde.noises
        scalars = kernels.scratch(PARAMETERS + len(self._parameters))
        scalars[PARAMETERS:] = self._parameters
        return advance.Method(
            kernel=self._step.address,
            settle=self._settle.address,
            scalars=scalars,
            d=d,
            m=m,
            implicitness=self._scheme.implicitness,
            probe=kernels.scratch(workspace_size(d, m)),
            failure=np.zeros(advance.FAILED_STATE + d),
        )

    def _escaped(self, starts: Floats, x: Floats) -> int:
        """An implicit step keeps to its side of a pole by itself."""
        if self._reach is None or not self._reach.fenced:
            return 0
        beyond = ~self._reach.covers(x.reshape(-1, self.dim)).reshape(x.shape[:2]) & np.isfinite(x).all(
            axis=2
        )
        return int((beyond.any(axis=1) & self._reach.covers(starts)).sum())


def norms(x: Floats) -> Floats:
    """|x| along the last axis, without overflow."""
    return np.abs(x[..., 0]) if x.shape[-1] == 1 else np.hypot.reduce(x, axis=-1)
