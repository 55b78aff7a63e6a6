"""Solves of the same paths, as a study makes them and more finely, whose gaps add up to its bias."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from tcsde.messages.errors import InputError, SolverError
from tcsde.solver.engine import Solver
from tcsde.validation.arguments import Floats, Ints

NEXT_RATIO = 16
_LEVELS, _LEVELS_AT_0 = 220, 7  # the first spans the range of float64
LONG_PATH = 1e5  # steps; such paths come in small numbers, so that even the fewest probes must be cheap
TIME_COST = 250  # in steps: all that one time costs

_FINE_STEPS = 16  # the fewest that a typical path takes up to a time

# (physical times, operational times, states) -> the values whose means are wanted, for each pair of paths
Measure = Callable[[Floats, Floats, Floats], Floats]


class States(NamedTuple):
    s: Floats  # (paths, times)
    x: Floats  # (paths, times, dim)


class Gap(NamedTuple):
    """For any function f of the state, `weight` (f(first) - f(second)) is a part of the bias of its mean."""

    weight: float
    first: States
    second: States


def _levels_of(times: Floats, steps: Floats, ratio: int) -> Ints:
    """Early times need a much finer step, which would cost too much at late ones.

    For each time, with that many `steps` behind it: how often the step must be divided by NEXT_RATIO, beyond
    `ratio`. The times in an octave share a level.
    """
    octaves = np.where(times > 0, np.frexp(times)[1], -2000)
    _, first, octave = np.unique(octaves, return_index=True, return_inverse=True)
    behind = np.maximum(np.maximum.accumulate(steps[first]), 1e-250)
    ratios = ratio * float(NEXT_RATIO) ** np.arange(_LEVELS)
    levels = (behind[:, None] < _FINE_STEPS / ratios).sum(axis=1)[octave]
    return np.where(
        times > 0, levels, np.minimum(levels, np.maximum(_LEVELS_AT_0, levels[times > 0].max(initial=0)))
    )


class _HasTimes(Protocol):
    @property
    def times(self) -> Floats: ...


Level = TypeVar("Level", bound=_HasTimes)


@dataclass(frozen=True, kw_only=True)
class Finer(ABC, Generic[Level]):
    """It takes the times in levels, each of which is solved with a step of its own."""

    solver: Solver
    in_one_piece: bool = False  # one level for all, where a quantity joins the states at several times
    least_ratio: int = 1  # of the study's step to the fine one, where a switch calls for more than usual

    def _levels_of(self, times: Floats, steps: Floats, ratio: int) -> Ints:
        levels = _levels_of(times, steps, ratio)
        return np.full(len(times), levels[-1]) if self.in_one_piece else levels

    @property
    @abstractmethod
    def work(self) -> float:
        """About how many steps one probe takes."""

    @property
    @abstractmethod
    def _levels(self) -> Sequence[Level]:
        """In order of time."""

    @abstractmethod
    def _gaps(self, level: Level, paths: range, control: Ints) -> list[Gap]: ...

    def gaps(self, paths: range, control: Ints) -> Iterator[tuple[Floats, list[Gap]]]:
        """For each level, with its times. Where a finer solve fails, the states are NaN."""
        for level in self._levels:
            try:
                yield level.times, self._gaps(level, paths, control)
            except (SolverError, InputError):
                s = np.zeros((len(paths), len(level.times)))
                unknown = States(s, np.full((*s.shape, self.solver.dim), np.nan))
                yield level.times, [Gap(np.nan, unknown, unknown)]

    def differences(self, measure: Measure, paths: range, control: Ints) -> Floats:
        """Estimates of the bias, with the times along the last axis."""
        parts = []
        with np.errstate(all="ignore"):
            for times, gaps in self.gaps(paths, control):
                distinct = {id(states): states for gap in gaps for states in (gap.first, gap.second)}
                value = {key: measure(times, *states) for key, states in distinct.items()}
                parts.append(sum(weight * (value[id(a)] - value[id(b)]) for weight, a, b in gaps))
        return np.concatenate(parts, axis=-1)
