"""The paper's assumptions, each as a quotient that must stay bounded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tcsde.equations.checks.cancellation import divides, rounding_bound
from tcsde.equations.checks.findings import Finding
from tcsde.equations.checks.reachable import ReachableSet
from tcsde.equations.checks.scales import coefficients
from tcsde.equations.checks.suprema import Quotient, Region, Supremum, length
from tcsde.equations.sde import SDE
from tcsde.validation.arguments import Floats, Mask

_F, _G = 0, 1
_ERROR_OF_A_VALUE = 1e-15
_NAMES = ("drift", "diffusion")
_GROWING = "the constant grows without bound"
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


class Examination:
    """This searches one equation for violations. It works with x / unit, so no verdict depends on units.

    K2, K3 and K4 do, since their conditions add 1 to a power of |x|. They are given in the user's units.
    """

    def __init__(
        self, sde: SDE, region: Region, unit: float, reachable: ReachableSet, walled: bool = False
    ) -> None:
        self.walled, self.coefficients = walled, coefficients(sde)
        self.sde, self.region, self.unit, self.reachable = sde, region, np.float64(unit), reachable
        self._may_cancel = [any(divides(sde, one) for one in sde.formulas(name)) for name in _NAMES]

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
        for end in (a, b) if self._may_cancel[which] else ():
            bound = rounding_bound(self.sde, _NAMES[which], end[:, 0], self.unit * end[:, 1:])
            noise += bound[:, None] / self.unit
        same = u == v
        return np.where(same, 0, u - v), np.where(same, 0, noise)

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
