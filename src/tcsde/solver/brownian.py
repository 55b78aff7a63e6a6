"""Brownian increments for a block of paths, on nested grids that all see the same path of B.

Increments are drawn on a base grid. A coarser grid adds `coarsen` of them up. A finer one splits each into
`refine` parts by a Brownian bridge, so a coarse solve never needs the fine grid's draws.
"""

import math
from typing import NamedTuple

from tcsde.native.language import Doubles, Integers, fma, offset, routine
from tcsde.native.random import BROWNIAN, REFINEMENT, normal_pair, philox
from tcsde.solver.workspace import LANES

ROWS = 10  # of scratch for each Brownian motion: four base draws, four fine ones, the result, and a remainder


class Noise(NamedTuple):
    scratch: Doubles
    paths: Integers  # of each lane
    seed: int
    m: int
    h: float
    refine: int
    coarsen: int


@routine
def _normals(noise: Noise, out: Doubles, stream: int, i: int, width: int, variance: float) -> Doubles:
    """Draw number i of a stream, as m rows. One counter gives four, so they must be asked for in order."""
    rows = noise.m * LANES
    if i & 3 == 0:
        for k in range(noise.m):
            a, b = offset(out, k * LANES), offset(out, rows + k * LANES)
            c, e = offset(a, 2 * rows), offset(b, 2 * rows)
            for j in range(width):
                first, second = philox(noise.seed, stream + k, noise.paths[j], i >> 2)
                a[j], b[j] = normal_pair(first, variance)
                c[j], e[j] = normal_pair(second, variance)
    return offset(out, (i & 3) * rows)


@routine
def increments(noise: Noise, i: int, width: int) -> Doubles:
    """B((i + 1) h) - B(i h) in the first `width` lanes, as m rows. Call it for i = 0, 1, 2, ..."""
    rows = noise.m * LANES
    base, fine = noise.scratch, offset(noise.scratch, 4 * rows)
    result, remainder = offset(base, 8 * rows), offset(base, 9 * rows)
    variance = noise.h * noise.refine / noise.coarsen
    if noise.refine == noise.coarsen:
        return _normals(noise, base, BROWNIAN, i, width, variance)
    if noise.coarsen > 1:
        for part in range(noise.coarsen):
            drawn = _normals(noise, base, BROWNIAN, i * noise.coarsen + part, width, variance)
            for k in range(0, rows, LANES):
                for j in range(k, k + width):
                    result[j] = drawn[j] + (result[j] if part else 0.0)
        return result
    whole, part = i // noise.refine, i % noise.refine
    drawn = _normals(noise, fine, REFINEMENT, i, width, noise.h)
    share = 1.0 / (noise.refine - part)
    spread = math.sqrt(1.0 - share)
    if not part:
        total = _normals(noise, base, BROWNIAN, whole, width, variance)
        for j in range(rows):
            remainder[j] = total[j]
    for k in range(0, rows, LANES):
        for j in range(k, k + width):
            result[j] = fma(share, remainder[j], spread * drawn[j])
            remainder[j] -= result[j]
    return result


def draw(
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
    noise = Noise(scratch, paths, seed, m, h, refine, coarsen)
    for i in range(steps):
        dB = increments(noise, i, lanes)
        if i < kept:
            for j in range(lanes):
                for k in range(m):
                    out[(j * kept + i) * m + k] = dB[k * LANES + j]
    return 0
