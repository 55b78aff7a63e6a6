"""Operational times at which a coefficient is infinite or has no value, whatever the step."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in, singular_factors
from tcsde.validation.arguments import Floats

_POINTS = 65
_ZOOMS = 12  # each narrows an interval 32 times
_MOST_SUSPECTS = 8
_DISTANCES = np.array([1e-5, 1e-8])  # from a suspect, as shares of its time
# The power of 1/distance from which the drift has no integral, and the diffusion's square has none.
_FATAL_POWER = {"drift": 0.98, "diffusion": 0.49}


class SingularTime(NamedTuple):
    coefficient: str
    s: float
    infinite: bool  # or else it has no value

    @property
    def problem(self) -> str:
        state = "is infinite" if self.infinite else "has no value"
        return f"the {self.coefficient} {state} at s = {self.s:.6g}"

    @property
    def remedy(self) -> str:
        if self.s == 0:
            return "No step mends that. Keep the formula off that time, with max(s, 1e-6) in place of s."
        return (
            "No step mends that. End the run before E(t) gets there, or hold the formula back, with "
            f"min(s, {0.999 * self.s:.6g}) in place of s."
        )


def singular_time_near(sde: SDE, s_old: float, s_new: float, state: Floats) -> SingularTime | None:
    """What, if it is the time and not the state, has made the step between these times fail."""
    h = s_new - s_old
    for name in _FATAL_POWER:
        size = _size(sde, name, state)
        usual = size(np.array([s_old + k * h for k in (-3, 0, 4) if s_old + k * h >= 0]))
        if np.isfinite(usual).any():
            s = _highest(size, max(0.0, s_old - h), s_new + h)
            peak = size(np.array([s]))[0]
            if not peak / 1e9 <= usual[np.isfinite(usual)].max() and (s > 0 or s_old == 0):
                beside = size(np.array([s - 1e-9 * h, s + 1e-9 * h]))
                infinite = peak == np.inf or (beside / 100 > np.nanmin(usual)).any()
                return SingularTime(name, s if s > 1e-9 * h else 0.0, bool(infinite))
    return None


def singular_time_passed(sde: SDE, latest: float) -> SingularTime | None:
    """A pole in time that steps up to `latest` have leapt, and beyond which there is no solution.

    It is looked for in formulas, where a denominator in s alone vanishes.
    """
    state = sde.x0 + 0.1 * (np.abs(sde.x0) + (sde.x0 == 0))  # at x0 itself a numerator may vanish
    for name, fatal in _FATAL_POWER.items():
        factors = {factor for formula in sde.formulas(name) for factor in singular_factors(formula)}
        in_time = [factor for factor in factors if names_in(factor) - set(sde.parameters) == {"s"}]
        for s in sorted(s for factor in in_time for s in _near_zeros(sde, factor, latest)):
            far, near = _size(sde, name, state)(s * (1 - _DISTANCES))
            if s < latest * (1 - 1e-9) and near > far * (_DISTANCES[0] / _DISTANCES[1]) ** fatal:
                return SingularTime(name, s, True)
    return None


def _size(sde: SDE, coefficient: str, state: Floats) -> Callable[[Floats], Floats]:
    """The coefficient's largest entry at this state, as a function of s."""
    return lambda s: np.abs(sde.values(coefficient, s, np.tile(state, (len(s), 1)))).max(axis=1)


def _near_zeros(sde: SDE, factor: Node, latest: float) -> Iterator[float]:
    def smallness(s: Floats) -> Floats:
        return -np.abs(sde.evaluate(factor, s, np.tile(sde.x0, (len(s), 1))))

    s = np.linspace(0, latest * 1.001, 4096)
    values = smallness(s)
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    for k in peaks[:_MOST_SUSPECTS]:
        yield _highest(smallness, s[k], s[k + 2])


def _highest(function: Callable[[Floats], Floats], low: float, high: float) -> float:
    """Where `function` peaks, or first has no value."""
    for _ in range(_ZOOMS):
        s = np.linspace(low, high, _POINTS)
        k = int(np.nan_to_num(function(s), nan=np.inf, posinf=np.inf).argmax())
        low, high = s[max(k - 1, 0)], s[min(k + 1, _POINTS - 1)]
    return float(s[k])
