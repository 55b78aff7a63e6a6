"""A table of the quantiles of D(step), for a subordinator known only by its Laplace exponent.

P(D > x) has the transform -expm1(-step phi(r)) / r. That is inverted on a grid in log x, which is refined
until log x is linear in the logit of the probability. The table is then checked against the transform.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.laplace.inversion import invert
from tcsde.messages.errors import InputError
from tcsde.validation.arguments import Floats

SMALLEST, LARGEST = 1e-60, 1e60
LOGIT_RANGE, CELLS = 37.0, 2**14  # a uniform number of 52 bits has a logit within this range
ACCURACY = 1e-4

_FEW_TERMS = 15
_ROUNDS = 14
_MOST_POINTS = 20_000


class Quantiles(NamedTuple):
    chance: float  # that D exceeds the smallest size; otherwise it counts as 0
    log_sizes: Floats  # given that it does: the size exceeded with each logit of probability on the grid


def tabulate(phi: Callable[[Any], Any], step: float, smallest: float) -> Quantiles:
    def hit(r: Any) -> Any:
        """Return 1 - E exp(-r D(step))."""
        with np.errstate(all="ignore"):
            return -np.expm1(-step * phi(r))

    def survival(log_x: Floats) -> tuple[Floats, Floats]:
        """Return P(D > x) and its error. Most sizes settle with a few terms, and only the rest get all."""
        x = np.exp(log_x)
        scale, quick = np.abs(hit(1 / x)), invert(hit, x, _FEW_TERMS)
        value, error = quick.value, quick.error
        again = ~(error <= 1e-7 * scale)
        slow = invert(hit, x[again])
        value[again], error[again] = slow.value, slow.error
        if not (error <= ACCURACY * (10 * scale + 1e-3 * step)).all():
            raise _too_sharp(step)
        return value, 1e-8 * scale + error + 1e-18 * step

    log_x = np.linspace(np.log(smallest), np.log(LARGEST), 1200)
    above = survival(log_x)[0]
    chance = min(1.0, float(above[0]))
    if not chance > 1e-16:
        return Quantiles(0.0, np.zeros(CELLS + 2))
    left = np.arange(len(log_x) - 1)
    for _ in range(_ROUNDS):
        if not 0 < len(left) < _MOST_POINTS:
            break
        middle = (log_x[left] + log_x[left + 1]) / 2
        value, noise = survival(middle)
        guess = chance * _expit((_logit(above[left] / chance) + _logit(above[left + 1] / chance)) / 2)
        coarse = np.abs(guess - value) > ACCURACY / 2 * value + noise
        coarse |= above[left] - above[left + 1] > 0.1 * chance
        log_x, above = np.insert(log_x, left + 1, middle), np.insert(above, left + 1, value)
        halves = (left + np.arange(len(left)))[coarse]
        left = np.sort(np.concatenate([halves, halves + 1]))

    logits = np.linspace(-LOGIT_RANGE, LOGIT_RANGE, CELLS + 1)
    log_sizes = np.interp(-logits, np.maximum.accumulate(-_logit(above / chance)), log_x)

    r = np.logspace(-8, min(8, -7 - np.log10(smallest)), 33)
    weights = chance * _expit(logits) * _expit(-logits) * (logits[1] - logits[0])
    tabulated = (-np.expm1(-r[:, None] * np.exp(log_sizes)) * weights).sum(axis=1)
    dropped = 100 * r * smallest  # at most this much belongs to the sizes that count as 0
    if not (np.abs(tabulated - hit(r)) <= ACCURACY * hit(r) + dropped + 1e-15).all():
        raise _too_sharp(step)
    return Quantiles(chance, np.append(log_sizes, log_sizes[-1]))


def _logit(p: Floats) -> Floats:
    p = np.clip(p, 1e-30, 1 - 1e-15)
    return np.log(p / (1 - p))


def _expit(z: Floats) -> Floats:
    return 1 / (1 + np.exp(-z))


def _too_sharp(step: float) -> InputError:
    return InputError(
        f"the law of D({step:g}) cannot be tabulated to {ACCURACY:g}: it is nearly constant, it has jumps of "
        "a fixed size, or the formula overflows or loses its digits at large r. Try a smaller step, another "
        "form of the formula, or a named family such as stable.",
        "clock.exponent",
    )
