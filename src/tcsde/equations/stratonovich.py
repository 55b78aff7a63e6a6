"""A Stratonovich equation is converted by differentiating its diffusion, which fails at a jump."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from tcsde.equations.lines import OFF_ROUND, Equation, Line, jumps, off_the_start
from tcsde.formulas.tree import ZERO, Node, names_in, singular_factors, walk
from tcsde.messages.errors import InputError

_TIMES = (OFF_ROUND, 7.3, 1.3e-6)  # the last for a coefficient that exists only up to an early horizon
_NARROW, _WIDER = 1e-9, 1000  # a distance as a share of the way from the start, and its ratio to a longer one


def refuse_jumps(sde: Equation, diffusion: Any) -> None:
    """Refuse a diffusion that jumps, or that is an untraced function.

    At a jump the conversion needs a local time, which a derivative of 0 would silently leave out.
    """
    if not isinstance(diffusion, tuple):
        raise InputError(
            f"a Stratonovich equation is converted symbolically, but this function {diffusion.obstacle}. "
            "Give it as formulas."
        )
    base = off_the_start(sde.x0)
    for column in zip(*diffusion, strict=True):
        moved = [i for i, entry in enumerate(column) if entry != ZERO]
        for entry in column:
            named = [i for i in moved if sde.variables[i] in names_in(entry)]
            for switch, i, s in product(_switches(entry), named, _TIMES):
                place = _jump(entry, switch, Line(sde, sde.variables[i], s, s, base))
                if place is not None:
                    raise InputError(
                        f"it jumps at {sde.variables[i]} = {place:.6g}, where a Stratonovich equation cannot "
                        "be converted. Smooth the jump, as tanh(x/0.01) does sign(x), and use a step well "
                        "below the square of its width."
                    )


def _switches(entry: Node) -> Iterator[Node]:
    yield from (part for part in walk(entry) if part.op in ("sign", "floor", "ceil", "stairs"))
    yield from (Node("sign", part.args[:1]) for part in walk(entry) if part.op == "atan2")
    yield from (Node("sign", (factor,)) for factor in singular_factors(entry))


def _jump(entry: Node, switch: Node, line: Line) -> float | None:
    """Return a place at which the entry jumps, by more than rounding but not as it would at a pole."""
    values = partial(line.formula, entry)
    for place in (*line.crossings(switch, -1), *line.crossings(switch, 1)):
        way = abs(place - line.start)
        narrow = np.array([_NARROW * max(way, abs(place))])
        size = np.abs(values(place + _WIDER * narrow * [-1, 1])).max()
        if 1e-5 * size < jumps(values, np.array([place]), narrow, _WIDER)[0] < 3 * size:
            return 0.0 if abs(place) < 1e-12 * way else float(place)
    return None
