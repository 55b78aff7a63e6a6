"""Random numbers as a pure function of (seed, stream, path, index), so any job can draw for any path.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011). The seed is its key. Its counter is
the index (two words), the path, and the stream.
"""

import math

from tcsde.native.language import expanded, fma, from_bits, high_bits, inline, sqrt, to_bits, wide_product
from tcsde.native.vecmath import ONE_BITS, ROUNDER, ROUNDER_BITS, horner, log_parts

# What a stream is for is in its top byte. The low bytes number the noises, variables or a clock's needs.
NOISE = 0 << 24
REFINEMENT = 1 << 24
BRIDGE = 2 << 24
CLOCK = 3 << 24
PASSAGE = 4 << 24
WALL = 5 << 24
WALL_AT_STOP = 6 << 24
WALL_IN_PIECES = 7 << 24
EXIT = 8 << 24
START = 9 << 24
JUMP = 10 << 24

_LOW = 0xFFFFFFFF
_MANTISSA, _LN2 = 0xFFFFFFFFFFFFF, math.log(2)
_TOP_40, _TOP_22 = 0xFFFFFFFFFF000, 0xFFFFFC0000000  # of a mantissa

# Chebyshev fits in z = x^2 of 2 atanh(x) / x, sin(pi x / 2) / x and cos(pi x / 2), highest power first. Their
# errors, below 5e-11, are far below the spacing of the directions that 24 bits give.
_ATANH = (
    0.23616818311338425,
    0.28535027399039437,
    0.40000385044768283,
    0.6666666524566327,
    2.000000000008373,
)
_SIN = (
    0.00015820630355647733,
    -0.004681266256726245,
    0.07969258272563062,
    -0.6459640961467954,
    1.5707963267881,
)
_COS = (
    0.0009036280663802505,
    -0.02086006950026408,
    0.2536692036551135,
    -1.2337005406331623,
    0.9999999999524894,
)
# And of -log(1 - m/2) / m, for 0 <= m <= 1.
_LOG = (
    0.0075745018783736325,
    -0.009481145985114526,
    0.01579780437227306,
    0.011993984684020827,
    0.04230149341017964,
    0.1249593564938634,
    0.5000004166655008,
)


@expanded
def philox(seed: int, stream: int, path: int, index: int) -> tuple[int, int]:
    """Return 128 random bits as two int64.

    Each 32-bit word of the generator is the low half of an int64, whose high half is ignored.
    """
    a, b, c, d = index, high_bits(index, 32), path, stream
    key0, key1 = seed & _LOW, high_bits(seed, 32)
    for _ in range(10):
        p, q = wide_product(a, 0xD2511F53), wide_product(c, 0xCD9E8D57)
        a, b, c, d = high_bits(q, 32) ^ b ^ key0, q, high_bits(p, 32) ^ d ^ key1, p
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    return (a << 32) | (b & _LOW), (c << 32) | (d & _LOW)


@expanded
def uniform(bits: int) -> float:
    """Return a uniform number strictly between 0 and 1, from the top 52 bits."""
    return from_bits(high_bits(bits, 12) | ONE_BITS) - (1.0 - 2.0**-53)


@expanded
def uniform_pair(seed: int, stream: int, path: int, index: int) -> tuple[float, float]:
    first, second = philox(seed, stream, path, index)
    return uniform(first), uniform(second)


@inline
def _quartic(z: float, c: tuple[float, ...]) -> float:
    return fma(fma(fma(fma(c[0], z, c[1]), z, c[2]), z, c[3]), z, c[4])


@expanded
def exponential(bits: int) -> float:
    """Return a standard exponential number from the top 52 bits, to a relative 1e-6.

    That is -log(u) for u = (1 - m/2) / 2^k. A polynomial in m takes two thirds of the time of `log_parts`.
    """
    u = to_bits(uniform(bits))
    k = (ROUNDER + 1022) - from_bits(high_bits(u, 52) | ROUNDER_BITS)
    m = 2.0 - from_bits(u & _MANTISSA | ONE_BITS)
    return fma(m, horner(m, _LOG), k * _LN2)


@expanded
def normal_pair(bits: int, variance: float) -> tuple[float, float]:
    """Return two independent N(0, variance) numbers (Box and Muller), from 40 bits of radius and 24 of angle.

    The radius reaches 7.5 standard deviations. cos + sin and cos - sin of an angle within pi/4 of 0 are
    sqrt(2) times a direction in the first quadrant, and the last two bits choose the quadrant.
    """
    u = from_bits(high_bits(bits, 12) & _TOP_40 | ONE_BITS) - (1.0 - 2.0**-41)
    v = from_bits((bits << 28) & _TOP_22 | ONE_BITS) - (1.5 - 2.0**-23)
    a, b = log_parts(u)
    radius = sqrt(-variance * fma(b, _quartic(b * b, _ATANH), a))
    s, c = v * _quartic(v * v, _SIN), _quartic(v * v, _COS)
    x, y = radius * (c + s), radius * (c - s)
    return from_bits(to_bits(x) ^ (bits << 63)), from_bits(to_bits(y) ^ ((bits & 2) << 62))
