"""The answer to a question, with the errors of the mesh, the domain and the inversion, each varied by itself.

Whichever is too large for some value is then made finer, within a budget of counted work. Each value keeps
its best attempt, since a line that suits a growing mean rounds a bounded one too much.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tcsde.methods.fokker_planck.chain import Chain
from tcsde.methods.fokker_planck.evolution import BLOCKS, Evolution, Inversion
from tcsde.methods.fokker_planck.initial import Initial
from tcsde.methods.fokker_planck.mesh import Meshes, designed
from tcsde.methods.fokker_planck.questions import Question
from tcsde.validation.arguments import Floats, Mask

CAUSES = MESH, DOMAIN, ALIASING, TERMS = range(4)

_TOLERANCE = 2e-7  # of a value's size. The mesh's estimate is really that of a coarser extrapolation
_OF_THE_NOISE = 10  # times that: an error that no refinement will remove
_BUDGET, _LEAST_BUDGET = 8e6, 1e6  # nodes of all solves: for a question, and for each of its windows
_MOST_ROWS = 128  # in a window, which is the times that one Bromwich line serves
_ON_ONE_MESH, _MOST_WINDOWS = 60, 16  # the largest ratio of the typical E at its times, and its windows
_MESHES = 4  # in one extrapolation
_SLOWEST = 0.95  # ratio between the errors on two meshes
_BY_CHANCE = 0.3  # of the error after one extrapolation, in case the next two agree by chance
_OTHER_LINE = 2.0  # so much more damping
_INNER_DEPTH = 0.75
_DOMINANT = 0.1  # of a value's largest error: a smaller one may be its effect, and can wait


class _Effort(NamedTuple):
    """These settings are in the order of CAUSES."""

    halvings: int = _MESHES - 1
    extent: int = 1
    damping: float = 22.0
    summed: int = 18


_MOST = _Effort(9, 16, 120.0, 1200)


class Answer(NamedTuple):
    """Each part has the quantities and the times along its last axes."""

    value: Floats
    errors: Floats  # with the CAUSES along a first axis
    noise: Floats  # of rounding
    size: Floats  # what the errors are judged by
    leaks: Floats  # a place beyond which the equation has no meaning, or NaN
    unresolved: Floats  # 1 where the coarsest mesh could not follow the formulas

    @property
    def error(self) -> Floats:
        return self.errors.sum(axis=0) + self.noise

    @property
    def share(self) -> Floats:
        """This is the error over the size."""
        with np.errstate(all="ignore"):
            return np.where(self.error == 0, 0.0, np.nan_to_num(self.error / self.size, nan=np.inf))


def solve(question: Question) -> Answer:
    windows = _runs(question.times, question.times, 2, _MOST_ROWS)
    budget, parts = max(_BUDGET / len(windows), _LEAST_BUDGET), []
    with np.errstate(all="ignore"):
        reached = question.problem.clock.typical_Es(np.array([t[-1] for t in windows]))
        for group in _runs(np.arange(len(windows)), reached, _ON_ONE_MESH, _MOST_WINDOWS):
            solver = _Solver(question, np.concatenate([windows[k] for k in group]), budget)
            parts += [solver.best(windows[k]) for k in group]
    return Answer(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


def _runs(entries: Any, keys: Floats, ratio: float, most: int) -> list[Any]:
    """Cut entries into runs of at most so many, whose increasing keys lie within a ratio of their last."""
    runs, stop = list[Any](), len(keys)
    while stop:
        first = max(int(np.searchsorted(keys[:stop], keys[stop - 1] / ratio)), stop - most)
        runs, stop = [entries[first:stop], *runs], first
    return runs


class _Solver:
    """This answers for the windows that share a mesh."""

    def __init__(self, question: Question, times: Floats, budget: float) -> None:
        self._needs = question.needs(times)
        self._question, self._problem, self._budget = question, question.problem, budget
        self._meshes, self._chain = cache(self._meshes_of), cache(self._chain_of)
        self._initial = cache(self._initial_of)
        self._readings: dict[tuple[object, ...], Floats] = {}
        self._work = 0

    def _initial_of(self, parts: int, is_shifted: bool) -> Initial:
        return Initial.of(self._problem.sde, min(parts, 32), is_shifted)

    def _meshes_of(self, extent: int) -> Meshes:
        return designed(self._problem, self._initial(1, False), self._needs, extent)

    def _chain_of(self, extent: int, parts: int, is_inner: bool) -> Chain:
        meshes = self._meshes(extent)
        return Chain(self._problem, (meshes.inner if is_inner else meshes.whole).divided(parts))

    def _read(self, t: Floats, effort: _Effort, is_inner: bool = False) -> Floats:
        """Return the values and their sizes on one mesh, of shape (2, BLOCKS, quantities, times)."""
        if (effort, is_inner) not in self._readings:
            parts, depth = 2**effort.halvings, effort.extent * (_INNER_DEPTH if is_inner else 1)
            evolution = Evolution(
                self._chain(effort.extent, parts, is_inner), self._initial(parts, is_inner),
                Inversion(effort.damping, effort.summed), depth, parts,
            )  # fmt: skip
            found = np.array(self._question.answer(evolution, t))
            self._readings[effort, is_inner] = found.reshape(2, -1, BLOCKS, len(t)).swapaxes(1, 2)
            self._work += evolution.work
        return self._readings[effort, is_inner]

    def _attempt(self, t: Floats, effort: _Effort) -> Answer:
        efforts = [effort._replace(halvings=effort.halvings - k) for k in reversed(range(_MESHES))]
        readings, meshes = np.array([self._read(t, one) for one in efforts]), self._meshes(effort.extent)
        value, of_mesh = _extrapolated(readings[:, 0, 0], self._problem.has_noise)
        ((finest, fewer, _), (size, _, noise)), coarsest = readings[-1], readings[0, 0, 0]
        inner = self._read(t, efforts[0], is_inner=True)[0, 0]
        other = self._read(t, efforts[0]._replace(damping=effort.damping + _OTHER_LINE))[0, 0]
        growth = np.fmax(1, np.nan_to_num(size / readings[0, 1, 0], posinf=1))  # of a mean that is infinite
        of_domain = growth * np.abs(inner - coarsest) + meshes.beyond * np.maximum(size, size == 0) * (t > 0)
        errors = np.array([of_mesh, of_domain, 1.2 * np.abs(other - coarsest), np.abs(fewer - finest)])
        marks = (
            np.full(value.shape, one)
            for one in (np.append(meshes.leaks, np.nan)[0], 1.0 - meshes.is_resolved)
        )
        return Answer(value, np.nan_to_num(errors, nan=np.inf, posinf=np.inf), noise, size, *marks)

    def best(self, t: Floats) -> Answer:
        self._readings, self._work, effort = {}, 0, _Effort()
        best = found = self._attempt(t, effort)
        noise = found.noise
        while self._work < self._budget:
            is_open = ~(best.error <= _TOLERANCE * best.size + _OF_THE_NOISE * noise)
            harder = _harder(effort, found, is_open & ~np.isnan(found.value))
            if harder == effort:
                break
            effort, found = harder, self._attempt(t, harder)
            best = Answer(
                *(np.where(found.share < best.share, *both) for both in zip(found, best, strict=True))
            )
            noise = np.fmin(noise, found.noise)
        return best


def _harder(effort: _Effort, found: Answer, is_open: Mask) -> _Effort:
    """Return the effort that goes further for each cause that keeps some value `is_open`."""
    is_large = found.errors > np.maximum(
        _TOLERANCE * found.size / len(CAUSES), _OF_THE_NOISE * found.noise / 2
    )
    counts = (is_open & is_large & (found.errors >= _DOMINANT * found.errors.max(axis=0))).any(axis=(1, 2))
    further = _Effort(effort.halvings + 1, 2 * effort.extent, 1.35 * effort.damping, 2 * effort.summed)
    changes = zip(_Effort._fields, further, _MOST, counts, strict=True)
    chosen: dict[str, Any] = {name: new for name, new, most, wanted in changes if wanted and new <= most}
    return effort._replace(**chosen)


def _extrapolated(values: Floats, has_noise: bool) -> tuple[Floats, Floats]:
    """Return the limit of values on ever halved meshes by Richardson's rule, and its error.

    Where they converge more slowly than the rule supposes, the error is the rest of their geometric series.
    """
    orders, columns = (2, 4, 6) if has_noise else (1, 2, 3), [values]
    for order in orders:
        columns.append(columns[-1][1:] + np.diff(columns[-1], axis=0) / (2**order - 1))
    earlier, last, first, second = (
        np.abs(one) for one in (*np.diff(values[1:], axis=0), *(own[-1] - own[-2] for own in columns[1:3]))
    )
    ratio = np.fmin(last / earlier, _SLOWEST)
    rest = (ratio > 1.2 * 2.0 ** -orders[0]) * last * ratio / (1 - ratio)
    return columns[-1][0], np.maximum(rest, second + _BY_CHANCE * 2.0 ** -orders[1] * first)
