"""The paper's assumptions, each as a quotient that must stay bounded."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tcsde.equations.checks.cancellation import rounding_bound
from tcsde.equations.checks.findings import Finding, Findings
from tcsde.equations.checks.reachable import ReachableSet
from tcsde.equations.checks.scales import coefficients, scales_of, slowest_time
from tcsde.equations.checks.suprema import INNER, BriefRegion, Quotient, Region, Supremum, length
from tcsde.equations.sde import SDE, checked_sde
from tcsde.messages.errors import TcsdeWarning
from tcsde.validation import arguments
from tcsde.validation.arguments import Floats, Mask

_F, _G = 0, 1
_ERROR_OF_A_VALUE = 1e-15
_GROWING = "the constant grows without bound"
_NOT_DUAL = (
    "The assumptions were not checked. Deng and Liu's theorems rest on X(t) = Y(E(t)), which is false for an "
    "equation in physical time, with `t` in a coefficient, a physical_drift, or jumps in physical time."
)
_NOT_PLAIN = "The assumptions were not checked. Deng and Liu's theorems know of no {}."
_OTHER_CLOCK = (
    "The assumptions were not checked. Deng and Liu's theorems rest on an inverse subordinator that is "
    "independent of the path."
)
_WALLED = (
    "Deng and Liu's theorems do not cover walls, which lower the strong order of every scheme to 1/2 or "
    "less. The assumptions were searched for the equation without them."
)
CONDITIONS = {
    "Assumption 2.1": "<x - y, f(x) - f(y)> <= K1 |x - y|^2",
    "Assumption 2.2": "f and g are Hölder in s",
    "Assumption 2.3": "f is Lipschitz up to a factor |x|^(b/2), and g is Lipschitz",
    "Assumption 2.4": "<x, f> + (p - 1)/2 |g|^2 <= K4 (1 + |x|^2)",
    "(3.9)": "<x, f> + |g|^2 / 2 <= -L1 |x|^2",
    "(3.10)": "<x, f> <= -L2 |x|^2 and |g|^2 <= L3 |x|^2 with 2 L2 > L3",
    "Unique root": "h < 1/K1",
    "Step of Theorem 3.2": "h < 1/(2 (K1 + 1))",
}


def check(
    sde: SDE, step: float | None = None, *, horizon: float = 10.0, radius: float | None = None
) -> Findings:
    """Search for violations of Assumptions 2.1 to 2.4, (3.9), (3.10) and the bounds on the step.

    The search covers operational times up to `horizon` and |x| up to `radius`. By default that is 1e5 times
    |x0|, or more if the coefficients change their growth further out. It stays on the start's side of a pole.
    It warns of what puts the equation outside the convergence theorems. It proves nothing.
    The theorems do not cover an equation with `t`, a dt term, jumps or Lévy noise: there it only warns of
    that. Nor do they cover walls.
    """
    findings = examine(sde, step, horizon=horizon, radius=radius)
    for warning in findings.warnings():
        warnings.warn(warning, TcsdeWarning, stacklevel=2)
    return findings


def examine(
    sde: SDE, step: float | None = None, *, horizon: float, radius: float | None = None, brief: bool = False
) -> Findings:
    """Return the findings of `check`, without its warnings. A `brief` search may miss a jump or a cusp."""
    checked_sde(sde)
    horizon = arguments.positive(horizon, "horizon")
    step = None if step is None else arguments.positive(step, "step")
    return _searched(sde, lambda examination: examination.findings(step), horizon, radius, brief)


def with_step(findings: Findings, step: float | None) -> Findings:
    """Return the findings with the bounds on the step judged for another step, without a new search."""
    if findings.obstacle:
        return findings
    renewed = dict(findings) | {
        found.name: found for found in bounds_on_step(list(findings.values())[:3], step)
    }
    return Findings(list(renewed.values()), findings.region, caveat=findings.caveat)


def on_another_clock() -> Findings:
    """Return the findings for any equation on a clock that is not inverted, or that follows the state."""
    return Findings.beyond_theorems(CONDITIONS, _OTHER_CLOCK, "this clock")


def is_stable(sde: SDE, horizon: float) -> bool:
    """Tell whether the search finds no violation of (3.9), whatever the unit of time."""
    found = _searched(sde, lambda examination: [examination.decay(slowest_time(sde))], horizon)
    return bool(found["(3.9)"].holds)


def _searched(
    sde: SDE,
    ask: Callable[["Examination"], list[Finding]],
    horizon: float,
    radius: float | None = None,
    brief: bool = False,
) -> Findings:
    if sde.uses_physical_time:
        return Findings.beyond_theorems(CONDITIONS, _NOT_DUAL, "physical time")
    if not sde.is_plain:
        return Findings.beyond_theorems(CONDITIONS, _NOT_PLAIN.format(sde.further_terms), sde.further_terms)
    with np.errstate(all="ignore"):
        unit, largest = scales_of(sde, horizon)
        radius = 1e5 * min(largest, 1e50 * unit) if radius is None else arguments.positive(radius, "radius")
        unit = min(unit, radius)
        reachable = ReachableSet(sde, unit)
        searched = (BriefRegion if brief else Region)(sde.dim, horizon, radius / unit)
        findings = ask(Examination(sde, searched, unit, reachable))
        if not all(_is_inside(sde, found) for found in findings):
            inside = ask(Examination(sde, searched, unit, reachable, walled=True))
            findings = [_within_walls(sde, *both) for both in zip(findings, inside, strict=True)]
    side = ", on the start's side of the drift's poles" * reachable.fenced + ", in its brief form" * brief
    region = f"0 <= s <= {horizon:.4g} and {INNER * unit:.4g} <= |x| <= {radius:.4g}{side}"
    return Findings(findings, region, caveat=_WALLED * bool(sde.walls))


def _is_inside(sde: SDE, found: Finding) -> bool:
    states = [np.atleast_1d(found.point[name]) for name in "xy" if found.point and name in found.point]
    return all(map(sde.walls.contain, states))


def _within_walls(sde: SDE, anywhere: Finding, inside: Finding) -> Finding:
    """Reconcile a finding of the search everywhere with that of the search between the walls.

    The latter has few points between near walls, so it may show a violation, but not its absence.
    """
    if _is_inside(sde, anywhere):
        return anywhere
    if inside.holds is False and _is_inside(sde, inside):
        return inside
    return replace(anywhere, holds=None, point=None, reason="the violation that was found lies beyond a wall")


class Examination:
    """This searches one equation for violations. It works with x / unit, so no verdict depends on units.

    K2, K3 and K4 do, since their conditions add 1 to a power of |x|. They are given in the user's units.
    """

    def __init__(
        self, sde: SDE, region: Region, unit: float, reachable: ReachableSet, walled: bool = False
    ) -> None:
        self.walled, self.coefficients = walled, coefficients(sde)
        self.sde, self.region, self.unit, self.reachable = sde, region, np.float64(unit), reachable

    def at(self, points: Floats, which: int) -> Floats:
        """Return f or g, as `which` says, over `unit` at rows (s, x / unit). It is NaN where no path gets."""
        x = self.unit * points[:, 1:]
        values = self.coefficients[which](points[:, 0], x) / self.unit
        return (
            np.where(self.covers(x)[:, None], values, np.nan)
            if self.reachable.fenced or self.walled
            else values
        )

    def covers(self, x: Floats) -> Mask:
        return self.reachable.covers(x) & (self.sde.walls.contain(x) | (not self.walled))

    def constant(self, weighted: Callable[[float], Quotient], found: Supremum) -> float:
        """Return the supremum `found` of `weighted(1)`, but with |x| in the user's units."""
        return (
            found.value
            if self.unit == 1 or not found.bounded
            else self.region.supremum(weighted(self.unit)).value
        )

    def change(self, a: Floats, b: Floats, which: int) -> tuple[Floats, Floats]:
        """Return f(a) - f(b), or the same of g, and how much of each entry may be rounding."""
        u, v = self.at(a, which), self.at(b, which)
        noise = _ERROR_OF_A_VALUE * (1 + np.abs(u) + np.abs(v))
        for end in (a, b):
            bound = rounding_bound(self.sde, ("drift", "diffusion")[which], end[:, 0], self.unit * end[:, 1:])
            noise += bound[:, None] / self.unit
        return np.where(u == v, 0, u - v), np.where(u == v, 0, noise)

    def squared_change(self, which: int) -> Quotient:
        def quotient(a: Floats, b: Floats) -> Floats:
            change, noise = self.change(a, b, which)
            return np.where(np.isinf(noise), np.inf, np.maximum(np.abs(change) - noise, 0) ** 2).sum(axis=1)

        return quotient

    def energy(self, a: Floats, noise: float) -> Floats:
        """Return <x, f> + noise |g|^2, less what rounding may add where the terms of <x, f> cancel."""
        terms = a[:, 1:] * self.at(a, _F)
        rounding = _ERROR_OF_A_VALUE * np.nan_to_num(np.abs(terms).sum(axis=1), posinf=0) * (self.sde.dim > 1)
        return terms.sum(axis=1) - rounding + noise * length(self.at(a, _G)) ** 2

    def growth(self, quotient: Quotient, in_time: bool = False) -> float:
        """Return the power of |x| at which a quotient grows, rounded up to a tenth. Faster growth gives 0."""
        profiles = [
            self.region.by_shell(quotient, in_time)[1:3],
            self.region.closing_in(quotient, in_time)[1][2:4],
        ]
        powers = [float(np.log10(outer / inner)) for outer, inner in profiles]
        return max((math.ceil(10 * power - 0.3) / 10 for power in powers if 0 < power < 40), default=0.0)

    def point(self, found: Supremum, pair: bool) -> dict[str, Any]:
        def state(row: Floats) -> Any:
            return (self.unit * row[1:]).tolist() if len(row) > 2 else float(self.unit * row[1])

        point = {"s": float(found.a[0]), "x": state(found.a)}
        if pair:
            point |= {"y": state(found.b)} if found.a[0] == found.b[0] else {"s'": float(found.b[0])}
        return point

    def judged(
        self,
        name: str,
        parts: list[Supremum],
        pair: bool,
        constants: dict[str, float],
        about: Sequence[int] = (_F, _G),
    ) -> Finding:
        """Judge a condition. It holds if the coefficients in `about` have values and `parts` are bounded."""
        condition, points = CONDITIONS[name], self.region.pairs()[0][::-1]
        points = points[self.covers(self.unit * points[:, 1:])]
        for which in about:
            undefined = np.isnan(self.at(points, which)).any(axis=1) & (length(points[:, 1:]) < 10)
            if undefined.any():
                where = self.point(Supremum(0.0, *[points[undefined][0]] * 2), False)
                return Finding(name, condition, False, {}, where, f"{'fg'[which]} has no value there")
        for part in parts:
            if not part.bounded:
                return Finding(name, condition, False, {}, self.point(part, pair), _GROWING)
        return Finding(name, condition, True, constants)

    def findings(self, step: float | None) -> list[Finding]:
        one_sided, in_time, in_space = self.one_sided(), self.in_time(), self.in_space()
        p = 2 * max(in_time.constants.get("a", 2), in_space.constants.get("b", 0)) + 1  # as Theorem 3.2 needs
        stability = [self.decay(), self.decay_by_parts()]
        return [
            one_sided,
            in_time,
            in_space,
            self.moments(p),
            *stability,
            *bounds_on_step([one_sided, in_time, in_space], step),
        ]

    def moments(self, p: float) -> Finding:
        def weighted(unit: float) -> Quotient:
            return lambda a, b: self.energy(a, (p - 1) / 2) / (unit**-2 + length(a[:, 1:]) ** 2)

        found = self.region.supremum(weighted(1.0))
        constants = {"K4": max(self.constant(weighted, found), 0), "p": p}
        return self.judged("Assumption 2.4", [found], False, constants)

    def one_sided(self) -> Finding:
        def quotient(a: Floats, b: Floats) -> Floats:
            (change, noise), gap = self.change(a, b, _F), (a - b)[:, 1:]
            return (gap * change - np.abs(gap) * noise).sum(axis=1) / length(gap) ** 2

        found = self.region.supremum(quotient)
        return self.judged("Assumption 2.1", [found], True, {"K1": found.value}, about=[_F])

    def in_time(self) -> Finding:
        name = "Assumption 2.2"
        if not self.sde.depends_on_s:
            return self.judged(name, [], True, {"K2": 0.0, "gamma": 2.0, "a": 2.0})
        f, g = self.squared_change(_F), self.squared_change(_G)
        power = max(2.0, self.growth(f, in_time=True))

        def weighted(unit: float) -> Quotient:
            def quotient(a: Floats, b: Floats) -> Floats:
                size = unit * length(a[:, 1:])
                return unit**2 * np.maximum(f(a, b) / (1 + size**power), g(a, b) / (1 + size**2))

            return quotient

        def zoomed(unit: float) -> tuple[Supremum, Floats, Floats]:
            zoom = self.region.closing_in(weighted(unit), in_time=True)[0][:18]
            gaps, sizes = np.array([(pair.b[0] - pair.a[0], max(pair.value, 1e-300)) for pair in zoom]).T
            return zoom[-1], gaps, sizes

        found = self.region.supremum(weighted(1.0), in_time=True)
        if not (found.bounded and found.value > 0):
            return self.judged(name, [found], True, {"K2": 0.0, "gamma": 2.0, "a": power})
        closest, gaps, sizes = zoomed(1.0)
        gamma = min(2.0, round(float(np.polyfit(np.log(gaps[8:]), np.log(sizes[8:]), 1)[0]), 2))
        if not gamma > 0.02:
            return Finding(
                name, CONDITIONS[name], False, {}, self.point(closest, True), "a coefficient jumps"
            )
        _, gaps, sizes = zoomed(self.unit)
        constants = {"K2": float((sizes / gaps**gamma).max()), "gamma": gamma, "a": power}
        return self.judged(name, [], True, constants)

    def in_space(self) -> Finding:
        f, g = self.squared_change(_F), self.squared_change(_G)
        power = self.growth(lambda a, b: f(a, b) / length(a - b) ** 2)

        def weighted(unit: float) -> Quotient:
            def quotient(a: Floats, b: Floats) -> Floats:
                weight = 1 + (unit * length(a[:, 1:])) ** power + (unit * length(b[:, 1:])) ** power
                return f(a, b) / length(a - b) ** 2 / weight

            return quotient

        drift = self.region.supremum(weighted(1.0))
        noise = self.region.supremum(lambda a, b: g(a, b) / length(a - b) ** 2)
        constants = {"K3": max(self.constant(weighted, drift), noise.value), "b": power}
        return self.judged("Assumption 2.3", [drift, noise], True, constants)

    def rate(self, noise: float, time: float = 1.0) -> Supremum:
        """Return 1 / L, in units of `time`, for the largest L with <x, f> + noise |g|^2 <= -L |x|^2."""
        found = self.region.supremum(
            lambda a, b: length(a[:, 1:]) ** 2 / np.abs(np.minimum(time * self.energy(a, noise), 0))
        )
        return found._replace(bounded=found.bounded and found.value < 1e12)

    def decay(self, time: float = 1.0) -> Finding:
        both = self.rate(0.5, time)
        return _of_stability(
            self.judged("(3.9)", [both], False, {"L1": float(1 / np.float64(both.value) / time)})
        )

    def decay_by_parts(self) -> Finding:
        drift = self.rate(0.0)
        noise = self.region.supremum(lambda a, b: (length(self.at(a, _G)) / length(a[:, 1:])) ** 2)
        l2 = float(1 / np.float64(drift.value))
        found = self.judged("(3.10)", [drift, noise], False, {"L2": l2, "L3": noise.value})
        if found.holds and not 2 * l2 > noise.value * (1 + 1e-9):
            return replace(found, holds=False, point=self.point(drift, False), reason="2 L2 <= L3")
        return _of_stability(found)


def _of_stability(found: Finding) -> Finding:
    return replace(found, reason="no such constants exist") if found.reason == _GROWING else found


def bounds_on_step(assumptions: Sequence[Finding], step: float | None) -> list[Finding]:
    """Judge the two bounds on the step, given the findings on Assumptions 2.1 to 2.3."""
    one_sided, in_time, in_space = assumptions
    is_constant = in_time.constants.get("K2") == in_space.constants.get("K3") == 0
    findings = []
    for name, factor, shift in (("Unique root", 1, 0), ("Step of Theorem 3.2", 2, 1)):
        condition = CONDITIONS[name]
        if step is None or not one_sided.holds:
            findings.append(Finding(name, condition, None, reason="it takes K1 and a fixed step in s"))
            continue
        k1 = max(0.0, one_sided.constants["K1"]) * (1 + 1e-6)  # the search approaches it from below
        inverse = factor * (k1 + shift)
        holds, bound = step * inverse < 1, {"bound": 1 / inverse} if inverse > 1e-9 else {}
        if is_constant and not holds:
            findings.append(
                Finding(name, condition, None, reason="f and g are constant, so any step is exact")
            )
            continue
        findings.append(
            Finding(
                name, condition, holds, {"h": step, **bound}, reason="" if holds else "use a smaller step"
            )
        )
    return findings
