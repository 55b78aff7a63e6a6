"""The check of the paper's assumptions: which equations it covers, and where it searches for violations."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tcsde.equations.checks.conditions import CONDITIONS, Examination, bounds_on_step
from tcsde.equations.checks.findings import Finding, Findings
from tcsde.equations.checks.reachable import ReachableSet
from tcsde.equations.checks.scales import scales_of, slowest_time
from tcsde.equations.checks.suprema import INNER, BriefRegion, Region
from tcsde.equations.sde import SDE, checked_sde
from tcsde.messages.errors import TcsdeWarning
from tcsde.validation import arguments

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
    ask: Callable[[Examination], list[Finding]],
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
