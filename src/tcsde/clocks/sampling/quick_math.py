"""Functions for drawing variates. They give up `vecmath`'s last three digits, and gain a fifth.

The polynomials are Chebyshev fits, highest power first.
"""

import math

from tcsde.native.language import expanded, fma, from_bits, inline, select, to_bits
from tcsde.native.vecmath import ROUNDER, log_parts

LOG_RANGE = 650.0  # an increment's logarithm is kept within this: never 0, and no sum overflows

_LN2 = math.log(2)
# 2 atanh(s) / s in s^2, for |s| < 0.172; 2^x, for |x| < 1/2; and sin(pi x) / p in p = x (1 - x)
_LOG = (
    0.19611286237866007, 0.22174038511684124, 0.28572170986780887, 0.3999999484730419, 0.6666666667971963,
    1.9999999999999465,
)  # fmt: skip
_EXP2 = (
    1.0205905413765595e-07, 1.325964524488711e-06, 1.5252672924850737e-05, 0.0001540343375125101,
    0.0013333558200794592, 0.009618129193934313, 0.05550410866465167, 0.2402265069564034, 0.6931471805599462,
    1.0000000000000135,
)  # fmt: skip
_SINPI = (
    9.989933970275219e-05, 0.001752577515029496, 0.02304638011968172, 0.2048249093586877, 1.1154725278986124,
    3.1415926535777725, 3.1415926535898238,
)  # fmt: skip


@inline
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    value = coefficients[0]
    for k in range(1, len(coefficients)):
        value = fma(value, x, coefficients[k])
    return value


@expanded
def log(x: float) -> float:
    """Return the natural logarithm of a positive, finite, normal x."""
    a, s = log_parts(x)
    return fma(s, _polynomial(s * s, _LOG), a)


@expanded
def bounded_exp(x: float) -> float:
    """Return exp(x), with x clipped to the range from -LOG_RANGE to LOG_RANGE."""
    x = select(x < LOG_RANGE, x, LOG_RANGE)
    x = select(x > -LOG_RANGE, x, -LOG_RANGE)
    rounded = fma(x, 1 / _LN2, ROUNDER)
    return from_bits(
        to_bits(_polynomial(fma(x, 1 / _LN2, ROUNDER - rounded), _EXP2)) + (to_bits(rounded) << 52)
    )


@expanded
def sinpi(x: float) -> float:
    """Return sin(pi x) for 0 <= x <= 1."""
    p = x * (1.0 - x)
    return p * _polynomial(p, _SINPI)
