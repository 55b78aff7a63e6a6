"""Brownian motion B(s)."""

from tcsde.native.language import (
    LANES,
    Doubles,
    Integers,
    expanded,
    fma,
    from_bits,
    interleaved,
    offset,
    sqrt,
    to_bits,
)
from tcsde.native.random import normal_pair, philox
from tcsde.noises.base import Process, Request, Sampling, in_turns


@in_turns
@interleaved(2)
def _draw(
    request: Request, constants: Doubles, stream: int, paths: Integers, turn: int, count: int, out: Doubles
) -> int:
    """Kernel: fill the turn's row of `out` with Brownian increments, as `drawing` describes.

    One counter gives four normal numbers. Two short loops overlap better in the processor than one.
    """
    if turn == 0:
        a, b, c, d = out, offset(out, LANES), offset(out, 2 * LANES), offset(out, 3 * LANES)
        seed, counters = request.seed, request.counters
        if request.same_counter:  # which spares a part of the generator's first rounds
            for j in range(count):
                first, second = philox(seed, stream, paths[j], counters[0])
                a[j], c[j] = from_bits(first), from_bits(second)
        else:
            for j in range(count):
                first, second = philox(seed, stream, paths[j], counters[j])
                a[j], c[j] = from_bits(first), from_bits(second)
        variance = request.lengths[0] if request.same_length else 1.0
        for j in range(count):
            a[j], b[j] = normal_pair(to_bits(a[j]), variance)
            c[j], d[j] = normal_pair(to_bits(c[j]), variance)
    if not request.same_length:
        for j in range(count):
            out[turn * LANES + j] *= sqrt(request.lengths[j])
    return 0


@expanded
def _bridge(whole: float, free: float, share: float) -> float:
    return fma(share, whole, sqrt(1.0 - share) * free)


class Brownian(Process):
    name = "Brownian motion"
    is_symmetric = True
    serves = ("walls", "stratonovich", "milstein")

    def sampling(self) -> Sampling:
        return Sampling(_draw, bridge=_bridge)
