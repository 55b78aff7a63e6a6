"""Times, physical or operational, at which a coefficient is infinite or has no value, whatever the step."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in, singular_factors
from tcsde.validation.arguments import Floats

_POINTS = 65
_ZOOMS = 12  # each narrows an interval 32 times
_MOST_SUSPECTS = 8
_SUMMED = 100  # steps, over which a stand-in for the time 0 makes the integral right
_WEAK = 0.05  # up to this power of 1/t, the middle of the first step will do
_DISTANCES = np.array([1e-5, 1e-8])  # from a suspect, as shares of its time
_FATAL = 0.98  # the power of 1/distance from which the drift, or the diffusion's square, has no integral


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


class Line(NamedTuple):
    """The equation as one of its times varies, with the other time and the state held."""

    sde: SDE
    time: str
    other: float
    state: Floats

    def _points(self, at: Floats) -> tuple[Floats, Floats, Floats]:
        held, x = np.full(len(at), self.other), np.tile(self.state, (len(at), 1))
        return (at, x, held) if self.time == "s" else (held, x, at)

    def size(self, coefficient: str, at: Floats) -> Floats:
        """Of its largest entry."""
        return np.abs(self.sde.values(coefficient, *self._points(at))).max(axis=1)

    def smallness(self, factor: Node, at: Floats) -> Floats:
        return -np.abs(self.sde.evaluate(factor, *self._points(at)))


def singular_time_near(line: Line, old: float, new: float) -> SingularTime | None:
    """What, if it is the time and not the state, has made the step between these times fail."""
    h = new - old
    for name in line.sde.parsed if h > 0 else ():
        size = partial(line.size, name)
        usual = size(np.array([old + k * h for k in (-3, 0, 4) if old + k * h >= 0]))
        if np.isfinite(usual).any():
            at = _highest(size, max(0.0, old - h), new + h if line.time == "s" else new)
            peak = size(np.array([at]))[0]
            if not peak / 1e9 <= usual[np.isfinite(usual)].max() and (at > 0 or old == 0):
                beside = size(np.array([at - 1e-9 * h, at + 1e-9 * h]))
                infinite = peak == np.inf or (beside / 100 > np.nanmin(usual)).any()
                return SingularTime(name, line.time, at if at > 1e-9 * h else 0.0, bool(infinite))
    return None


def with_stand_in(
    singular: SingularTime, line: Line, step: float, time_after: Callable[[float], float]
) -> SingularTime:
    """For a singularity at 0. `time_after(u)` is the line's time after steps of the total length u.

    Let the coefficient, or the diffusion's square, go as u^-p. The sum over the left ends of n steps then
    equals the integral if the first is taken at c steps, with c^-p = n^(1-p) / (1-p) less the other terms.
    """
    far, near = line.size(
        singular.coefficient, np.array([time_after(step * share) for share in (1e-2, 1e-4)])
    )
    with np.errstate(all="ignore"):
        p = float(np.log(near / far) / np.log(100)) / line.sde.terms[singular.coefficient].noise.exponent
    if p >= _FATAL:
        return singular
    share = 0.5
    if p > _WEAK:
        share = (_SUMMED ** (1 - p) / (1 - p) - (np.arange(1, _SUMMED) ** -p).sum()) ** (-1 / p)
    return singular._replace(stand_in=time_after(step * share))


def singular_time_passed(sde: SDE, latest_t: float, latest_s: float) -> SingularTime | None:
    """A pole in time that steps have leapt, and beyond which there is no solution.

    It is looked for in formulas, where a denominator in one time alone vanishes.
    """
    state = sde.x0 + 0.1 * (np.abs(sde.x0) + (sde.x0 == 0))  # at x0 itself a numerator may vanish
    lines = (
        (Line(sde, "s", 0.37 * latest_t, state), latest_s),
        (Line(sde, "t", 0.37 * latest_s, state), latest_t),
    )
    for (line, latest), name in product(lines, sde.parsed):
        factors = {factor for formula in sde.formulas(name) for factor in singular_factors(formula)}
        in_time = [factor for factor in factors if names_in(factor) - set(sde.parameters) == {line.time}]
        if in_time and latest > 0 and _is_fatal(line._replace(state=sde.x0), name, latest * _DISTANCES):
            return SingularTime(name, line.time, 0.0, True)
        for at in sorted(at for factor in in_time for at in _near_zeros(line, factor, latest)):
            if at < latest * (1 - 1e-9) and _is_fatal(line, name, at * (1 - _DISTANCES)):
                return SingularTime(name, line.time, at, True)
    return None


def _is_fatal(line: Line, coefficient: str, approach: Floats) -> bool:
    far, near = line.size(coefficient, approach)
    return bool(
        near > far * (_DISTANCES[0] / _DISTANCES[1]) ** (_FATAL * line.sde.terms[coefficient].noise.exponent)
    )


def _near_zeros(line: Line, factor: Node, latest: float) -> Iterator[float]:
    at = np.linspace(0, latest * 1.001, 4096)
    values = line.smallness(factor, at)
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    for k in peaks[:_MOST_SUSPECTS]:
        yield _highest(partial(line.smallness, factor), at[k], at[k + 2])


def _highest(function: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Where `function` peaks, or first has no value."""
    for _ in range(_ZOOMS):
        s = np.linspace(low, high, _POINTS)
        k = int(np.nan_to_num(function(s), nan=np.inf, posinf=np.inf).argmax())
        low, high = s[max(k - 1, 0)], s[min(k + 1, _POINTS - 1)]
    return float(s[k])
