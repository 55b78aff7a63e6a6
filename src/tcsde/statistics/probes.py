"""The estimator of the bias. Some paths, the probes, are solved at several levels on the same noise.

One level is the study's own. The others have shorter steps and end on t and E(t) themselves, and Richardson's
extrapolation of those gives the limit. The probes are numbered like the study's paths, and there are more of
them the more paths there are. So a range of paths owns a range of probes, and no split into shards matters.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tcsde.messages.errors import InputError, SolverError
from tcsde.native.kernels import Named
from tcsde.native.properties import cached_property
from tcsde.solver.sampler import Level, Sampler, States
from tcsde.validation.arguments import Floats, Ints

_RATIO, _RATIO_IF_LONG = 4, 2  # between the steps of two levels
_LONG_PATH = 1e5  # steps; such paths come in small numbers, so that even the fewest probes must be cheap
_FINE_STEPS = 16  # the fewest steps up to a time
_NEXT_RATIO = 16  # what divides the step until it has them
_MOST_DIVISIONS, _DIVISIONS_AT_0 = 220, 7  # the first spans the range of float64

# The number of probes follows from counts of steps alone, so that no tuning of the solver changes a column.
_SHARE = 1 / 16  # of the study's steps, that the probes take at their finest level
# A path may meet a wall at one level and not at another, the more often the fewer the steps. So there the
# share is so many times as large, and so many probes for each path are added, divided by its steps.
_AT_WALLS, _PER_STEP_AT_WALLS = 3, 2
_FREE_STEPS = 5e6  # a few hundredths of a second, for which a small run gets a probe for each path
_STEPS_PER_TIME, _STEPS_PER_PROBED_TIME = 64, 256  # what an observation counts as
_BLOCK = 8  # pairs, which fill two vectors

# The states of some probes -> the values whose means are wanted, for each pair of them
Measure = Callable[[States], Floats]


class Gap(NamedTuple):
    """For a function f of the state, this stands for `weight` (f(first) - f(second))."""

    weight: float
    first: States
    second: States


class Probed(NamedTuple):
    """This holds the contrasts of some probes at some of the times. Each contrast is a sum of gaps.

    The first is the bias, if the weak order is one. Where that order is to be measured, two more follow: the
    differences between neighbouring levels, the finer pair first.
    """

    times: Floats
    contrasts: list[list[Gap]]


class _Levels(NamedTuple):
    """These are the levels at which a probe is solved.

    A path that ends on the grid differs from the ladder's by its last piece of noise. That piece, taken with
    both signs, cancels most of the variance which it adds to the bias.
    """

    ladder: list[Level]  # these end on t and E(t), and the finest is first
    reported: Level  # the study's own
    mirrored: list[Level]  # that with its last piece, with either sign. Their difference has the mean 0

    @property
    def distinct(self) -> list[Level]:
        return list(dict.fromkeys([*self.ladder, self.reported, *self.mirrored]))


def differences(probed: list[Probed], measure: Measure) -> Floats:
    """Return each contrast of each pair of probes, of shape (pairs, contrasts, ..., times)."""
    parts = []
    with np.errstate(all="ignore"):
        for _, contrasts in probed:
            distinct = {id(one): one for gaps in contrasts for _, *both in gaps for one in both}
            value = {key: measure(states) for key, states in distinct.items()}
            sums = [
                sum(weight * (value[id(a)] - value[id(b)]) for weight, a, b in gaps) for gaps in contrasts
            ]
            parts.append(np.stack(sums, axis=1))
    return np.concatenate(parts, axis=-1)


@dataclass(frozen=True)
class Probes:
    """This chooses and solves the probes of a study that takes its paths from `sampler`."""

    sampler: Sampler
    measures_order: bool = False  # whether a third level is to show the weak order
    in_one_piece: bool = False  # whether a quantity joins the states at several times, which so share a walk
    least_ratio: int = 1  # of the study's step to the next, where a switch calls for more than usual

    @cached_property
    def ladder(self) -> list[int]:
        """These are the steps of the levels that end on t and E(t) exactly, as multiples of the finest."""
        steps = np.array(self.sampler.resolution())[:, -1]
        usual = _RATIO_IF_LONG if steps[np.isfinite(steps)].max(initial=0) > _LONG_PATH else _RATIO
        ratio = max(self.least_ratio, usual)
        return [1, usual, usual * ratio] if self.measures_order else [1, ratio]

    @cached_property
    def samplers(self) -> list[tuple[Sampler, Sampler]]:
        """Each run of times that are solved together has two samplers: the study's, and the fine one."""
        sampler, times, found = self.sampler, self.sampler.times, []
        divisions = (self._divisions(steps) for steps in sampler.resolution())
        for powers, rows in groupby(zip(times, *divisions, strict=True), key=lambda row: row[1:]):
            own = sampler.at(np.array([row[0] for row in rows]))
            in_s, in_t = (self.ladder[-1] * float(_NEXT_RATIO) ** power for power in powers)
            found.append((own, sampler.refined(np.union1d(own.times, own.ends), in_s, in_t, self.ladder[-1])))
        return found

    def _divisions(self, steps: Floats) -> Ints:
        """Return how often the step must be divided again for each time, which has `steps` steps behind it.

        Early times need a much finer step, which would cost too much at late ones. The times of an octave get
        the same.
        """
        times = self.sampler.times
        octaves = np.where(times > 0, np.frexp(times)[1], -2000)
        _, first, octave = np.unique(octaves, return_index=True, return_inverse=True)
        behind = np.maximum(np.maximum.accumulate(steps[first]), 1e-250)
        ratios = self.ladder[-1] * float(_NEXT_RATIO) ** np.arange(_MOST_DIVISIONS)
        found = (behind[:, None] < _FINE_STEPS / ratios).sum(axis=1)[octave]
        if self.in_one_piece:
            return np.full(len(times), found[-1])
        at_start = np.minimum(found, _DIVISIONS_AT_0) * self.sampler.clock.has_started(times)
        return np.where(times > 0, found, at_start)

    @cached_property
    def steps(self) -> float:
        """This is about how many steps a probe takes at its finest level."""
        return sum(fine.steps for _, fine in self.samplers) + _STEPS_PER_PROBED_TIME * self.sampler.stops

    def pairs_of(self, paths: range) -> range:
        """Return the numbers of the pairs of probes that these paths own."""
        own = self.sampler.steps + _STEPS_PER_TIME * self.sampler.stops
        share = _SHARE * own / self.steps
        if sides := self.sampler.walled_sides:
            more = _PER_STEP_AT_WALLS * sides / (self.sampler.steps + 1)
            share = _AT_WALLS * share + more * min(1.0, share / _SHARE**2)  # less where a probe is costly

        def pairs_up_to(path: int) -> int:
            return _BLOCK * math.ceil(
                max(min(path, _FREE_STEPS / self.steps), min(1.0, share) * path) / 2 / _BLOCK
            )

        return range(pairs_up_to(paths.start), pairs_up_to(paths.stop))

    def wanted(self) -> list[Named]:
        """Return the kernels that the probes need."""
        _, fine = self.samplers[-1]
        return fine.wanted(self._levels(fine).distinct)

    def solve(self, pairs: range, control: Ints) -> list[Probed]:
        """Solve these pairs of probes. Where a finer solve fails, the states are NaN."""
        paths, found = range(2 * pairs.start, 2 * pairs.stop), []
        for own, fine in self.samplers:
            try:
                contrasts = list(self._contrasts(own, fine, paths, control))
            except (SolverError, InputError):
                unknown = own.unknown(len(paths))
                contrasts = [[Gap(np.nan, unknown, unknown)]] * (3 if self.measures_order else 1)
            found.append(Probed(own.times, contrasts))
        return found

    def _levels(self, fine: Sampler) -> _Levels:
        ladder, reported = [fine.level(ratio, ratio) for ratio in self.ladder], fine.level_of(self.sampler)
        if reported.ends_in_s or self.in_one_piece or not fine.can_mirror:
            return _Levels(ladder, reported, [])
        exact = reported._replace(ends_in_s=True, ends_in_t=ladder[0].ends_in_t)
        return _Levels(ladder, reported, [exact, exact._replace(is_mirrored=True)])

    def _contrasts(self, own: Sampler, fine: Sampler, paths: range, control: Ints) -> Iterator[list[Gap]]:
        levels = self._levels(fine)
        samples = dict(zip(levels.distinct, fine.sample(paths, control, levels.distinct), strict=True))

        def at(times: Floats, level: Level) -> States:
            columns = np.searchsorted(fine.times, times) if len(times) < len(fine.times) else slice(None)
            return samples[level].at(columns)

        states = {level: at(own.times, level) for level in levels.distinct}
        ladder, mirrored = ([states[level] for level in part] for part in (levels.ladder, levels.mirrored))
        reported = states[levels.reported]
        if own.ends is not own.times:
            reported = replace(at(own.ends, levels.reported), t=own.times)
        gaps = [Gap(1.0, reported, ladder[0]), Gap(1 / (self.ladder[1] - 1), ladder[1], ladder[0])]
        if mirrored:
            gaps.append(Gap(0.5, *mirrored))
        if own.is_gridded:
            both = (one.sample(paths, control)[0] for one in own.with_and_without_grid(fine))
            gaps.append(Gap(1.0, *both))
        yield gaps
        if self.measures_order:
            yield from ([Gap(1.0, ladder[k + 1], ladder[k])] for k in (0, 1))
