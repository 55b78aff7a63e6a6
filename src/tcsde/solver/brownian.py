"""Brownian increments for a block of paths, on nested grids that all see the same path of B.

Increments are drawn on a base grid. A coarser grid adds `coarsen` of them up. A finer one splits each into
`refine` parts by a Brownian bridge, so a coarse solve never needs the fine grid's draws.
"""

import math
from typing import NamedTuple

from tcsde.native.language import (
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
from tcsde.solver.workspace import LANES, padded

# Each Brownian motion has rows of scratch: four base draws, four fine ones, the result, and a remainder.
STRIDE = 10 * LANES


class Noise(NamedTuple):
    kernel: int  # the address of `normals`
    scratch: Doubles
    paths: Integers  # of each lane
    seed: int
    m: int
    h: float
    refine: int
    coarsen: int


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


@inline
def _normals(noise: Noise, out: Doubles, stream: int, i: int, width: int, variance: float) -> Doubles:
    """Draw number i of a stream. One counter gives four, so they must be asked for in order."""
    if i & 3 == 0:
        for k in range(noise.m):
            call(
                noise.kernel,
                offset(out, k * STRIDE),
                noise.paths,
                noise.seed,
                stream + k,
                i >> 2,
                width,
                variance,
            )
    return offset(out, (i & 3) * LANES)


@routine
def increments(noise: Noise, i: int, width: int) -> Doubles:
    """B((i + 1) h) - B(i h) in `width` lanes, as m rows STRIDE apart. Call it for i = 0, 1, 2, ..."""
    base, fine = noise.scratch, offset(noise.scratch, 4 * LANES)
    result, remainder = offset(base, 8 * LANES), offset(base, 9 * LANES)
    variance = noise.h * noise.refine / noise.coarsen
    if noise.refine == noise.coarsen:
        return _normals(noise, base, BROWNIAN, i, width, variance)
    if noise.coarsen > 1:
        for part in range(noise.coarsen):
            drawn = _normals(noise, base, BROWNIAN, i * noise.coarsen + part, width, variance)
            for k in range(0, noise.m * STRIDE, STRIDE):
                for j in range(k, k + width):
                    result[j] = drawn[j] + (result[j] if part else 0.0)
        return result
    whole, part = i // noise.refine, i % noise.refine
    drawn = _normals(noise, fine, REFINEMENT, i, width, noise.h)
    share = 1.0 / (noise.refine - part)
    spread = math.sqrt(1.0 - share)
    left = remainder if part else _normals(noise, base, BROWNIAN, whole, width, variance)
    for k in range(0, noise.m * STRIDE, STRIDE):
        if not part:
            for j in range(k, k + width):
                remainder[j] = left[j]
        for j in range(k, k + width):
            result[j] = fma(share, remainder[j], spread * drawn[j])
            remainder[j] -= result[j]
    return result


def draw(
    kernel: int,
    out: Doubles,
    scratch: Doubles,
    paths: Integers,
    lanes: int,
    steps: int,
    kept: int,
    seed: int,
    m: int,
    h: float,
    refine: int,
    coarsen: int,
) -> int:
    """Kernel: draw `steps` increments for one block, and write the first `kept` to out[lane, step, k]."""
    noise = Noise(kernel, scratch, paths, seed, m, h, refine, coarsen)
    for i in range(steps):
        dB = increments(noise, i, padded(lanes))
        if i < kept:
            for j in range(lanes):
                for k in range(m):
                    out[(j * kept + i) * m + k] = dB[k * STRIDE + j]
    return 0
