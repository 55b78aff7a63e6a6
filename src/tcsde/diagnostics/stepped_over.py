"""Pulses and switches in the formulas, held against the step: which it misses, and what would see them."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tcsde.diagnostics.record import LONG_STEP, Diagnostic
from tcsde.equations.checks.switches import Extent, Lengths, Section, sections
from tcsde.equations.sde import SDE
from tcsde.formulas.tree import Node
from tcsde.messages.notation import round_up, told_apart
from tcsde.validation.arguments import Floats

_SHARE_OF_SE = 0.1  # a pulse that moves the state by less does not matter
_SHARE_OF_MOTION = 0.02  # nor does one in a variable that is this weak, against the noise and the drift
_NOTABLE = 0.01  # of the state: what a switch must be able to cost, for a note where no bias is measured
_CLEARER = 8  # times: how much nearer to a switch the finer solve must get than the study's own
_SHARE_OF_NOISE = 1e-3  # but it need not get so near that a million paths could not tell
_MOST_FINE_STEPS = 1e6


class _InTime(NamedTuple):
    section: Section
    step: float  # in that section's time
    edges: Floats
    length: float  # the step in the time that multiplies the coefficient

    def moves(self, heights: Floats, share: Floats | float = 1.0) -> Floats:
        """Return how far these changes of the coefficient move the state, in this share of a step."""
        return heights * (share * self.length) ** self.section.exponent

    @property
    def off_grid(self) -> Floats:
        """This is each edge's distance from the grid, in steps. Mere rounding counts as 0."""
        distance = np.abs(self.edges / self.step - np.round(self.edges / self.step))
        return np.where(distance > 1e-11 * self.edges / self.step, distance, 0.0)


def _in_time(sde: SDE, extent: Extent, lengths: Lengths, watched: Sequence[Node] = ()) -> Iterator[_InTime]:
    for section in sections(sde, extent, watched):
        latest = {"t": extent.t, "s": extent.s}.get(section.name, 0.0)
        step = lengths.of(section.coefficient, section.name)
        if latest > 0 and len(edges := section.edges(0.0, latest, step)):
            yield _InTime(section, step, edges, lengths.own(section.coefficient))


def pulses(
    sde: SDE, extent: Extent, lengths: Lengths, paths: int, watched: Sequence[Node] = ()
) -> Iterator[Diagnostic]:
    """Yield doubts on pulses that are narrower than a step, and could move a mean by a part of its error."""
    for found in _in_time(sde, extent, lengths, watched):
        section, edges = found.section, np.union1d(found.edges, 0.0)
        widths = np.diff(edges) / found.step
        widest = np.where(edges[:-1] == 0, 0.25, 1 - 1e-9)  # at the start, the finer solve sees a wider one
        if not len(narrow := np.flatnonzero(widths < widest)):
            continue
        moves = found.moves(section.heights(edges[narrow], edges[narrow + 1], found.step), widths[narrow])
        spread = min(section.noise(), extent.size / 4)  # the largest path is about four deviations out
        least = spread * paths ** (-section.exponent / 2)
        notable = narrow[moves > _SHARE_OF_SE * least]
        if len(notable):
            k = notable[0]
            yield _on_pulse(section, edges[k], edges[k + 1], widths[k], lengths)
    for section in sections(sde, extent):
        if section.name in sde.variables and extent.size > 0:
            yield from _pulses_in_state(section, extent.size, lengths)


def _pulses_in_state(section: Section, size: float, lengths: Lengths) -> Iterator[Diagnostic]:
    sde = section.sde
    low, high = np.clip([-2 * size, 2 * size], *sde.walls.at[sde.variables.index(section.name)])
    edges = section.edges(low, high, math.inf)
    if len(edges) < 2:
        return
    widths, outside = np.diff(edges), edges[:-1] - 2 * np.diff(edges)
    f, g, k = (
        np.abs(section.values(outside, name)).max(axis=1, initial=0)
        for name in ("drift", "diffusion", "physical_drift")
    )
    drifted, spread = f * lengths.s + k * lengths.dt_term, g * math.sqrt(lengths.s)
    moves = section.heights(edges[:-1], edges[1:], drifted + spread)
    with np.errstate(all="ignore"):
        if section.exponent < 1:
            strength = moves / g
        else:
            strength = moves * lengths.own(section.coefficient) / (drifted + spread * (spread / widths))
        shares = np.minimum(widths / drifted, (widths / spread) ** 2)
    notable = np.flatnonzero((shares < 0.25) & (strength > _SHARE_OF_MOTION))
    if len(notable):
        n = notable[0]
        yield _on_pulse(section, edges[n], edges[n + 1], shares[n], lengths)


def _on_pulse(section: Section, start: float, end: float, share: float, lengths: Lengths) -> Diagnostic:
    """Return the doubt on a pulse from `start` to `end`, which lasts for this `share` of a step."""
    ends = told_apart(start, end)
    reason = (
        f"the {section.coefficient} has a pulse from {section.name} = {ends[0]} to {ends[1]}, "
        "which is shorter than a step, so paths miss it or take it for too long"
    )
    is_its_own = section.name == "t" and lengths.of(section.coefficient, "t") != lengths.t
    key = "physical_step" if is_its_own else "step"
    return Diagnostic(
        reason, f"Use a {key} that is at least {round_up(10 / share):,} times smaller.", cause=LONG_STEP
    )


def switches_off_grid(sde: SDE, extent: Extent, lengths: Lengths) -> Iterator[str]:
    """Yield notes on the jumps in time that a step misplaces by much, for a study that measures no bias."""
    for found in _in_time(sde, extent, lengths):
        moves = found.moves(found.section.jumps(found.edges, found.step))
        moves = np.where(found.off_grid > 0, moves, 0.0)
        if (moves > _NOTABLE * extent.size).any():
            worst = found.edges[np.nanargmax(moves)]
            yield (
                f"The {found.section.coefficient} switches at {found.section.name} = {worst:.6g}, "
                f"inside a step, which may move a path by up to {np.nanmax(moves):.2g}. Use a smaller step."
            )


def ratio_for_switches(sde: SDE, extent: Extent, lengths: Lengths) -> int:
    """Return how many times finer a solve must be, so as not to misplace a jump in time as the study does.

    The ratio is a power of two.
    """
    ratio = 1.0
    for found in _in_time(sde, extent, lengths):
        moves = found.moves(found.section.jumps(found.edges, found.step))
        with np.errstate(all="ignore"):
            needed = np.minimum(
                _CLEARER / found.off_grid, np.nan_to_num(moves / (_SHARE_OF_NOISE * found.section.noise()))
            )
        ratio = max(ratio, needed[found.off_grid > 0].max(initial=1))
    steps = max(
        1.0, extent.s / lengths.s, extent.t / lengths.dt_term if sde.has_dt_term or sde.jumps_in("t") else 0.0
    )
    return 1 << math.ceil(math.log2(max(1.0, min(ratio, _MOST_FINE_STEPS / steps / 2))))
