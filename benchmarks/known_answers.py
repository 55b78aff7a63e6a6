"""Problems whose answer is known without a simulation, for the calibration of the notes."""

import math
from collections.abc import Callable
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

import tcsde
from tcsde import SDE, Gamma, Identity, Stable, TemperedStable


class Problem(NamedTuple):
    name: str
    run: Callable[..., tcsde.Result]  # takes the seed
    quantity: str
    at: float | None
    truth: float


_NORMAL = NormalDist().cdf
_BROWNIAN, _RELAXING = SDE(0, 1, 0), SDE("-x", 1, 1)
_PLAIN, _SLOW = Identity(), Stable(0.7)
_STEPS = np.array([2.0**-4, 2.0**-6, 2.0**-8])


def _geometric(rate: float, sigma: float, x0: float = 1) -> SDE:
    return SDE("a*x", "b*x", x0, parameters={"a": rate, "b": sigma})


def _mean(
    name: str, sde: SDE, clock: tcsde.Clock, quantity: str, truth: float, t: float = 1, **settings: Any
) -> Problem:
    """`quantity` is a column, or else the formula of an observable."""
    if quantity not in ("mean_square", "x_mean", "x_variance"):
        settings["observables"], quantity = {"observed": quantity}, "observed"
    name = f"{name}; h = {settings['step']:g}, {settings['paths']:,} paths"
    return Problem(name, partial(tcsde.moments, sde, clock, t, **settings), quantity, t, float(truth))


def _order(name: str, sde: SDE, squared_errors: Any, finer: int, paths: int) -> Problem:
    """`squared_errors` are against the exact solution. The reference is `finer` than the finest step."""
    reference = _STEPS.min() / finer
    run = partial(tcsde.convergence, sde, _PLAIN, steps=list(_STEPS), reference_step=reference, paths=paths)
    name = f"{name}; a reference {finer} times finer, {paths:,} paths"
    truth = np.polyfit(np.log(_STEPS), np.log(squared_errors), 1)[0] / 2
    return Problem(name, run, "order_l2", None, float(truth))


def _decay(name: str, step: float, paths: int) -> Problem:
    run = partial(tcsde.decay, _geometric(-1, 0.3), _SLOW, [1e3, 1e6], step=step, paths=paths)
    truth = _SLOW.laplace(1e3, 2 - 0.3**2)
    return Problem(f"{name}; h = {step:g}, {paths:,} paths", run, "mean_square", 1e3, float(truth))


def _exponent(name: str, paths: int, **settings: Any) -> Problem:
    times = {"start": 1, "stop": 100, "count": 9, "spacing": "log"}
    run = partial(tcsde.moments, _BROWNIAN, _SLOW, times, 0.25, paths, fit={}, **settings)
    return Problem(f"{name}; h = 0.25, {paths:,} paths", run, "exponent", None, _SLOW.alpha)


def _bin(name: str, centre: float, step: float, paths: int) -> Problem:
    """The one bin has the width 0.5."""
    bins = {"x": {"start": centre - 0.25, "stop": centre + 0.25, "count": 1}}
    run = partial(tcsde.density, _RELAXING, _PLAIN, 1, step, paths, bins=bins)
    law = NormalDist(math.exp(-1), (-math.expm1(-2) / 2) ** 0.5)
    truth = 2 * (law.cdf(centre + 0.25) - law.cdf(centre - 0.25))
    return Problem(f"{name}; h = {step:g}, {paths:,} paths", run, "density", 1, truth)


def _breaking(name: str, paths: int) -> Problem:
    """Of Brownian motion, over 21 lags."""
    run = partial(tcsde.ergodicity, _BROWNIAN, _PLAIN, 21, 1, 1, paths)
    return Problem(f"{name}; h = 1, {paths:,} paths", run, "ergodicity_breaking", 1, 79 / 1200)


def _call(strike: float, sigma: float) -> float:
    d = -math.log(strike) / sigma + sigma / 2
    return _NORMAL(d) - strike * _NORMAL(d - sigma)


def _above(level: float) -> str:
    return f"x > {level}"


def _euler_errors(sigma: float) -> Any:
    """Of dX = sigma X dB. Euler's solution is the conditional mean of the exact one."""
    return math.exp(sigma**2) - (1 + sigma**2 * _STEPS) ** (1 / _STEPS)


_RIEMANN_ERRORS = _STEPS**2 / 3  # of the integral of s dB, by Itô's isometry
_DAMPED = SDE(0, 1, 0, physical_drift="-2*x")
_DAMPED_SQUARE = 0.211176  # on _SLOW: the integral of exp(-4 (1 - u)) against E[E(u)]
_BOXED = SDE(0, 1, 0, absorbing={"x": [-1, 1]})
_TEMPERED, _GAMMA = TemperedStable(0.7, 1), Gamma(2, 1)

# fmt: off
EASY = [
    _mean("Mean square, stable clock", _BROWNIAN, _SLOW, "mean_square", _SLOW.mean(1), step=0.01, paths=2000),
    _mean("Variance, gamma clock", _BROWNIAN, _GAMMA, "x_variance", _GAMMA.mean(1), step=2e-3, paths=4000),
    _mean("Mean of E, tempered clock", _BROWNIAN, _TEMPERED, "s", _TEMPERED.mean(1), step=1e-3, paths=1000),
    _mean("Ornstein-Uhlenbeck mean", _RELAXING, _PLAIN, "x_mean", math.exp(-1), step=0.01, paths=1000),
    _mean("Mittag-Leffler decay", _geometric(-0.5, 0.3), _SLOW, "x_mean", _SLOW.laplace(1, 0.5),
          step=1e-3, paths=1000),
    _mean("Call near the money", _geometric(0, 0.2), _PLAIN, "max(x - 1.05, 0)", _call(1.05, 0.2),
          step=0.01, paths=2000),
    _mean("P(B > 1)", _BROWNIAN, _PLAIN, _above(1), _NORMAL(-1), step=0.1, paths=1000),
    _mean("t = 1e-4, exact endpoint", _BROWNIAN, _SLOW, "mean_square", _SLOW.mean(1e-4), t=1e-4,
          step=0.01, paths=2000, endpoint="exact"),
    _mean("A dt term", _DAMPED, _SLOW, "mean_square", _DAMPED_SQUARE, step=2e-3, paths=3000),
    _mean("Steps in t", _DAMPED, _SLOW, "mean_square", _DAMPED_SQUARE, step=2e-3, paths=3000,
          stepping="physical"),
    _order("Order for additive noise", SDE(0, "s", 0), _RIEMANN_ERRORS, 256, 1000),
    _decay("Decay", 2e-3, 500),
    _mean("Survival in an interval", _BOXED, _SLOW, "alive", 0.418493, step=0.01, paths=2000,
          endpoint="exact"),
    _exponent("Exponent of the mean square", 4000, endpoint="exact"),
    _breaking("Ergodicity breaking", 1000),
]
HARD = [
    _mean("exp(2B)", _BROWNIAN, _PLAIN, "exp(2*x)", math.exp(2), step=0.1, paths=1000),
    _mean("exp(4B)", _BROWNIAN, _PLAIN, "exp(4*x)", math.exp(8), step=0.1, paths=10_000),
    _mean("exp(B²/3), with no variance", _BROWNIAN, _PLAIN, "exp(x^2/3)", 3**0.5, step=0.1, paths=10_000),
    _mean("Martingale with noise 3x", _geometric(0, 3), _SLOW, "x_mean", 1, t=5, step=0.01, paths=2000),
    _mean("Lognormal variance", _geometric(0, 0.7), _PLAIN, "x_variance", math.expm1(0.49),
          step=0.01, paths=300),
    _mean("P(B > 3.1)", _BROWNIAN, _PLAIN, _above(3.1), _NORMAL(-3.1), step=0.1, paths=1000),
    _mean("Call far from the money", _geometric(0, 0.2), _PLAIN, "max(x - 1.6, 0)", _call(1.6, 0.2),
          step=0.01, paths=2000),
    _mean("Example 4.2 at t = 10", SDE("-x - x^3", "x", 5), Stable(0.9), "mean_square", 0.022692, t=10,
          step=1e-3, paths=100),
    _mean("Few paths", _BROWNIAN, _SLOW, "mean_square", _SLOW.mean(1), step=0.01, paths=20),
    _mean("Few paths", _BROWNIAN, _SLOW, "mean_square", _SLOW.mean(1), step=0.01, paths=100),
    _mean("Coarse step", _RELAXING, _PLAIN, "x_mean", math.exp(-1), step=0.25, paths=4000),
    _mean("Bias of one standard error", _RELAXING, _PLAIN, "x_mean", math.exp(-1), step=0.05, paths=5000),
    _mean("Small bias, many paths", _geometric(-1, 0.5), _SLOW, "x_mean", _SLOW.laplace(1, 1),
          step=5e-3, paths=200_000),
    _mean("Coarse step, an indicator", _geometric(0, 0.5), _PLAIN, _above(1), _NORMAL(-0.25),
          step=0.25, paths=10_000),
    _mean("t = 1e-3, under a step", _BROWNIAN, _SLOW, "mean_square", _SLOW.mean(1e-3), t=1e-3,
          step=0.01, paths=2000),
    _mean("t = 0.03, a few steps", _BROWNIAN, _SLOW, "mean_square", _SLOW.mean(0.03), t=0.03,
          step=0.01, paths=4000),
    _mean("Tamed Euler from 1e3", _geometric(0.5, 0.2, 1e3), _PLAIN, "x_mean", 1e3 * math.exp(0.5),
          step=1e-3, paths=500, scheme="tamed-euler"),
    _mean("Stiff variance", SDE("-1000*x", 30, 0), _PLAIN, "x_variance", 0.45, step=0.01, paths=1000),
    _mean("Stuck at a jump", SDE("-200*sign(x)", 1, 0), _PLAIN, "x_variance", 1 / (2 * 200**2),
          step=0.01, paths=40),
    _mean("A dt term at a coarse physical_step", _DAMPED, _SLOW, "mean_square", _DAMPED_SQUARE,
          step=0.01, paths=10_000, physical_step=0.25),
    _mean("Steps in t, alpha = 0.3", _geometric(-1, 0.3), Stable(0.3), "x_mean", Stable(0.3).laplace(1, 1),
          step=0.01, paths=4000, stepping="physical"),
    _order("Order for the noise 2x", _geometric(0, 2), _euler_errors(2), 16, 1000),
    _order("Order for additive noise", SDE(0, "s", 0), _RIEMANN_ERRORS, 16, 1000),
    _decay("Decay at a coarse step", 0.02, 2000),
    _mean("Survival, ending on the grid", _BOXED, _SLOW, "alive", 0.418493, step=0.05, paths=20_000),
    _exponent("Exponent, ending on the grid", 20_000),
    _bin("Density at a coarse step", 0.4, 0.2, 50_000),
    _bin("Density in the tail", 2.5, 0.01, 1000),
    _breaking("Ergodicity breaking, few paths", 50),
]
# fmt: on
