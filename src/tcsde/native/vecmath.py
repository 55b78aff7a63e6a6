"""Elementary functions without branches or calls into libm, so that the loops around them vectorise.

The polynomials are Chebyshev fits (mpmath.chebyfit), highest power first. Errors are a few units in the
last place; the tests measure them against mpmath.
"""

import math

from tcsde.native.language import (
    Number,
    copysign,
    expanded,
    fma,
    from_bits,
    high_bits,
    inline,
    select,
    sqrt,
    to_bits,
)

TINY = 2.2250738585072014e-308  # the smallest normal number

# (2 atanh(s) / s - 2) / s^2 in s^2, for |s| < 0.172
_LOG = (
    0.14617807153417325, 0.15331611722055008, 0.1818289243253687, 0.22222211089379496, 0.28571428626253836,
    0.3999999999989889, 0.666666666666667,
)  # fmt: skip
# (exp(x) - 1 - x) / x^2, for |x| < 0.347
_EXP = (
    2.09147553258932e-09, 2.5105312729622103e-08, 2.755727347871858e-07, 2.755725517000089e-06,
    2.480158732567746e-05, 0.0001984126987500228, 0.0013888888888883711, 0.008333333333326084,
    0.04166666666666667, 0.1666666666666667, 0.5,
)  # fmt: skip
# (sin(x) / x - 1) / x^2 and (cos(x) - 1) / x^2 in x^2, for |x| < pi/4
_SIN = (
    1.5917988979397435e-10, -2.5051129896450185e-08, 2.7557316093198404e-06, -0.00019841269836740532,
    0.008333333333330936, -0.16666666666666666,
)  # fmt: skip
_COS = (
    -1.136789634714201e-11, 2.0875885001628906e-09, -2.7557315555381283e-07, 2.480158729366189e-05,
    -0.0013888888888880734, 0.04166666666666664, -0.5,
)  # fmt: skip
# sin(pi x) / x in x^2, for |x| < 1/2
_SINPI = (
    7.697826768224191e-07, -2.1903497074626018e-05, 0.0004662998161898394, -0.007370430505916944,
    0.0821458865731029, -0.5992645293189447, 2.5501640398773007, -5.167712780049969, 3.141592653589793,
)  # fmt: skip
# (atan(x) / x - 1) / x^2 in x^2, for |x| < tan(pi/8)
_ATAN = (
    -0.019174543572021332, 0.03922974453661223, -0.05085383488842831, 0.058581362519061465,
    -0.06664509989818045, 0.07692183087342026, -0.0909090457366906, 0.11111111015146714, -0.1428571428466518,
    0.19999999999995513, -0.3333333333333333,
)  # fmt: skip
# (asin(x) / x - 1) / x^2 in x^2, for |x| < 1/2
_ASIN = (
    0.028169218060881414, -0.010749050339697808, 0.01603551434914882, 0.0078029494773533175,
    0.011875494382636922, 0.013929652902326633, 0.017355259955786323, 0.02237204763174451,
    0.03038194736709848, 0.044642857103423646, 0.07500000000020764, 0.1666666666666665,
)  # fmt: skip
# (1 - erfc(x) exp(x^2)) / t in t = x / (x + 4), for 0 < x < 6
_ERF = (
    0.015427422161810917, -0.08160113369303026, 0.15911818533133482, -0.10001004566109982,
    -0.043858745506146025, -0.09872208620821397, 0.41664581726028094, 0.11855060625835319, -1.596245764023374,
    1.0979320480753183, 5.078349084175697, -16.09768326302782, 25.50132137374342, -27.053949944400188,
    20.65769446447303, -11.486483331618048, 4.51351666838205,
)  # fmt: skip
# (x + 4) erfc(x) exp(x^2) in x / (x + 4) - 1/2, for 0 < x < 27.5
_ERFC = (
    0.003729728243479661, -0.001462381114437695, -0.015964410094485647, 0.0018489099017611902,
    0.032526856318939396, -0.010371451681042317, -0.055472660084922576, 0.04675686497136832,
    0.07691838898643252, -0.154518665533443, -0.014890348281304961, 0.3621134080343009, -0.4659738985215466,
    -0.14385097431160287, 1.56468624582675, -3.375366826565278, 4.888416954240411, -5.568349991693608,
    5.29362540604772, -4.326830650505766, 3.09283480906095, -1.9530974581617642, 1.095995661000491,
)  # fmt: skip

# Constants in parts whose products with a whole number are exact (Cody and Waite).
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_HALF_PI = (1.5707963109016418, 1.5893254712295857e-08, 6.123233932053594e-17, 6.36831716351095e-25)
_LN2, _TAN_EIGHTH = math.log(2), math.tan(math.pi / 8)
ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which lands in the low bits
ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
ONE_BITS = 0x3FF0000000000000


@inline
def horner(x: float, coefficients: tuple[float, ...]) -> float:
    """Evaluate a polynomial, highest power first, as two chains in x^2, since one in x is slower."""
    square, a, b = x * x, coefficients[0], coefficients[1]
    for k in range(2, len(coefficients) - 1, 2):
        a, b = fma(a, square, coefficients[k]), fma(b, square, coefficients[k + 1])
    return fma(b, x, fma(a, square, coefficients[-1])) if len(coefficients) % 2 else fma(a, x, b)


@expanded
def log_parts(x: float) -> tuple[float, float]:
    """Return (a, s) with log(x) = a + 2 atanh(s) and |s| < 0.172, for a positive, finite, normal x."""
    shifted = to_bits(x) + (ONE_BITS - _SQRT_HALF_BITS)
    exponent = from_bits(high_bits(shifted, 52) | ROUNDER_BITS) - (ROUNDER + 1023)
    mantissa = from_bits((shifted & 0xFFFFFFFFFFFFF) + _SQRT_HALF_BITS)
    return exponent * _LN2, (mantissa - 1.0) / (mantissa + 1.0)


@expanded
def log_normal(x: float) -> float:
    """Return log(x) for a positive, finite x that is not subnormal."""
    a, s = log_parts(x)
    return fma(s, fma(s * s, horner(s * s, _LOG), 2.0), a)


@expanded
def log(x: float) -> float:
    small = x < TINY
    value = log_normal(x * select(small, 2.0**54, 1.0)) - select(small, 54 * _LN2, 0.0)
    special = select(x == 0.0, -math.inf, select(x > 0.0, math.inf, math.nan))
    return select((x > 0.0) & (x < math.inf), value, special)


@expanded
def log1p(x: float) -> float:
    rounded = 1.0 + x
    return log(rounded) + select((rounded > 0.0) & (x < 1e17), (x - (rounded - 1.0)) / rounded, 0.0)


@expanded
def _exp_parts(x: float) -> tuple[float, float, float]:
    """Return (p, a, b) with exp(x) = (1 + p) a b. Two powers of two reach overflow and the subnormals."""
    x = select(x > 720.0, 720.0, select(x < -760.0, -760.0, x))
    rounded = fma(x, 1 / _LN2, ROUNDER)
    k = rounded - ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    biased = (to_bits(rounded) + 2046) & 0xFFF
    half = high_bits(biased, 1)
    return fma(r * r, horner(r, _EXP), r), from_bits(half << 52), from_bits((biased - half) << 52)


@expanded
def exp_normal(x: float) -> float:
    """Return exp(x) for |x| < 700."""
    rounded = fma(x, 1 / _LN2, ROUNDER)
    k = rounded - ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    return from_bits(to_bits(fma(r * r, horner(r, _EXP), r) + 1.0) + (to_bits(rounded) << 52))


@inline
def exp(x: float) -> float:
    p, a, b = _exp_parts(x)
    return fma(p, a, a) * b


@inline
def expm1(x: float) -> float:
    p, a, b = _exp_parts(x)
    return select(x > 40.0, fma(p, a, a) * b, fma(p, a * b, a * b - 1.0))


@expanded
def power(x: float, y: float) -> float:
    """Return x ** y, with a relative error of about |y log x| units in the last place."""
    size = exp(y * log(abs(x)))
    whole = ((abs(y) + 2.0**52) - 2.0**52 == abs(y)) | (abs(y) >= 2.0**52)
    odd = (to_bits(abs(y) + 2.0**52) & 1 == 1) & (abs(y) < 2.0**52)
    signed = select(x < 0.0, select(whole, select(odd, -size, size), math.nan), size)
    return select((y == 0.0) | (x == 1.0), 1.0, signed)


@expanded
def _sincos(x: float) -> tuple[float, float]:
    """Return sin(x) and cos(x). Past |x| = 1e8 the error grows to the spacing of x.

    Past 1e15 no digit is left, and they are NaN.
    """
    rounded = fma(x, 2 / math.pi, ROUNDER)
    r = select(abs(x) < 1e15, x, math.nan)
    for part in _HALF_PI:
        r = fma(ROUNDER - rounded, part, r)
    z = r * r
    s, c = fma(r * z, horner(z, _SIN), r), fma(z, horner(z, _COS), 1.0)
    quadrant = to_bits(rounded)
    s, c = select(quadrant & 1 == 1, c, s), select(quadrant & 1 == 1, -s, c)
    return select(quadrant & 2 == 2, -s, s), select(quadrant & 2 == 2, -c, c)


@expanded
def sin(x: float) -> float:
    return _sincos(x)[0]


@expanded
def cos(x: float) -> float:
    return _sincos(x)[1]


@expanded
def tan(x: float) -> float:
    s, c = _sincos(x)
    return s / c


@expanded
def sinpi(x: float) -> float:
    """Return sin(pi x) for 0 <= x <= 1."""
    x = select(x > 0.5, 1.0 - x, x)
    return x * horner(x * x, _SINPI)


@expanded
def sinh(x: float) -> float:
    e = expm1(abs(x))
    return copysign(0.5 * e + 0.5 / (1.0 + 1.0 / e), x)


@expanded
def cosh(x: float) -> float:
    e = exp(abs(x))
    return 0.5 * (e + 1.0 / e)


@expanded
def tanh(x: float) -> float:
    e = expm1(-2.0 * abs(x))
    return copysign(e / (e + 2.0), x)


@expanded
def asinh(x: float) -> float:
    size = abs(x)
    huge, square = size > 1e150, size * size
    value = log1p(size + select(huge, 0.0, square / (1.0 + sqrt(1.0 + square))))
    return copysign(value + select(huge, _LN2, 0.0), x)


@expanded
def _angle(rise: float, run: float) -> float:
    """Return atan(rise / run) with one division, for numbers that are not negative and have a finite sum."""
    flat, steep = rise <= _TAN_EIGHTH * run, run < _TAN_EIGHTH * rise
    t = select(flat, rise, select(steep, -run, rise - run)) / select(
        flat, run, select(steep, rise, rise + run)
    )
    return fma(t * (t * t), horner(t * t, _ATAN), t) + select(
        flat, 0.0, select(steep, math.pi / 2, math.pi / 4)
    )


@expanded
def atan(x: float) -> float:
    return copysign(_angle(abs(x), 1.0), x)


@expanded
def atan2(y: float, x: float) -> float:
    total = abs(x) + abs(y)
    scale = select(total > 1e300, 0.25, select(total < 1e-300, 2.0**100, 1.0))
    angle = select(
        abs(x) == abs(y), select(total > 0.0, math.pi / 4, 0.0), _angle(scale * abs(y), scale * abs(x))
    )
    return copysign(select(to_bits(x) < 0, math.pi - angle, angle), y)


@inline
def _small_asin(x: float) -> tuple[bool, float]:
    """Return whether |x| < 1/2, and then asin|x| if so, or else half of acos|x|."""
    small = abs(x) < 0.5
    square = select(small, x * x, fma(-0.5, abs(x), 0.5))
    root = select(small, abs(x), sqrt(square))
    return small, fma(root * square, horner(square, _ASIN), root)


@expanded
def asin(x: float) -> float:
    small, angle = _small_asin(x)
    return copysign(select(small, angle, fma(-2.0, angle, math.pi / 2)), x)


@expanded
def acos(x: float) -> float:
    small, angle = _small_asin(x)
    angle = copysign(angle, x)
    return select(small, math.pi / 2 - angle, fma(2.0, angle, select(x < 0.0, math.pi, 0.0)))


@inline
def erf(x: float) -> float:
    """Return erf(x). It uses the same exponential as its derivative, so a kernel computes that once."""
    size = select(abs(x) > 6.0, 6.0, abs(x))
    t = size / (size + 4.0)
    return copysign(fma(exp(-(x * x)), t * horner(t, _ERF), -expm1(-(x * x))), x)


@inline
def erfc(x: float) -> float:
    """Return erfc(x), with all its digits in the far tail. There the rounding of x^2 must be made up for."""
    size = select(abs(x) > 27.5, 27.5, abs(x))
    lead = from_bits(to_bits(size) & -(1 << 32))  # its square is exact
    scaled = horner(0.5 * (size - 4.0) / (size + 4.0), _ERFC) / (size + 4.0)
    tail = scaled * exp((lead - size) * (lead + size)) * exp(-(lead * lead))
    return select(x < 0.0, 2.0 - tail, tail)


@expanded
def sign(x: float) -> float:
    return select(x > 0.0, 1.0, select(x < 0.0, -1.0, x))


@expanded
def finite(x: float) -> float:
    return select(abs(x) < math.inf, x, 0.0)


@expanded
def where(condition: float, a: float, b: float) -> float:
    return select(condition > 0.0, a, b)


@expanded
def minimum(a: float, b: float) -> float:
    """Return the smaller number. Like NumPy's minimum, and unlike Python's, it passes a NaN on."""
    return select((a < b) | (a != a), a, b)


@expanded
def maximum(a: float, b: float) -> float:
    return select((a > b) | (a != a), a, b)


@expanded
def least(a: Number, b: Number) -> Number:
    """Return b unless a is smaller. For the built-in min, numba would compile a function in each process."""
    return select(a < b, a, b)


@expanded
def most(a: Number, b: Number) -> Number:
    """Return b unless a is larger."""
    return select(a > b, a, b)
