"""Whether the paths follow the equation asked for, judged by its formulas and the solver's event counts."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.notes import on_the_run
from tcsde.diagnostics.record import LONG_STEP, Diagnostic, Estimate, as_remarks
from tcsde.diagnostics.stepped_over import pulses, switches_off_grid
from tcsde.equations.checks.cancellation import REWRITE, cancelled_coefficient, underflowing_coefficient
from tcsde.equations.checks.singular_times import singular_time_passed
from tcsde.equations.checks.singular_walls import singular_walls
from tcsde.equations.checks.switches import Extent, Lengths
from tcsde.equations.lines import OFF_ROUND
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node, names_in
from tcsde.messages.notation import counted, listed
from tcsde.schemes.base import Scheme
from tcsde.solver.events import EventCounts
from tcsde.validation.arguments import Floats

_TURNED_BACK = (
    "the implicit step turned the path back at a singularity of the drift that may be no true pole",
    "If paths should cross it, smooth the drift there, as x/(x^2 + 1e-4) does 1/x.",
)
_ESCAPED = (
    "an explicit step leapt over a pole of the drift, which no solution crosses",
    "Use a semi-implicit scheme, which keeps to its side.",
)
_OVERLONG = (
    "a step was too long for the implicit equation, whose root may then be far from the solution, or one of "
    "several",
    "Use a smaller step. Under physical stepping a step in E has no bound; operational stepping has one.",
)
_LEAPT = (
    "a step may have leapt over a region that a wall on a formula shuts out, without meeting the wall",
    "Use a formula that changes its sign there, such as x - y for abs(x - y), or a smaller step.",
)
_REGROWN = (
    "a variable underflowed, where float64 loses track of it, and its equation may make it grow again",
    "Write the equation for that variable's logarithm, by Itô's formula.",
)
_MOST_WIDTHS = 8  # between two walls, in the noise of a step. A bridge is cut into only so many pieces
_SQUARES = 1e140  # beyond this size, or its inverse, the squares of a state and of its moves leave float64


class Simulation(NamedTuple):
    sde: SDE
    scheme_at: Callable[[float], Scheme]  # for each step
    start: Floats
    unit: float  # a typical size of the state
    horizon: float  # the latest physical time
    paths: int
    lengths: Lengths  # of the step that decides
    measures_bias: bool
    measures_squares: bool
    extremes: Sequence[Node]  # the formulas whose highest or lowest values are taken
    margin: float  # steps that are so many times as long must see every pulse


def fidelity(run: Simulation, events: Mapping[float, EventCounts], decisive: float) -> Estimate:
    """Return doubts and remarks on whether the paths follow the equation, and the count that underflowed.

    `events` has the solver's counts for each step. Those of the step `decisive` may put the run in doubt.
    """
    seen = events[decisive]
    size = max(seen.peak if math.isfinite(seen.peak) else 0.0, float(np.abs(run.start).max()))
    extent = Extent(run.horizon, seen.latest, size)
    doubts, remarks = list(_on_equation(run, decisive, extent)), list(_on_inertia(run.sde))

    def on_dropping(step: float) -> tuple[str, str]:
        return run.scheme_at(step).dropped_warning(step)

    for kind, told in (
        ("turned_back", lambda step: _TURNED_BACK),
        ("escaped", lambda step: _ESCAPED),
        ("overlong", lambda step: _OVERLONG),
        ("leapt", lambda step: _LEAPT),
        ("regrown", lambda step: _REGROWN),
        ("drift_dropped", on_dropping),
    ):
        counts = {step: getattr(own, kind) for step, own in events.items() if getattr(own, kind)}
        widespread = getattr(seen, kind) > math.sqrt(run.paths) / 2 * (kind != "regrown")
        if counts:
            step = decisive if widespread else min(counts)
            what, remedy = told(step)
            others = f" (and at {counted(len(counts) - 1, 'larger step')})" if len(counts) > 1 else ""
            doubt = Diagnostic(
                f"on {counts[step]:.0f} of {run.paths} paths at step {step:g}{others}, {what}", remedy
            )
            if widespread:  # enough paths to move a mean by a part of its standard error
                doubts.append(doubt._replace(cause=LONG_STEP * (kind in ("overlong", "drift_dropped"))))
            else:
                remarks.append(on_the_run(doubt))
    if not any(own.drift_dropped for own in events.values()):
        caveats = (run.scheme_at(step).caveat(max(size, events[step].peak), step) for step in sorted(events))
        remarks += list(filter(None, caveats))[:1]
    if seen.absorbed_early:
        remarks.append(
            f"{seen.absorbed_early:.0f} of {run.paths} paths were absorbed during the burn-in, and count as "
            "absorbed at t = 0. For a start in equilibrium inside the walls, give x0 as a draw from its law."
        )
    if not (run.measures_bias or doubts):
        remarks += list(switches_off_grid(run.sde, extent, run.lengths))[:1]
    return Estimate({}, {"underflowed": int(seen.underflowed)}, doubts + as_remarks(remarks))


def _on_equation(run: Simulation, step: float, extent: Extent) -> Iterator[Diagnostic]:
    sde = run.sde
    singular = singular_time_passed(sde, extent.t, extent.s)
    if singular:
        reason = f"{singular.problem}, and paths stepped over that time, beyond which there is no solution"
        yield Diagnostic(reason, singular.remedy)
    is_noisy = not sde.is_zero("diffusion")
    longer = Lengths(*(run.margin * length for length in run.lengths))
    yield from islice(pulses(sde, extent, longer, run.paths, [*sde.walls.formulas, *run.extremes]), 1)
    for wall in singular_walls(sde, run.start, run.unit, OFF_ROUND * extent.t, OFF_ROUND * extent.s):
        reason = (
            f"{wall}, so the error shrinks very slowly with the step, and may far exceed the measured bias"
        )
        yield Diagnostic(reason, "Move the wall a little inwards, or remove it if no path can get there.")
    yield from islice(_on_narrow_walls(run), 1)
    cancelled = cancelled_coefficient(sde, run.start, step, extent.s)
    if cancelled:
        yield Diagnostic(
            f"rounding leaves the {cancelled} no digits at the start, so paths may stay there", REWRITE
        )
    lost = underflowing_coefficient(sde, np.where(run.start == 0, run.unit, run.start))
    if lost:
        reason = f"a power in the {lost} underflows at states of about {run.unit:.1g}, and its term is lost"
        yield Diagnostic(reason, "Use another unit for the state, or divide before the power, as in (x/L)^3.")
    if (run.measures_squares or (sde.walls and is_noisy)) and not 1 / _SQUARES < run.unit < _SQUARES:
        reason = (
            f"states of about {run.unit:.1g} have squares that underflow or overflow, and this run needs them"
        )
        yield Diagnostic(reason, "Use another unit for the state.")


def _on_narrow_walls(run: Simulation) -> Iterator[Diagnostic]:
    sde, widths = run.sde, np.diff(run.sde.walls.at)[:, 0]
    if sde.walls.enclose and sde.walls.absorb:
        noise = sde.values("diffusion", np.zeros(1), run.start[None]).reshape(sde.dim, -1)
        for ratio in np.hypot.reduce(noise, axis=1) * math.sqrt(run.lengths.s) / widths:
            if ratio > _MOST_WIDTHS:
                reason = f"the noise of one step spans the room between two walls {ratio:.3g} times"
                yield Diagnostic(
                    reason, f"Use a step at least {ratio**2:.1g} times shorter.", cause=LONG_STEP
                )


def _on_inertia(sde: SDE) -> Iterator[str]:
    """Yield a remark if a wall reflects a variable without noise, but not the variables that drive it."""
    walls, is_noisy = sde.walls, sde.moved_by("diffusion")
    for k in walls.reflected:
        own = {name: i for i, name in enumerate(sde.variables) if name in names_in(walls.coordinates[k])}
        used = set().union(*map(sde.names_in_row, own.values()))
        drivers = [other for other in sde.variables if other in used and other not in own]
        if drivers and k not in sde.bouncing and not is_noisy[list(own.values())].any():
            yield (
                f"A reflecting wall does not turn {listed(drivers)} round, so a path rests on the wall until "
                f"{walls.names[k]} is driven off it. For a particle that bounces, name its velocity, as in "
                f"`velocity: {{{next(iter(own))}: {drivers[0]}}}`."
            )
            return
