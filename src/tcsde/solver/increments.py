"""Brownian increments for a block of paths, on nested grids that all see the same path of B.

Increments are drawn on a base grid. A finer one splits each into
`refine` parts by a Brownian bridge, so a coarse solve never needs the fine grid's draws.
"""

import math
import sys
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcsde.native import kernels
from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    call,
    fma,
    from_bits,
    inline,
    interleaved,
    offset,
    routine,
    to_bits,
)
from tcsde.native.random import BROWNIAN, REFINEMENT, normal_pair, philox
from tcsde.solver.state import padded
from tcsde.validation.arguments import Floats

# Each Brownian motion has rows of scratch: four base draws, four fine ones, the result, and a remainder.
STRIDE = 10 * LANES
RUN = 64  # the draws of one path that are made at once, where lanes are not at the same step


@dataclass(frozen=True)
class Grid:
    """A step, and how it stands to the base grid on which B is drawn, which is `refine` times coarser."""

    step: float
    refine: int = 1


class Noise(NamedTuple):
    kernel: int  # the address of `normals`
    scratch: Doubles
    seed: int
    m: int
    h: float
    refine: int


@interleaved(2)
def normals(
    out: Doubles, paths: Integers, seed: int, stream: int, counter: int, width: int, variance: float
) -> int:
    """Kernel: four rows of normal numbers from one counter. Two short loops overlap better than one."""
    a, b, c, d = out, offset(out, LANES), offset(out, 2 * LANES), offset(out, 3 * LANES)
    for j in range(width):
        first, second = philox(seed, stream, paths[j], counter)
        a[j], c[j] = from_bits(first), from_bits(second)
    for j in range(width):
        a[j], b[j] = normal_pair(to_bits(a[j]), variance)
        c[j], d[j] = normal_pair(to_bits(c[j]), variance)
    return 0


@interleaved(2)
def normals_of_path(out: Doubles, seed: int, stream: int, path: int, first: int, variance: float) -> int:
    """Kernel: one path's RUN draws from number `first` on, which `normals` gives four at a time."""
    for i in range(0, RUN, 4):
        low, high = philox(seed, stream, path, (first + i) >> 2)
        out[i], out[i + 1] = normal_pair(low, variance)
        out[i + 2], out[i + 3] = normal_pair(high, variance)
    return 0


@inline
def _normals(
    noise: Noise, paths: Integers, out: Doubles, stream: int, i: int, width: int, variance: float
) -> Doubles:
    """Draw number i of a stream. One counter gives four, so they must be asked for in order."""
    if i & 3 == 0:
        for k in range(noise.m):
            call(
                noise.kernel,
                offset(out, k * STRIDE),
                paths,
                noise.seed,
                stream + k,
                i >> 2,
                width,
                variance,
            )
    return offset(out, (i & 3) * LANES)


@routine
def increments(noise: Noise, paths: Integers, i: int, width: int) -> Doubles:
    """B((i + 1) h) - B(i h) in `width` lanes, as m rows STRIDE apart. Call it for i = 0, 1, 2, ..."""
    base, fine = noise.scratch, offset(noise.scratch, 4 * LANES)
    result, remainder = offset(base, 8 * LANES), offset(base, 9 * LANES)
    variance = noise.h * noise.refine
    if noise.refine == 1:
        return _normals(noise, paths, base, BROWNIAN, i, width, variance)
    whole, part = i // noise.refine, i % noise.refine
    drawn = _normals(noise, paths, fine, REFINEMENT, i, width, noise.h)
    share = 1.0 / (noise.refine - part)
    spread = math.sqrt(1.0 - share)
    left = remainder if part else _normals(noise, paths, base, BROWNIAN, whole, width, variance)
    for k in range(0, noise.m * STRIDE, STRIDE):
        if not part:
            for j in range(k, k + width):
                remainder[j] = left[j]
        for j in range(k, k + width):
            result[j] = fma(share, remainder[j], spread * drawn[j])
            remainder[j] -= result[j]
    return result


def draw(noise: Noise, paths: Integers, lanes: int, steps: int, kept: int, out: Doubles) -> int:
    """Kernel: draw `steps` increments for one block, and write the first `kept` to out[lane, step, k]."""
    for i in range(steps):
        dB = increments(noise, paths, i, padded(lanes))
        if i < kept:
            for j in range(lanes):
                for k in range(noise.m):
                    out[(j * kept + i) * noise.m + k] = dB[k * STRIDE + j]
    return 0


def new_noise(grid: Grid, seed: int, m: int) -> Noise:
    kernel, scratch = kernels.kernel(normals).address, kernels.scratch(m * STRIDE)
    return Noise(kernel, scratch, seed, m, grid.step, grid.refine)


def brownian_increments(
    paths: range, steps: int, grid: Grid, seed: int, noises: int = 1, kept: int = sys.maxsize
) -> Floats:
    """The increments that the solver uses, of shape (paths, steps, noises), or the first `kept` steps."""
    kept = min(kept, steps)
    out, noise = np.empty((len(paths), kept, noises)), new_noise(grid, seed, noises)
    for first in range(0, len(paths), LANES):
        numbers = paths.start + first + np.arange(LANES)
        kernels.kernel(draw)(noise, numbers, min(LANES, len(paths) - first), steps, kept, out[first:])
    return out
