"""The solver as Python sees it: arrays in, arrays out."""

import sys
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tcsde.disk.package_files import code_of
from tcsde.equations.reach import Reach
from tcsde.equations.sde import SDE
from tcsde.messages.errors import SolverError
from tcsde.native import kernels
from tcsde.native.batches import raise_if_cancelled
from tcsde.schemes.base import Scheme
from tcsde.solver import brownian, walk
from tcsde.solver.failures import Failure, explain
from tcsde.solver.incidents import Incidents
from tcsde.solver.step import step_kernel
from tcsde.solver.workspace import LANES, PARAMETERS, WATCHED, new_workspace
from tcsde.validation.arguments import Floats, Ints

_unsaved: WeakKeyDictionary[object, dict[object, kernels.Kernel]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Grid:
    """A step, and how it stands to the base grid on which B is drawn: `refine` or `coarsen` is 1."""

    step: float
    refine: int = 1
    coarsen: int = 1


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
        self._normals = kernels.kernel(brownian.normals)
        self._walk = kernels.kernel(walk.walk)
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
        ending = walk.ON_GRID if rest is None else walk.DRAW_END if given is None else walk.GIVEN_END
        order = np.argsort(-index[:, -1], kind="stable")  # so that a block's paths end together
        numbers = np.concatenate([paths.start + order, np.zeros(LANES, dtype=np.int64)])
        starts = np.tile(self._sde.x0, (len(paths), 1)) if start is None else start[order]
        index, rest = index[order], np.empty((len(paths), 0)) if rest is None else rest[order]
        x = np.empty((len(paths), count, d))
        ends = np.empty((*rest.shape, m)) if given is None else given[order]
        failure, watched = np.zeros(3 + d), np.zeros((len(paths), WATCHED))
        method = (self._step.address, d, m, self._scheme.implicitness)
        noise = (self._normals.address, grid.step, grid.refine, grid.coarsen, self._seed)
        scalars = kernels.scratch(PARAMETERS + len(self._parameters))
        scalars[PARAMETERS:] = self._parameters
        rows = (kernels.scratch(m * brownian.STRIDE) for _ in range(2))
        scratch = (scalars, new_workspace(d), new_workspace(d), *rows, kernels.scratch(2 * LANES, np.int64))
        for first in range(0, len(paths), LANES):
            lanes = min(LANES, len(paths) - first)
            block = (array[first:] for array in (numbers, starts, index, rest, x, ends, watched))
            outcome = self._walk(*method, *noise, ending, lanes, count, *block, *scratch, failure, control)
            raise_if_cancelled(control)
            if outcome != walk.FINISHED:
                lane, s_old, s_new = failure[:3]
                failed = Failure(outcome, numbers[first + int(lane)], s_old, s_new, failure[3:])
                raise SolverError(explain(self._sde, failed))
        if self._scheme.implicitness < 0.5:
            x[np.logical_or.accumulate(~(np.abs(x) < walk.DIVERGED).all(axis=2), axis=1)] = np.inf
        back = np.argsort(order)
        latest = index[0, -1] * grid.step + rest[0, -1:].sum()
        incidents = Incidents.of(norms(x).max(), latest, watched, index[:, -1], self._escaped(starts, x))
        return Recorded(x[back], ends[back], incidents)

    def _escaped(self, starts: Floats, x: Floats) -> int:
        """An implicit step keeps to its side of a pole by itself."""
        if self._reach is None or not self._reach.fenced:
            return 0
        beyond = ~self._reach.covers(x.reshape(-1, self.dim)).reshape(x.shape[:2]) & np.isfinite(x).all(
            axis=2
        )
        return int((beyond.any(axis=1) & self._reach.covers(starts)).sum())


def brownian_increments(
    paths: range, steps: int, grid: Grid, seed: int, noises: int = 1, kept: int = sys.maxsize
) -> Floats:
    """The increments that the solver uses, of shape (paths, steps, noises), or the first `kept` steps."""
    kept = min(kept, steps)
    out, scratch = np.empty((len(paths), kept, noises)), kernels.scratch(noises * brownian.STRIDE)
    draw, normals = kernels.kernel(brownian.draw), kernels.kernel(brownian.normals).address
    noise = (seed, noises, grid.step, grid.refine, grid.coarsen)
    for first in range(0, len(paths), LANES):
        numbers = paths.start + first + np.arange(LANES)
        draw(normals, out[first:], scratch, numbers, min(LANES, len(paths) - first), steps, kept, *noise)
    return out


def norms(x: Floats) -> Floats:
    """|x| along the last axis, without overflow."""
    return np.abs(x[..., 0]) if x.shape[-1] == 1 else np.hypot.reduce(x, axis=-1)
