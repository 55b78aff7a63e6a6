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

_TOLERANCE = 4e-7  # of a value's size. The mesh's estimate is really that of a coarser extrapolation
_OF_THE_NOISE = 10  # times that: an error that no refinement will remove
_BUDGET, _LEAST_BUDGET = 8e6, 2.5e6  # nodes of all solves: for a question, and for each of its windows
_MOST_ROWS = 128  # in a window, which is the times that one Bromwich line serves
_MOST_MOVING = 32  # on a mesh, if there are many and each has landmarks of its own
_ON_ONE_MESH, _MOST_WINDOWS = 60, 16  # the largest ratio of the typical E at its times, and its windows
_MESHES = 4  # in one extrapolation
_SLOWEST = 0.95  # ratio between the errors on two meshes
_BY_CHANCE = 0.3  # of the error after one extrapolation, in case the next two agree by chance
_OTHER_LINE = 2.0  # so much more damping
_INNER_DEPTH, _INNER_INSET = 0.75, 30
_GROWN, _CHANGED = 1.05, 2  # a size, and a rounding, that differ so on the inner mesh come from the margins
_MORE_DAMPING, _FAR_OFF = 1.25, 1e-5
_OF_A_START = 1e-8  # the error of its grid is irregular at about this share of a size
_DOMINANT = 0.1  # of a value's largest error: a smaller one may be its effect, and can wait


class _Effort(NamedTuple):
    """These settings are in the order of CAUSES."""

    halvings: int = _MESHES - 1
    extent: int = 1
    damping: float = 22.0
    summed: int = 18


_MOST = _Effort(9, 16, 140.0, 1200)


class _Reading(NamedTuple):
    """This is what one mesh and one line give, with the quantities and the times along the axes."""

    value: Floats
    fewer: Floats  # the value from fewer terms
    size: Floats
    noise: Floats
    lost: float  # the mass in the sinks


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
    is_crowded = question.moves and len(question.times) > _MOST_ROWS
    rows, together = (_MOST_MOVING, 1) if is_crowded else (_MOST_ROWS, _MOST_WINDOWS)
    windows = _runs(question.times, question.times, 2, rows)
    budget, parts, effort = max(_BUDGET / len(windows), _LEAST_BUDGET), [], _Effort()
    with np.errstate(all="ignore"):
        reached = question.problem.clock.typical_Es(np.array([t[-1] for t in windows]))
        for group in _runs(np.arange(len(windows)), reached, _ON_ONE_MESH, together):
            solver = _Solver(question, np.concatenate([windows[k] for k in group]), budget)
            for k in group:
                found, effort = solver.best(windows[k], effort)
                parts.append(found)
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
        self._readings: dict[tuple[_Effort, bool], _Reading] = {}
        self._work = 0

    def _initial_of(self, parts: int, depth: float) -> Initial:
        return Initial.of(self._problem.sde, parts, depth)

    def _meshes_of(self, extent: int) -> Meshes:
        return designed(self._problem, self._initial(1, extent), self._needs, extent)

    def _chain_of(self, extent: int, parts: int, is_inner: bool) -> Chain:
        meshes = self._meshes(extent)
        mesh, inset = (meshes.inner, _INNER_INSET) if is_inner else (meshes.whole, 1.0)
        return Chain(self._problem, mesh.divided(parts), inset=inset)

    def _read(self, t: Floats, effort: _Effort, is_inner: bool = False) -> _Reading:
        if (effort, is_inner) not in self._readings:
            parts, depth = 2**effort.halvings, effort.extent * (_INNER_DEPTH if is_inner else 1)
            evolution = Evolution(
                self._chain(effort.extent, parts, is_inner), self._initial(parts, depth),
                Inversion(effort.damping, effort.summed), depth, parts,
            )  # fmt: skip
            found = np.array(self._question.answer(evolution, t))
            (value, fewer, _), (size, _, noise) = found.reshape(2, -1, BLOCKS, len(t)).swapaxes(1, 2)
            self._readings[effort, is_inner] = _Reading(value, fewer, size, noise, evolution.lost)
            self._work += evolution.work
        return self._readings[effort, is_inner]

    def _attempt(self, t: Floats, effort: _Effort) -> Answer:
        efforts = [effort._replace(halvings=effort.halvings - k) for k in reversed(range(_MESHES))]
        coarsest, *_, finest = readings = [self._read(t, one) for one in efforts]
        value, of_mesh = _extrapolated(np.array([one.value for one in readings]), self._problem.has_noise)
        inner, meshes = self._read(t, efforts[0], is_inner=True), self._meshes(effort.extent)
        size = np.where(finest.size == 0, 1.0, finest.size)
        growth = np.fmax(1, np.nan_to_num(finest.size / coarsest.size, posinf=1))  # as of an infinite mean
        left_out = meshes.beyond * (t > 0) + inner.lost * bool(len(meshes.leaks))
        left_out += _OF_A_START * self._problem.sde.start.is_random
        of_domain = growth * np.abs(inner.value - coarsest.value) + left_out * size
        has_pole = np.maximum(inner.size, coarsest.size) > _GROWN * np.minimum(inner.size, coarsest.size)
        of_domain += has_pole * np.abs(inner.size - coarsest.size)  # its two sides may cancel
        of_line, is_swamped = self._of_line(t, effort)
        of_terms = np.abs(finest.fewer - finest.value) + size * self._problem.unseen_ripple(t, effort.summed)
        errors = np.nan_to_num([of_mesh, of_domain, of_line, of_terms], nan=np.inf, posinf=np.inf)
        marks = np.append(meshes.leaks, np.nan)[0], 1.0 - meshes.is_resolved
        return Answer(
            value, errors, finest.noise * ~is_swamped, size, *(np.full(size.shape, one) for one in marks)
        )

    def _of_line(self, t: Floats, effort: _Effort) -> tuple[Floats, Mask]:
        """Return the error that another line shows on the coarsest mesh, and where rounding swamps a value.

        Rounding that comes from the far ends shows a line to the left of a mean's rate of growth.
        """
        effort = effort._replace(halvings=effort.halvings - _MESHES + 1)
        own, inner = self._read(t, effort), self._read(t, effort, is_inner=True)
        other = self._read(t, effort._replace(damping=effort.damping + _OTHER_LINE))
        is_swamped = (own.noise > _CHANGED * inner.noise) & (own.noise > _TOLERANCE * own.size / 100)
        return 1.2 * np.abs(other.value - own.value) + is_swamped * _OF_THE_NOISE * own.noise, is_swamped

    def _on_a_good_line(self, t: Floats, effort: _Effort, is_wanted: Mask) -> _Effort:
        """Raise the damping, which is cheap on the coarsest mesh, until one of these values is near."""
        while is_wanted.any() and _MORE_DAMPING * effort.damping <= _MOST.damping:
            size = self._read(t, effort._replace(halvings=effort.halvings - _MESHES + 1)).size
            if (is_wanted & (self._of_line(t, effort)[0] < _FAR_OFF * size)).any():
                break
            effort = effort._replace(damping=_MORE_DAMPING * effort.damping)
        return effort

    def best(self, t: Floats, effort: _Effort) -> tuple[Answer, _Effort]:
        """Return the answer for a window, and the effort with which the next one should begin."""
        self._readings, self._work = {}, 0
        best = found = self._attempt(t, effort)
        noise = found.noise
        while self._work < self._budget:
            is_open = ~(best.error <= _TOLERANCE * best.size + _OF_THE_NOISE * noise)
            harder = _harder(effort, found, is_open & ~np.isnan(found.value))
            if harder == effort:
                break
            if harder.damping > effort.damping:
                harder = self._on_a_good_line(
                    t, harder, is_open & (found.errors[ALIASING] > _TOLERANCE * found.size)
                )
            effort, found = harder, self._attempt(t, harder)
            best = Answer(
                *(np.where(found.share < best.share, *both) for both in zip(found, best, strict=True))
            )
            noise = np.fmin(noise, found.noise)
        is_settled = (found.share <= _TOLERANCE).all()
        return best, _Effort(extent=effort.extent) if is_settled else _Effort()


def _harder(effort: _Effort, found: Answer, is_open: Mask) -> _Effort:
    """Return the effort that goes further for each cause that keeps some value `is_open`."""
    is_large = found.errors > np.maximum(
        _TOLERANCE * found.size / len(CAUSES), _OF_THE_NOISE * found.noise / 2
    )
    is_wanted = is_open & is_large & (found.errors >= _DOMINANT * found.errors.max(axis=0))
    further = _Effort(
        effort.halvings + 1, 2 * effort.extent, _MORE_DAMPING * effort.damping, 2 * effort.summed
    )
    if further.damping <= _MOST.damping:  # a mean that the line does not suit seems wrong in every way
        is_wanted[[MESH, DOMAIN, TERMS]] &= ~is_wanted[ALIASING]
    changes = zip(_Effort._fields, further, _MOST, is_wanted.any(axis=(1, 2)), strict=True)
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
