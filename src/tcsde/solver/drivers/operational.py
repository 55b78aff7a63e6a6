"""The paper's steps of h in s. Where X(t) = Y(E(t)), the clock is read beforehand and all lanes share s."""

from typing import NamedTuple

from tcsde.native.language import Doubles, inline, offset
from tcsde.solver.brownian import Noise, increments
from tcsde.solver.records import PLACE, Walk
from tcsde.solver.workspace import Increment, padded, set_increment


class Route(NamedTuple):
    noise: Noise


@inline
def drive(route: Route, walk: Walk, step: int, lanes: int) -> Doubles:
    h = route.noise.h
    set_increment(walk.tracks.w, 0, Increment(0.0, 0.0, step * h, (step + 1) * h, h))
    return increments(route.noise, offset(walk.batch.numbers, walk.batch.ledger[PLACE]), step, padded(lanes))
