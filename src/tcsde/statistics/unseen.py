"""What a sample cannot show: that its mean or variance does not exist, or that it lacks rare jumps."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tcsde.clocks.base import Clock
from tcsde.clocks.varying import Varying
from tcsde.diagnostics.record import FEW_PATHS, Diagnostic, doubts_on, spans_of
from tcsde.equations.checks.smoothness import range_of
from tcsde.equations.checks.tails import Tails
from tcsde.equations.jumps import Jump
from tcsde.equations.sde import SDE
from tcsde.formulas.calls import STATISTICS
from tcsde.formulas.tree import ZERO, Node, names_in, outermost
from tcsde.messages.notation import round_up
from tcsde.statistics.trust import FEWEST_EVENTS, FEWEST_PATHS, UNSEEN
from tcsde.validation.arguments import Floats

# For each quantity, the formulas of a path whose means it rests on.
Averaged = Mapping[str, Sequence[Node]]

_BORDER = 1 + 1e-6
_NO_MEAN = "the paths have so heavy a tail that the mean does not exist"
_QUANTILE = (
    "No number of paths helps. Use a bounded observable, or a quantile, such as the statistic "
    "quantile(abs(x), 0.5) in the moments study."
)


def means_in(statistic: Node) -> list[Node]:
    return [call.args[0] for call in outermost(statistic, STATISTICS) if call.op == "mean"]


def squared(formula: Node) -> Node:
    return Node("power", (formula, Node("number", value=2.0)))


def mean_square(sde: SDE) -> Node:
    return Node("sum", (ZERO, *(squared(Node("name", value=sde.variables[i])) for i in sde.positions)))


def on_heavy_tails(tails: Tails, averaged: Averaged) -> Iterator[Diagnostic]:
    for name, formulas in averaged.items():
        index = min(map(tails.index_of, formulas), default=math.inf)
        if index <= _BORDER:
            yield Diagnostic(_NO_MEAN, _QUANTILE, name)
        elif index <= 2 * _BORDER:
            yield Diagnostic("the paths have so heavy a tail that the variance is infinite", _QUANTILE, name)


def is_hopeless(doubt: Diagnostic) -> bool:
    """Tell whether a doubt is on a heavy tail, which no number of paths removes."""
    return doubt.remedy == _QUANTILE


def is_undefined(quantity: str, summary: Mapping[str, Any]) -> bool:
    return any(doubt.reason == _NO_MEAN for doubt in doubts_on(quantity, summary))


def on_rare_jumps(
    sde: SDE, clock: Clock, averaged: Averaged, jumped: Floats, paths: int, t: Floats | None
) -> Iterator[Diagnostic]:
    """Yield doubts where too few paths have had some kind of jump to show what it does to a mean.

    `jumped` has their expected number for each kind, at each of the times `t`. Without those, the last
    counts.
    """
    for k, jump in enumerate(sde.parsed_jumps if paths >= FEWEST_PATHS else ()):
        counts = jumped[k] if t is not None else jumped[k, -1:]
        are_few = (counts > 0) & (counts < min(FEWEST_EVENTS, paths / 2))
        if not are_few.any():
            continue
        needed = round_up(2 * FEWEST_EVENTS * paths / counts[are_few].min())
        reached = _reached_by(sde, clock, jump)
        doubt = Diagnostic(
            f"fewer than {FEWEST_EVENTS} paths are expected to have had a jump of jumps.{k}",
            f"Use about {needed:,} paths, or more.",
            spans=() if t is None else spans_of(t, are_few),
            paths=needed,
            cause=FEW_PATHS,
        )
        unseen = (UNSEEN + 3 * math.sqrt(counts[are_few].max())) / paths
        for name, formulas in averaged.items():
            if own := [one for one in formulas if names_in(one) & reached]:
                width = max(high - low for low, high in (range_of(sde, one) for one in own))
                is_bounded = width < math.inf
                yield doubt._replace(
                    quantity=name, within=unseen * width if is_bounded else None, quiet=is_bounded
                )


def _reached_by(sde: SDE, clock: Clock, jump: Jump) -> set[str]:
    """Return the variables that a jump changes, and those that they drive.

    Through the clock or an absorbing wall, it reaches every variable and both times.
    """
    rates = [set().union(*(one.names for one in sde.parsed_jumps if one.moved[i])) for i in range(sde.dim)]
    drivers = [sde.names_in_row(i) | rates[i] for i in range(sde.dim)]
    found = set(sde.variables if sde.untraced else np.array(sde.variables)[jump.moved].tolist())
    while more := {name for name, own in zip(sde.variables, drivers, strict=True) if own & found} - found:
        found |= more
    shared = [one for one, stops in zip(sde.walls.coordinates, sde.walls.stops, strict=True) if stops.any()]
    shared += [clock.formula] if isinstance(clock, Varying) else []
    return (
        {*sde.variables, "t", "s"} if jump.restarts or any(names_in(one) & found for one in shared) else found
    )
