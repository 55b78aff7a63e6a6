"""How time is cut into steps, and which driver does that for an equation on a clock."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tcsde.clocks.base import Clock, on_grid
from tcsde.equations.sde import SDE
from tcsde.solver.drivers.base import Driver
from tcsde.solver.drivers.following import Following, FollowingInT
from tcsde.solver.drivers.operational import Operational
from tcsde.solver.drivers.physical import Physical
from tcsde.solver.drivers.subordinated import Subordinated
from tcsde.solver.drivers.uninverted import Leaping, LeapingInT
from tcsde.solver.tracking import Tracking
from tcsde.validation import limits
from tcsde.validation.arguments import Floats


class Stepping(NamedTuple):
    """These settings say how time is cut into steps at the finest level."""

    step: float
    clock_step: float  # the grid in s on which E(t) is located, unless it is known exactly
    exact: bool = False  # whether a partial step ends each path on t and E(t)
    physical_stepping: bool = False  # whether the steps are equal in t, and not in s
    physical_step: float = math.inf  # of the grid in t, if there is one beside the steps in s
    common_ratio: int = 1  # the greatest common divisor of the ratios of the coarser levels to come


def follows_path(sde: SDE, clock: Clock) -> bool:
    """Tell whether the clock depends on the path, by its index or by jumps that end a trap."""
    has_traps = not (clock.is_steady or clock.leaps)
    return clock.follows_state or (has_traps and any(jump.restarts for jump in sde.parsed_jumps))


def driver_for(sde: SDE, clock: Clock, times: Floats, stepping: Stepping, tracking: Tracking) -> Driver:
    step, functionals = stepping.step, tracking.functionals
    common: dict[str, Any] = {
        "clock": clock,
        "times": functionals.needed(times),
        "step": step,
        "nominal": step,
    }
    common |= {"clock_step": stepping.clock_step, "exact": stepping.exact}
    in_t: dict[str, Any] = {"physical_step": stepping.physical_step, "lands_in_t": functionals.run_in_t}
    if clock.leaps and not (sde.walls.absorb and sde.walls.enclose):
        common["most_steps"] = limits.PATH_STEPS.value
    if follows_path(sde, clock):
        restarts = np.array([jump.restarts for jump in sde.parsed_jumps], bool)
        common |= {
            "restarts": bool(restarts.any()),
            "restart_rate": float(sde.rates_at_start[restarts].sum()),
        }
        return FollowingInT(**common) if stepping.physical_stepping else Following(**common | in_t)
    if stepping.physical_stepping:
        if functionals.has_traps and not clock.is_steady:
            common["clock"] = replace(clock, sampling="grid")
        return (LeapingInT if clock.leaps else Physical)(**common)
    needs_t = tracking.needs_physical_time(clock, times) and not _takes_s_for_t(
        sde, clock, common["times"], stepping, tracking
    )
    if sde.uses_physical_time or needs_t:
        return (Leaping if clock.leaps else Subordinated)(**common | in_t)
    all_bridge = all(process.sampling().bridge for process in sde.processes)
    return Operational(**common, noise_ratio=stepping.common_ratio if all_bridge else 1)


def _takes_s_for_t(sde: SDE, clock: Clock, times: Floats, stepping: Stepping, tracking: Tracking) -> bool:
    """Tell whether s is t on every path for as long as the study follows it, so that D need not be drawn."""
    lands = stepping.exact or not on_grid(times, stepping.step)[1].any()
    outlives_s = not tracking.ends_at_exit and (sde.walls.absorb or sde.hooks)
    is_plain = clock.is_steady and clock.has_exact("times") and stepping.physical_step == math.inf
    return is_plain and lands and not outlives_s
