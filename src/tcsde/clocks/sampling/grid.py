"""The subordinator D on a grid of operational time, and where it passes given levels: equation (2.6).

A clock supplies one candidate increment as a function of a counter. A path's increments are the candidates
that are accepted, in order, so they are drawn many at a time in SIMD lanes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.sampling.quick_math import LOG_RANGE as LOG_RANGE
from tcsde.native import kernels
from tcsde.native.batches import carry_on, raise_if_cancelled
from tcsde.native.language import Doubles, Integers, call, inline, interleaved
from tcsde.validation.arguments import Floats, Ints

REJECTED = -1.0
CHUNK = 64
SAME_TIME = 1e-12  # two times that differ by a smaller share are one

Candidate = Callable[[Doubles, int, int, int], float]
Chunk = Callable[[Doubles, int, int, int, Doubles], None]


class Increments(NamedTuple):
    """D(step) is drawn as a sum of `pieces` independent terms, each `drift` plus an accepted candidate."""

    candidate: Candidate | Chunk  # (constants, seed, path, counter), marked @inline or @by_the_chunk
    constants: Floats
    pieces: int = 1
    drift: float = 0.0


def by_the_chunk(function: Chunk) -> Chunk:
    """Mark a candidate that takes one more argument, `out`, and writes CHUNK from its counter on."""
    vars(function)["fills_chunk"] = True
    return inline(function)


def _filling(candidate: Callable[..., Any]) -> Callable[..., int]:
    @interleaved(4)
    def fill_at_once(out: Doubles, constants: Doubles, seed: int, path: int, first: int) -> int:
        candidate(constants, seed, path, first, out)
        return 1

    @interleaved(4)
    def fill(out: Doubles, constants: Doubles, seed: int, path: int, first: int) -> int:
        for j in range(CHUNK):
            out[j] = candidate(constants, seed, path, first + j)
        return 1

    return fill_at_once if hasattr(candidate, "fills_chunk") else fill


@inline
def _sum(chunk: Doubles) -> tuple[float, int]:
    """Return the accepted candidates' sum and number. Four partial sums do not wait for one another."""
    a = b = c = d = 0.0
    for j in range(0, CHUNK, 4):
        a, b = a + max(chunk[j], 0.0), b + max(chunk[j + 1], 0.0)
        c, d = c + max(chunk[j + 2], 0.0), d + max(chunk[j + 3], 0.0)
    drawn = 0
    for j in range(CHUNK):
        drawn += chunk[j] >= 0.0
    return (a + b) + (c + d), drawn


class Source(NamedTuple):
    """A source holds what a kernel needs to draw the candidates of any path."""

    fill: int  # the address of the kernel that draws CHUNK of them
    constants: Doubles
    seed: int
    pieces: int
    drift: float


def source_of(law: Increments, seed: int) -> Source:
    drift = law.drift * (1 - 1e-13)  # so that three steps of 0.1 do not pass 0.3
    return Source(kernels.kernel(law.candidate, _filling).address, law.constants, seed, law.pieces, drift)


def kernels_of(law: Increments, *others: kernels.Source) -> list[kernels.Named]:
    """Return the kernel that draws these increments, and then the others."""
    return [kernels.Named(law.candidate, _filling), *map(kernels.Named, others)]


class Position(NamedTuple):
    """A position says how far one path of D has been drawn."""

    jumps: float
    pieces: int
    counter: int


@inline
def value_at(source: Source, at: Position) -> float:
    return at.jumps + at.pieces * source.drift


@inline
def moved(
    source: Source, path: int, chunk: Doubles, at: Position, pieces: int, level: float, control: Integers
) -> Position:
    """Return the next position that has that many `pieces` or lies above `level`. `chunk` is the path's."""
    jumps, n, counter = at
    while True:
        if counter & (CHUNK - 1) == 0:
            call(source.fill, chunk, source.constants, source.seed, path, counter)
            if (counter + CHUNK) & 0xFFF == 0 and not carry_on(control, 0x1000):
                return Position(math.inf, pieces, counter)
        candidate = chunk[counter & (CHUNK - 1)]
        jumps, n, counter = jumps + max(candidate, 0.0), n + (candidate >= 0.0), counter + 1
        if n == pieces or jumps + n * source.drift > level:
            return Position(jumps, n, counter)


@inline
def positions(
    source: Source, path: int, chunk: Doubles, at: Position, out: Doubles, i: int, stop: int, level: float
) -> tuple[Position, int]:
    """Write D after each piece to out[i], out[i + 1] and so on, until `stop`, `level` or the chunk's end.

    Returns the position and the next i. It saves a twentieth of a whole step, against `moved`.
    """
    jumps, first, used = at.jumps, i, at.counter & (CHUNK - 1)
    if used == 0:
        call(source.fill, chunk, source.constants, source.seed, path, at.counter)
    pieces, k = float(at.pieces), used
    while k < min(CHUNK, used + stop - first):
        candidate, k = chunk[k], k + 1
        if candidate >= 0.0:
            jumps, pieces = jumps + candidate, pieces + 1.0
            out[i] = value = jumps + pieces * source.drift
            i += 1
            if value > level:
                break
    return Position(jumps, at.pieces + i - first, at.counter + k - used), i


@inline
def load(memory: Doubles) -> Position:
    return Position(memory[0], int(memory[1]), int(memory[2]))


@inline
def store(memory: Doubles, at: Position) -> None:
    memory[0], memory[1], memory[2] = at.jumps, at.pieces, at.counter


class _Stops(NamedTuple):
    """Stop k is the last point of the grid with D <= levels[k] and at most lengths[k] pieces."""

    number: int
    levels: Doubles
    lengths: Integers
    reached: Integers  # (paths, number): receives the pieces
    positions: Doubles  # and D


def follow(
    source: Source, first_path: int, paths: int, stops: _Stops, chunk: Doubles, control: Integers
) -> int:
    """Take each path through its stops, and write its pieces and D at each. This is a kernel."""
    count, levels, lengths, reached, positions = stops
    drift = source.drift
    for p in range(paths):
        jumps, n, k, counter = 0.0, 0, 0, 0
        while k < count:
            call(source.fill, chunk, source.constants, source.seed, first_path + p, counter)
            counter += CHUNK
            total, drawn = _sum(chunk)
            end, last = jumps + total, n + drawn
            if end + last * drift > levels[k] or last > lengths[k]:
                for j in range(CHUNK):
                    after, m = min(end, jumps + max(chunk[j], 0.0)), n + (chunk[j] >= 0.0)
                    while k < count and (after + m * drift > levels[k] or m > lengths[k]):
                        reached[p * count + k], positions[p * count + k] = n, jumps + n * drift
                        k += 1
                    jumps, n = after, m
            jumps, n = end, last
            if counter & 0xFFF == 0 and not carry_on(control, 0x1000):
                return 0
        if not carry_on(control, counter & 0xFFF):
            return 0
    return 0


class GridSampler:
    """This draws D at multiples of a step, in compiled code. One instance may serve many threads."""

    def __init__(self, increments: Increments, seed: int) -> None:
        self._source = source_of(increments, seed)
        self._follow = kernels.kernel(follow)

    def passage(self, times: Floats, paths: range, control: Ints) -> Ints:
        """Return E_h(t) / h, of shape (paths, times), for increasing times."""
        unlimited = np.full(len(times), 2**62)
        return self._stops(times, unlimited, paths, control)[0] // self._source.pieces

    def positions(self, index: Ints, paths: range, control: Ints) -> Floats:
        """Return D(index * h), of shape (paths, len(index)), for an increasing index."""
        return self._stops(np.full(len(index), np.inf), index * self._source.pieces, paths, control)[1]

    def _stops(self, levels: Floats, lengths: Ints, paths: range, control: Ints) -> tuple[Ints, Floats]:
        shape = (len(paths), len(levels))
        reached, positions = np.empty(shape, dtype=np.int64), np.empty(shape)
        stops = _Stops(len(levels), levels, lengths, reached, positions)
        self._follow(self._source, paths.start, len(paths), stops, kernels.scratch(CHUNK), control)
        raise_if_cancelled(control)
        return reached, positions
