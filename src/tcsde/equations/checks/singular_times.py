"""Times, physical or operational, at which a coefficient is infinite or has no value, whatever the step."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from tcsde.equations.lines import OFF_ROUND, POLE, Line, growth, peaks
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in, singular_factors
from tcsde.validation.arguments import Floats

_MOST_SUSPECTS = 8
_SUMMED = 100  # steps, over which a stand-in for the time 0 makes the integral right
_WEAK = 0.05  # up to this power of 1/t, the middle of the first step will do
_DISTANCES = np.array([1e-5, 1e-8])  # from a suspect, as shares of its time


class SingularTime(NamedTuple):
    coefficient: str
    time: str  # "t" or "s"
    at: float
    infinite: bool  # or else it has no value
    stand_in: float | None = None  # for the time 0, which gives the first steps their right weight

    @property
    def problem(self) -> str:
        state = "is infinite" if self.infinite else "has no value"
        return f"the {self.coefficient} {state} at {self.time} = {self.at:.6g}"

    @property
    def remedy(self) -> str:
        time, clock = self.time, "E(t)" if self.time == "s" else "t"
        if self.at > 0:
            how = f"End the run before {clock} gets there, or hold the formula back, "
            return f"No step mends that. {how}with min({time}, {0.999 * self.at:.6g}) in place of {time}."
        if self.stand_in is None:
            return f"No solution starts there. Start later, with {time} + 1 or the like in place of {time}."
        return (
            f"Write max({time}, {self.stand_in:.3g}) in place of {time}, which gives the first "
            "steps their right weight. That number belongs to this step, and must shrink with it."
        )


def singular_time_near(sde: SDE, line: Line, old: float, new: float) -> SingularTime | None:
    """Return the singular time that made the step from `old` to `new` fail, or None if there is none."""
    h = new - old
    for name in sde.parsed if h > 0 else ():
        size = partial(line.size, name)
        usual = size(np.array([old + k * h for k in (-3, 0, 4) if old + k * h >= 0]))
        if np.isfinite(usual).any():
            (at,) = peaks(
                size, np.array([max(0.0, old - h)]), np.array([new + h if line.name == "s" else new])
            )
            peak = size(np.array([at]))[0]
            if not peak / 1e9 <= usual[np.isfinite(usual)].max() and (at > 0 or old == 0):
                beside = size(np.array([at - 1e-9 * h, at + 1e-9 * h]))
                infinite = peak == np.inf or (beside / 100 > np.nanmin(usual)).any()
                return SingularTime(name, line.name, at if at > 1e-9 * h else 0.0, bool(infinite))
    return None


def with_stand_in(
    sde: SDE, singular: SingularTime, line: Line, step: float, time_after: Callable[[float], float]
) -> SingularTime:
    """Return a singularity at time 0 with a stand-in for that time, if the coefficient is integrable.

    `time_after(u)` is the line's time after steps of the total length u.
    Let the coefficient, or the diffusion's square, go as u^-p. The sum over the left ends of n steps then
    equals the integral if the first is taken at c steps, with c^-p = n^(1-p) / (1-p) less the other terms.
    """
    shares = np.array([1e-2, 1e-4])
    sizes = line.size(singular.coefficient, np.array([time_after(step * share) for share in shares]))
    p = float(growth(sizes, shares)[0]) / sde.terms[singular.coefficient].noise.exponent
    if p >= POLE:
        return singular
    share = 0.5
    if p > _WEAK:
        share = (_SUMMED ** (1 - p) / (1 - p) - (np.arange(1, _SUMMED) ** -p).sum()) ** (-1 / p)
    return singular._replace(stand_in=time_after(step * share))


def singular_time_passed(sde: SDE, latest_t: float, latest_s: float) -> SingularTime | None:
    """Return a pole in time that steps have leapt, and beyond which there is no solution, or None.

    It is looked for in formulas, where a denominator in one time alone vanishes.
    """
    with np.errstate(over="ignore"):
        state = sde.x0 + 0.1 * (np.abs(sde.x0) + (sde.x0 == 0))  # at x0 itself a numerator may vanish
    lines = (
        (Line(sde, "s", OFF_ROUND * latest_t, 0.0, state), latest_s),
        (Line(sde, "t", 0.0, OFF_ROUND * latest_s, state), latest_t),
    )
    for (line, latest), name in product(lines, sde.parsed):
        factors = {factor for formula in sde.formulas(name) for factor in singular_factors(formula)}
        in_time = [factor for factor in factors if names_in(factor) - set(sde.parameters) == {line.name}]
        if in_time and latest > 0 and _is_fatal(sde, line._replace(x=sde.x0), name, latest * _DISTANCES):
            return SingularTime(name, line.name, 0.0, True)
        for at in sorted(at for factor in in_time for at in _near_zeros(line, factor, latest)):
            if at < latest * (1 - 1e-9) and _is_fatal(sde, line, name, at * (1 - _DISTANCES)):
                return SingularTime(name, line.name, at, True)
    return None


def _is_fatal(sde: SDE, line: Line, coefficient: str, approach: Floats) -> bool:
    """Tell whether a drift, or the diffusion's square, has no integral on the way to a time."""
    power = growth(line.size(coefficient, approach), _DISTANCES)[0]
    return bool(power > POLE * sde.terms[coefficient].noise.exponent)


def _near_zeros(line: Line, factor: Node, latest: float) -> list[float]:
    def smallness(at: Floats) -> Floats:
        return -np.abs(line.formula(factor, at))

    at = np.linspace(0, latest * 1.001, 4096)
    values = smallness(at)
    found = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))[:_MOST_SUSPECTS]
    return peaks(smallness, at[found], at[found + 2]).tolist()
