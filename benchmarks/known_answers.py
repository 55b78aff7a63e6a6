"""Problems whose answer is known without a simulation, for the calibration of the notes and the verdicts."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, special

import tcsde
from tcsde import SDE, Gamma, Identity, Stable, TemperedStable


class Problem(NamedTuple):
    name: str
    run: Callable[..., tcsde.Result]  # takes the seed and the number of paths
    paths: int  # one at which the problem is of its kind
    quantity: str
    at: float | None
    truth: float


_NORMAL = NormalDist().cdf
_BROWNIAN, _RELAXING = SDE(0, 1, 0), SDE("-x", 1, 1)
_PLAIN, _SLOW = Identity(), Stable(0.7)


def _geometric(rate: float, sigma: float, x0: float = 1) -> SDE:
    return SDE("a*x", "b*x", x0, parameters={"a": rate, "b": sigma})


def _mean(
    name: str, sde: SDE, clock: tcsde.Clock, quantity: str, truth: float, t: float = 1, **settings: Any
) -> Problem:
    """`quantity` is a column, or else the formula of an observable."""
    if quantity not in ("mean_square", "x_mean", "x_variance"):
        settings["observables"], quantity = {"observed": quantity}, "observed"
    name, paths = f"{name}; h = {settings['step']:g}", settings.pop("paths")
    return Problem(name, partial(tcsde.moments, sde, clock, t, **settings), paths, quantity, t, float(truth))


def _order(
    name: str,
    sde: SDE,
    clock: tcsde.Clock,
    order: float,
    halvings: Sequence[int],
    finest: int,
    paths: int,
    **settings: Any,
) -> Problem:
    """The steps are 2^-k for each k in `halvings`, and the reference's is 2^-finest."""
    steps = [2.0**-k for k in halvings]
    run = partial(tcsde.convergence, sde, clock, steps=steps, reference_step=2.0**-finest, **settings)
    name = f"{name}; {len(steps)} steps from 2^-{halvings[0]}, against 2^-{finest}"
    return Problem(name, run, paths, "order", None, order)


def _decay(name: str, step: float, paths: int) -> Problem:
    run = partial(tcsde.decay, _geometric(-1, 0.3), _SLOW, [1e3, 1e6], step=step)
    truth = _SLOW.laplace(1e3, 2 - 0.3**2)
    return Problem(f"{name}; h = {step:g}", run, paths, "mean_square", 1e3, float(truth))


def _exponent(name: str, paths: int, **settings: Any) -> Problem:
    times = {"start": 1, "stop": 100, "count": 9, "spacing": "log"}
    run = partial(tcsde.moments, _BROWNIAN, _SLOW, times, 0.25, fit={}, **settings)
    return Problem(f"{name}; h = 0.25", run, paths, "exponent", None, _SLOW.index)


def _bin(name: str, centre: float, step: float, paths: int) -> Problem:
    """The one bin has the width 0.5."""
    bins = {"x": {"start": centre - 0.25, "stop": centre + 0.25, "count": 1}}
    run = partial(tcsde.density, _RELAXING, _PLAIN, 1, step, bins=bins)
    truth = 2 * (_RELAXED.cdf(centre + 0.25) - _RELAXED.cdf(centre - 0.25))
    return Problem(f"{name}; h = {step:g}", run, paths, "density", 1, truth)


def _breaking(name: str, paths: int) -> Problem:
    """Of Brownian motion, over 21 lags."""
    run = partial(tcsde.ergodicity, _BROWNIAN, _PLAIN, 21, 1, 1)
    return Problem(f"{name}; h = 1", run, paths, "ergodicity_breaking", 1, 79 / 1200)


def _statistic(
    name: str,
    sde: SDE,
    clock: tcsde.Clock,
    formula: str,
    truth: float,
    step: float,
    paths: int,
    **settings: Any,
) -> Problem:
    run = partial(tcsde.moments, sde, clock, 1, step, statistics={"derived": formula}, **settings)
    return Problem(f"{name}; h = {step:g}", run, paths, "derived", 1, truth)


def _exit(
    name: str,
    sde: SDE,
    clock: tcsde.Clock,
    number: str,
    truth: float,
    step: float,
    paths: int,
    last: float = 1e9,
) -> Problem:
    return Problem(
        f"{name}; h = {step:g}", partial(tcsde.passage, sde, clock, last, step), paths, number, None, truth
    )


def _call(strike: float, sigma: float) -> float:
    d = -math.log(strike) / sigma + sigma / 2
    return _NORMAL(d) - strike * _NORMAL(d - sigma)


def _above(level: float) -> str:
    return f"x > {level}"


def _in_wedge(correlation: float) -> float:
    """The chance that two correlated Brownian motions from (1, 1) stay positive up to t = 1."""
    angle, square = math.acos(-correlation), 2 / (1 + correlation)
    n = np.arange(1, 60, 2)
    orders = n * math.pi / angle
    bessels = special.ive((orders - 1) / 2, square / 4) + special.ive((orders + 1) / 2, square / 4)
    return float(math.sqrt(2 * square / math.pi) * (np.sin(n * math.pi / 2) / n * bessels).sum())


_CUBIC, _STABLE = SDE("x - x^3", "x", 1), Stable(0.8)
_MILSTEIN: dict[str, Any] = {"scheme": "semi-implicit-milstein", "endpoint": "exact"}
_DECISION: dict[str, Any] = {"diffusion": [1, 0], "x0": 0, "absorbing": {"x": [-0.8, 0.8]}}
_TIMED = SDE([1.2, 1], variables=["x", "T"], **_DECISION)
_TIMED_IN_T = SDE([1.2, 0], physical_drift=[0, 1], variables=["x", "G"], **_DECISION)
_PULLED = SDE(["-x", 1], variables=["x", "T"], **_DECISION)
_EXIT = 0.8 / 1.2 * math.tanh(0.96)
_DISCOUNTED = math.cosh(0.96) / math.cosh(0.8 * math.sqrt(1.2**2 + 2 * 2**0.7))  # E exp(-phi(2) T)
_PULLED_EXIT = math.sqrt(math.pi) * integrate.quad(lambda x: math.exp(x * x) * math.erf(x), 0, 0.8)[0]
_BARRIERS = SDE("0.05*x", "0.25*x", 100, absorbing={"x": [85, 115]})
_POSITIVE = {"x": [0, None], "y": [0, None]}
_TWINS = SDE(0, [[1], [1]], 0, variables=["x", "y"], reflecting=_POSITIVE)
_QUADRANT = SDE(0, 1, 1, variables=["x", "y"], absorbing=_POSITIVE)
_WEDGE = SDE(0, [[1.0, 0.0], [0.8, 0.6]], 1, variables=["x", "y"], absorbing=_POSITIVE)
_IN_WEDGE = _in_wedge(0.8)
_DAMPED = SDE(0, 1, 0, physical_drift="-2*x")
_DAMPED_SQUARE = 0.211176  # on _SLOW: the integral of exp(-4 (1 - u)) against E[E(u)]
_BOXED = SDE(0, 1, 0, absorbing={"x": [-1, 1]})
_DISC = SDE(0, 1, 0, variables=["x", "y"], absorbing={"x^2 + y^2": [None, 1]})
_UPPER, _NGP = "quantile(x, 0.9)", "mean(x^4)/(3*mean(x^2)^2) - 1"
_RELAXED = NormalDist(math.exp(-1), (-math.expm1(-2) / 2) ** 0.5)  # the law of _RELAXING at t = 1
_TEMPERED, _GAMMA = TemperedStable(0.7, 1), Gamma(2, 1)
_FLIGHT, _WELL = SDE(x0=0, levy={"index": 1.5}), SDE("-x^3", x0=0, levy={"index": 1})
_PARETO = SDE(x0=0, jumps={"rate": 2, "size": "uniform(0, 1)^(-2/3)"})
_MERTON = SDE(
    "0.05*x", "0.2*x", 1, jumps={"rate": 1, "size": "x*expm1(normal(-0.1, 0.15))", "compensated": True}
)
_RESTARTS = SDE(0, 1, 0, jumps={"rate": 1, "to": 0, "time": "physical", "restart": True})
_TWO_MEDIA = Stable("0.3 + 0.45*(x > 0)")


def _shocked(rate: float) -> SDE:
    """Brownian motion with jumps that add 1 to its mean in a unit of time, however rare they are."""
    return SDE(0, 1, 0, jumps={"rate": "r", "size": "1/r"}, parameters={"r": rate})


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
    _order("Order for additive noise", SDE(0, "s", 0), _PLAIN, 1, (4, 6, 8), 15, 400),
    _order("Order of Example 4.1", _CUBIC, Stable(0.9), 0.5, (7, 9, 11), 16, 200),
    _mean("Time of an exit", _TIMED, _PLAIN, "T", _EXIT, t=8, step=0.25, paths=2000),
    _mean("Physical time of an exit", _TIMED_IN_T, _GAMMA, "G", 2 * _EXIT, t=40, step=0.1, paths=1000),
    _mean("Survival in a quadrant", _QUADRANT, _PLAIN, "alive", math.erf(0.5**0.5) ** 2,
          step=0.05, paths=2000),
    _decay("Decay", 4e-3, 200),
    _mean("Survival in an interval", _BOXED, _SLOW, "alive", 0.418493, step=0.01, paths=2000,
          endpoint="exact"),
    _exponent("Exponent of the mean square", 4000, endpoint="exact"),
    _breaking("Ergodicity breaking", 1000),
    _statistic("A quantile", _BROWNIAN, _SLOW, _UPPER, 1.28904, 0.1, 2000, endpoint="exact"),
    _statistic("A ratio of means", _RELAXING, _PLAIN, "mean(x)/mean(x^2)",
               _RELAXED.mean / (_RELAXED.mean**2 + _RELAXED.variance), 5e-3, 2000),
    _exit("Mean passage time, tempered clock", _BOXED, _TEMPERED, "mean_time", 0.7, 0.02, 2000),
    _mean("Aged displacement", _BROWNIAN, Stable(0.5), "(x - at(x, 10))^2", 0.174162, t=11,
          step=0.5, paths=8000, endpoint="exact"),
    _mean("Highest point", _BROWNIAN, _SLOW, "highest(x)", 0.793475, step=0.01, paths=1000),
    _mean("Merton's jumps", _MERTON, _SLOW, "mean_square", 1.207505, step=0.02, paths=2000),
    _mean("Lévy flight, a bounded observable", _FLIGHT, Stable(0.5), "cos(x)", 0.4275836,
          step=0.5, paths=2000, endpoint="exact"),
    _mean("Variance gamma", _BROWNIAN, Gamma(5, 5, inverse=False), "cos(x)", 1.1**-5, step=0.01, paths=1000),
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
    _order("Order for the noise 2x", _geometric(0, 2), _PLAIN, 0.5, (4, 6, 8), 12, 1000),
    _order("Order for additive noise", SDE(0, "s", 0), _PLAIN, 1, (4, 6, 8), 12, 1000),
    _order("Euler's order", _CUBIC, _STABLE, 0.5, (4, 5, 6, 7), 13, 500, endpoint="exact"),
    _order("Milstein's order", _CUBIC, _STABLE, 1, (3, 4, 5, 6), 12, 500, **_MILSTEIN),
    _order("Milstein's order", _CUBIC, _STABLE, 1, (3, 5), 12, 500, **_MILSTEIN),
    _order("Order under small noise", _geometric(-1, 0.3), _PLAIN, 0.5, (4, 5, 6, 7), 13, 200),
    _mean("Exit with a force", _PULLED, _PLAIN, "T", _PULLED_EXIT, t=20, step=0.1, paths=4000),
    _mean("Physical time of an exit, stable clock", _TIMED_IN_T, _SLOW, "exp(-2*G)", _DISCOUNTED, t=8,
          step=0.25, paths=4000),
    _mean("Double barrier option", _BARRIERS, _PLAIN, "alive*exp(-0.05*t)*max(x - 100, 0)", 0.534965, t=0.5,
          step=1 / 12, paths=40_000),
    _mean("Reflected twins", _TWINS, _SLOW, "abs(x - y)", 0, step=0.02, paths=400, endpoint="exact"),
    _mean("Survival in a wedge", _WEDGE, _PLAIN, "alive", _IN_WEDGE, step=0.25, paths=4000),
    _decay("Decay at a coarse step", 0.02, 2000),
    _mean("Survival, ending on the grid", _BOXED, _SLOW, "alive", 0.418493, step=0.05, paths=20_000),
    _exponent("Exponent, ending on the grid", 20_000),
    _bin("Density at a coarse step", 0.4, 0.2, 50_000),
    _bin("Density in the tail", 2.5, 0.01, 1000),
    _breaking("Ergodicity breaking, few paths", 50),
    _statistic("A quantile at a coarse step", _RELAXING, _PLAIN, _UPPER, _RELAXED.inv_cdf(0.9), 0.1, 4000),
    _statistic("A quantile in the tail", _BROWNIAN, _PLAIN, "quantile(x, 0.99)",
               NormalDist().inv_cdf(0.99), 1, 400),
    _statistic("Non-Gaussian parameter", _BROWNIAN, _SLOW, _NGP, 0.329327, 0.5, 2000, endpoint="exact"),
    _statistic("A ratio with a small divisor", SDE(0.1, 1, 0), _PLAIN, "mean(x^2)/mean(x)", 10.1, 1, 1000),
    _exit("Median passage time, stable clock", _BOXED, _SLOW, "median", 0.724379, 0.1, 2000, last=10),
    _exit("Mean passage time out of a disc", _DISC, _PLAIN, "mean_time", 0.5, 0.05, 2000),
    _mean("Aged share that has not moved, on the grid", _BROWNIAN, Stable(0.5), "x == at(x, 10)", 0.805018,
          t=11, step=0.05, paths=2000),
    _mean("Lamperti's variance", _BROWNIAN, _SLOW, "(integral(x > 0)/t - 1/2)^2", 0.65 / 4,
          step=0.02, paths=2000),
    _mean("Rare jumps, mostly unseen", _shocked(2e-4), _PLAIN, "x_mean", 1, step=0.5, paths=1000),
    _mean("Rare jumps, a few dozen", _shocked(0.03), _PLAIN, "x_mean", 1, step=0.5, paths=1000),
    _mean("Lévy flight, an infinite variance", _FLIGHT, _SLOW, "x_mean", 0, step=0.1, paths=1000),
    _mean("Pareto jumps, an infinite variance", _PARETO, _PLAIN, "x_mean", 6, step=1, paths=1000),
    _mean("Lévy flight in a steep well", _WELL, _PLAIN, "abs(x)", 4 / 27**0.5, t=8, step=0.02, paths=1000),
    _exit("Lévy flight out of an interval", SDE(x0=0, levy={"index": 1.5}, absorbing={"x": [-1, 1]}), _PLAIN,
          "mean_time", 1 / math.gamma(2.5), 0.02, 2000),
    _mean("Restarts at a coarse step", _RESTARTS, Stable(0.5), "mean_square", math.erf(1),
          step=0.1, paths=2000),
    _mean("Two media", _BROWNIAN, _TWO_MEDIA, _above(0), 0.352471, t=8, step=0.02, paths=2000),
]
# fmt: on
