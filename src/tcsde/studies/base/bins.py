"""The bins of a density."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tcsde.formulas.parser import canonical
from tcsde.messages.errors import InputError, under
from tcsde.studies.base.times import evenly
from tcsde.validation import arguments, limits
from tcsde.validation.arguments import Floats, setting

_WANTED = "one or two variables to their bins, as in {x: {start: -3, stop: 3, count: 60}}"
_FINEST = 1e-11  # a width, as a share of the edges' size


@dataclass(frozen=True, kw_only=True)
class Bins:
    """Bins of equal width. Each has its lower edge, and the last one both."""

    start: float = setting("The lower edge of the first.")
    stop: float = setting("The upper edge of the last.")
    count: int = setting("The number of bins.")


class Axis(NamedTuple):
    edges: Floats
    centres: Floats
    width: float


def checked_bins(given: Any, variables: Sequence[str], times: int) -> dict[str, Axis]:
    given = arguments.mapping(given, "bins", _WANTED)
    if not 0 < len(given) <= 2 or not all(isinstance(bins, Mapping) for bins in given.values()):
        raise InputError(f"must map {_WANTED}.", "bins")
    known, axes, rows = {canonical(name): name for name in variables}, {}, times
    for typed, keys in given.items():
        name = known.get(canonical(str(typed))) or arguments.choice(typed, "bins", variables)
        with under(f"bins.{name}"):
            if name in axes:
                raise InputError("appears twice. Remove one.")
            bins = arguments.section(Bins, keys)
            count = arguments.whole(bins.count, "count")
            rows *= count
            limits.BINS.enforce(float(min(rows, 1e300)), "Use fewer bins or times")
            axes[name] = _axis(
                arguments.number(bins.start, "start"), arguments.number(bins.stop, "stop"), count
            )
    if not 0 < math.prod(axis.width for axis in axes.values()) < math.inf:
        raise InputError("a bin's size is beyond the range of numbers. Use other units.", "bins")
    return axes


def _axis(start: float, stop: float, count: int) -> Axis:
    width = (stop - start) / count
    if not width > _FINEST * max(abs(start), abs(stop)):
        raise InputError(f"`stop` must lie above `start`, with room for {count} bins. Correct them.")
    points = evenly(start, stop, 2 * count + 1)
    return Axis(np.concatenate([[start], points[2:-1:2], [stop]]), points[1::2], width)
